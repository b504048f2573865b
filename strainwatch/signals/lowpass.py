"""A zero-phase low-pass filter of finite length that stops at gaps, breaks and masked samples."""

import math

import numpy as np

from strainwatch.compiling import kernel
from strainwatch.schemas.errors import UsageError
from strainwatch.schemas.times import SECOND_NS
from strainwatch.signals.limits import FILTER_PERIODS
from strainwatch.signals.sampling import Marks, Positions, Times, Values

# Beyond this the filter has over 40,000 taps, and a run would seem to hang.
_LARGEST_RATE_OVER_CUT_OFF = 5000


def mean_rate_hz(time_ns: Times, gaps: Positions) -> float:
    """The rate between gaps, to three digits; rounded stamps would mislead a median. 0: unknown."""
    steps = len(time_ns) - 1 - len(gaps)
    if steps < 1:
        return 0.0
    span_ns = time_ns[-1] - time_ns[0] - (time_ns[gaps] - time_ns[gaps - 1]).sum()
    return float(f"{steps * SECOND_NS / span_ns:.3g}") if span_ns else 0.0


def design(cut_off_hz: float, rate_hz: float) -> Values:
    """Design a Hamming-windowed sinc, and give its middle tap and those on one side."""
    if rate_hz > _LARGEST_RATE_OVER_CUT_OFF * cut_off_hz:
        raise UsageError(
            f"low_pass_hz: {cut_off_hz:g} Hz is too low for samples at {rate_hz:g} Hz. "
            f"Give at least {rate_hz / _LARGEST_RATE_OVER_CUT_OFF:g}"
        )
    half = math.ceil(FILTER_PERIODS * rate_hz / cut_off_hz)
    taps = np.sinc(2 * cut_off_hz / rate_hz * np.arange(half + 1)) * np.hamming(2 * half + 1)[half:]
    return taps / (2 * taps.sum() - taps[0])


def cut_at_masked(borders: Positions, values: Values) -> Positions:
    """Add borders, so that the values between two are all valid or all masked."""
    is_masked = np.isnan(values)
    return np.union1d(borders, np.flatnonzero(is_masked[1:] != is_masked[:-1]) + 1)


def widen(is_marked: Marks, borders: Positions, half: int) -> Marks:
    """Mark every filtered value that rests on a marked one."""
    marked = np.flatnonzero(is_marked)
    stretch = borders.searchsorted(marked, side="right")
    starts = np.maximum(marked - half, borders[stretch - 1])
    stops = np.minimum(marked + half + 1, borders[stretch])
    size = len(is_marked) + 1
    depth = np.bincount(starts, minlength=size) - np.bincount(stops, minlength=size)
    return depth.cumsum()[:-1] > 0


@kernel
def low_pass(values: Values, borders: Positions, taps: Values) -> Values:
    filtered = np.empty(len(values))
    half = len(taps) - 1
    for stretch in range(len(borders) - 1):
        start, stop = borders[stretch], borders[stretch + 1]
        if np.isnan(values[start]):
            filtered[start:stop] = np.nan
            continue
        own = values[start:stop]
        for at in range(min(half, len(own))):
            filtered[start + at] = _near_an_end(own, at, taps)
        for at in range(max(half, len(own) - half), len(own)):
            filtered[start + at] = _near_an_end(own, at, taps)
        # Tap by tap over a block, so that every sum has the same order wherever the cuts fall.
        for first in range(start + half, stop - half, 1024):
            block = filtered[first : min(first + 1024, stop - half)]
            block[:] = 0.0
            for lag in range(half + 1):
                tap = taps[lag] if lag else taps[0] / 2
                early, late = values[first - lag :], values[first + lag :]
                for at in range(len(block)):
                    block[at] += tap * (early[at] + late[at])
    return filtered


@kernel
def _near_an_end(values: Values, at: int, taps: Values) -> float:
    """Mirror the stretch through its end point, and stay within the readings that were used."""
    last = len(values) - 1
    total, lowest, highest = 0.0, values[at], values[at]
    for other in range(at - len(taps) + 1, at + len(taps)):
        if other < 0:
            value = 2 * values[0] - values[min(-other, last)]
        elif other > last:
            value = 2 * values[last] - values[max(2 * last - other, 0)]
        else:
            value = values[other]
            lowest, highest = min(lowest, value), max(highest, value)
        total += taps[abs(other - at)] * value
    return min(max(total, lowest), highest)
