"""When a point's gauge was dead for days. Unlike a detail's, it need not show loads to be alive."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from strainwatch.record.timeline import Timeline
from strainwatch.schemas.period import Period
from strainwatch.schemas.times import DAY_NS, HOUR_NS, LATEST_NS, SECOND_NS

SHORTEST_DEATH_NS = 2 * DAY_NS
# A value is frozen if it stands for so many hours with readings, and as many before were lively.
_HOURS = 24
_FEWEST_LEVELS = 6
# A gauge that is read seldom is not missed before so many of its steps.
_MISSED_STEPS = 3


class Death(NamedTuple):
    period: Period
    # What the gauge did, as in "gave no reading".
    words: str


def find_deaths(timeline: Timeline) -> list[Death]:
    frozen = [Death(each, "stood at one value") for each in find_freezes(timeline)]
    return sorted([*frozen, *(Death(each, "gave no reading") for each in _unread(timeline))])


def without_freezes(timeline: Timeline) -> Timeline:
    """The same, with the time in which the gauge was frozen taken out of what is covered."""
    frozen = list(find_freezes(timeline))
    return replace(timeline, stuck=[*timeline.stuck, *frozen]) if frozen else timeline


def lively_from_ns(timeline: Timeline) -> int:
    """The end of the hour by which the gauge has gone through several levels."""
    at = np.flatnonzero(timeline.hours["samples"])
    firsts = np.sort(np.unique(timeline.hours["highest"][at], return_index=True)[1])
    if len(firsts) < _FEWEST_LEVELS:
        return LATEST_NS
    return int(timeline.time_ns[at[firsts[_FEWEST_LEVELS - 1]]]) + HOUR_NS


def find_freezes(timeline: Timeline) -> Iterator[Period]:
    """Find where a gauge that moved up and down from hour to hour stood at one value for days."""
    at = np.flatnonzero(timeline.hours["samples"])
    lowest, highest = timeline.hours["lowest"][at], timeline.hours["highest"][at]
    time_ns, is_flat = timeline.time_ns[at], lowest == highest
    is_same = is_flat[1:] & is_flat[:-1] & (highest[1:] == highest[:-1])
    runs = np.flatnonzero(np.diff(is_same, prepend=False, append=False)).reshape(-1, 2)
    for first, last in runs[runs[:, 1] - runs[:, 0] >= _HOURS].tolist():
        before = highest[max(first - _HOURS, 0) : first]
        changes = np.diff(before)
        is_lively = len(np.unique(before)) >= _FEWEST_LEVELS and changes.min() < 0 < changes.max()
        proved_ns = int(max(time_ns[first] + SHORTEST_DEATH_NS, time_ns[first + _HOURS]))
        if is_lively and proved_ns <= time_ns[last]:
            yield Period(int(time_ns[first]), int(time_ns[last]) + HOUR_NS)


def _unread(timeline: Timeline) -> Iterator[Period]:
    """Find the days on which the logger wrote rows without a reading, and none was excluded."""
    step_ns = (timeline.usual_step_s() or 0) * SECOND_NS
    days = [each for each in timeline.stored_days.values() if each.first_ns is not None]
    last_read_ns = None
    for is_unread, group in groupby(days, lambda day: not (day.samples or _excludes(day.masked))):
        run = list(group)
        start_ns, end_ns = last_read_ns or run[0].first_ns or 0, run[-1].end_ns or 0
        # The logger must have been writing for that long: an outage is not the gauge's fault.
        unread_ns = min(end_ns - start_ns, (len(run) + 1) * DAY_NS - 1)
        if is_unread and unread_ns >= max(SHORTEST_DEATH_NS, _MISSED_STEPS * step_ns):
            yield Period(start_ns, end_ns)
        last_read_ns = run[-1].last_valid_ns


def _excludes(masked: dict[str, int] | None) -> bool:
    return any(reason.startswith("excluded") for reason in masked or ())
