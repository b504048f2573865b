"""The one rule for the time that samples cover, and its sums by the hour.

A valid sample covers the time to the next one, unless that is a pause: an interval that fewer than
two of the four on either side come near. Before a pause, a sample covers one usual step.

The rule looks no further than those neighbours. So a stretch of samples settles its inner intervals
by itself and keeps only its first and last stamps, and joining stretches settles the rest. How the
record was cut then changes nothing.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from strainwatch.schemas.times import DAY_NS, HOUR_NS, SECOND_NS
from strainwatch.signals.sampling import GAP_STEPS, Marks, Times, Values, typical_step_ns

NEIGHBOURS = 4
# Rows a day apart are a slow logger's. Any longer interval is a pause.
LONGEST_STEP_NS = int(GAP_STEPS * DAY_NS)
_LONGEST_DRAWN_STEP_NS = 400 * DAY_NS
_KEPT_STAMPS = 2 * NEIGHBOURS + 1
_AROUND = np.r_[-NEIGHBOURS:0, 1 : NEIGHBOURS + 1]

# One UTC hour with rows. An interval belongs to the hour in which it starts. This is stored as
# bytes in the catalog, so its layout is part of the store's format.
HOUR = np.dtype(
    [
        ("hour", "<i4"),
        ("rows", "<i4"),
        ("samples", "<i4"),
        ("pauses", "<i4"),
        ("covered_ns", "<i8"),
        # The usual time from sample to sample, or 0 where there are too few to tell.
        ("step_s", "<f4"),
        # The longest interval that is no pause, where that is far longer than the shortest.
        ("longest_s", "<f4"),
        ("lowest", "<f4"),
        ("highest", "<f4"),
    ]
)
Hours = NDArray[Any]


@dataclass(frozen=True)
class Coverage:
    """What a stretch of samples covers, but for the intervals near its ends."""

    hours: Hours = field(default_factory=lambda: np.empty(0, HOUR))
    # The first and the last few valid samples' times.
    ends_ns: Times = field(default_factory=lambda: np.empty(0, np.int64))
    # Of the source, valid or not.
    last_row_ns: int = 0

    @classmethod
    def of(
        cls,
        time_ns: Times,
        values: Values,
        last_row_ns: int,
        has_nan: bool = True,
        is_steady: bool = False,
    ) -> Self:
        """Sum samples by the hour. Their times increase, and NaN is a row without a reading.

        `is_steady` is that of `Spacing`, and saves looking for pauses.
        """
        if not len(time_ns):
            return cls(last_row_ns=last_row_ns)
        numbers = np.arange(time_ns[0] // HOUR_NS, time_ns[-1] // HOUR_NS + 1)
        rows = np.diff(time_ns.searchsorted(numbers * HOUR_NS), append=len(time_ns))
        hours = np.zeros(np.count_nonzero(rows), HOUR)
        hours["hour"], hours["rows"] = numbers[rows > 0], rows[rows > 0]
        firsts = np.cumsum(hours["rows"]) - hours["rows"]
        with np.errstate(over="ignore"):
            hours["lowest"] = np.fmin.reduceat(values, firsts)
            hours["highest"] = np.fmax.reduceat(values, firsts)
        if has_nan:
            time_ns = time_ns[~np.isnan(values)]
            firsts = time_ns.searchsorted(hours["hour"].astype(np.int64) * HOUR_NS)
        stops = np.append(firsts[1:], len(time_ns))
        hours["samples"] = stops - firsts
        for hour in np.flatnonzero(stops - firsts > 2 * _KEPT_STAMPS):
            hours["step_s"][hour] = typical_step_ns(time_ns[firsts[hour] : stops[hour]]) / SECOND_NS
        if (stop := len(time_ns) - 1 - NEIGHBOURS) > NEIGHBOURS:
            edges_ns = time_ns[np.append(firsts, len(time_ns)).clip(NEIGHBOURS, stop)]
            hours["covered_ns"] = np.diff(edges_ns)
            if has_nan or not is_steady or time_ns[1] - time_ns[0] > HOUR_NS:
                _book_pauses(hours, time_ns, stop)
        return cls(hours, _ends(time_ns), last_row_ns)

    @classmethod
    def joined(cls, parts: Iterable[Self]) -> Self:
        """Join stretches that follow one another, and settle the intervals between them."""
        parts = [cls(), *parts]
        hours = _summed(np.concatenate([part.hours for part in parts], dtype=HOUR))
        time_ns = np.concatenate([part.ends_ns for part in parts])
        is_open = np.concatenate([_IS_OPEN[len(part.ends_ns)] for part in parts])
        at = np.flatnonzero(is_open & ~_is_open(len(time_ns)))
        _book(hours, time_ns[at], *_covers_ns(time_ns, at))
        return cls(hours, _ends(time_ns), parts[-1].last_row_ns)

    @cached_property
    def settled(self) -> tuple[Hours, int]:
        """The hours of this as a whole record, and the time that its last sample covers."""
        hours, at = self.hours.copy(), np.flatnonzero(_IS_OPEN[len(self.ends_ns)])
        covers_ns, is_pause = _covers_ns(self.ends_ns, at)
        _book(hours, self.ends_ns[at], covers_ns, is_pause & (at < len(self.ends_ns) - 1))
        return hours, int(covers_ns[-1]) if len(at) else 0

    def span_ns(self, first_row_ns: int) -> tuple[int, int]:
        """From the source's first row to the end of its last, as a whole record."""
        if not len(self.ends_ns):
            return first_row_ns, self.last_row_ns
        # Of gauges that are read in turn, each has its samples within a step of the source's rows.
        first_ns, last_ns, step_ns = int(self.ends_ns[0]), int(self.ends_ns[-1]), self.settled[1]
        first_ns = first_ns if first_ns - first_row_ns < step_ns else first_row_ns
        return first_ns, (
            last_ns if self.last_row_ns < last_ns + step_ns else self.last_row_ns
        ) + step_ns

    def to_bytes(self) -> bytes:
        head = np.array([self.last_row_ns, len(self.ends_ns), *self.ends_ns], "<i8")
        return head.tobytes() + self.hours.tobytes()

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        last_row_ns, count = np.frombuffer(data, "<i8", 2).tolist()
        hours = np.frombuffer(data, HOUR, offset=8 * (2 + count))
        return cls(hours, np.frombuffer(data, "<i8", count, 16), last_row_ns)


