"""The time that a file's samples count on from: in the site file, its name or its header."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import polars as pl

from strainwatch.connectors.readers.time import stamps
from strainwatch.connectors.readers.time.stamps import CLOCK, STAMP, date_orders, match_stamp
from strainwatch.connectors.readers.time.zones import zone_in
from strainwatch.connectors.reading import NeedsSetting
from strainwatch.schemas.errors import InputError
from strainwatch.schemas.reading import ReadSettings
from strainwatch.schemas.times import to_ns

_DIGITS = {"Y": r"\d{4}", "j": r"\d{3}", "f": r"\d{1,6}"}
_LABELLED = re.compile(r"\W*([^\W\d][\w ./()]*?)\s*[:= ]\s*(\d.*?|[A-Z][a-z]{2} .*?)\s*")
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
    date = clock = None
    for row in above:
        if not (labelled := _LABELLED.fullmatch(" ".join(row).rstrip()[:200])):
            continue
        label, value = labelled.groups()
        is_start = re.search(r"(?i)start|begin|\bt0\b|first sample", label)
        if not (is_start or re.fullmatch(r"(?i)(date|datum|time|zeit|uhrzeit|[ /])+", label)):
            continue
        if re.fullmatch(CLOCK, value):
            clock = clock or value
        elif re.fullmatch(STAMP, value) and (match := match_stamp(value)):
            if match["hour"] and is_start:
                is_utc = not match["zone"] and zone_in(label) == "UTC"
                return f"{value}Z" if is_utc else value
            date = date or (None if match["hour"] else value)
    if date and clock:
        return f"{date} {clock}"
    return None if needs_clock else date
