"""Finding the columns of a table that hold its time, and how they are to be read."""

import re
from dataclasses import dataclass, field
from itertools import takewhile

import numpy as np
import polars as pl

from strainwatch.connectors.readers.time.stamps import CLOCK, date_orders, match_stamp
from strainwatch.connectors.reading import NeedsSetting
from strainwatch.schemas.columns import find_column, split_unit
from strainwatch.schemas.errors import suggest
from strainwatch.schemas.reading import ReadSettings

_TIME_NAME = re.compile(
    r"(?i)((unix|utc|local|elapsed|rel(ative)?|abs(olute)?|sample|excel|serial|measurement|mess)[ _.-]?)?"
    r"(time|date|zeit|uhrzeit|datum|tijd|temps|heure|tiempo|fecha|hora|epoch|elapsed|unix)"
    r"(stamp|time|stempel)?([^a-z].*)?|(?-i:t)([_ /](s|ms|us|ns|sec))?|ts|utc|sec(ond)?s|millis"
)
_UNITS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds", "sek"), "s"),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), "ms"),
    **dict.fromkeys(("us", "µs", "μs", "microseconds"), "us"),
    **dict.fromkeys(("min", "minutes"), "min"),
    **dict.fromkeys(("h", "hr", "hours"), "h"),
    **dict.fromkeys(("d", "days"), "d"),
    **dict.fromkeys(("ns", "nanoseconds"), "ns"),
}
_MIDNIGHT = r"[ T]00:00(:00(\.0+)?)?$"
_PARTS = ("year", "month", "day", "hour", "min(ute)?", "sec(ond)?")
_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
# The years 1989 to 2096 as Unix seconds, and 1954 to 2119 as Excel days.
_UNIX_S = (6e8, 4e9)
_EXCEL_DAYS = (20_000, 80_000)


@dataclass
class TimePlan:
    """How rows get their times. It is JSON, so that a later pass keeps to it."""

    # "stamp", "time of day", "typed", "unix", "excel", "elapsed", or "rate" for no column.
    kind: str
    columns: list[str] = field(default_factory=list)
    unit: str = "s"
    has_offset: bool = False
    # The orders of year, month and day that fit every stamp so far.
    orders: list[str] = field(default_factory=list)
    rows_done: int = 0
    last_ns: int | None = None


def is_time_name(name: str) -> bool:
    return bool(_TIME_NAME.fullmatch(split_unit(name)[0]))


def stamp_texts(frame: pl.DataFrame, columns: list[str]) -> pl.Series:
    """Join time columns into one text a row: date and time of day, or year, month, day and so on."""
    joined, *texts = (_as_text(frame[name]) for name in columns)
    if len(texts) == 1:
        # A spreadsheet writes a date as its midnight.
        joined = joined.str.strip_chars().str.replace(_MIDNIGHT, "")
    for joint, text in zip(" " if len(texts) == 1 else "-- ::", texts, strict=False):
        joined = joined + joint + text.str.strip_chars()
    return joined + ":00" if len(texts) == 3 else joined


def _as_text(cells: pl.Series) -> pl.Series:
    if cells.dtype.is_float():
        return cells.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    return cells.cast(pl.String)


def plan_time(frame: pl.DataFrame, units: dict[str, str], settings: ReadSettings) -> TimePlan:
    """Decide from a table's first rows where its times come from."""
    if settings.time_column is None:
        columns = _find_columns(frame, units)
    else:
        columns = [require_column(n, frame, "time_column") for n in settings.time_column if n]
    if not columns:
        return TimePlan("rate")
    cells = frame[columns[0]]
    if len(columns) == 1 and isinstance(cells.dtype, pl.Datetime):
        return TimePlan("typed", columns, has_offset=cells.dtype.time_zone is not None)
    if len(columns) == 2 and _is_excel_pair(cells, frame[columns[1]]):
        return TimePlan("excel", columns)
    if settings.time_format:
        return TimePlan("stamp", columns, has_offset="z" in settings.time_format, orders=["YMD"])
    texts = stamp_texts(frame.head(100), columns).drop_nulls().str.strip_chars(" \"'")
    texts = texts if len(texts) else stamp_texts(frame, columns).drop_nulls().head(100)
    is_number = len(columns) == 1 and _numbers(cells) is not None
    for text in texts.head(1 if is_number else 100):
        is_compact = re.fullmatch(r"(19|20)\d\d(0\d|1[0-2])[0-3]\d(\d{4}|\d{6}(\.\d+)?)?", text)
        may_be_stamp = not is_number or (is_compact and not settings.time_unit)
        if may_be_stamp and (match := match_stamp(text)):
            orders = ["YMD"] if len(columns) > 2 else date_orders(text, settings.date_order)
            return TimePlan("stamp", columns, has_offset=bool(match["zone"]), orders=orders)
        if match := re.fullmatch(CLOCK, text):
            return TimePlan("time of day", columns, has_offset=bool(match["zone"]))
    if (numbers := _numbers(cells)) is None or len(columns) > 1:
        example = f"{texts[0][:40]!r}" if len(texts) else "no value"
        raise NeedsSetting(
            f"column {columns[0]!r} has {example}, which is not known as a time. Set time_format, "
            'as in "%d.%m.%Y %H:%M:%S", or set time_column to another column.',
            "time_format",
        )
    return _plan_numbers(columns[0], numbers, time_unit(columns[0], units), settings)


