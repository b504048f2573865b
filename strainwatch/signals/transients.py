"""Spikes and steps that a logger's anti-alias filter has spread over several samples.

Such a fault is quick, and alone in a calm signal. A vehicle has more axles than one, and a
structure that is struck goes on swinging.
"""

import numpy as np

from strainwatch.compiling import kernel
from strainwatch.schemas.channel import FlagKind
from strainwatch.schemas.times import SECOND_NS
from strainwatch.signals.jumps import GROSS, next_jump
from strainwatch.signals.sampling import Marks, Positions, Values

# A filter of 20 Hz or more passes a jump in this time. The other lengths are multiples of it.
_RISE_NS = SECOND_NS // 20
_LEAD, _RINGING, _CALM = 2, 5, 15
_WIDEST_SPIKE = 1.6
# Shares of the fault's size.
_CALM_SHARE, _BODY_SHARE, _SHIFT_SHARE = 0.2, 0.3, 0.7
_LEAST_RINGING, _MOST_RINGING = 0.03, 0.6


def add_transients(
    found: dict[FlagKind, Marks], values: Values, borders: Positions, step_ns: int, min_jump: float
) -> dict[FlagKind, Marks]:
    """Add the spread spikes and steps to those that were found from one sample to the next."""
    # The offset keeps the usual rates, with their jitter, away from where this rounds.
    rise = int(_RISE_NS / step_ns + 0.7) if step_ns else 0
    if rise < 2 or next_jump(values, rise, min_jump, rise) >= len(values):
        return found
    found = found or {"spike": np.zeros(len(values), bool), "step": np.zeros(len(values), bool)}
    _mark_transients(values, borders, rise, min_jump, found["spike"], found["step"])
    return found


@kernel
def _mark_transients(
    values: Values, borders: Positions, rise: int, min_jump: float, is_spike: Marks, is_step: Marks
) -> None:
    lead, ringing, calm = _LEAD * rise, _RINGING * rise, _CALM * rise
    for stretch in range(len(borders) - 1):
        low, high = borders[stretch], borders[stretch + 1]
        last = low - calm
        for at in range(low + rise, high - ringing - calm):
            if not abs(values[at] - values[at - rise]) >= min_jump:
                continue
            is_first, last = at - last > ringing, at
            start, stop = at - lead, at + ringing
            if not is_first or start - calm < low:
                continue
            if is_spike[start:stop].any() or is_step[start:stop].any():
                continue
            before, after = values[start - calm : start], values[stop : stop + calm]
            spike, step = _judge(before, values[start:stop], after, rise, min_jump)
            is_spike[start:stop], is_step[start:stop] = spike, step


@kernel
def _judge(
    before: Values, during: Values, after: Values, rise: int, min_jump: float
) -> tuple[bool, bool]:
    """Whether a quick change is a spike, and whether it is a step."""
    level, shift = before[-1], after[0] - before[-1]
    size = side = quickest = 0.0
    for at in range(len(during)):
        if abs(during[at] - level) > size:
            size, side = abs(during[at] - level), 1.0 if during[at] > level else -1.0
        if at >= rise and abs(during[at] - during[at - rise]) > quickest:
            quickest = abs(during[at] - during[at - rise])
    unrest = max(_swing(before), _swing(after))
    if np.isnan(shift) or unrest > _CALM_SHARE * size:
        return False, False
    if abs(shift) > _CALM_SHARE * size:
        is_whole = abs(shift) >= max(min_jump, _SHIFT_SHARE * size)
        return False, is_whole and quickest >= _SHIFT_SHARE * abs(shift)
    first, last, undershoot = -1, -1, 0.0
    for at in range(len(during)):
        height = side * (during[at] - level)
        if height > _BODY_SHARE * size:
            first, last = at if first < 0 else first, at
        if first >= 0 and -height > undershoot:
            undershoot = -height
    is_short = last - first <= _WIDEST_SPIKE * rise and undershoot <= _MOST_RINGING * size
    rings = undershoot > _LEAST_RINGING * size + unrest
    return is_short and (rings or size >= GROSS * min_jump), False


@kernel
def _swing(values: Values) -> float:
    lowest, highest = np.inf, -np.inf
    for value in values:
        if value < lowest:
            lowest = value
        if value > highest:
            highest = value
    return highest - lowest
