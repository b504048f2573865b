"""Whether a column of labels tells several gauges apart, or the states of one.

Peaks and valleys look just like two gauges with different offsets. So a table is refused only
where its times, its words or the course of its series show several gauges. A doubt is noted.
"""

import re
from collections.abc import Iterator, Sequence
from string import ascii_uppercase
from typing import NamedTuple

import numpy as np
import polars as pl

from strainwatch.connectors.readers import meanings
from strainwatch.connectors.readers.time.columns import is_time_name
from strainwatch.connectors.readers.time.part_names import parts_named
from strainwatch.connectors.readers.time.parts import spelled_part
from strainwatch.connectors.reading import NeedsSetting, Reading, Rows, Times
from strainwatch.schemas.units import quantity_of

# A label with no telling name stands among so many first columns, if it is a number.
_LEADING_COLUMNS = 4
_JUDGED_COLUMNS = 8
_SMOOTHER = 3
_FEW_CODES = 8
_KEPT_ROWS = 2000
# Where more than this share of the rows repeat a stamp, the stamps alone do not tell them apart.
CROWDED_SHARE = 0.3


class Finding(NamedTuple):
    name: str
    is_sure: bool
    how: str = "take turns"


def shared_share(time_ns: Times | None) -> float:
    """The share of the rows that repeat an earlier row's stamp."""
    if time_ns is None or len(time_ns) < 2 or (np.diff(time_ns) > 0).all():
        return 0.0
    return 1 - pl.Series(time_ns).n_unique() / len(time_ns)


def find_gauge_id(rows: Rows, names: Sequence[str]) -> Finding | None:
    """The column that most surely tells the rows of several gauges apart."""
    shared = shared_share(rows.time_ns)
    found = [
        finding
        for cells in _candidates(rows, names, takes_all=shared > CROWDED_SHARE)
        if (finding := _judge(cells, rows, shared))
    ]
    return max(found, key=lambda each: (each.is_sure, _is_named(each.name)), default=None)


def check_labels(rows: Rows, names: Sequence[str], reading: Reading, mend: str = "") -> None:
    """Refuse the rows of several gauges, and note those that may be."""
    if (found := find_gauge_id(rows, _without_readings(names, reading))) is None:
        return
    name = found.name
    labels = rows.columns[name].unique(maintain_order=True).head(3).cast(pl.String)
    shown = ", ".join(label.removesuffix(".0")[:20] for label in labels)
    fault = f"rows {found.how} by {name!r} ({shown})"
    if found.is_sure:
        both_ways = f'Set channel_column = "{name}", or channel_column = "" if it is one gauge.'
        raise NeedsSetting(
            f"its {fault}, so it seems to hold several gauges. {mend or both_ways}",
            "channel_column",
            () if mend else (name,),
        )
    both_ways = f'Set channel_column = "{name}" if they are several, else channel_column = "".'
    reading.note(f"Its {fault}, and are read as one gauge. {mend or both_ways}")


