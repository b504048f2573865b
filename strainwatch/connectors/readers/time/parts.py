"""Which part of the time each column holds, going by its name and its first cells."""

import re
from collections.abc import Mapping
from itertools import islice, pairwise

import numpy as np
import polars as pl

from strainwatch.connectors.readers.time.part_names import is_clock_name, parts_named, plain_name
from strainwatch.connectors.readers.time.rivals import advancing
from strainwatch.connectors.readers.time.stamps import (
    CLOCK,
    DAY_ZERO,
    HALF,
    MIDNIGHT,
    match_stamp,
    unknown_fraction,
)
from strainwatch.connectors.readers.time.zones import ABBREVIATIONS
from strainwatch.connectors.reading import filled
from strainwatch.schemas.columns import split_unit

# The column that holds each part.
Parts = dict[str, str]
# For each column, the parts that its name can mean.
_Named = dict[str, Mapping[str, bool]]

_COMPACT_DATE = r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d"
# 11h00, 11.00.00 and 11-00-00.
ODD_CLOCK = r"^\s*(\d\d?)(?:h(\d\d)(?:m(\d\d)s?)?|[-.](\d\d)[-.](\d\d))\s*$"
# The names under which cells such as PM or WEST are a part of the time, and no labels.
_LABEL_NAMES = {
    "half": r"am?pm?|amorpm|meridi[ae][mn]|half(day)?|period|tageshalfte",
    "zone": r"(time?|utc|gmt|tz)?(zone|offset)|tz(name|info)?|zeitzone|tijdzone|fuseau(horaire)?|utc|gmt",
}
_NO_NAME = r"[a-z]?|(unnamed|column|col|field|var)?\d+|time\d*"
_ZONE = rf"Z|UTC|GMT|(UTC|GMT)?[+-]\d\d:?\d\d|(UTC|GMT)[+-]\d\d?|{'|'.join(ABBREVIATIONS)}"
_SUBSECOND = ("hundredth", "millisecond", "microsecond", "nanosecond", "fraction")
_FINER = ("hour", "minute", "second", *_SUBSECOND)
# What each part stays below, in a column that is to be taken for it.
LIMITS = {"hour": 24.001, "minute": 60, "second": 61, "millisecond": 1000, "microsecond": 1e6}
LIMITS |= {"hundredth": 100, "nanosecond": 1e9, "fraction": 1}
_CODES = {"%Y": "year", "%y": "year", "%m": "month", "%b": "month", "%B": "month", "%d": "day"}
_CODES |= {"%j": "day of year", "%H": "hour", "%I": "hour", "%M": "minute", "%S": "second"}
_CODES |= {"%S.%f": "second", "%H%M": "hhmm", "%H%M%S": "hhmmss", "%p": "half"}
_FRACTION_CODES = dict(zip(("%2f", "%3f", "%6f", "%9f", "%.f"), _SUBSECOND, strict=True))
_MOST_CANDIDATES = 50
CALENDAR = ("year", "month", "day", "day of year")


def numbers_in(cells: pl.Series) -> np.ndarray | None:
    """The numbers among the first cells, or None where there are none."""
    if not (cells.dtype.is_numeric() or cells.dtype == pl.String):
        return None
    numbers = cells.head(1000).cast(pl.Float64, strict=False).to_numpy()
    is_number = np.isfinite(numbers)
    # A footer may put a number below stamps.
    is_stray = 2 * is_number.sum() <= cells.head(1000).count() and cells.dtype == pl.String
    return numbers[is_number] if is_number.any() and (is_number[0] or not is_stray) else None


def as_text(cells: pl.Series) -> pl.Series:
    if cells.dtype.is_float():
        return cells.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    return cells.cast(pl.String)


def unquoted(cell: str) -> str:
    """As much of a cell as a time can take up, without its quotes."""
    return cell.strip(" \"'")[:80]


def spelled_part(cells: pl.Series, *, is_stated: bool = False) -> str | None:
    """The part that the first cells spell: a stamp, date, clock, half of the day or zone."""
    if cells.null_count() == len(cells):
        return None
    for text in map(unquoted, filled(as_text(cells.head(100))).head(3)):
        if re.fullmatch(_COMPACT_DATE, text):
            return "compact date"
        if re.match(DAY_ZERO, text):
            return "clock"
        if not re.fullmatch(r"\d+(\.\d+)?", text) and (match := match_stamp(text)):
            return "stamp" if match["hour"] else "date"
        if re.fullmatch(CLOCK, text):
            return "clock"
        if (part := _label_part(text)) and (is_stated or _may_hold(cells.name, part, text)):
            return part
    return None


