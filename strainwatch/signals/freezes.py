"""Telling a frozen gauge from a sound one that is still: only a frozen one stops amid its noise."""

import numpy as np

from strainwatch.compiling import kernel
from strainwatch.signals.limits import NOISE_ROWS
from strainwatch.signals.sampling import Marks, Positions, Times, Values

_BLOCK = NOISE_ROWS // 4
# A signal that comes to rest takes fewer values than this in its last rows.
_LAST_ROWS, _FEWEST_LEVELS = 16, 4
# White noise turns round at two samples in three, and no part of it can be foretold.
_FEWEST_REVERSALS, _LEAST_UNFORETOLD_SHARE = _BLOCK // 4, 0.3
# Fewer equal rows than this at a window's start are chance.
_FEWEST_STANDING_ROWS = 8


def find_frozen(
    values: Values, time_ns: Times, borders: Positions, has_stood: Marks, within_ns: int
) -> Marks:
    """Keep the standing values that began amid noise, and mark them until the value changes.

    `has_stood` marks the samples whose value has stood long enough. One must come `within_ns`
    of the value's start, so that a window's margin holds all that decides it.
    """
    is_frozen, stop = np.zeros(len(values), bool), 0
    for at in np.flatnonzero(np.diff(has_stood, prepend=False) & has_stood).tolist():
        if at < stop:
            continue
        start, stop = _stand_around(values, at)
        first = max(start - NOISE_ROWS, borders[borders.searchsorted(start, side="right") - 1])
        if time_ns[at] - time_ns[start] <= within_ns and _stops_amid_noise(values[first:start]):
            is_frozen[at:stop] = True
    return is_frozen


def find_standing_at_start(values: Values) -> Marks | None:
    """Mark a value that stands from so early in a window that its start cannot be judged."""
    is_standing, stop = None, -1
    for row in (0, NOISE_ROWS):
        at = _next_valid(values, row)
        if at < stop or at >= len(values):
            continue
        before_stop, (start, stop) = stop, _stand_around(values, at)
        if start > before_stop and stop - start >= min(_FEWEST_STANDING_ROWS, len(values)):
            is_standing = np.zeros(len(values), bool) if is_standing is None else is_standing
            is_standing[start:stop] = True
    return is_standing


def _stops_amid_noise(before: Values) -> bool:
    last = before[-_LAST_ROWS:]
    if len(np.unique(last[~np.isnan(last)])) < _FEWEST_LEVELS:
        return False
    # A load may hide the noise in some of the blocks.
    stops = range(len(before), _BLOCK - 1, -_BLOCK)
    return any(_is_noise(before[stop - _BLOCK : stop]) for stop in stops)


def _is_noise(block: Values) -> bool:
    """Whether samples turn round often, and are no oscillation that the two before foretell."""
    block = block[~np.isnan(block)]
    changes = np.diff(block)
    if np.count_nonzero(np.diff(changes[changes != 0] > 0)) < _FEWEST_REVERSALS:
        return False
    block = block - block.mean()
    earlier = np.column_stack([block[1:-1], block[:-2], np.full(len(block) - 2, block.std())])
    unforetold = block[2:] - earlier @ np.linalg.lstsq(earlier, block[2:], rcond=None)[0]
    return bool(unforetold.std() > _LEAST_UNFORETOLD_SHARE * block.std())


@kernel
def _next_valid(values: Values, at: int) -> int:
    while at < len(values) and np.isnan(values[at]):
        at += 1
    return at


@kernel
def _stand_around(values: Values, at: int) -> tuple[int, int]:
    """The start and the stop of the run of one value around a sample, through missing ones."""
    start = last = at
    for other in range(at - 1, -1, -1):
        if values[other] == values[at]:
            start = other
        elif not np.isnan(values[other]):
            break
    for other in range(at + 1, len(values)):
        if values[other] == values[at]:
            last = other
        elif not np.isnan(values[other]):
            break
    return start, last + 1
