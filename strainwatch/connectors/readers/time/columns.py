"""Finding the columns of a table that hold its time, and how they are to be read."""

import re
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from strainwatch.connectors.readers.time.assembly import joined_texts, stamp_texts
from strainwatch.connectors.readers.time.parts import (
    Parts,
    as_text,
    find_parts,
    numbers_in,
    parts_of_format,
)
from strainwatch.connectors.readers.time.stamps import (
    CLOCK,
    date_orders,
    match_stamp,
    order_in_name,
)
from strainwatch.connectors.reading import NeedsSetting
from strainwatch.schemas.columns import find_column, split_unit
from strainwatch.schemas.errors import suggest
from strainwatch.schemas.reading import ReadSettings

_TIME_NAME = re.compile(
    r"(?i)((unix|utc|local|elapsed|rel(ative)?|abs(olute)?|sample|excel|serial|measurement|mess)[ _.-]?)?"
    r"(time|date|zeit|uhrzeit|datum|tijd|temps|heure|tiempo|fecha|hora|horodatage|tid|dato|czas|epoch|elapsed|unix)"
    r"(stamps?|times?|stempel|punkt|stip)?(utc|gmt|local)?([^a-z].*)?"
    r"|times|(?-i:t)([_ /](s|ms|us|ns|sec))?|ts|utc|sec(ond)?s|millis"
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
_BY_POSITION = ("year", "month", "day", "hour", "minute", "second")
_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
# The years 1989 to 2096 as Unix seconds, and 1954 to 2119 as Excel days.
_UNIX_S = (6e8, 4e9)
_EXCEL_DAYS = (20_000, 80_000)
# The years 1970 to 2100 as MATLAB counts days.
DATENUMS = (719_529, 767_000)


@dataclass
class TimePlan:
    """How rows get their times. It is JSON, so that a later pass keeps to it."""

    # "stamp", "time of day", "duration", "typed", "unix", "excel", "datenum", "elapsed", or
    # "rate" for no column.
    kind: str
    columns: list[str] = field(default_factory=list)
    unit: str = "s"
    has_offset: bool = False
    # The orders of year, month and day that fit every stamp so far.
    orders: list[str] = field(default_factory=list)
    rows_done: int = 0
    last_ns: int | None = None
    # The part of the time in each column, or "text" for one that `pattern` is for.
    roles: list[str] = field(default_factory=list)
    pattern: str = ""
    # True where nothing but its values says that the column is the time.
    is_guess: bool = False

    @property
    def parts(self) -> Parts:
        return dict(zip(self.roles, self.columns, strict=False))


def is_time_name(name: str) -> bool:
    return len(name) < 200 and bool(_TIME_NAME.fullmatch(split_unit(name)[0]))


def plan_time(frame: pl.DataFrame, units: dict[str, str], settings: ReadSettings) -> TimePlan:
    """Decide from a table's first rows where its times come from."""
    if settings.time_column is None:
        parts, columns = _find_columns(frame, units)
    else:
        columns = [require_column(n, frame, "time_column") for n in settings.time_column if n]
        parts = _stated_parts(frame, list(dict.fromkeys(columns)))
    if not columns:
        is_open = settings.time_column is None and frame.width > 1
        return (is_open and _plan_first_column(frame, units, settings)) or TimePlan("rate")
    cells = frame[columns[0]]
    if len(columns) == 1 and isinstance(cells.dtype, pl.Datetime):
        return TimePlan("typed", columns, has_offset=cells.dtype.time_zone is not None)
    if len(columns) == 2 and _is_excel_pair(cells, frame[columns[1]]):
        return TimePlan("excel", columns)
    if settings.time_format:
        roles, pattern = parts_of_format(settings.time_format, columns)
        has_offset = "z" in pattern
        return TimePlan("stamp", columns, "s", has_offset, ["YMD"], roles=roles, pattern=pattern)
    numbers = numbers_in(cells) if len(columns) == 1 else None
    is_compact = numbers is not None and not settings.time_unit and _is_compact(numbers[0])
    if numbers is not None and not is_compact:
        return _plan_numbers(columns[0], numbers, time_unit(columns[0], units), settings)
    return _plan_texts(frame, parts or {"stamp": columns[0]}, units, settings)


def _is_compact(number: float) -> bool:
    return bool(re.fullmatch(r"(19|20)\d\d(0\d|1[0-2])[0-3]\d(\d{4}|\d{6})?", str(int(number))))


def _stated_parts(frame: pl.DataFrame, columns: list[str]) -> Parts:
    parts = find_parts(frame[columns], columns, is_stated=True) if columns else {}
    if len(parts) == len(columns) or len(columns) == 1:
        return parts
    if len(columns) == 2:
        return {"date": columns[0], "clock": columns[1]}
    return dict(zip(_BY_POSITION, columns, strict=False))


def _plan_texts(
    frame: pl.DataFrame, parts: Parts, units: dict[str, str], settings: ReadSettings
) -> TimePlan:
    plan = TimePlan("stamp", list(parts.values()), roles=list(parts))
    texts = stamp_texts(frame.head(100), parts).drop_nulls()
    texts = texts if len(texts) else stamp_texts(frame, parts).drop_nulls().head(100)
    name = plan.columns[0]
    for text in texts.str.strip_chars(" \"'").str.slice(0, 80):
        if match := match_stamp(text):
            stated = settings.date_order or order_in_name(f"{name} {units.get(name, '')}")
            plan.orders = ["YMD"] if "year" in parts else date_orders(text, stated)
            if not stated and "YMD" not in plan.orders and _counts_days_last(frame[name]):
                plan.orders.append("YMD")
        elif match := re.fullmatch(CLOCK, text):
            is_long = (
                as_text(frame[name]).str.contains(r"^\s*(2[5-9]|[3-9]\d|\d{3,}):|^24:0?[1-9]").any()
            )
            is_duration = is_long or re.search("(?i)elapsed|duration|dauer", name)
            plan.kind = "duration" if is_duration else "time of day"
            plan.roles = ["clock" if role == "stamp" else role for role in plan.roles]
        else:
            continue
        plan.has_offset = bool(match["zone"]) or "offset" in parts
        return plan
    shown = joined_texts(frame.head(100), plan.columns).drop_nulls()
    example = f"{shown[0][:40]!r}" if len(shown) else "no value"
    raise NeedsSetting(
        f"column {name!r} has {example}, which is not known as a time. Set time_format, "
        'as in "%d.%m.%Y %H:%M:%S", or set time_column to another column.',
        "time_format",
    )


def _counts_days_last(cells: pl.Series) -> bool:
    """Whether of dates such as 24.05.25 the last number changes, and the first does not."""
    first, last = (re.match(r"(\d\d)\.\d\d\.(\d\d)\b", str(cells[at])) for at in (0, -1))
    return bool(first and last and first[1] == last[1] and first[2] != last[2])


def require_column(name: str, frame: pl.DataFrame, setting: str) -> str:
    if (found := find_column(name, frame.columns)) is None:
        fault = f"it has no column {name!r}, which {setting} names.{suggest(name, frame.columns)}"
        raise NeedsSetting(fault, setting)
    return found


def time_unit(name: str, units: dict[str, str]) -> str | None:
    stated = units.get(name) or split_unit(name)[1] or re.split(r"[_ /]", name)[-1]
    return _UNITS.get(stated.lower())


def _find_columns(frame: pl.DataFrame, units: dict[str, str]) -> tuple[Parts, list[str]]:
    named = [name for name in frame.columns if is_time_name(name)]
    parts = find_parts(frame, named)
    running = [n for n in named if n not in parts.values() and _is_running(frame[n], n, units)]
    is_dated = bool(parts.keys() & {"date", "year"})
    if is_dated and running and not parts.keys() - {"date", *_BY_POSITION[:3], "day of year"}:
        date = ", ".join(map(repr, parts.values()))
        raise NeedsSetting(
            f"it has dates in {date} and numbers in {running[0]!r}. Set time_column to the "
            "one that counts, or to all of them. Unless the numbers are named as seconds or hours, "
            'add a time_format such as "%Y-%m-%d %H%M".',
            "time_column",
        )
    if is_dated or parts.get("stamp") in named or (parts and not running):
        return parts, list(parts.values())
    if len(running) > 1 and _is_excel_pair(frame[running[0]], frame[running[1]]):
        return {}, running[:2]
    unknown = [name for name in named if frame.schema[name] == pl.String and frame[name].count()]
    return {}, (running or unknown)[:1]


def _plan_first_column(
    frame: pl.DataFrame, units: dict[str, str], settings: ReadSettings
) -> TimePlan | None:
    """Take a first column for the time where its values can hardly be anything else."""
    name, numbers = frame.columns[0], numbers_in(frame.to_series())
    unit = time_unit(name, units) if name in units else None
    if numbers is None or (name in units and not unit):
        return None
    if name == "1" and unix_unit(numbers):
        return _plan_numbers(name, numbers, None, settings)
    steps = np.diff(numbers)
    if len(steps) < 2 or steps.min() <= 0 or settings.sample_rate_hz:
        return None
    plan = _plan_numbers(name, numbers, unit, settings)
    # Whole numbers may as well count the rows, or milliseconds.
    is_measure = unit or settings.time_unit or (numbers % 1).any()
    is_even = np.ptp(steps) < 0.05 * steps.mean()
    if plan.kind == "elapsed":
        plan.is_guess = True
        return plan if is_measure and (is_even or unit or name in ("1", "X")) else None
    return plan if is_even or name == "1" else None


def _is_running(cells: pl.Series, name: str, units: dict[str, str]) -> bool:
    """Whether numbers under a name like a time's also behave like one."""
    numbers = numbers_in(cells)
    if numbers is None or (name == "t" and name in units and not time_unit(name, units)):
        return False
    steps = np.diff(numbers)
    turns = min(np.count_nonzero(steps > 0), np.count_nonzero(steps < 0))
    return bool(turns <= max(len(steps) / 4, len(name) > 2) or unix_unit(numbers))


def _is_excel_pair(dates: pl.Series, times: pl.Series) -> bool:
    """Whether these are whole days and fractions of a day."""
    days, fractions = numbers_in(dates), numbers_in(times)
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
    for kind, (low, high) in (("excel", _EXCEL_DAYS), ("datenum", DATENUMS)):
        if unit not in (None, "d") or has_start or not low < numbers[0] < high:
            continue
        # Days have long fractions where seconds have round ones.
        is_fine = np.mean(np.round(numbers, 4) != numbers) > 0.4
        if is_fine or re.search("(?i)date|datum|excel|serial", name):
            return TimePlan(kind, [name])
    return TimePlan("elapsed", [name], unit or "s")
