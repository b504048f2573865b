"""The counting methods that standards name, each for a whole history."""

from typing import Any, Literal

import numpy as np

from strainwatch.compiling import kernel
from strainwatch.fatigue.rainflow import count_cycles, turning_points
from strainwatch.fatigue.residue import CountedCycles, ResidueRule, as_loop, cycles_between
from strainwatch.schemas.series import as_series, check_choice, checked_gate

CountingMethod = Literal["four-point", "three-point", "reservoir"]


def count_history(
    values: Any,
    method: CountingMethod = "four-point",
    residue: ResidueRule = "half",
    gate: float = 0.0,
) -> CountedCycles:
    """Count every cycle of a whole history. `starts` and `ends` are sample positions.

    Args:
        values, gate: As for `count_cycles`.
        method: "four-point", "three-point" (ASTM E1049) or "reservoir".
        residue: "half" or "repeated". The reservoir method takes the history as repeating and
            leaves no residue, so this does not affect it.

    Example:
        >>> count_history([0, 100, 20, 60, -40], "reservoir").ranges.tolist()
        [140.0, 40.0]
    """
    check_choice("counting method", method, CountingMethod)
    check_choice("residue rule", residue, ResidueRule)
    if method == "four-point":
        return count_cycles(values, gate).with_residue(residue)

    series, gate = as_series(values), checked_gate(gate)
    points = turning_points(series, gate)
    repeating = method == "reservoir" or residue == "repeated"
    if repeating:
        points = points[as_loop(series[points])]
    levels = series[points]
    if method == "reservoir":
        valleys = 2 * np.argsort(levels[1::2], kind="stable") + 1
        rims = _water_levels(levels, valleys)
        return cycles_between(series, points[rims], points[valleys], 1.0, gate)
    one, other, counts = np.empty_like(points), np.empty_like(points), np.empty_like(levels)
    found = _three_point(levels, repeating, one, other, counts)
    return cycles_between(series, points[one[:found]], points[other[:found]], counts[:found], gate)


@kernel
def _three_point(
    levels: np.ndarray, repeating: bool, one: np.ndarray, other: np.ndarray, counts: np.ndarray
) -> int:
    """Write the two points and the count of each range, and return how many there are."""
    stack = np.empty_like(one)
    start = top = found = 0
    for point in range(len(levels)):
        while top - start >= 2:
            b, c, d = levels[stack[top - 2]], levels[stack[top - 1]], levels[point]
            if not min(c, d) <= b <= max(c, d):  # the new range is the shorter
                break
            one[found], other[found] = stack[top - 2], stack[top - 1]
            if top - start == 2 and not repeating:  # the range holds the starting point
                counts[found] = 0.5
                start += 1
            else:
                counts[found] = 1.0
                top -= 2
            found += 1
        stack[top] = point
        top += 1
    for i in range(start, top - 1):
        one[found], other[found], counts[found] = stack[i], stack[i + 1], 0.5
        found += 1
    return found


@kernel
def _water_levels(levels: np.ndarray, valleys: np.ndarray) -> np.ndarray:
    """For valleys drained in this order, lowest first, the peak that held each one's water.

    Going through the drainings backwards needs no search: the last pool lies between the two
    peaks beside its valley and stands at the lower. Refilled, it is no longer part of the bed,
    and neither is that peak.
    """
    before, after = np.empty(len(levels), np.int64), np.empty(len(levels), np.int64)
    for i in range(len(levels)):
        before[i], after[i] = i - 1, i + 1
    rims = np.empty_like(valleys)
    for turn in range(len(valleys) - 1, -1, -1):
        left, right = before[valleys[turn]], after[valleys[turn]]
        # On a tie keep the outer walls, which are the first and the last point.
        if levels[left] < levels[right] or (levels[left] == levels[right] and left > 0):
            rims[turn], left = left, before[left]
        else:
            rims[turn], right = right, after[right]
        if right < len(levels):
            before[right] = left
        after[left] = right
    return rims
