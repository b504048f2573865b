"""The time that a file's samples count on from: in the site file, its name or its header."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import polars as pl

from strainwatch.connectors.readers.time import stamps
from strainwatch.connectors.readers.time.stamps import (
    CLOCK,
    DAY_ZERO,
    MIDNIGHT,
    STAMP,
    date_orders,
    match_stamp,
)
from strainwatch.connectors.readers.time.zones import zone_in
from strainwatch.connectors.reading import NeedsSetting
from strainwatch.schemas.errors import InputError
from strainwatch.schemas.reading import ReadSettings
from strainwatch.schemas.times import to_ns

_DIGITS = {"Y": r"\d{4}", "j": r"\d{3}", "f": r"\d{1,6}"}
_LABELLED = re.compile(r"\W*([^\W\d][\w ./()]*?)\s*[:= ]\s*(\d.*?|[A-Z][a-z]{2} .*?)\s*")
_START = re.compile(r"(?i)start|begin|\bt0\b|first sample")
_OWN_WORDS = re.compile(
    r"(?i)start(ed)?|beginn?|t0|first|sample|date|datum|time|stamp|uhrzeit|zeit|\b(of|at|and)\b|mess(ung)?"
    r"|measurement|record(ing)?|log(ging)?|acquisition|data|utc|local|\(.*\)|[\W_]"
)
_OTHER_EVENT = re.compile(r"(?i)[ck]alib|proje[ck]t|install")
_IN_NAME = re.compile(
    r"(?<!\d)(?:19|20)\d\d(\D?)\d\d(\D?)\d\d(\D{0,2})\d\d(\D?)\d\d(?:(\D?)\d\d)?(?!\d)"
)


@dataclass(frozen=True)
class Start:
    time_ns: int
    is_utc: bool


def stated_start(settings: ReadSettings, file_name: str) -> Start | None:
    """The start that the site file gives, which goes before the file's own."""
    pattern = settings.time_in_name
    if (start := _time_in_name(pattern, file_name) if pattern else settings.start_time) is None:
        return None
    return Start(to_ns(start if start.tzinfo else start.replace(tzinfo=UTC)), bool(start.tzinfo))


def _time_in_name(pattern: str, file_name: str) -> datetime:
    expression = "".join(
        _DIGITS.get(part[1], r"\d\d") if part[0] == "%" else re.escape(part)
        for part in re.findall("%.|[^%]", pattern)
    )
    for found in re.findall(rf"(?<!\d)(?=({expression}))", file_name):
        try:
            start = datetime.strptime(found, pattern)
        except ValueError:
            continue
        if 1700 <= start.year <= 2200:
            return start
    fault = f"the name {file_name!r} has no time like time_in_name = {pattern!r}."
    raise NeedsSetting(fault, "time_in_name")


def name_pattern(file_name: str) -> str | None:
    """Propose a time_in_name that fits a file's name. Only a person knows if it is the start."""
    if (match := _IN_NAME.search(file_name)) is None:
        return None
    pattern = "%Y{}%m{}%d{}%H{}%M".format(*match.groups())
    return pattern if match[5] is None else f"{pattern}{match[5]}%S"


def parse_start(
    text: str, settings: ReadSettings, file_name: str, order: str | None = None
) -> Start:
    """Parse a start from a header. `order` is the format's own order of day and month, if any."""
    match = match_stamp(text)
    is_utc = bool(match and match["zone"])
    orders = date_orders(text, settings.date_order or order)
    orders = stamps.narrow_by_name(orders, text, file_name)
    times = {each: stamps.parse_stamps(pl.Series([text]), each, is_utc)[0] for each in orders}
    times = {each: time_ns for each, time_ns in times.items() if time_ns is not None}
    if not times:
        raise InputError(f"the start {text[:60]!r} in the header is no time. Set start_time.")
    if len(set(times.values())) > 1:
        raise stamps.ambiguous_date(text, list(times))
    return Start(times.popitem()[1], is_utc)


def start_in_header(above: Sequence[Sequence[str]], needs_clock: bool) -> str | None:
    """The text of a line such as "Start time: ...", or of two such as "Date" and "Time"."""
    # By rank: 0 for the record's own start, 1 for a start of something, 2 for a bare date or time.
    found: dict[str, list[tuple[int, str]]] = {"stamp": [], "date": [], "clock": []}
    for row in above:
        if not (labelled := _LABELLED.fullmatch(" ".join(row).rstrip()[:200])):
            continue
        label, value = labelled[1], re.sub(DAY_ZERO, "", labelled[2])
        if _START.search(label) and not _OTHER_EVENT.search(label):
            rank = 1 if _OWN_WORDS.sub("", label) else 0
        elif re.fullmatch(r"(?i)(date|datum|time|zeit|uhrzeit|[ /])+", label):
            rank = 2
        else:
            continue
        if clock := re.fullmatch(CLOCK, value):
            found["clock"].append((rank, _with_zone(value, clock, label)))
        elif re.fullmatch(STAMP, value) and (match := match_stamp(value)):
            # A spreadsheet writes a date as its midnight.
            if not match["hour"] or (re.search(MIDNIGHT, value) and "dat" in label.lower()):
                found["date"].append((rank, re.sub(MIDNIGHT, "", value)))
            if match["hour"] and rank < 2:
                found["stamp"].append((rank, _with_zone(value, match, label)))
    stamp_rank, clock_rank = (min(found[part], default=(3,))[0] for part in ("stamp", "clock"))
    is_timed = any(r == stamp_rank and not re.search(MIDNIGHT, s) for r, s in found["stamp"])
    if found["date"] and found["clock"] and clock_rank < stamp_rank + (not is_timed):
        return f"{_best(found['date'])} {_best(found['clock'])}"
    if found["stamp"]:
        return _best(found["stamp"])
    return _best(found["date"]) if found["date"] and not needs_clock else None


def _with_zone(value: str, match: re.Match[str], label: str) -> str:
    return f"{value}Z" if not match["zone"] and zone_in(label) == ("UTC", True) else value


def _best(ranked: list[tuple[int, str]]) -> str:
    best = min(ranked)[0]
    texts = list(dict.fromkeys(text for rank, text in ranked if rank == best))
    # A header may give its start both in local time and in UTC.
    texts = [text for text in texts if text.endswith("Z")] or texts
    if len(texts) > 1 and best < 2:
        fault = f"its header has several starts, {texts[0]!r} and {texts[1]!r}. Set start_time."
        raise NeedsSetting(fault, "start_time")
    return texts[0]
