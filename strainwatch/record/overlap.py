"""Merging inputs that cover the same time into one record.

A row is known by its stamp and its place among the rows with that stamp. The same row with the same
value is a repeat. With another value it is a conflict, and the input that came first stays.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from strainwatch.schemas.tables import INPUT_ID, TIME
from strainwatch.signals.sampling import GAP_STEPS

# Row counters start afresh with each download, so they cannot tell a repeat from a conflict.
_COUNTER = re.compile(
    r"(record|rec|line|row|sample|scan|index)[ _]?(number|no\.?|nr\.?|#)?|#", re.I
)
# Equal rows with this many distinct values in them are not equal by chance.
_TELLING_VALUES = 8
# A float32 reading and the seven digits that a text export prints of it are the same reading.
_FLOAT32_TOLERANCE = 1e-6
# Rows that come more than this many times as fast as another input's are a burst among them.
_LIKE_RATE_RATIO = 8
# The stamps on either side of one that tell its run's rate there.
NEARBY_STAMPS = 8

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


@dataclass(frozen=True)
class Run:
    """One input's rows in one segment, in time order, with facts about the whole input."""

    input_id: int
    path: str
    first_ns: int
    last_ns: int
    rows_per_stamp: int
    frame: pl.DataFrame

    @property
    def time_ns(self) -> Integers:
        return self.frame[TIME].to_physical().to_numpy()


@dataclass(frozen=True)
class Conflict:
    input_id: int
    kept_input_id: int
    # None where the stamps differ, and not the values.
    column: str | None
    rows: int
    first_ns: int
    last_ns: int


def merge_runs(runs: Sequence[Run]) -> tuple[pl.DataFrame, list[Conflict]]:
    """Merge runs, given in order of precedence."""
    places = _places(runs)
    rows = pl.concat([run.frame for run in runs], how="diagonal_relaxed", rechunk=True)
    time_ns, place = rows[TIME].to_physical().to_numpy(), np.concatenate(places)
    order = np.lexsort((place, time_ns))
    rows, time_ns, place = rows[order], time_ns[order], place[order]
    is_first = np.ones(rows.height, dtype=bool)
    is_first[1:] = (np.diff(time_ns) != 0) | (np.diff(place) != 0)
    if is_first.all():
        return rows, []

    group = np.cumsum(is_first) - 1
    input_ids = rows[INPUT_ID].to_numpy()
    beaten_by = np.full(rows.height, -1)
    differs_in = np.zeros(rows.height, dtype=np.int32)
    merged, schemas = [], [run.frame.schema for run in runs]
    for index, column in enumerate(rows.get_columns()):
        kinds = {schema[column.name] for schema in schemas if column.name in schema}
        # Text in one file makes text of the other files' numbers too.
        is_compared = is_measured(column.name) and any(kind.is_numeric() for kind in kinds)
        values = _numbers(column) if is_compared else None
        winners = _winners(column, values, group, np.flatnonzero(is_first))
        merged.append(column[winners])
        if values is not None:
            differs = ~_agree(values, values[winners][group], pl.Float32 in kinds) & (beaten_by < 0)
            beaten_by[differs] = input_ids[winners][group][differs]
            differs_in[differs] = index

    conflicts = []
    for input_id in np.unique(input_ids[beaten_by >= 0]):
        lost = np.flatnonzero((beaten_by >= 0) & (input_ids == input_id))
        kept, name = int(beaten_by[lost[0]]), rows.columns[differs_in[lost[0]]]
        span = int(time_ns[lost[0]]), int(time_ns[lost[-1]])
        conflicts.append(Conflict(int(input_id), kept, name, len(lost), *span))
    return pl.DataFrame(merged), conflicts


def find_zipped(runs: Sequence[Run]) -> tuple[Run, Run] | None:
    """Find two runs that cover the same time at a like rate with different stamps.

    Merged, their rows would alternate and make cycles that never happened. A burst among much
    slower rows is no such case, nor a run that fills another's gap or has only some of its rows.
    """
    pairs = permutations(runs, 2)
    return next((pair for pair in pairs if len(_between(*(run.time_ns for run in pair)))), None)


def zipped_stamps(one_ns: Integers, other_ns: Integers) -> Integers:
    """The stamps at which `find_zipped` finds two runs zipped. Each is judged by those near it alone."""
    return np.concatenate([_between(one_ns, other_ns), _between(other_ns, one_ns)])


def _between(time_ns: Integers, other_time_ns: Integers) -> Integers:
    """A run's stamps that fall within a usual step of the other, one of whose ends it lacks."""
    own_ns, own_rows = np.unique(time_ns, return_counts=True)
    other_ns, other_rows = np.unique(other_time_ns, return_counts=True)
    if len(own_ns) < 2 or len(other_ns) < 2:
        return own_ns[:0]
    at = np.searchsorted(own_ns, other_ns).clip(max=len(own_ns) - 1)
    is_spanned = (own_ns[0] <= other_ns) & (other_ns <= own_ns[-1])
    is_lacked = is_spanned & ((own_ns[at] != other_ns) | (own_rows[at] < other_rows))
    inner = np.flatnonzero((other_ns[0] < own_ns) & (own_ns < other_ns[-1]))
    after = np.searchsorted(other_ns, own_ns[inner])
    is_between = (other_ns[after] != own_ns[inner]) & (is_lacked[after - 1] | is_lacked[after])
    inner, after = inner[is_between], after[is_between]
    if not len(inner):
        return own_ns[:0]
    step_ns, row_ns = (each[after] for each in _nearby_steps_ns(other_ns, other_rows))
    own_row_ns = _nearby_steps_ns(own_ns, own_rows)[1][inner]
    is_usual_step = other_ns[after] - other_ns[after - 1] <= GAP_STEPS * step_ns
    is_like_rate = np.maximum(row_ns, own_row_ns) <= _LIKE_RATE_RATIO * np.minimum(
        row_ns, own_row_ns
    )
    return own_ns[inner[is_usual_step & is_like_rate]]