def _label_part(text: str) -> str | None:
    if re.fullmatch(f"{HALF}|[AaPp]", text):
        return "half"
    return "zone" if re.fullmatch(_ZONE, text) else None


def _may_hold(name: str, part: str, text: str) -> bool:
    """Whether a column's name lets a cell such as PM or WEST be a part of the time."""
    plain = plain_name(name)
    if part == "half" and len(text) > 2:
        # Spelled out, as p.m. is, it can be nothing else.
        return True
    if text in ("WEST", "WET") and plain == "zone":
        return False
    is_unnamed = re.fullmatch(_NO_NAME, plain) and text.lower() not in ("a", "p")
    return bool(is_unnamed or re.fullmatch(_LABEL_NAMES[part], plain))


def passed_over(frame: pl.DataFrame, used: list[str]) -> str | None:
    """A column that is not used, though it may tell the half of the day or the zone."""
    for name in frame.columns[:_MOST_CANDIDATES]:
        if name in used:
            continue
        text = str(frame[name][0]).strip()
        is_label = len(text) > 1 and text not in ("WEST", "WET") and _label_part(text)
        if (is_label and not spelled_part(frame[name])) or plain_name(name) == "utcoffset":
            return name
    return None


def find_parts(frame: pl.DataFrame, timelike: list[str], *, is_stated: bool = False) -> Parts:
    """Find the date, then each finer part as long as there is one, then the half and the zone.

    `timelike` are the columns named like a time. With `is_stated`, the user has named all the
    frame's columns as parts.
    """
    head = frame.head(1000)
    names = sorted(head.columns, key=lambda name: name not in timelike)
    firsts = zip(head.columns, head.row(0), strict=True)
    # A number spells a part only as a date such as 20240513.
    may_spell = {n for n, cell in firsts if not isinstance(cell, int | float) or 19e6 < cell < 21e6}
    found = (
        (name, spelled_part(head[name], is_stated=is_stated)) for name in names if name in may_spell
    )
    spelled = dict(islice(((name, part) for name, part in found if part), _MOST_CANDIDATES))
    meanings = ((name, parts_named(name)) for name in head.columns if len(name) < 40)
    named = dict(islice(((name, own) for name, own in meanings if own), _MOST_CANDIDATES))
    for name in filter(is_clock_name, names):
        has_date = any(n != name and "date" in part for n, part in spelled.items())
        is_dated = has_date or any("year" in own for own in named.values())
        if (
            is_dated
            and head.schema[name] == pl.String
            and head[name][:3].str.contains(ODD_CLOCK).any()
        ):
            spelled[name] = "clock"
    for date, name in pairwise(head.columns):
        are_dates = spelled.get(date) == spelled.get(name) == "date"
        if are_dates and _is_clock_after(head[date], head[name]):
            spelled[name] = "clock"
    parts = _find_date(head, spelled, named, timelike, is_stated)
    clocks = [name for name, part in spelled.items() if part == "clock"]
    if "stamp" not in parts and clocks:
        parts["clock"] = clocks[0]
    _add_finer(parts, head, named, is_stated)
    if not (parts.keys() & {"stamp", "date", "year", "clock", "minute"}):
        return {}
    own = _first_match(head, parts)
    has_hour = bool(parts.keys() & {"stamp", "clock", "hour", "hhmm", "hhmmss"})
    for name, part in spelled.items():
        is_open = has_hour and part in ("half", "zone") and not (own and own[part])
        # A column of its own may hold anything, such as Z for an axis.
        last = max(map(head.columns.index, parts.values()))
        is_near = head.columns.index(name) <= last + 1 or "offset" in named.get(name, ())
        if is_open and (is_near or part == "half") and _is_all(head[name], part, is_stated):
            parts.setdefault(part, name)
    for name in (name for name in named if "offset" in named[name] and "zone" not in parts):
        hours = numbers_in(head[name])
        if (
            has_hour
            and hours is not None
            and np.abs(hours).max() <= 14
            # Tz may as well be a torque, or the period of waves.
            and np.ptp(hours) <= 1
            and not (hours % 0.25).any()
            and not (own and own["zone"])
        ):
            parts["offset"] = name
    return parts


def _is_clock_after(dates: pl.Series, cells: pl.Series) -> bool:
    """Whether cells such as 11.05.24 are times of day, as the dates before them are spelled otherwise."""
    clock = r"^\s*([01]?\d|2[0-4])\.[0-5]\d\.[0-5]\d\s*$"
    return (
        as_text(cells).str.contains(clock).all()
        and not as_text(dates).str.contains(ODD_CLOCK).any()
    )


