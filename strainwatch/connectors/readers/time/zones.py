"""The time zone that a file states above its rows or in the name of its time column."""

import re
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta

from strainwatch.connectors.reading import NeedsSetting
from strainwatch.schemas.reading import parse_zone

_SUMMER_H = {"CEST": 2, "MESZ": 2, "EEST": 3, "WEST": 1, "BST": 1, "EDT": -4, "CDT": -5, "MDT": -6}
_SUMMER_H |= {"PDT": -7, "AEDT": 11, "NZDT": 13}
# People write these for a clock that follows summer time, too.
_WINTER_H = {"CET": 1, "MEZ": 1, "EET": 2, "WET": 0, "EST": -5, "CST": -6, "MST": -7, "PST": -8}
_WINTER_H |= {"AEST": 10, "NZST": 12, "JST": 9}
ABBREVIATIONS = {name: f"{hours:+03d}:00" for name, hours in (_SUMMER_H | _WINTER_H).items()}
_PLACE = re.compile(r"\b(?:Europe|America|Asia|Africa|Australia|Pacific|Atlantic|Etc)/[\w/+-]+")
# After UTC, at the start or in brackets, or in full: "Time - 10 Hz" has none.
_OFFSET = re.compile(
    r"(?i)(?:(?:utc|gmt)[ _]?|(?<![^(\[])|\s(?=[+-]\d\d:\d\d))([+-]) ?(\d\d?)(?::?(\d\d)|(\.5))?h?\b"
)
_LABEL = re.compile(
    r"(?i)\W*(?:time ?_?zone|tz|zeitzone|tijdzone|fuseau(?: horaire)?|zona horaria|fuso orario"
    r"|utc[ _]offset|(?:all )?(?:time|date|timestamp)s? (?:are in|is in|are|is|in)|zeit(?:en)? in)\b[\s:=]*(.*)"
)


def zone_in(text: str) -> str | None:
    """The place, offset or abbreviation in a text such as "DateTimeUTC" or "Time (GMT+1)"."""
    if place := _PLACE.search(text):
        return place[0]
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=UTC|GMT)(?=[A-Za-z])|_", " ", text.replace("−", "-"))
    if offset := _OFFSET.search(text):
        return f"{offset[1]}{offset[2]:0>2}:{offset[3] or ('30' if offset[4] else '00')}"
    if re.search(r"(?i)(\b|time|stamp)(utc|gmt|zulu)(\b|time|date)|[(\[]Z[)\]]", text):
        return "UTC"
    words = re.findall(r"[A-Za-z]+", text)
    known = (word for word in words if word.isupper() or word.lower() not in ("west", "wet", "est"))
    return next((word.upper() for word in known if word.upper() in ABBREVIATIONS), None)


def zone_value(row: str) -> str | None:
    """The zone of a line such as "Time zone: +01:00"."""
    labelled = _LABEL.fullmatch(row[:200])
    # An offset may be bare hours.
    return zone_in(re.sub(r"^(?=\d\d?\s*h?$)", "+", labelled[1].strip())) if labelled else None


def stated_zone(
    names: Iterable[str], above: Sequence[Sequence[str]], timezone: str | None, needs_time: bool
) -> str | None:
    """The zone that the header gives the stamps, or None where the source's `timezone` holds."""
    lines = (zone_value(" ".join(row)) for row in above)
    zone = next(filter(None, map(zone_in, names)), None) or next(filter(None, lines), None)
    if zone in _WINTER_H:
        if needs_time and not (timezone and _keeps(timezone, _WINTER_H[zone])):
            raise NeedsSetting(
                f"its header says {zone}, which does not tell whether the clock follows summer "
                f'time. Set timezone to "{ABBREVIATIONS[zone]}" if it does not, else to its place.',
                "timezone",
                (ABBREVIATIONS[zone],),
            )
        return None
    zone = ABBREVIATIONS.get(zone or "", zone)
    try:
        return zone if zone and parse_zone(zone) else None
    except ValueError:
        if timezone or not needs_time:
            return None
        raise NeedsSetting(f"its zone {zone!r} is not known. Set timezone.", "timezone") from None


def _keeps(timezone: str, winter_h: int) -> bool:
    """Whether a zone keeps this standard time, or its summer time all year."""
    least = min(
        datetime(2024, m, 1, tzinfo=parse_zone(timezone)).utcoffset() or timedelta() for m in (1, 7)
    )
    is_fixed = parse_zone(timezone).utcoffset(None) is not None
    return least / timedelta(hours=1) in (winter_h, winter_h + is_fixed)