class Blocks:
    """Follows the labels that stay the same in a file's first rows, as a block may be long."""

    def __init__(self, head: Rows, reading: Reading) -> None:
        names = _without_readings(head.columns.columns, reading)
        steady = (c.name for c in _candidates(head, names) if not _changes(c))
        self._names, self._reading = list(steady)[:_JUDGED_COLUMNS], reading
        self._beside = [c.name for c in head.columns if c.name not in self._names][:_JUDGED_COLUMNS]
        self._kept: list[Rows] = []

    def add(self, rows: Rows) -> None:
        names = [*self._names, *self._beside]
        if not self._names or rows.track or not set(names) <= set(rows.columns.columns):
            return
        count = min(len(rows), max(_KEPT_ROWS // (len(self._kept) + 1), 2))
        places = np.linspace(0, len(rows) - 1, count).astype(np.int64)
        self._kept.append(Rows(rows.columns[names], rows.time_ns).take(places))

    def check(self) -> None:
        if not self._kept:
            return
        frame = pl.concat([rows.columns for rows in self._kept], how="vertical_relaxed")
        times = [rows.time_ns for rows in self._kept if rows.time_ns is not None]
        rows = Rows(frame, np.concatenate(times) if times else None)
        # Thinning makes turns of what are none.
        names = [name for name in self._names if _is_in_blocks(frame[name])]
        check_labels(rows, names, self._reading)


def _without_readings(names: Sequence[str], reading: Reading) -> list[str]:
    def may_label(name: str) -> bool:
        unit = reading.units.get(name, "text")
        is_length = quantity_of(unit) == "length" or unit in ("cm", "ft")
        return unit.lower() == "text" or (is_length and meanings.is_place_name(name))

    return list(filter(may_label, names))


def _is_named(name: str) -> bool:
    return meanings.is_id_name(name) and not meanings.is_state_name(name)


def _candidates(rows: Rows, names: Sequence[str], takes_all: bool = False) -> Iterator[pl.Series]:
    frame = rows.columns
    schema, leading = frame.schema, frame.columns[:_LEADING_COLUMNS]
    for name in names if frame.width > 1 else ():
        is_likely = name in leading or schema[name] == pl.String or meanings.is_id_name(name)
        if not (is_likely or takes_all) or meanings.is_counter_name(name) or is_time_name(name):
            continue
        cells = frame[name]
        if cells.has_nulls() or (cells.dtype.is_float() and np.isnan(cells.to_numpy()).any()):
            continue
        is_part = parts_named(name) if cells.dtype.is_numeric() else False
        if not is_part and (cells.dtype.is_numeric() or cells.dtype == pl.String):
            yield cells


def _distinct(cells: pl.Series) -> int:
    """How many values a column without gaps has. NumPy sorts numbers several times as fast."""
    if cells.dtype != pl.Float64 or not len(cells):
        return cells.n_unique()
    values = np.sort(cells.to_numpy())
    return 1 + int(np.count_nonzero(values[1:] != values[:-1]))


def _changes(cells: pl.Series) -> int:
    return int((cells.tail(-1) != cells.head(-1)).sum())


def _is_in_blocks(cells: pl.Series) -> bool:
    return _changes(cells) < cells.n_unique()


def _judge(cells: pl.Series, rows: Rows, shared: float) -> Finding | None:
    name, count, is_text = cells.name, _distinct(cells), cells.dtype == pl.String
    if not 1 < count <= 0.6 * len(rows):
        return None
    words = cells.unique().sort().to_list() if is_text else []
    if words and (all(map(meanings.is_turn_word, words)) or spelled_part(cells)):
        return None
    changes = _changes(cells)
    is_in_blocks = changes < count
    if shared > CROWDED_SHARE and _is_key(cells, rows, shared):
        return Finding(name, True, "come in blocks" if is_in_blocks else "take turns")
    if meanings.is_state_name(name):
        return None
    if is_in_blocks:
        return _judge_blocks(cells, rows)
    if _is_named(name) and (is_text or (cells % 1 == 0).all()):
        return Finding(name, changes > count)
    if 3 * changes <= len(rows):
        return Finding(name, False) if is_text and _sets_level(cells, rows) else None
    if 3 * count > len(rows) and not is_text:
        return None
    if words and _are_ids(words):
        return Finding(name, True)
    is_rotation = cells[count:].equals(cells[:-count])
    is_place = meanings.is_place_name(name) and len(name) > 1
    is_code = is_rotation or (count <= _FEW_CODES and not meanings.is_gauge_name(name))
    if not (is_text or is_place or is_code):
        return None
    courses = [
        course
        for values in rows.columns.drop(name)[:, :_JUDGED_COLUMNS]
        if (course := _course(values, cells))
    ]
    if is_text:
        return Finding(name, "series" in courses)
    # Numbers may be readings that go with the others, as a load does with its strain.
    if is_place and (is_rotation or courses):
        return Finding(name, is_rotation or "series" in courses)
    return Finding(name, False) if courses else None


def _sets_level(labels: pl.Series, rows: Rows) -> bool:
    """Whether some reading leaps where the label changes, and nowhere else."""
    is_change = (labels != labels.shift()).fill_null(False)
    for values in rows.columns[:, :_JUDGED_COLUMNS]:
        if values.dtype.is_numeric():
            steps = values.cast(pl.Float64).fill_nan(None).diff().abs()
            across, within = (steps.filter(each).mean() for each in (is_change, ~is_change))
            if (
                isinstance(across, float)
                and isinstance(within, float)
                and across > _SMOOTHER * within > 0
            ):
                return True
    return False


def _are_ids(words: list[str]) -> bool:
    """Whether labels are such as sg1 and sg2, deck/a and deck/b, or A and B."""
    is_lettered = "".join(words).upper() == ascii_uppercase[: len(words)]
    return is_lettered or all(re.fullmatch(r"\S*[\d/:]\S*", word[:200]) for word in words)


def _is_key(cells: pl.Series, rows: Rows, shared: float) -> bool:
    """Whether the rows of a stamp have one label each, and most stamps have most labels."""
    labels, stamps = cells.unique().sort().to_list(), (1 - shared) * len(rows)
    is_named = meanings.is_id_name(cells.name) or meanings.is_place_name(cells.name)
    if len(labels) * stamps > (3 if _is_named(cells.name) else 1.5) * len(rows):
        return False
    if cells.dtype.is_numeric() and not is_named:
        # A fast logger numbers the rows of a stamp, or gives them its fractions.
        is_counted = len(labels) > 9 and labels == list(range(len(labels)))
        is_odd = any(label % 1 for label in labels) and (
            0 == labels[0] < labels[-1] < 1 or stamps < 3 or meanings.is_gauge_name(cells.name)
        )
        if is_counted or is_odd:
            return False
    return pl.DataFrame({"time": rows.times, "label": cells}).n_unique() >= 0.98 * len(rows)


def _judge_blocks(cells: pl.Series, rows: Rows) -> Finding | None:
    """Blocks are gauges where they cover the same time. One after the other, they may be one."""
    is_named = _is_named(cells.name)
    if rows.time_ns is not None and any(
        other.dtype.is_numeric() and not _is_in_blocks(other) for other in rows.columns
    ):
        firsts = np.append(0, np.flatnonzero((cells != cells.shift())[1:].to_numpy()) + 1)
        low, high = np.minimum.reduceat(rows.times, firsts), np.maximum.reduceat(rows.times, firsts)
        common = np.minimum(high[1:], high[:-1]) - np.maximum(low[1:], low[:-1])
        span = (np.minimum if is_named else np.maximum)((high - low)[1:], (high - low)[:-1])
        if 2 * np.count_nonzero(common > span // 2) >= len(common):
            return Finding(cells.name, True, "come in blocks")
    is_id = cells.dtype == pl.String and (
        rows.time_ns is None
        or _are_ids(cells.unique().sort().to_list())
        or _sets_level(cells, rows)
    )
    if is_named or is_id:
        return Finding(cells.name, is_named and rows.time_ns is None, "come in blocks")
    return None


def _course(values: pl.Series, labels: pl.Series) -> str | None:
    """Say "series" where each label's values run on smoothly by themselves, and "levels" where
    they only keep apart or the label follows the signal's turning. None where labels tell nothing.
    """
    if not values.dtype.is_numeric() or meanings.is_counter_name(values.name):
        return None
    frame = pl.DataFrame({"value": values.cast(pl.Float64), "label": labels})
    value = pl.col("value")
    mixed, alone, spread, turns = (
        frame.filter(value.is_finite())
        .select(
            mixed=value.diff().abs().mean(),
            alone=value.diff().over("label").abs().mean(),
            spread=(value - value.mean().over("label")).abs().mean(),
            turns=pl.struct("label", value.diff().sign()).slice(1).n_unique(),
        )
        .row(0)
    )
    if not alone or mixed < _SMOOTHER * alone:
        return None
    is_turning = turns == labels.n_unique() == 2
    return "series" if alone < spread / 2 and not is_turning else "levels"