def _is_all(cells: pl.Series, part: str, is_stated: bool) -> bool:
    texts = cells.drop_nulls().cast(pl.String).str.strip_chars()
    fits = texts.str.contains(f"^({HALF}|[AaPp])$" if part == "half" else f"^({_ZONE})$")
    is_axis = (texts == "Z").all() and not (cells.name.isdigit() or parts_named(cells.name))
    return is_stated or (2 * fits.sum() > len(texts) and not is_axis)


def _first_match(head: pl.DataFrame, parts: Parts) -> re.Match[str] | None:
    """The first time of day that is written as text."""
    name = parts.get("stamp") or parts.get("clock")
    texts = map(unquoted, filled(as_text(head[name]))[:3] if name else [])
    return next(filter(None, (match_stamp(t) or re.fullmatch(CLOCK, t) for t in texts)), None)


def _find_date(
    head: pl.DataFrame,
    spelled: dict[str, str],
    named: _Named,
    timelike: list[str],
    is_stated: bool,
) -> Parts:
    has_clock = "clock" in spelled.values()
    has_hour = has_clock or any(each.keys() & {"hour", "hhmm", "hhmmss"} for each in named.values())
    stamps, dates = [], []
    for name, part in spelled.items():
        # A spreadsheet writes a date as its midnight.
        if part == "stamp" and not (has_hour and as_text(head[name]).str.contains(MIDNIGHT).all()):
            stamps.append(name)
        elif part in ("stamp", "date") or (
            part == "compact date" and (name in timelike or has_hour or is_stated)
        ):
            dates.append(name)
    calendar: Parts = {}
    for part in ("year", "day", "day of year", "month"):
        free = [name for name in named if part in named[name] and name not in calendar.values()]
        if free:
            # Of mm for the minute and MM for the month, the latter stands with the year and the day.
            near = [head.columns.index(calendar[p]) for p in ("year", "day") if p in calendar]
            distances = {n: sum(abs(head.columns.index(n) - at) for at in near) for n in free}
            calendar[part] = min(free, key=lambda n: (not named[n][part], distances[n]))
    places = [head.columns.index(calendar[part]) for part in ("year", "day") if part in calendar]
    if "month" not in calendar and len(places) == 2 and places[1] == places[0] + 1:
        calendar.setdefault("day of year", calendar.pop("day"))
    wanted = CALENDAR[:3] if calendar.keys() >= set(CALENDAR[:3]) else ("year", "day of year")
    is_whole = calendar.keys() >= set(wanted) and _is_calendar(head, calendar, named)
    if stamps and (stamps[0] in timelike or not (dates or is_whole)):
        return {"stamp": advancing([as_text(head[name]) for name in stamps], timelike)}
    if is_whole and not (dates and has_clock):
        return {part: calendar[part] for part in wanted}
    if dates and not has_hour:
        texts = [as_text(head[name]) for name in (*dates, *stamps)]
        texts[1:] = [cells for cells in texts[1:] if not cells.str.contains(ODD_CLOCK).any()]
        name = advancing(texts, timelike)
        return {"stamp" if name in stamps else "date": name}
    return {"date": dates[0]} if dates else {}


def _is_calendar(head: pl.DataFrame, calendar: Parts, named: _Named) -> bool:
    years = numbers_in(head[calendar["year"]])
    if years is None or named[calendar["year"]]["year"]:
        return years is not None
    return bool((years % 1 == 0).all() and np.ptp(years) < 100 and years.min() >= 0)


def _add_finer(parts: Parts, head: pl.DataFrame, named: _Named, is_stated: bool) -> None:
    def free(part: str) -> list[str]:
        return [name for name in named if part in named[name] and name not in parts.values()]

    level, own = 0, _first_match(head, parts)
    if "unix" in parts or ("clock" in parts and not own):
        level = 3
    elif own:
        if not any(map(free, _FINER)):
            return
        texts = as_text(head[parts.get("stamp") or parts["clock"]]).to_list()
        has_fraction = re.search(r":\d\d?[.,]\d", "\n".join(filter(None, texts)))
        level = len(_FINER) if has_fraction else 3 if own["second"] else 2
    elif parts and (packed := _packed_clock(head, parts, named, is_stated)):
        parts |= packed
        level = 2 if "hhmm" in packed else 1 if "hour" in packed else 3
    for part, finer in zip(_FINER[level:], (*_FINER[level + 1 :], ""), strict=False):
        for name in free(part):
            numbers = numbers_in(head[name])
            if numbers is None or not (numbers.min() >= 0 and numbers.max() < LIMITS[part]):
                continue
            if is_stated or named[name][part] or _fits(head, parts, name, part, bool(free(finer))):
                parts[part] = name
                break
        if part not in parts and part not in _SUBSECOND:
            return


