"""Testing whether samples resolve the peaks: does the damage change if every second one is dropped?"""

import numpy as np
from numpy.typing import NDArray

from strainwatch.fatigue.damage import DamageRule
from strainwatch.fatigue.rainflow import count_cycles

# Ranges under this share of the one that a detail bears 1e8 times are noise for the test.
_SMALLEST_SHARE = 0.25
# What a range under the cut-off weighs, against one on the curve. It matters only without damage.
_HARMLESS_WEIGHT = 1e-9


def halving_test(stress_mpa: NDArray[np.float64], rule: DamageRule) -> tuple[float, float]:
    """Give the damage of a series without gaps, and the mean of that of its odd and even samples."""
    harmless_mpa = rule.curve.range_at(1e8) / rule.stress_factor
    gate_mpa = _SMALLEST_SHARE * harmless_mpa

    def damage(values_mpa: NDArray[np.float64]) -> float:
        cycles = count_cycles(values_mpa, gate_mpa).with_residue()
        harmless = _HARMLESS_WEIGHT * (cycles.ranges / harmless_mpa) ** 3 / 1e8
        return float(cycles.counts @ (rule.damage(cycles.ranges, cycles.means) + harmless))

    if len(stress_mpa) < 4 or not (whole := damage(stress_mpa)):
        return 0.0, 0.0
    return whole, (damage(stress_mpa[::2]) + damage(stress_mpa[1::2])) / 2
