"""Miner damage: a curve with the factors and corrections of one detail."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from strainwatch.fatigue.curve import REFERENCE_CYCLES, Curve
from strainwatch.fatigue.families import find_curve
from strainwatch.schemas.errors import UsageError
from strainwatch.schemas.resistance import Resistance
from strainwatch.schemas.words import figure

Floats = NDArray[np.float64]

# No structural metal bears a larger range.
LARGEST_RANGE_MPA = 2000.0


@dataclass(frozen=True, repr=False)
class DamageRule:
    """A curve with its factors. They scale the stress and never the damage, as the curve is bent."""

    curve: Curve
    settings: Resistance
    thickness_factor: float

    @classmethod
    def from_settings(cls, resistance: Resistance) -> Self:
        if isinstance(resistance.curve, str):
            try:
                curve = find_curve(resistance.curve)
            except UsageError as error:
                raise UsageError(f"curve: {error}") from None
        else:
            curve = Curve(**resistance.curve.model_dump())
        rule = cls(curve, resistance, _thickness_factor(curve, resistance))
        if curve.shear and rule.needs_means:
            key = "mean_stress_correction"
            key = key if resistance.compression_factor == 1 else "compression_factor"
            raise UsageError(f"{key}: it is for direct stress, and {curve.name} is a shear curve")
        return rule

    @property
    def needs_means(self) -> bool:
        settings = self.settings
        return settings.compression_factor != 1 or settings.mean_stress_correction != "none"

    @property
    def stress_factor(self) -> float:
        """What a range is multiplied by before it enters the curve."""
        settings = self.settings
        strength = self.thickness_factor * settings.strength_factor
        return settings.gamma_ff * settings.gamma_mf / strength

    @property
    def harmless_mpa(self) -> float:
        """The unfactored range that the detail bears 1e8 times."""
        return self.curve.range_at(1e8) / self.stress_factor

    @property
    def highest_gate_mpa(self) -> float:
        """The unfactored cut-off or, on a curve without one, the harmless range."""
        return self.curve.cutoff_mpa / self.stress_factor or self.harmless_mpa

    @property
    def slope(self) -> float:
        """The curve's slope at 2e6 cycles."""
        return self.curve.branch_at(REFERENCE_CYCLES).slope

    def damage(self, ranges_mpa: ArrayLike, means_mpa: ArrayLike | None = None) -> Floats:
        """The damage of one full cycle of each range and mean."""
        return self.curve.damage(self.effective_ranges(ranges_mpa, means_mpa))

    def effective_ranges(self, ranges_mpa: ArrayLike, means_mpa: ArrayLike | None = None) -> Floats:
        """The ranges as they enter the curve: corrected for their mean, then factored."""
        ranges = np.asarray(ranges_mpa, dtype=np.float64)
        if not self.needs_means:
            return ranges * self.stress_factor
        corrected = self._correct(ranges, means_mpa)
        if self.settings.ultimate_strength_mpa is None:
            return np.where(np.isnan(corrected), ranges, corrected) * self.stress_factor
        # As the mean nears the ultimate strength the correction grows without bound, and past it
        # has no value. The detail then fails in that one cycle.
        failing = np.maximum(self.curve.range_at(1), ranges * self.stress_factor)
        return np.fmin(corrected * self.stress_factor, failing)

    def undefined(self, ranges_mpa: ArrayLike, means_mpa: ArrayLike | None) -> NDArray[np.bool_]:
        """Which cycles the mean-stress correction has no value for.

        Under Goodman and Gerber each does a damage of 1. Under Walker and SWT it keeps its range.
        """
        ranges = np.asarray(ranges_mpa, dtype=np.float64)
        return np.isnan(self._correct(ranges, means_mpa) if self.needs_means else ranges)

    def undefined_warnings(
        self, ranges_mpa: Floats, means_mpa: Floats | None, counts: Floats
    ) -> list[str]:
        """Give a warning if the mean-stress correction has no value for some of the cycles."""
        cycles = counts[self.undefined(ranges_mpa, means_mpa)].sum()
        if not cycles:
            return []
        reason = "they are wholly compressive, so they keep their full range"
        if self.settings.ultimate_strength_mpa is not None:
            reason = "their mean reaches the ultimate strength, so each counts as a failure"
        return [f"The mean-stress correction has no value for {cycles:,g} cycles: {reason}."]

    def _correct(self, ranges: Floats, means_mpa: ArrayLike | None) -> Floats:
        """The range at zero mean, or NaN where the formula has none."""
        means = np.asarray(np.nan if means_mpa is None else means_mpa, dtype=np.float64)
        if np.isnan(means).any():
            raise UsageError("the 60 % rule and mean-stress corrections need each cycle's mean")
        settings = self.settings
        peaks = means + ranges / 2
        if settings.mean_stress_correction == "none":
            tensile = np.clip(peaks, 0, ranges)
            return tensile + settings.compression_factor * (ranges - tensile)
        if settings.ultimate_strength_mpa is not None:
            power = 2 if settings.mean_stress_correction == "gerber" else 1
            reserve = 1 - (means / settings.ultimate_strength_mpa) ** power
            return ranges / np.where(reserve > 0, reserve, np.nan)
        exponent = settings.walker_exponent or 0.5
        return np.where(peaks > 0, 2 * peaks, np.nan) ** (1 - exponent) * ranges**exponent

    def equivalent_range_mpa(self, damage: float) -> float:
        """The unfactored constant range that does this damage in 2e6 cycles, on one slope."""
        strength_mpa = self.curve.range_at(REFERENCE_CYCLES) / self.stress_factor
        return float(damage ** (1 / self.slope) * strength_mpa)

    def is_under_fatigue_limit(self, largest_effective_range_mpa: float | None) -> bool | None:
        """Whether a range is under the constant-amplitude limit; None without a limit or a cycle."""
        limit_mpa = self.curve.fatigue_limit_mpa
        if limit_mpa is None or not largest_effective_range_mpa:
            return None
        return bool(largest_effective_range_mpa < limit_mpa)

    def describe(self) -> dict[str, Any]:
        """Give the curve and the factors as the JSON that every result carries."""
        curve, settings = self.curve, self.settings
        return {
            "curve": curve.name,
            "standard": curve.standard,
            "edition": curve.edition,
            "curve_table": curve.as_table(),
            "fatigue_limit_mpa": curve.fatigue_limit_mpa,
            "cutoff_mpa": curve.cutoff_mpa,
            "gamma_mf": settings.gamma_mf,
            "gamma_ff": settings.gamma_ff,
            "strength_factor": settings.strength_factor,
            "thickness_factor": self.thickness_factor,
            "compression_factor": settings.compression_factor,
            "mean_stress_correction": settings.mean_stress_correction,
            "ultimate_strength_mpa": settings.ultimate_strength_mpa,
            "walker_exponent": settings.walker_exponent,
        }

    def __repr__(self) -> str:
        """Name the curve and its factors in one line, the optional ones only where they act."""
        curve, settings = self.curve, self.settings
        source = ", ".join(filter(None, [curve.standard, curve.edition]))
        factors = {
            "strength factor": settings.strength_factor,
            "thickness factor": self.thickness_factor,
            "compression factor": settings.compression_factor,
        }
        parts = [f"{curve.name} ({source})", f"γMf {settings.gamma_mf:g}"]
        parts += [f"γFf {settings.gamma_ff:g}"]
        parts += [f"{name} {value:.4g}" for name, value in factors.items() if value != 1]
        if settings.mean_stress_correction != "none":
            parts.append(f"mean-stress correction {settings.mean_stress_correction}")
        return ", ".join(parts)


def impossible_range(range_mpa: float) -> list[str]:
    """Give a warning if a range is beyond any structural steel."""
    mend = "Check the unit, and the record for a sensor fault."
    told = f"No structure survives a range of {figure(range_mpa)} MPa. {mend}"
    return [told] if range_mpa > LARGEST_RANGE_MPA else []


def _thickness_factor(curve: Curve, resistance: Resistance) -> float:
    if resistance.thickness_mm is None:
        return 1.0
    exponent = resistance.thickness_exponent
    if exponent is None:
        exponent = curve.thickness_exponent
    if exponent is None:
        raise UsageError(
            f"thickness_mm: {curve.name} has no thickness exponent of its own. "
            "Give the detail's as thickness_exponent"
        )
    return min(1.0, resistance.reference_thickness_mm / resistance.thickness_mm) ** exponent