def unix_parts(frame: pl.DataFrame, name: str, *, is_stated: bool) -> Parts:
    """Whole Unix seconds, and the columns that divide them."""
    head, parts = frame.head(1000), {"unix": name}
    _add_finer(parts, head, {n: parts_named(n) for n in head.columns[:_MOST_CANDIDATES]}, is_stated)
    return parts


def _fits(head: pl.DataFrame, parts: Parts, name: str, part: str, has_finer: bool) -> bool:
    """Whether a column whose name is in doubt stands with the other parts, and behaves as one."""
    place = head.columns.index(name)
    is_beside = not parts or any(
        abs(head.columns.index(each) - place) == 1 for each in parts.values()
    )
    values = head[name].cast(pl.Float64, strict=False).to_numpy()
    is_whole = not (values % 1 > 0).any()
    if "max" in map(plain_name, head.columns[place + 1 : place + 2]):
        return False
    is_next = is_beside and part in ("minute", "second") and len(plain_name(name)) > 1
    if is_whole and (has_finer or is_next):
        return True
    if not (parts and is_beside):
        return False
    same = head.select(pl.all_horizontal(pl.col(n) == pl.col(n).shift() for n in parts.values()))
    steps = np.diff(values)[same.to_series().fill_null(False).to_numpy()[1:]]
    if not len(steps):
        # With no rows to tell apart, only a row of such names speaks for it.
        return is_whole and "hour" in parts and part in ("minute", "second")
    # A 12-hour clock falls from 12 to 1, and a file may be newest first.
    turns = min(np.count_nonzero(steps > 0), np.count_nonzero(steps < 0))
    return bool(turns <= len(steps) // 10 + (part == "hour") and (is_whole or steps.all()))


def _packed_clock(head: pl.DataFrame, parts: Parts, named: _Named, is_stated: bool) -> Parts:
    """A time of day that is one number, where its name or its size tells how to read it."""
    for name in (name for name in head.columns if name not in parts.values()):
        own = named.get(name, {})
        if part := next((p for p in ("hhmm", "hhmmss", "second of day") if p in own), None):
            return {part: name}
        is_last = is_stated and head.width == len(parts) + 1
        if not (is_clock_name(name) or is_last):
            continue
        numbers = numbers_in(head[name])
        if numbers is None:
            continue
        is_packed = (numbers % 100 < 60).all() and numbers.min() >= 0
        if is_last and ("second" in own or split_unit(name)[1] == "s"):
            return {"second of day": name}
        if is_last and split_unit(name)[1] == "h":
            return {"hour": name}
        if is_packed and 86_400 < numbers.max() <= 240_000 and (numbers // 100 % 100 < 60).all():
            return {"hhmmss": name}
        widths = set(as_text(head[name]).str.strip_chars().str.len_bytes().drop_nulls())
        if is_packed and head.schema[name] == pl.String and widths in ({4}, {6}):
            return {"hhmm" if widths == {4} else "hhmmss": name}
        if is_packed and plain_name(name) == "hour" and 100 <= numbers.max() <= 2400:
            return {"hhmm": name}
    return {}


def parts_of_format(pattern: str, columns: list[str]) -> tuple[list[str], str]:
    """The part in each column by a `time_format`, and the format of those left as "text"."""
    rest, _, last = pattern.rpartition(" ")
    if len(columns) > 1 and last == "%f":
        raise unknown_fraction()
    if len(columns) > 1 and rest and last in _FRACTION_CODES:
        roles, rest = parts_of_format(rest, columns[:-1])
        return [*(roles or ["text"] * len(columns[:-1])), _FRACTION_CODES[last]], rest
    splits = (pattern.split(), re.findall(r"(?:%[A-Za-z])+", pattern))
    pieces = next((each for each in splits if len(each) == len(columns) > 1), None)
    if pieces is None:
        return [], pattern
    roles = [_CODES.get(piece, "text") for piece in pieces]
    is_dated = set(roles) >= set(CALENDAR[:3]) or set(roles) >= {"year", "day of year"}
    if "text" not in roles and is_dated:
        return roles, ""
    if set(roles) & {*CALENDAR, "half"} or roles.count("text") != 1:
        return ["text"] * len(columns), " ".join(pieces)
    return roles, pieces[roles.index("text")]
