"""How a detail or a dam point gets its stress from channels."""

from itertools import combinations
from typing import Literal, Self

from pydantic import Field, PositiveFloat, field_validator, model_validator

from strainwatch.schemas.section import Instant, Section
from strainwatch.schemas.units import check_modulus


class HotSpot(Section):
    """Gauges on a line from the weld toe, whose stress is extrapolated to the toe."""

    channels: tuple[str, ...]
    distances_mm: tuple[PositiveFloat, ...]

    @model_validator(mode="after")
    def _check_gauges(self) -> Self:
        count = len(self.channels)
        if count not in (2, 3) or len(set(self.channels)) < count:
            raise ValueError("give two different channels (linear) or three (quadratic)")
        if not count == len(self.distances_mm) == len(set(self.distances_mm)):
            raise ValueError("give each channel its own distance from the weld toe")
        return self


class Rosette(Section):
    """Three gauges at one spot. Angles run anticlockwise from x."""

    channels: tuple[str, str, str]
    angles_deg: tuple[float, float, float]
    stress: Literal["normal", "shear", "principal"] = "normal"
    # Of the normal to the plane on which the stress acts.
    direction_deg: float | None = None

    @model_validator(mode="after")
    def _check_gauges(self) -> Self:
        if len(set(self.channels)) < 3:
            raise ValueError("give three different channels")
        if any(abs((a - b + 90) % 180 - 90) < 10 for a, b in combinations(self.angles_deg, 2)):
            raise ValueError("angles_deg must be at least 10 degrees apart, such as [0, 45, 90]")
        if self.stress == "principal" and self.direction_deg is not None:
            raise ValueError("the principal stress finds its own direction; drop direction_deg")
        if self.stress != "principal" and self.direction_deg is None:
            raise ValueError("give direction_deg, the direction of the plane's normal (0 is x)")
        return self


class StressSettings(Section):
    channel: str | None = None
    # Name and weight.
    channels: dict[str, float] | None = None
    hot_spot: HotSpot | None = None
    rosette: Rosette | None = None
    youngs_modulus_mpa: float | None = None
    poisson_ratio: float | None = Field(default=None, ge=0, le=0.5)
    concentration_factor: PositiveFloat = 1.0
    static_stress_mpa: float | None = None
    low_pass_hz: float | None = Field(default=None, ge=1e-6)
    yield_strength_mpa: PositiveFloat | None = None
    breaks: tuple[Instant, ...] = ()

    @property
    def is_principal(self) -> bool:
        return self.rosette is not None and self.rosette.stress == "principal"

    @property
    def is_shear(self) -> bool:
        return self.rosette is not None and self.rosette.stress == "shear"

    @field_validator("youngs_modulus_mpa")
    @classmethod
    def _check_stress_modulus(cls, modulus_mpa: float | None) -> float | None:
        return None if modulus_mpa is None else check_modulus(modulus_mpa)

    @model_validator(mode="after")
    def _check_stress_origin(self) -> Self:
        keys = ("channel", "channels", "hot_spot", "rosette")
        given = [key for key in keys if getattr(self, key) is not None]
        if len(given) != 1:
            instead = f", not {' and '.join(given)}" if given else ""
            raise ValueError(f"give one of channel, channels, hot_spot or rosette{instead}")
        if self.channels is not None and not any(self.channels.values()):
            raise ValueError("channels needs a weight that is not 0: { A = 0.5, B = 0.5 }")
        if self.rosette and self.poisson_ratio is None:
            raise ValueError("a rosette needs poisson_ratio (steel: 0.3, concrete: about 0.2)")
        return self