def _nearby_steps_ns(stamps_ns: Integers, rows: Integers) -> tuple[Floats, Floats]:
    """Around each stamp, the usual time from stamp to stamp, and from row to row."""
    around: dict[str, Any] = {
        "window_size": 2 * NEARBY_STAMPS + 1,
        "min_samples": 1,
        "center": True,
    }
    steps_ns = pl.Series(stamps_ns).diff().rolling_quantile(0.5, "lower", **around).to_numpy()
    return steps_ns, steps_ns / pl.Series(rows).rolling_max(**around).to_numpy()


def is_measured(name: str) -> bool:
    return name not in (TIME, INPUT_ID) and not _COUNTER.fullmatch(name)


def _numbers(column: pl.Series) -> Floats:
    return column.cast(pl.Float64, strict=False).to_numpy()


def _agree(first: Floats, second: Floats, is_float32: bool) -> NDArray[np.bool_]:
    """Whether readings are equal. A missing one contradicts nothing."""
    tolerance = _FLOAT32_TOLERANCE if is_float32 else 0.0
    return np.isclose(first, second, rtol=tolerance, atol=0) | np.isnan(first) | np.isnan(second)


def _winners(
    column: pl.Series, values: Floats | None, group: Integers, firsts: Integers
) -> Integers:
    """For each group, its first row with a reading; failing that, its first that was sampled."""
    winners = firsts.copy()
    tiers = [column.is_not_null().to_numpy()]
    if values is not None:
        tiers.append(~np.isnan(values))
    for tier in tiers:
        candidates = np.flatnonzero(tier)
        leading = candidates[np.diff(group[candidates], prepend=-1) != 0]
        winners[group[leading]] = leading
    return winners


@dataclass(frozen=True)
class _Group:
    """A run's rows with one stamp. An input may have been cut inside its first or last stamp."""

    run: Run
    rows: pl.DataFrame
    places: Integers
    may_lack_start: bool
    may_lack_end: bool


def _places(runs: Sequence[Run]) -> list[Integers]:
    """Each row's place among the rows of its stamp."""
    times = [run.time_ns for run in runs]
    places = [np.arange(len(time_ns)) - np.searchsorted(time_ns, time_ns) for time_ns in times]
    capacity = max(*(run.rows_per_stamp for run in runs), *(place.max() + 1 for place in places))
    if capacity == 1:
        return places
    firsts, lasts = (np.array([time_ns[end] for time_ns in times]) for end in (0, -1))
    for stamp in {edge for run in runs for edge in (run.first_ns, run.last_ns)}:
        groups = []
        for index in np.flatnonzero((firsts <= stamp) & (stamp <= lasts)).tolist():
            run, time_ns, place = runs[index], times[index], places[index]
            at = slice(*(int(np.searchsorted(time_ns, edge)) for edge in (stamp, stamp + 1)))
            if at.stop > at.start:
                is_first, is_last = stamp == run.first_ns, stamp == run.last_ns
                groups.append(_Group(run, run.frame[at], place[at], is_first, is_last))
        if len(groups) > 1:
            _line_up(groups, capacity)
    return places


def _line_up(groups: list[_Group], capacity: int) -> None:
    """Shift the places of the groups at one stamp so that the same rows share a place."""
    # Those with the stamp's start go first and those with its end last, whatever their arrival.
    groups.sort(
        key=lambda group: (
            group.may_lack_start,
            group.may_lack_start and not group.may_lack_end,
            group.may_lack_start and group.may_lack_end and group.run.path,
            -group.rows.height,
        )
    )
    lined, is_whole = groups[0].rows, False
    for group in groups:
        if not group.may_lack_start or group is groups[0]:
            shift = 0
        elif is_whole and not group.may_lack_end:
            shift = max(lined.height - group.rows.height, 0)
        else:
            shift = _shift_by_values(lined, group, capacity, is_whole)
        np.add(group.places, shift, out=group.places)
        lined = pl.concat([lined, group.rows[lined.height - shift :]], how="diagonal_relaxed")
        is_whole |= not group.may_lack_end


def _shift_by_values(lined: pl.DataFrame, group: _Group, capacity: int, is_whole: bool) -> int:
    """Where a group starts among the rows lined up so far: on rows that it repeats, or after them."""
    measured = (name for name in group.rows.columns if is_measured(name) and name in lined)
    both = group.rows.schema, lined.schema
    shared = [name for name in measured if all(schema[name].is_numeric() for schema in both)]
    if not shared:
        return 0
    is_float32 = pl.Float32 in (*lined.dtypes, *group.rows.dtypes)
    old = np.column_stack([_numbers(lined[name]) for name in shared])
    new = np.column_stack([_numbers(group.rows[name]) for name in shared])
    fitting = [len(old)]
    for shift in np.flatnonzero(_agree(old, new[:1], is_float32).all(axis=1)).tolist():
        common = min(len(old) - shift, len(new))
        if not group.may_lack_end and shift + len(new) < len(old):
            continue
        if _agree(old[shift : shift + common], new[:common], is_float32).all():
            is_inside = is_whole and common == len(new)
            if is_inside or len(np.unique(new[:common])) >= _TELLING_VALUES:
                return shift
            fitting.append(shift)
    # A few equal values may be chance: take them as repeats only if the stamp would overflow.
    if len(old) + len(new) <= capacity:
        return len(old)
    return min(fitting, key=lambda shift: abs(max(shift + len(new), len(old)) - capacity))
