"""Finding the columns of a table that hold its time, and how they are to be read."""

import re
from functools import lru_cache

import numpy as np
import polars as pl

from strainwatch.connectors.readers.time.assembly import joined_texts, stamp_texts
from strainwatch.connectors.readers.time.dotted import dotted_parts
from strainwatch.connectors.readers.time.numeric import (
    UNIT_NAMES,
    is_excel_pair,
    plan_numbers,
    time_unit,
    unix_unit,
)
from strainwatch.connectors.readers.time.parts import (
    Parts,
    as_text,
    find_parts,
    numbers_in,
    parts_of_format,
    passed_over,
    unix_parts,
    unquoted,
)
from strainwatch.connectors.readers.time.plan import TimePlan
from strainwatch.connectors.readers.time.rivals import other_stamps
from strainwatch.connectors.readers.time.stamps import (
    CLOCK,
    DAYS,
    MIDNIGHT,
    date_orders,
    format_advice,
    match_stamp,
    order_in_name,
)
from strainwatch.connectors.reading import NeedsSetting, filled
from strainwatch.schemas.columns import find_column, split_unit
from strainwatch.schemas.errors import suggest
from strainwatch.schemas.reading import ReadSettings

_TIME_NAME = re.compile(
    r"(?i)((unix|utc|local|elapsed|rel(ative)?|abs(olute)?|sample|excel|serial|measurement|mess)[ _.-]?)?"
    r"(time|date|zeit|uhrzeit|datum|tijd|temps|heure|tiempo|fecha|hora|horodatage|tid|dato|czas|epoch|elapsed|unix)"
    r"(stamps?|times?|stempel|punkt|stip)?(utc|gmt|local)?([^a-z].*)?"
    r"|times|(?-i:t)([_ /](s|ms|us|ns|sec))?|ts|utc|sec(ond)?s|millis"
)
_MINUTES = re.compile(r"(?i)(?<![:\w])(mm?|min):(ss?|sec)")
_MINUTE_FORMATS = ("%M:%S", "%M:%S.%f", "%M:%S%.f")
_DURATION = re.compile("(?i)elapsed|duration|dauer|laufzeit|run ?time|dur[ée]e|verstrichen")
_CAMPBELL = ["SECONDS", "NANOSECONDS"]
_BY_POSITION = ("year", "month", "day", "hour", "minute", "second")


@lru_cache(4096)
def is_time_name(name: str) -> bool:
    return len(name) < 200 and bool(_TIME_NAME.fullmatch(split_unit(name)[0]))


def plan_time(frame: pl.DataFrame, units: dict[str, str], settings: ReadSettings) -> TimePlan:
    """Decide from a table's first rows where its times come from."""
    plan = _plan(frame, units, settings)
    if plan.kind in ("stamp", "time of day", "typed") and not plan.has_offset:
        plan.passed_over = passed_over(frame, plan.columns)
    if settings.time_column is None and (twins := _second_time(frame, plan.columns)):
        fault = (
            f"it has other times in {', '.join(map(repr, twins))}. Set time_column to the columns "
            "that hold for the gauge, with a source for each time."
        )
        plan.doubt = [fault, "time_column"]
    elif settings.time_column is None and plan.columns:
        plan.rival = other_stamps(frame, plan.columns)
    return plan


def _second_time(frame: pl.DataFrame, columns: list[str]) -> list[str]:
    """The columns that repeat the names of a time in parts, with other values."""
    if len(columns) < 2:
        return []
    stems = {n: re.sub(r"[\W\d_]", "", n) for n in frame.columns}
    others = [name for name in frame.columns if name not in columns]
    sets = [[n for n in others if stems[n] == stems[own] != ""] for own in columns]
    for twins in zip(*sets, strict=False):
        if not all(frame[a].equals(frame[b]) for a, b in zip(columns, twins, strict=True)):
            return list(twins)
    return []


