"""Testing whether samples resolve the peaks, by what the damage would be with fewer or more."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from strainwatch.fatigue.damage import DamageRule, Floats
from strainwatch.fatigue.residue import CountedCycles

# Ranges under this share of the one that a detail bears 1e8 times are noise for the test.
_SMALLEST_SHARE = 0.25
# What a range under the cut-off weighs, against one on the curve. It matters only without damage.
_HARMLESS_WEIGHT = 1e-9
# If halving leaves less, peaks are lone samples, and their flanks tell nothing of their height.
_LONE_PEAKS_SHARE = 0.62


class Resolution(NamedTuple):
    """Three damages of one series. Each adds up over its segments."""

    tested_damage: float = 0.0
    # The mean of the damage of the odd samples and that of the even ones.
    halved_damage: float = 0.0
    # With each peak raised to where its two flanks meet, which is the most that it can have been.
    raised_damage: float = 0.0

    @property
    def halved_share(self) -> float:
        return min(self.halved_damage / self.tested_damage, 1.0) if self.tested_damage else 1.0

    @property
    def caught_share(self) -> float:
        """A low estimate of the share of the true damage that the samples catch.

        Both tests are exact for pointed peaks and too strict for round ones, so the milder holds.
        """
        if not self.raised_damage or self.halved_share < _LONE_PEAKS_SHARE:
            return self.halved_share
        return max(self.halved_share, self.tested_damage / self.raised_damage)


def measure_resolution(stress_mpa: Floats, rule: DamageRule) -> Resolution:
    """Test a series that has no missing values."""
    # Imported here, as `status` reads the sums and does without numba.
    from strainwatch.fatigue.rainflow import count_cycles

    harmless_mpa = rule.curve.range_at(1e8) / rule.stress_factor

    def count(values_mpa: Floats) -> CountedCycles:
        return count_cycles(values_mpa, _SMALLEST_SHARE * harmless_mpa).with_residue()

    def damage(cycles: CountedCycles, more_mpa: Floats | float = 0.0) -> float:
        ranges_mpa = cycles.ranges + more_mpa
        harmless = _HARMLESS_WEIGHT * (ranges_mpa / harmless_mpa) ** 3 / 1e8
        return float(cycles.counts @ (rule.damage(ranges_mpa, cycles.means) + harmless))

    if len(stress_mpa) < 4 or not len((whole := count(stress_mpa)).ranges):
        return Resolution()
    halved = (damage(count(stress_mpa[::2])) + damage(count(stress_mpa[1::2]))) / 2
    missed_mpa = _most_missed(stress_mpa, whole.starts) + _most_missed(stress_mpa, whole.ends)
    return Resolution(damage(whole), halved, damage(whole, missed_mpa))


def _most_missed(values: Floats, at: NDArray[np.int64]) -> Floats:
    """How far a pointed peak can lie beyond the sample at each turning point."""
    far_left, left, own, right, far_right = (
        values.take(at + shift, mode="clip") for shift in range(-2, 3)
    )
    # The true peak is on the side of the nearer neighbour, and only if the signal goes on falling there.
    beyond = np.where(abs(own - left) < abs(own - right), left - far_left, right - far_right)
    return np.minimum(abs(right - left), abs(beyond)) / 2
