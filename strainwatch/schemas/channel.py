"""A channel of the site file: one column of a source, and how to read it."""

from itertools import pairwise
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import (
    BeforeValidator,
    Field,
    PositiveFloat,
    field_serializer,
    field_validator,
    model_validator,
)

from strainwatch.schemas.masks import Dated, Exclusion
from strainwatch.schemas.section import Instant, Section, as_list
from strainwatch.schemas.units import find_unit, quantity_of, unit_names

FlagKind = Literal["spike", "step", "stuck", "clipped"]
Circuit = Literal[
    "quarter",
    "quarter-linear",
    "half-bending",
    "half-poisson",
    "full-bending",
    "full-bending-poisson",
    "full-poisson",
]


class _Kind(NamedTuple):
    reads: tuple[str, ...]
    gives: str | None
    needs: tuple[str, ...]
    takes: tuple[str, ...]


_KINDS = {
    "linear": _Kind((), None, (), ("gain", "zero", "offset", "to_unit")),
    "bridge": _Kind(
        ("bridge output",),
        "microstrain",
        ("circuit", "gauge_factor"),
        ("zero", "poisson_ratio", "lead_resistance_ohm", "gauge_resistance_ohm"),
    ),
    "vibrating-wire": _Kind(
        ("frequency", "squared frequency"),
        "microstrain",
        ("microstrain_per_digit", "zero"),
        ("batch_factor",),
    ),
    "fbg": _Kind(("wavelength",), "microstrain", ("zero",), ("gauge_factor",)),
    "thermistor": _Kind(("resistance",), "degC", (), ("steinhart_hart",)),
}


class Calibration(Dated):
    """From the reading as logged to a physical value. `zero` is in the unit as logged."""

    kind: Literal["linear", "bridge", "vibrating-wire", "fbg", "thermistor"]
    zero: float = 0.0
    gain: float = 1.0
    offset: float = 0.0
    to_unit: str | None = None
    circuit: Circuit | None = None
    # The default is that of a silica fibre; a bridge must state its own.
    gauge_factor: float = 0.78
    poisson_ratio: float = Field(default=0.3, ge=0, le=0.5)
    lead_resistance_ohm: float = Field(default=0.0, ge=0)
    gauge_resistance_ohm: PositiveFloat | None = None
    microstrain_per_digit: float = 1.0
    batch_factor: PositiveFloat = 1.0
    steinhart_hart: tuple[float, float, float] = (1.4051e-3, 2.369e-4, 1.019e-7)

    @field_validator("gain", "gauge_factor", "microstrain_per_digit")
    @classmethod
    def _check_factor(cls, factor: float) -> float:
        if factor == 0:
            raise ValueError("must not be 0; take it from the calibration sheet")
        return factor

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        kind = _KINDS[self.kind]
        if lacking := [key for key in kind.needs if key not in self.model_fields_set]:
            raise ValueError(f"a {self.kind} calibration needs {' and '.join(lacking)}")
        own = {"kind", "start", "end", *kind.needs, *kind.takes}
        if foreign := sorted(self.model_dump(exclude=own, exclude_defaults=True)):
            raise ValueError(
                f"a {self.kind} calibration has no {foreign[0]}; "
                f"its keys are {', '.join(kind.needs + kind.takes)}"
            )
        if self.kind == "fbg" and self.zero <= 0:
            raise ValueError("zero is the grating's wavelength at no strain, such as 1550.12 (nm)")
        if self.lead_resistance_ohm and self.gauge_resistance_ohm is None:
            raise ValueError("lead_resistance_ohm needs gauge_resistance_ohm, such as 120 or 350")
        if self.lead_resistance_ohm and str(self.circuit).startswith("full"):
            raise ValueError("lead_resistance_ohm is for quarter and half bridges; leave it out")
        return self

    def unit_given(self, logged_unit: str) -> str:
        return _KINDS[self.kind].gives or self.to_unit or logged_unit


class Compensation(Section):
    """Takes `apparent_per_degc` × (T − `reference_degc`) off the calibrated value."""

    channel: str
    apparent_per_degc: float
    reference_degc: float


class Quality(Section):
    checks: tuple[FlagKind, ...] = ("spike", "step", "stuck", "clipped")
    remove: tuple[FlagKind, ...] = ()
    # In the calibrated unit.
    min_jump: PositiveFloat | None = None
    stuck_s: float | None = Field(default=None, gt=0, le=31 * 86400)

    @model_validator(mode="after")
    def _check_removal(self) -> Self:
        if "step" in self.remove:
            raise ValueError("to take a step out of the count, add its time to breaks")
        if "clipped" in self.remove:
            raise ValueError("a clipped peak is a real load and stays; take it out of remove")
        if unchecked := [kind for kind in self.remove if kind not in self.checks]:
            raise ValueError(f"to remove {unchecked[0]!r}, list it in checks too")
        return self


class Channel(Section):
    source: str
    # None: the column has the channel's name. Several: the names that it has in different files.
    column: Annotated[tuple[str, ...], BeforeValidator(as_list), Field(min_length=1)] | None = None
    # As logged, like valid_range.
    unit: str = Field(min_length=1)
    valid_range: tuple[float, float] | None = None
    calibrations: tuple[Calibration, ...] = ()
    compensation: Compensation | None = None
    exclude: tuple[Exclusion, ...] = ()
    quality: Quality = Field(default_factory=Quality)
    breaks: tuple[Instant, ...] = ()
    max_gap_s: float | None = Field(default=None, gt=0, le=31 * 86400)

    @property
    def calibrated_unit(self) -> str:
        return self.calibrations[0].unit_given(self.unit) if self.calibrations else self.unit

    @field_serializer("column")
    def _one_name_as_text(self, names: tuple[str, ...] | None) -> str | list[str] | None:
        # Results are fingerprinted by it, and a single name has always been text.
        return None if names is None else names[0] if len(names) == 1 else list(names)

    @field_validator("valid_range")
    @classmethod
    def _check_range(cls, ends: tuple[float, float] | None) -> tuple[float, float] | None:
        if ends and ends[0] >= ends[1]:
            raise ValueError("write the lowest value first, then the highest: [-3000, 3000]")
        return ends

    @model_validator(mode="after")
    def _check_calibrations(self) -> Self:
        for calibration in self.calibrations:
            reads = _KINDS[calibration.kind].reads
            if reads and quantity_of(self.unit) not in reads:
                raise ValueError(
                    f"unit is the unit as logged, and a {calibration.kind} calibration "
                    f"reads {' or '.join(unit_names(*reads))}, not {self.unit!r}"
                )
        given = [calibration.unit_given(self.unit) for calibration in self.calibrations]
        if len({find_unit(unit) or unit for unit in given}) > 1:
            raise ValueError(f"calibrations must all give one unit, not {' and '.join(given)}")
        in_order = sorted(self.calibrations, key=lambda calibration: calibration.start_ns)
        if any(early.end_ns > late.start_ns for early, late in pairwise(in_order)):
            raise ValueError("two calibrations overlap; end the earlier where the later starts")
        return self

    @model_validator(mode="after")
    def _check_limits_known(self) -> Self:
        if quantity_of(self.calibrated_unit) not in ("strain", "stress"):
            for kind, key in (("spike", "min_jump"), ("stuck", "stuck_s")):
                if kind in self.quality.remove and getattr(self.quality, key) is None:
                    raise ValueError(
                        f"to remove {kind!r} give quality.{key}: only strain and stress "
                        "have a default"
                    )
        return self