def _plan(frame: pl.DataFrame, units: dict[str, str], settings: ReadSettings) -> TimePlan:
    if settings.time_column is None:
        parts = find_parts(frame, list(filter(is_time_name, frame.columns)))
    else:
        columns = [require_column(n, frame, "time_column") for n in settings.time_column if n]
        parts = _stated_parts(frame, list(dict.fromkeys(columns)))
    if dotted := dotted_parts(frame, parts, settings):
        return _plan_texts(frame, dotted, units, settings)
    if settings.time_column is None:
        parts, columns = _find_columns(frame, parts, units)
    if not columns:
        is_open = settings.time_column is None and frame.width > 1
        return (is_open and _plan_first_column(frame, units, settings)) or TimePlan("rate")
    return _plan_columns(frame, columns, parts, units, settings)


def _plan_columns(
    frame: pl.DataFrame,
    columns: list[str],
    parts: Parts,
    units: dict[str, str],
    settings: ReadSettings,
) -> TimePlan:
    cells = frame[columns[0]]
    if len(columns) == 1 and isinstance(cells.dtype, pl.Datetime):
        return TimePlan("typed", columns, has_offset=cells.dtype.time_zone is not None)
    if len(columns) == 2 and is_excel_pair(cells, frame[columns[1]]):
        return TimePlan("excel", columns)
    if len(columns) == 1 and settings.time_format in _MINUTE_FORMATS:
        return TimePlan("minutes", columns)
    if settings.time_format:
        roles, pattern = parts_of_format(settings.time_format, columns)
        has_offset = "z" in pattern or "%s" in pattern
        return TimePlan("stamp", columns, "s", has_offset, ["YMD"], roles=roles, pattern=pattern)
    if columns in (_CAMPBELL, _CAMPBELL[:1]) and _CAMPBELL[1] in frame and not settings.time_unit:
        return TimePlan("campbell", list(_CAMPBELL))
    if minutes := _plan_minutes(frame, columns, units):
        return minutes
    numbers = numbers_in(cells)
    is_unix = numbers is not None and unix_unit(numbers) == "s"
    if len(columns) == 2 and parts.get("clock") == columns[1] and not is_unix:
        unit = settings.time_unit or time_unit(columns[1], units)
        if unit in UNIT_NAMES and frame.schema[columns[1]].is_numeric():
            plan = _plan_texts(
                frame, {"date": columns[0], "time of day": columns[1]}, units, settings
            )
            plan.unit = unit
            return plan
    is_compact = numbers is not None and not settings.time_unit and _is_compact(numbers[0])
    if numbers is not None and not is_compact and (len(columns) == 1 or is_unix):
        plan = plan_numbers(columns[0], numbers, units, settings)
        if (plan.kind, plan.unit) == ("unix", "s") and not (numbers % 1).any():
            is_stated = bool(settings.time_column)
            parts = unix_parts(
                frame[columns] if is_stated else frame, columns[0], is_stated=is_stated
            )
            plan.roles, plan.columns = list(parts), list(parts.values())
        if len(plan.columns) < len(columns):
            raise _unknown_part(columns[-1], "%s")
        return plan
    if len(columns) == 2 and parts.get("clock") and _has_seconds(cells):
        raise _unknown_part(columns[1], "%Y-%m-%d %H:%M:%S")
    return _plan_texts(frame, parts or {"stamp": columns[0]}, units, settings)


def _has_seconds(cells: pl.Series) -> bool:
    texts = as_text(cells.head(1000))
    return texts.str.contains(r"\d[ T]\d+:\d+:\d").any() and not texts.str.contains(MIDNIGHT).all()


def _unknown_part(name: str, seconds: str) -> NeedsSetting:
    return NeedsSetting(
        f"it is not known which part of the time {name!r} is. Set time_format, as in "
        f'"{seconds} %3f" for milliseconds; %6f is microseconds, and %.f a fraction such as 0.25.',
        "time_format",
    )