def _book_pauses(hours: Hours, time_ns: Times, stop: int) -> None:
    steps_ns = np.diff(time_ns)
    # Only an interval that is far longer than the shortest can be a pause.
    is_long = steps_ns[NEIGHBOURS:stop] > min(GAP_STEPS * steps_ns.min(), LONGEST_STEP_NS)
    at = np.flatnonzero(is_long) + NEIGHBOURS
    _book(hours, time_ns[at], *_covers_ns(time_ns, at), steps_ns[at])


def _is_open(count: int) -> Marks:
    """Which of so many samples lack neighbours to judge the interval that follows them."""
    at = np.arange(count)
    return (at < NEIGHBOURS) | (at >= count - 1 - NEIGHBOURS)


_IS_OPEN = [_is_open(count) for count in range(2 * _KEPT_STAMPS + 1)]


def _ends(time_ns: Times) -> Times:
    if len(time_ns) <= 2 * _KEPT_STAMPS:
        return time_ns.copy()
    return np.concatenate([time_ns[:_KEPT_STAMPS], time_ns[-_KEPT_STAMPS:]])


def pauses_after(time_ns: Times, at: NDArray[np.intp]) -> Marks:
    """Whether a pause follows each of the samples at some positions, to a picture of them.

    Readings that are taken every week or month cover no time, but are still drawn as one line.
    """
    return _covers_ns(time_ns, at, _LONGEST_DRAWN_STEP_NS)[1]


def _covers_ns(
    time_ns: Times, at: NDArray[np.intp], longest_ns: int = LONGEST_STEP_NS
) -> tuple[Times, Marks]:
    """What the samples at some positions cover, and whether a pause follows each."""
    too_long_ns = longest_ns + 1

    def interval_ns(starts: NDArray[np.intp]) -> Times:
        found_ns = time_ns.take(starts + 1, mode="clip") - time_ns.take(starts, mode="clip")
        return np.where((starts >= 0) & (starts < len(time_ns) - 1), found_ns, too_long_ns)

    if not len(at):
        return np.empty(0, np.int64), np.empty(0, bool)
    own_ns, near_ns = interval_ns(at), np.sort(interval_ns(at[:, None] + _AROUND), axis=1)
    is_step = near_ns < too_long_ns
    steps = is_step.sum(axis=1)
    alike = (is_step & (GAP_STEPS * near_ns >= own_ns[:, None])).sum(axis=1)
    is_pause = (own_ns >= too_long_ns) | (alike < np.minimum(steps, 2))
    usual_ns = np.where(steps > 0, near_ns[np.arange(len(at)), (steps - 1) // 2], 0)
    return np.where(is_pause, np.minimum(usual_ns, own_ns), own_ns), is_pause


def _book(
    hours: Hours, time_ns: Times, covers_ns: Times, is_pause: Marks, booked_ns: Times | int = 0
) -> None:
    at = hours["hour"].searchsorted(time_ns // HOUR_NS)
    np.add.at(hours["covered_ns"], at, covers_ns - booked_ns)
    np.maximum.at(hours["longest_s"], at, ~is_pause * covers_ns / SECOND_NS)
    np.add.at(hours["pauses"], at, is_pause)


def _summed(hours: Hours) -> Hours:
    """Make one entry of those for the same hour. Its step is that of the part with most samples."""
    if (np.diff(hours["hour"]) > 0).all():
        return hours
    hours = hours[np.lexsort((-hours["samples"], hours["hour"]))]
    firsts = np.flatnonzero(np.diff(hours["hour"], prepend=hours["hour"][0] - 1))
    summed = hours[firsts]
    for name in ("rows", "samples", "pauses", "covered_ns"):
        summed[name] = np.add.reduceat(hours[name], firsts)
    summed["lowest"] = np.fmin.reduceat(hours["lowest"], firsts)
    for name in ("highest", "longest_s"):
        summed[name] = np.fmax.reduceat(hours[name], firsts)
    return summed
