"""Telling from a signal's swings by the hour when a gauge stopped responding, or faded.

Every array has one entry for each hour in a row. `week_hours` count from Monday's midnight.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from strainwatch.signals.sampling import Marks, Values

WeekHours = NDArray[np.int64]

WEEKDAY_HOURS = 5 * 24
# An hour has a load if its swing is more than this share of a usual day's largest.
LOADED_SHARE = 1 / 3
# By chance, a silence is this unlikely (as a natural logarithm) once in 13,000.
SILENCE_EVIDENCE = 9.5
# A gauge has faded if its swings fall to this share for long, by so many standard errors.
FADED_SHARE = 0.95
FADED_ERRORS = 3.5
_FIRST_DAYS = 5


class Silence(NamedTuple):
    """Hours without a load, where the same hours of other days nearly always had one."""

    hours: slice
    missed_hours: float


class Fading(NamedTuple):
    days: slice
    # What is left of the swings, where they are weakest.
    share: float
    is_against_neighbours: bool


def usual_swing(daily_swings: Values) -> float:
    """The median of the days' largest swings, among the days that are not far below the best."""
    known = np.sort(daily_swings[daily_swings > 0])
    if not len(known):
        return 0.0
    # Not the very best, which may be a glitch or a proof load.
    best = known[-min(3, (len(known) + 2) // 3)]
    return float(np.median(known[known >= LOADED_SHARE * best]))


def find_silences(
    is_loaded: Marks, seen: Values, week_hours: WeekHours, worth: float = 1.0
) -> list[Silence]:
    """Find the runs of unloaded hours that the weekly pattern does not explain.

    `seen` is each hour's share that was watched, and `worth` what one hour counts for.
    """
    at = np.flatnonzero(seen > 0)
    is_silent, cells = ~is_loaded[at], week_hours[at]
    edges = np.flatnonzero(np.diff(is_silent, prepend=False, append=False))
    starts, stops = edges[::2], edges[1::2]
    if not len(starts):
        return []
    weights = worth * np.minimum(seen[at] / np.median(seen[at]), 1)
    is_found, is_trusted = np.zeros(len(starts), bool), np.ones(len(at), bool)
    # What the first round finds no longer dilutes the pattern in the second.
    for _ in range(2):
        chances = _load_chances(~is_silent, is_trusted, cells)
        evidence, missed = (
            np.append(0, np.cumsum(weights * each)) for each in (-np.log1p(-chances), chances)
        )
        is_found |= evidence[stops] - evidence[starts] > SILENCE_EVIDENCE
        for start, stop in zip(starts[is_found], stops[is_found], strict=True):
            is_trusted[start:stop] = False
    return [
        Silence(slice(int(at[start]), int(at[stop - 1]) + 1), float(missed[stop] - missed[start]))
        for start, stop in zip(starts[is_found], stops[is_found], strict=True)
    ]


def _load_chances(is_loaded: Marks, is_trusted: Marks, cells: WeekHours) -> Values:
    """For each hour, how often the like hours of other days had a load."""

    def among(groups: WeekHours, is_member: Marks) -> tuple[Values, Values]:
        others = np.bincount(groups, is_member, 168)[groups] - is_member
        loaded = np.bincount(groups, is_member & is_loaded, 168)[groups]
        return np.minimum(loaded / (others + 0.5), 0.95), others.astype(float)

    is_weekday = cells < WEEKDAY_HOURS
    in_other_weeks, weeks = among(cells, is_trusted)
    on_weekdays, _ = among(cells % 24, is_trusted & is_weekday)
    # Until a second weekend tells, one is expected to be half as busy as a weekday.
    first = np.where(is_weekday, on_weekdays, on_weekdays / 2)
    later = np.where(is_weekday, np.minimum(in_other_weeks, on_weekdays), in_other_weeks)
    return np.where(weeks > 0, later, first)


def daily_levels(swings: Values, is_usable: Marks, week_hours: WeekHours) -> Values:
    """For each day, the mean of its six largest hourly swings. NaN unless it is a busy weekday.

    The arrays start at a midnight and hold whole days.
    """
    is_weekday = (week_hours < WEEKDAY_HOURS).reshape(-1, 24)
    usable = np.where(is_usable.reshape(-1, 24) & is_weekday, swings.reshape(-1, 24), -np.inf)
    counts = np.isfinite(usable).sum(axis=1)
    is_full = (counts >= 6) & (counts >= 0.6 * np.quantile(counts, 0.9))
    return np.where(is_full, np.sort(usable, axis=1)[:, -6:].mean(axis=1), np.nan)


def find_fading(levels: Values, neighbours: Values | None = None) -> Fading | None:
    """Find the days on which a gauge's swings stayed below their first level.

    `neighbours` are the other gauges' levels, as shares of their own first. Where they fell alike,
    the loads have changed and not the gauge.
    """
    own = _weakest_stretch(levels)
    if neighbours is None or (is_shared := np.isfinite(levels + neighbours)).sum() <= _FIRST_DAYS:
        return own
    if own and not is_shared[own.days].any():
        return own
    relative = _weakest_stretch(levels / neighbours)
    if relative and np.nanmean(as_shares(levels)[relative.days]) < 1 - (1 - FADED_SHARE) / 2:
        return relative._replace(is_against_neighbours=True)
    return None


def as_shares(levels: Values) -> Values:
    """Daily levels as shares of those of the first days."""
    first = levels[levels > 0][:_FIRST_DAYS]
    return levels / np.median(first) if len(first) else np.full(len(levels), np.nan)


def _weakest_stretch(levels: Values) -> Fading | None:
    at = np.flatnonzero(np.isfinite(levels))
    if len(at) < 3 or not levels[at[0]] > 0:
        return None
    known = levels[at]
    # Day-to-day differences are blind to a slow decline, and their median to a sudden one.
    scatter = 1.05 * np.median(np.abs(np.diff(known)))
    start = min(_FIRST_DAYS, len(known) // 2)
    for _ in range(2):
        first = known[:start].mean()
        deficits = np.append(0, np.cumsum(1 - (1 - FADED_SHARE) / 2 - known / first))
        stop = int(np.argmax(deficits - np.minimum.accumulate(deficits)))
        start = max(int(np.argmin(deficits[: stop + 1])), 1)
    if stop - start < 2:
        return None
    first, weak = known[:start].mean(), known[start:stop]
    # A scatter from few days may be far too small.
    error = scatter * (1 + 6 / len(known)) * np.sqrt(1 / start + 1 / len(weak))
    if weak.mean() > min(FADED_SHARE * first, first - FADED_ERRORS * error):
        return None
    # The weekend before the first weak weekday may have been weak too.
    days = slice(int(at[start - 1]) + 1, int(at[stop]) if stop < len(at) else len(levels))
    return Fading(days, float(np.quantile(weak, 0.25) / first), False)