def _plan_minutes(
    frame: pl.DataFrame, columns: list[str], units: dict[str, str]
) -> TimePlan | None:
    for name in columns:
        if not _MINUTES.search(f"{name} {units.get(name, '')}"):
            continue
        if not as_text(frame[name].head(100)).str.contains(r"^[\s\d]+:[^:]+$").any():
            continue
        if len(columns) > 1:
            fault = (
                f"{name!r} has minutes and seconds, but no hour. Set time_column to it alone, and "
                "start_time to the time that it counts from."
            )
            raise NeedsSetting(fault, "time_column")
        return TimePlan("minutes", [name])
    return None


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
    texts = filled(stamp_texts(frame.head(100), parts))
    texts = texts if len(texts) else stamp_texts(frame, parts).drop_nulls().head(100)
    name = plan.columns[0]
    for text in map(unquoted, texts):
        if match := match_stamp(text):
            stated = settings.date_order or order_in_name(f"{name} {units.get(name, '')}")
            plan.orders = ["YMD"] if "year" in parts else date_orders(text, stated)
            if not stated and "YMD" not in plan.orders and _counts_days_last(frame[name]):
                plan.orders.append("YMD")
        elif match := re.fullmatch(CLOCK, re.sub(DAYS, "", text)):
            is_long = (
                as_text(frame[name]).str.contains(r"^\s*(2[5-9]|[3-9]\d|\d{3,}):|^24:0?[1-9]").any()
            )
            is_duration = (
                is_long or re.match(DAYS, text) or _DURATION.search(name) or settings.time_unit
            )
            plan.kind = "duration" if is_duration else "time of day"
            plan.roles = ["clock" if role == "stamp" else role for role in plan.roles]
        else:
            continue
        plan.has_offset = bool(match["zone"]) or "offset" in parts
        return plan
    shown = joined_texts(frame.head(100), plan.columns).drop_nulls()
    example = f"{shown[0][:40]!r}" if len(shown) else "no value"
    mend = format_advice(shown[0] if len(shown) else "") or (
        'Set time_format, as in "%d.%m.%Y %H:%M:%S", or set time_column to another column.'
    )
    raise NeedsSetting(
        f"column {name!r} has {example}, which is not known as a time. {mend}", "time_format"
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


def _find_columns(
    frame: pl.DataFrame, parts: Parts, units: dict[str, str]
) -> tuple[Parts, list[str]]:
    named = [name for name in frame.columns if is_time_name(name)]
    running = [n for n in named if n not in parts.values() and _is_running(frame[n], n, units)]
    if running and list(parts) == ["stamp"]:
        stamps = as_text(frame[parts["stamp"]].head(1000))
        if stamps.str.contains(MIDNIGHT).all() and 2 * stamps.n_unique() <= len(stamps):
            parts = {"date": parts["stamp"]}
    is_dated = bool(parts.keys() & {"date", "year"})
    if is_dated and running and not parts.keys() - {"date", *_BY_POSITION[:3], "day of year"}:
        date = ", ".join(map(repr, parts.values()))
        raise NeedsSetting(
            f"it has dates in {date} and numbers in {running[0]!r}. Set time_column to the "
            "one that counts, or to all of them. Unless the numbers have a unit of time, "
            'add a time_format such as "%Y-%m-%d %H%M".',
            "time_column",
        )
    if is_dated or parts.get("stamp") in named or (parts and not running):
        return parts, list(parts.values())
    if len(running) > 1 and is_excel_pair(frame[running[0]], frame[running[1]]):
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
        return plan_numbers(name, numbers, units, settings)
    steps = np.diff(numbers)
    if len(steps) < 2 or steps.min() <= 0 or settings.sample_rate_hz:
        return None
    plan = plan_numbers(name, numbers, units, settings)
    # Whole numbers may as well count the rows, or milliseconds.
    is_measure = unit or settings.time_unit or (numbers % 1).any()
    is_even = np.ptp(steps) < 0.05 * steps.mean()
    if plan.epoch:
        return plan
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
