"""Testing whether samples resolve the peaks, by what the damage would be with fewer or more."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from strainwatch.fatigue.damage import DamageRule, Floats

# Ranges under this share of the one that a detail bears 1e8 times are noise for the test.
_SMALLEST_SHARE = 0.25
# What a range under the cut-off weighs, against one on the curve. It matters only without damage.
_HARMLESS_WEIGHT = 1e-9
# If halving leaves less, peaks are lone samples, and their flanks tell nothing of their height.
_LONE_PEAKS_SHARE = 0.62
# Where this share of the samples differs from the one before, equal ones at a peak are no chance.
_NOISY_SHARE = 0.8
_PROBE_GATE_MPA = 2.5
# A garbled reading says nothing of the sampling, and its damage may be too large for a number.
_ABSURD_MPA = 1e9

# A cycle of the test, of all samples or of every second one. `missed_mpa` and `lost_mpa` are how
# much larger it may have been. No curve bears on these, so the store keeps them for the next.
PROBE = np.dtype(
    [(name, "f4") for name in ("range_mpa", "mean_mpa", "count", "missed_mpa", "lost_mpa")]
    + [("is_halved", "?")]
)
Probes = NDArray[Any]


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


def probe_gate_mpa(rule: DamageRule) -> float:
    """The gate of `probe`. It is the same for all but the weakest curves, so they share its cycles."""
    return min(_SMALLEST_SHARE * rule.harmless_mpa, _PROBE_GATE_MPA)


def probe(stress_mpa: Floats, gate_mpa: float, has_nan: bool = True) -> Probes:
    """Count a series, its odd samples and its even ones. NaN is a missing value."""
    # Imported here, as `status` reads the sums and does without numba.
    from strainwatch.fatigue.rainflow import count_cycles

    rows = np.flatnonzero(~np.isnan(stress_mpa)) if has_nan else None
    stress_mpa = stress_mpa if rows is None else stress_mpa[rows]
    if len(stress_mpa) < 4:
        return np.empty(0, PROBE)
    whole = count_cycles(stress_mpa, gate_mpa).with_residue()
    if not (size := len(whole.ranges)):
        return np.empty(0, PROBE)
    counted = [whole, *(count_cycles(stress_mpa[at::2], gate_mpa).with_residue() for at in (0, 1))]
    probes = np.zeros(sum(len(each.ranges) for each in counted), PROBE)
    ends = np.concatenate([whole.starts, whole.ends])
    with np.errstate(over="ignore"):
        for field, name in (("range_mpa", "ranges"), ("mean_mpa", "means"), ("count", "counts")):
            probes[field] = np.concatenate([getattr(each, name) for each in counted])
        probes["missed_mpa"][:size] = _most_missed(stress_mpa, ends).reshape(2, -1).sum(axis=0)
        lost_mpa = _lost_in_holes(stress_mpa, rows, ends).reshape(2, -1).sum(axis=0)
        probes["lost_mpa"][:size] = np.minimum(lost_mpa, whole.ranges / 2)
    probes["is_halved"][size:] = True
    return probes


def weigh_probes(probes: Probes, rule: DamageRule) -> Resolution:
    harmless_mpa, sizes_mpa = rule.harmless_mpa, probes["range_mpa"]
    probes = probes.compress(
        (sizes_mpa >= _SMALLEST_SHARE * harmless_mpa) & (sizes_mpa < _ABSURD_MPA)
    )
    if (is_halved := probes["is_halved"]).all():
        return Resolution()
    lost_mpa = probes["lost_mpa"]
    more_mpa = np.array([0 * lost_mpa, lost_mpa, np.maximum(probes["missed_mpa"], lost_mpa)], float)
    ranges_mpa = probes["range_mpa"] + more_mpa
    harmless = _HARMLESS_WEIGHT * (ranges_mpa / harmless_mpa) ** 3 / 1e8
    damages = (rule.damage(ranges_mpa, probes["mean_mpa"]) + harmless) * probes["count"]
    tested, restored, raised = damages[:, ~is_halved].sum(axis=1).tolist()
    # A peak that was cut off is missing with fewer samples as with more, so both tests allow for it.
    return Resolution(tested, float(damages[0, is_halved].sum()) / 2 * tested / restored, raised)


def _most_missed(values: Floats, at: NDArray[np.int64]) -> Floats:
    """How far a pointed peak can lie beyond the sample at each turning point."""
    far_left, left, own, right, far_right = (
        values.take(at + shift, mode="clip") for shift in range(-2, 3)
    )
    # The true peak is on the side of the nearer neighbour, and only if the signal goes on falling there.
    beyond = np.where(abs(own - left) < abs(own - right), left - far_left, right - far_right)
    return np.minimum(abs(right - left), abs(beyond)) / 2


def _lost_in_holes(values: Floats, rows: NDArray[np.int64] | None, at: NDArray[np.int64]) -> Floats:
    """How far a round peak rose where its samples are missing, or flat from saturation.

    `rows` are the positions that the values had among the missing ones.
    """
    last = at
    is_flat = (values.take(at + 1, mode="clip") == values[at]) & (
        values.take(at + 2, mode="clip") == values[at]
    )
    if is_flat.any() and len(
        changes := np.flatnonzero(values[1:] != values[:-1])
    ) > _NOISY_SHARE * len(values):
        last = np.where(
            is_flat, changes.take(changes.searchsorted(at), mode="clip").clip(min=at), at
        )
    before, after = (at - 1).clip(min=0), (last + 1).clip(max=len(values) - 1)
    steps = (
        after - before
        if rows is None
        else (rows[after] - rows[before]) / np.median(np.diff(rows[:999]))
    )
    flanks = (
        abs(values[ends] - values.take(ends + way, mode="clip"))
        for ends, way in ((before, -1), (after, 1))
    )
    return np.where(steps > 2.5, np.minimum(*flanks) * (steps - 1) / 4, 0.0)
