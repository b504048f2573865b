"""Spikes and steps: changes from one sample to the next that no load explains.

Size alone cannot tell a fault from a load. A load builds up over several samples or sets the
structure moving; a fault comes out of a calm signal and leaves a calm signal.
"""

import numpy as np

from strainwatch.compiling import kernel
from strainwatch.schemas.channel import FlagKind
from strainwatch.signals.limits import JUMP_CONTEXT
from strainwatch.signals.sampling import Marks, Positions, Values

# Shares of the jump: a calm change, and one that shows the sensor at rest between faults.
_CALM = 1 / 10
_AT_REST = 1 / 50
# From this many times the smallest jump, faults are found even where they come thick and fast.
GROSS = 3
_BLOCK = 256


def find_jumps(values: Values, borders: Positions, min_jump: float) -> dict[FlagKind, Marks]:
    first = next_jump(values, 1, min_jump, 1)
    if first >= len(values):
        return {}
    is_spike, is_step = np.zeros(len(values), bool), np.zeros(len(values), bool)
    _mark_jumps(values, borders, min_jump, first, is_spike, is_step)
    return {"spike": is_spike, "step": is_step}


@kernel
def next_jump(values: Values, start: int, min_jump: float, rows: int) -> int:
    """The start of the first block that holds a jump over so many rows. Sound data end here."""
    for first in range(start, len(values), _BLOCK):
        before, after = values[first - rows :], values[first : first + _BLOCK]
        jumps = 0
        for at in range(len(after)):
            jumps += abs(after[at] - before[at]) >= min_jump
        if jumps:
            return first
    return len(values)


@kernel
def _mark_jumps(
    values: Values, borders: Positions, min_jump: float, first: int, is_spike: Marks, is_step: Marks
) -> None:
    for stretch in range(len(borders) - 1):
        start = borders[stretch]
        own = values[start : borders[stretch + 1]]
        for at in range(max(1, first - start), len(own)):
            if abs(own[at] - own[at - 1]) >= min_jump and _is_fault(own, at, min_jump):
                before, after = _spike_width(own, at, -1), _spike_width(own, at - 1, 1)
                is_spike[start + at - before : start + at + after] = True
                if not before + after:
                    is_step[start + at - 1 : start + at + 1] = True


@kernel
def _is_fault(values: Values, at: int, min_jump: float) -> bool:
    """Judge the jump that ends at `at` by the changes around it."""
    jump = values[at] - values[at - 1]
    size = abs(jump)
    gross = GROSS * min_jump
    known_before = known_after = at_rest = lively = moderate = returns = 0
    for other in range(max(1, at - JUMP_CONTEXT), min(len(values), at + JUMP_CONTEXT + 1)):
        change = values[other] - values[other - 1]
        if other == at or np.isnan(change):
            continue
        known_before += other < at
        known_after += other > at
        at_rest += abs(change) <= _AT_REST * size
        if abs(change) <= _CALM * size:
            continue
        is_next = abs(other - at) == 1
        if abs(change) < gross:
            if is_next and change * jump > 0:
                return False  # a flank: the load builds up
            moderate += 1
        if is_next and not returns and abs(change + jump) <= _CALM * size:
            returns = 1
        else:
            lively += 1
        if lively and (size < gross or moderate > 1):
            return False
    is_known = min(known_before, known_after) >= 2 and known_before + known_after >= JUMP_CONTEXT
    return is_known and (lively == 0 or at_rest >= 2)


@kernel
def _spike_width(values: Values, at: int, way: int) -> int:
    """Going over the jump from `at`, the samples until its level comes back; 0 if it does not."""
    tolerance = _CALM * abs(values[at + way] - values[at])
    for width in range(1, JUMP_CONTEXT + 1):
        other = at + way * (width + 1)
        if 0 <= other < len(values) and abs(values[other] - values[at]) <= tolerance:
            return width
    return 0
