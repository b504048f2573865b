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
# Few days cannot tell the scatter. There, this share up to the last day is enough.
SURELY_FADED_SHARE = 0.8
# Noise alone gives busy hours no more than this many times the swing of quiet ones.
NOISE_CONTRAST = 2
_FIRST_DAYS, _FEW_DAYS = 5, 15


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


def daily_levels(
    swings: Values, is_usable: Marks, is_loaded: Marks, week_hours: WeekHours
) -> Values:
    """For each day, the median swing of its busiest hours. NaN unless it is a well covered weekday.

    The arrays start at a midnight and hold whole days.
    """
    is_usable = (is_usable & (week_hours < WEEKDAY_HOURS)).reshape(-1, 24)
    usable = np.where(is_usable, swings.reshape(-1, 24), -np.inf)
    counts, loaded = is_usable.sum(axis=1), (is_usable & is_loaded.reshape(-1, 24)).sum(axis=1)
    is_full = (counts >= 6) & (counts >= 0.6 * np.quantile(counts, 0.9))
    busiest = int(np.clip(0.75 * np.quantile(loaded, 0.9), 3, 12))
    levels = np.median(np.sort(usable, axis=1)[:, -busiest:], axis=1)
    return np.where(is_full & (counts >= busiest), levels, np.nan)


def find_fading(levels: Values, quiet: Values, neighbours: Values | None) -> Fading | None:
    """Find the days on which a gauge's swings stayed below their first level.

    `neighbours` are the other gauges' levels, as shares of their own first. Where they fell alike,
    the loads have changed and not the gauge, unless busy hours no longer differ from `quiet` ones.
    """
    own = _weakest_stretch(levels)
    if neighbours is None or (is_shared := np.isfinite(levels + neighbours)).sum() < 3:
        return own
    if own:
        contrast = levels / quiet.clip(min=1e-9 * np.nanmax(levels))
        is_noise = (
            np.nanmedian(contrast[own.days])
            < NOISE_CONTRAST
            < np.nanmax(contrast[: own.days.start]) / 2
        )
        if is_noise or not is_shared[own.days].any():
            return own
    relative = _weakest_stretch(levels / neighbours)
    if relative is None:
        return None
    before = slice(0, max(relative.days.start, np.argmax(is_shared) + 1))
    own_loss, their_loss = (
        1 - np.nanmean(each[relative.days]) / np.nanmean(each[before])
        for each in (levels, neighbours)
    )
    is_own = own_loss > max(2 * their_loss, (1 - FADED_SHARE) / 2)
    return relative._replace(is_against_neighbours=True) if is_own else None


def as_shares(levels: Values) -> Values:
    """Daily levels as shares of those of the first days."""
    first = levels[levels > 0][:_FIRST_DAYS]
    return levels / np.median(first) if len(first) else np.full(len(levels), np.nan)


def _first_level(levels: Values, days: int) -> float:
    """The level of the first days, but of three at least, as one may have had a heavy load."""
    return float(np.median(levels[: max(days, 3)]))


def _weakest_stretch(levels: Values) -> Fading | None:
    at = np.flatnonzero(np.isfinite(levels))
    known = levels[at]
    # A gauge that fades and then dies may leave only two such days.
    if len(at) == 2 and at[1] < len(levels) - 3 and known[1] < SURELY_FADED_SHARE * known[0]:
        return Fading(slice(int(at[0]) + 1, len(levels)), float(known[1] / known[0]), False)
    if len(at) < 3 or not known[0] > 0:
        return None
    # Day-to-day differences are blind to a slow decline. The two largest may be a fall and a repair.
    changes = np.sort(np.abs(np.diff(known)))[: max(len(known) - 3, 1)]
    scatter = np.sqrt(np.mean(changes**2) / 2) * 1.2
    start = min(_FIRST_DAYS, len(known) // 2)
    for _ in range(2):
        first = _first_level(known, start)
        deficits = np.append(0, np.cumsum(1 - (1 - FADED_SHARE) / 2 - known / first))
        stop = int(np.argmax(deficits - np.minimum.accumulate(deficits)))
        start = max(int(np.argmin(deficits[: stop + 1])), 1)
    if stop <= start:
        return None
    first, weak = _first_level(known, start), known[start:stop]
    # A scatter from few days may be far too small.
    error = scatter * (1 + 6 / len(known)) * np.sqrt(1 / max(start, 2) + 1 / len(weak))
    is_clear = len(weak) > 1 and weak.mean() < min(
        FADED_SHARE * first, first - FADED_ERRORS * error
    )
    is_deep = weak.mean() < SURELY_FADED_SHARE * first and stop == len(at) and len(at) < _FEW_DAYS
    # A gauge seldom recovers by itself, so a dip must be deep and long to be its fault.
    is_dip = stop < len(at) and (len(weak) < 3 or weak.mean() > SURELY_FADED_SHARE * first)
    if is_dip or not (is_clear or is_deep):
        return None
    # The weekend before the first weak weekday may have been weak too.
    days = slice(int(at[start - 1]) + 1, int(at[stop]) if stop < len(at) else len(levels))
    return Fading(days, float(np.quantile(weak, 0.25) / first), False)