def require_column(name: str, frame: pl.DataFrame, setting: str) -> str:
    if (found := find_column(name, frame.columns)) is None:
        fault = f"it has no column {name!r}, which {setting} names.{suggest(name, frame.columns)}"
        raise NeedsSetting(fault, setting)
    return found


def _numbers(cells: pl.Series) -> np.ndarray | None:
    if not (cells.dtype.is_numeric() or cells.dtype == pl.String):
        return None
    numbers = cells.head(1000).cast(pl.Float64, strict=False).to_numpy()
    numbers = numbers[np.isfinite(numbers)]
    return numbers if len(numbers) else None


def time_unit(name: str, units: dict[str, str]) -> str | None:
    stated = units.get(name) or split_unit(name)[1] or re.split(r"[_ /]", name)[-1]
    return _UNITS.get(stated.lower())


def _first_text(cells: pl.Series) -> str:
    texts = cells.head(100).drop_nulls().head(3).cast(pl.String).to_list()
    stripped = [text.strip(" \"'") for text in texts]
    return next((t for t in stripped if match_stamp(t) or re.fullmatch(CLOCK, t)), "")


def _find_columns(frame: pl.DataFrame, units: dict[str, str]) -> list[str]:
    names = sorted(frame.columns, key=lambda name: not is_time_name(name))
    named = [name for name in names if is_time_name(name)]
    schema = frame.schema
    texts = {name: _first_text(frame[name]) for name in names if not schema[name].is_numeric()}
    texts = {name: text for name, text in texts.items() if name in named or not text.isdigit()}
    dated = {name: match for name, text in texts.items() if (match := match_stamp(text))}
    clocks = [name for name, text in texts.items() if text and name not in dated]
    midnights = [name for name in dated if clocks and re.search(_MIDNIGHT, texts[name])]
    dates = [name for name, match in dated.items() if not match["hour"] or name in midnights]
    stamps = [name for name in dated if name not in dates]
    if dates and clocks and not (stamps and stamps[0] in named):
        return [dates[0], clocks[0]]
    running = [name for name in named if _is_running(frame[name], name, units)]
    fits = (next(filter(re.compile(f"(?i){part}s?").fullmatch, names), "") for part in _PARTS)
    parts = list(takewhile(bool, fits))
    if stamps and (stamps[0] in named or not (running or dates)):
        return stamps[:1]
    if len(parts) >= 3:
        return parts
    if dates and (finer := [name for name in running if name != dates[0]]):
        raise NeedsSetting(
            f"it has dates in {dates[0]!r} and numbers in {finer[0]!r}. Set time_column to the "
            "one that counts, or to both with a time_format.",
            "time_column",
        )
    if len(running) > 1 and _is_excel_pair(frame[running[0]], frame[running[1]]):
        return running[:2]
    if found := dates or running or clocks:
        return found[:1]
    unknown = [name for name in named if schema[name] == pl.String and frame[name].count()]
    first = _numbers(frame.to_series()) if frame.columns[0] == "1" and frame.width > 1 else None
    return unknown[:1] or (["1"] if first is not None and unix_unit(first) else [])


def _is_running(cells: pl.Series, name: str, units: dict[str, str]) -> bool:
    """Whether numbers under a name like a time's also behave like one."""
    numbers = _numbers(cells)
    if numbers is None or (name == "t" and name in units and not time_unit(name, units)):
        return False
    steps = np.diff(numbers)
    turns = min(np.count_nonzero(steps > 0), np.count_nonzero(steps < 0))
    return bool(turns <= max(len(steps) / 4, len(name) > 2))


def _is_excel_pair(dates: pl.Series, times: pl.Series) -> bool:
    """Whether these are whole days and fractions of a day."""
    days, fractions = _numbers(dates), _numbers(times)
    if days is None or fractions is None:
        return False
    is_day = (days % 1 == 0) & (days > _EXCEL_DAYS[0]) & (days < _EXCEL_DAYS[1])
    return bool(is_day.all() and fractions.min() >= 0 and fractions.max() <= 1)


def unix_unit(numbers: np.ndarray) -> str | None:
    middle = float(np.median(numbers))
    return next((u for u, n in _PER_SECOND.items() if _UNIX_S[0] < middle / n < _UNIX_S[1]), None)


def _plan_numbers(
    name: str, numbers: np.ndarray, stated: str | None, settings: ReadSettings
) -> TimePlan:
    unit = settings.time_unit or stated
    has_start = bool(settings.start_time or settings.time_in_name)
    if unit == "excel":
        return TimePlan("excel", [name])
    unix = unix_unit(numbers)
    if unix and unit in (None, unix) and not (has_start and settings.time_unit):
        return TimePlan("unix", [name], unix, has_offset=True)
    if unit in (None, "d") and not has_start and _EXCEL_DAYS[0] < numbers[0] < _EXCEL_DAYS[1]:
        # Days have long fractions where seconds have round ones.
        is_fine = np.mean(np.round(numbers, 4) != numbers) > 0.4
        if is_fine or re.search("(?i)date|datum|excel|serial", name):
            return TimePlan("excel", [name])
    return TimePlan("elapsed", [name], unit or "s")
