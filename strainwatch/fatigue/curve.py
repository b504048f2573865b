"""The S-N curve: straight branches on log-log axes that meet at their knees."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

REFERENCE_CYCLES = 2e6


class Branch(NamedTuple):
    """N = cycles × (range_mpa / Δσ)^slope, up to `last_cycles`."""

    slope: float
    range_mpa: float
    cycles: float
    last_cycles: float

    def range_at(self, cycles: float) -> float:
        return self.range_mpa * (self.cycles / cycles) ** (1 / self.slope)


@dataclass(frozen=True)
class Curve:
    """Endurance against stress range. `range_mpa` at `cycles` is a point of the first branch."""

    range_mpa: float
    slopes: tuple[float, ...]
    knee_cycles: tuple[float, ...] = ()
    cutoff_cycles: float | None = None
    cycles: float = REFERENCE_CYCLES
    fatigue_limit_mpa: float | None = None
    thickness_exponent: float | None = None
    deviations_below_mean: float = 2.0
    # The standard deviation of the decimal logarithm of the endurance.
    log_n_deviation: float = 0.2
    shear: bool = False
    name: str = "custom"
    standard: str = "user-defined"
    edition: str | None = None

    @cached_property
    def branches(self) -> tuple[Branch, ...]:
        ends = (*self.knee_cycles, self.cutoff_cycles or math.inf)
        range_mpa, cycles = self.range_mpa, self.cycles
        branches = []
        for slope, end in zip(self.slopes, ends, strict=True):
            branches.append(Branch(slope, range_mpa, cycles, end))
            range_mpa, cycles = branches[-1].range_at(end), end
        return tuple(branches)

    def branch_at(self, cycles: float) -> Branch:
        """Give the branch at an endurance. A knee belongs to the branch above it."""
        return next((b for b in self.branches if cycles <= b.last_cycles), self.branches[-1])

    def range_at(self, cycles: float) -> float:
        """The strength in MPa at an endurance; level beyond the cut-off."""
        branch = self.branch_at(cycles)
        return branch.range_at(min(cycles, branch.last_cycles))

    @cached_property
    def cutoff_mpa(self) -> float:
        """The range under which a cycle does no damage; 0 for a curve without a cut-off."""
        return self.range_at(math.inf)

    def damage(self, ranges_mpa: ArrayLike) -> NDArray[np.float64]:
        """Give the damage 1/N of each range. One exactly at the cut-off counts, and NaN stays NaN."""
        shaped = np.asarray(ranges_mpa, dtype=np.float64)
        ranges = shaped.ravel()
        damage = np.zeros(ranges.size)
        # Most cycles lie under the cut-off: spend one comparison on them and no power.
        left = np.flatnonzero(~(ranges < self.cutoff_mpa))
        for branch in reversed(self.branches):
            on_or_above = ranges[left]
            with np.errstate(over="ignore"):
                damage[left] = (on_or_above / branch.range_mpa) ** branch.slope / branch.cycles
            left = left[on_or_above >= branch.range_mpa]
        return damage.reshape(shaped.shape)

    def endurance(self, ranges_mpa: ArrayLike) -> NDArray[np.float64]:
        """Cycles to failure at each range; infinite under the cut-off."""
        with np.errstate(divide="ignore", over="ignore"):
            return 1 / self.damage(ranges_mpa)

    def as_table(self) -> dict[str, Any]:
        """The keys that give the same curve as an inline table of the site file."""
        table = {
            "range_mpa": self.range_mpa,
            "cycles": self.cycles,
            "slopes": list(self.slopes),
            "knee_cycles": list(self.knee_cycles),
            "cutoff_cycles": self.cutoff_cycles,
            "fatigue_limit_mpa": self.fatigue_limit_mpa,
            "shear": self.shear,
        }
        return {key: value for key, value in table.items() if value}
