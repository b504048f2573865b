"""Values that stay the same: a stuck sensor, and peaks cut off by the end of its range."""

import numpy as np

from strainwatch.compiling import kernel
from strainwatch.signals.limits import FLAT_TOP_CONTEXT_NS, FLAT_TOP_LONGEST_NS
from strainwatch.signals.sampling import GAP_STEPS, Marks, Positions, Times, Values

_BLOCK = 64


def find_stuck(
    values: Values, time_ns: Times, borders: Positions, step_ns: int, limit_ns: int, hole_ns: int
) -> Marks | None:
    """The samples whose value has stood for `limit_ns` or longer."""
    # A stretch that long has more rows than this, so it cannot slip between two probes.
    stride = max(1, int(limit_ns / (GAP_STEPS * max(step_ns, 1))) // 2)
    if not _may_be_stuck(values, stride):
        return None
    return _mark_stuck(values, time_ns, borders, limit_ns, hole_ns)


@kernel
def _may_be_stuck(values: Values, stride: int) -> bool:
    """Whether any block of `stride` rows holds no two different values."""
    for first in range(0, len(values) - stride + 1, stride):
        level = np.nan
        for value in values[first : first + stride]:
            if value < level or value > level:
                break
            if not np.isnan(value):
                level = value
        else:
            return True
    return False


@kernel
def _mark_stuck(
    values: Values, time_ns: Times, borders: Positions, limit_ns: int, hole_ns: int
) -> Marks:
    is_stuck = np.zeros(len(values), np.bool_)
    for stretch in range(len(borders) - 1):
        level, since_ns, last = np.nan, 0, 0
        for at in range(borders[stretch], borders[stretch + 1]):
            if np.isnan(values[at]):
                continue
            if values[at] != level or time_ns[at] - time_ns[last] > hole_ns:
                level, since_ns = values[at], time_ns[at]
            elif time_ns[at] - since_ns >= limit_ns:
                # Missing samples within it are marked too, so that it makes one flag.
                for other in range(last + 1 if is_stuck[last] else at, at + 1):
                    is_stuck[other] = True
            last = at
    return is_stuck


def find_flat_tops(
    values: Values, logged: Values, time_ns: Times, borders: Positions, min_flank: float
) -> Marks | None:
    """Peaks of four or more equal samples between steep flanks, in a signal otherwise alive."""
    is_clipped = None
    found = _steep_plateaus(values, logged, time_ns, borders, min_flank)
    for start, stop, context_start, context_stop in found.reshape(-1, 4).tolist():
        before, after = values[start - 2] - values[start - 1], values[stop + 1] - values[stop]
        flank = min(abs(before), abs(after))
        if _is_cut_off(values[context_start:context_stop], values[start], flank):
            is_clipped = np.zeros(len(values), bool) if is_clipped is None else is_clipped
            is_clipped[start:stop] = True
    return is_clipped


def _is_cut_off(context: Values, level: float, flank: float) -> bool:
    """Whether a flat top is clipped, and not due to coarse resolution or two axles on a quiet span."""
    context = context[~np.isnan(context)]
    others = context[context != level]
    if len(others) < len(context) / 2:
        return False  # the level at which the gauge rests
    depth = np.abs(others - level)
    bends = np.abs(np.diff(others, 2))
    changes = np.concatenate((bends, np.diff(np.unique(context))))
    # What is smaller than this is the rounding of arithmetic.
    resolution = changes[changes > 1e-9 * depth.max()].min()
    if flank < 8 * resolution:
        return False
    is_noisy = np.count_nonzero(bends > 1.5 * resolution) > len(bends) / 2
    swings = np.count_nonzero(np.diff(depth > depth.max() / 2))
    oscillates = swings >= 4 and 0.2 < np.median(depth) / depth.max() < 0.8
    return bool(is_noisy or oscillates)


@kernel
def _steep_plateaus(
    values: Values, logged: Values, time_ns: Times, borders: Positions, min_flank: float
) -> Positions:
    """Start, stop, and start and stop of the context, of each plateau that nothing near passes."""
    found = []
    for stretch in range(len(borders) - 1):
        low, high = borders[stretch], borders[stretch + 1]
        for first in range(low + 2, high - 5, _BLOCK):
            count = min(_BLOCK, high - 5 - first)
            # Most blocks end at this branch-free loop.
            near, starts = values[first - 2 :], 0
            for at in range(count):
                starts += _starts_plateau(near, at, min_flank)
            for start in range(first, first + count if starts else first):
                # A range ends on either side of zero, so a signal that sinks to rest is not cut.
                if _starts_plateau(values, start - 2, min_flank) and (
                    abs(logged[start]) > abs(logged[start - 1])
                ):
                    plateau = _plateau(values, time_ns, low, high, start, min_flank)
                    if plateau[0]:
                        found.append(start)
                        found.extend(plateau)
    return np.array(found, np.intp)


@kernel
def _starts_plateau(values: Values, at: int, min_flank: float) -> bool:
    """Whether two changes in one direction, the first of them steep, lead to four equal values."""
    level, flank = values[at + 2], values[at + 1] - values[at]
    is_flat = (values[at + 3] == level) & (values[at + 4] == level) & (values[at + 5] == level)
    return is_flat & (abs(flank) >= min_flank) & ((level - values[at + 1]) * flank > 0)


@kernel
def _plateau(
    values: Values, time_ns: Times, low: int, high: int, start: int, min_flank: float
) -> tuple[int, int, int]:
    """Give a plateau's stop and context, or zeros unless it is short, steep and the extreme."""
    level, stop = values[start], start
    side = np.sign(level - values[start - 1])
    while stop < high and values[stop] == level:
        stop += 1
    if not (
        stop + 1 < high
        and time_ns[stop + 1] - time_ns[start - 2] <= FLAT_TOP_LONGEST_NS
        and side * (values[stop] - values[stop + 1]) >= min_flank
    ):
        return 0, 0, 0
    first, end = start, stop
    while end < high and time_ns[end] - time_ns[stop - 1] <= FLAT_TOP_CONTEXT_NS:
        if side * (values[end] - level) > 0:
            return 0, 0, 0
        end += 1
    while first > low and time_ns[start] - time_ns[first - 1] <= FLAT_TOP_CONTEXT_NS:
        first -= 1
        if side * (values[first] - level) > 0:
            return 0, 0, 0
    return stop, first, end
