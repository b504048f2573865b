"""Times that are numbers: their unit, and what they count from."""

import re
import time

import numpy as np
import polars as pl

from strainwatch.connectors.readers.time.parts import numbers_in
from strainwatch.connectors.readers.time.plan import TimePlan
from strainwatch.schemas.columns import split_unit
from strainwatch.schemas.reading import ReadSettings

UNIT_NAMES = {
    "s": "s|se[ck]s?|seg|se[ck][ou]nd(s|e[nrs]?|[io])?|segundos?",
    "ms": "ms|mse[ck]s?|millis|mill?ise[ckg]([ou]nd(s|e[nrs]?|i|os)?|s)?",
    "us": "[uµμ]s(ec)?|micros|mi[ck]rose[ck][ou]nd(s|e[nrs]?)?",
    "ns": "ns|nsec|nanos|nanose[ck][ou]nd(s|e[nrs]?)?",
    "min": "mins?|minut(e[nrs]?|i|os|ter)",
    "h": "h|hrs?|hours?|std|stunden|heures|horas|uren",
    "d": "d|days?|tagen?|jours|dagen|d[ií]as|giorni",
}
# Words that stand where a unit does, and say nothing about it.
_NO_UNIT = re.compile(
    r"(?i)\b(rel(ative?)?|abs(olute?)?|elapsed|in|(utc|gmt)([+-][\d:]+)?|local|ts|time|unix|epoch)\b"
    r"|\b(since|from|after|seit)\b.*"
)
_SINCE = re.compile(r"(?i)(?:([^\W\d_]+)[ _])?(?:since|seit|depuis)[ _](\d{4}[^()\[\]]*)")
_OTHER_EPOCH = re.compile(
    r"(?i)gps|gnss|(?<![a-z])tai(?![a-z])|j2000|labview|since(?!.*(epoch|unix|1970))"
)
_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
# The years 1989 to 2096 as Unix seconds, and 1954 to 2119 as Excel days.
_UNIX_S = (6e8, 4e9)
_EXCEL_DAYS = (20_000, 80_000)
# The years 1970 to 2100 as MATLAB counts days.
DATENUMS = (719_529, 767_000)


def _unit_text(name: str, units: dict[str, str]) -> str:
    """What stands as a column's unit, without the words that are none."""
    stated = units.get(name) or split_unit(name)[1] or ""
    return _NO_UNIT.sub("", stated[:200]).strip(" .,;-()[]")


def time_unit(name: str, units: dict[str, str]) -> str | None:
    stated = _unit_text(name, units)
    if not stated:
        words = re.split(r"[_ /.-]|(?<=[a-z]{2})(?=[A-Z])", split_unit(name)[0].rstrip("."))
        since = _SINCE.search(name[:200])
        stated = (since and since[1]) or words[-1]
    return next((u for u, names in UNIT_NAMES.items() if re.fullmatch(names, stated.lower())), None)


def is_excel_pair(dates: pl.Series, times: pl.Series) -> bool:
    """Whether these are whole days and fractions of a day."""
    days, fractions = numbers_in(dates), numbers_in(times)
    if days is None or fractions is None:
        return False
    is_day = (days % 1 == 0) & (days > _EXCEL_DAYS[0]) & (days < _EXCEL_DAYS[1])
    return bool(is_day.all() and fractions.min() >= 0 and fractions.max() <= 1)


def unix_unit(numbers: np.ndarray) -> str | None:
    middle = float(np.median(numbers))
    return next((u for u, n in _PER_SECOND.items() if _UNIX_S[0] < middle / n < _UNIX_S[1]), None)


def plan_numbers(
    name: str, numbers: np.ndarray, units: dict[str, str], settings: ReadSettings
) -> TimePlan:
    unit = settings.time_unit or time_unit(name, units)
    has_start = bool(settings.start_time or settings.time_in_name)
    if unit == "excel":
        return TimePlan("excel", [name])
    unix = unix_unit(numbers)
    label = f"{name} ({units.get(name, '')})"[:300]
    is_overruled = has_start and settings.time_unit
    since = None if is_overruled else _SINCE.search(label)
    epoch = re.sub(r"^\d{4}$", r"\g<0>-01-01", since[2].strip()) if since else ""
    is_from_1970 = re.fullmatch(r"(1970-0?1-0?1([ T][0:.]+)? ?(Z|UTC|\+00:?00)?)?", epoch)
    if unix and unit in (None, unix) and is_from_1970 and not is_overruled:
        doubt = [] if settings.time_unit or epoch else _doubt_unix(name, label, numbers, unix)
        return TimePlan("unix", [name], unix, has_offset=True, doubt=doubt)
    if epoch == "1899-12-30" and unit == "d":
        return TimePlan("excel", [name])
    for kind, (low, high) in (("excel", _EXCEL_DAYS), ("datenum", DATENUMS)):
        if unit not in (None, "d") or has_start or epoch or not low < numbers[0] < high:
            continue
        # Days have long fractions where seconds have round ones.
        is_fine = np.mean(np.round(numbers, 4) != numbers) > 0.4
        if is_fine or re.search("(?i)date|datum|excel|serial", name):
            return TimePlan(kind, [name])
    plan = TimePlan("elapsed", [name], unit or "s", epoch=epoch)
    if not unit and (stated := _unit_text(name, units) or (since and since[1])):
        fault = (
            f"the unit of {name!r}, {stated[:40]!r}, is not understood. Set time_unit; if none "
            "fits, set time_column = [] and sample_rate_hz."
        )
        plan.doubt = [fault, "time_unit"]
    return plan


def _doubt_unix(name: str, label: str, numbers: np.ndarray, unit: str) -> list[str]:
    """Why numbers of the size of Unix times may be something else."""
    if _OTHER_EPOCH.search(label):
        fault = (
            f'{name!r} may not count from 1970. Set time_unit = "{unit}", and unless it is Unix time '
            "set start_time to its zero: 1980-01-05T23:59:42Z for GPS time since 2017."
        )
        return [fault, "time_unit"]
    if unit != "s" or numbers.min() < time.time():
        return []
    day = r"(0[1-9]|1[0-2])[0-3]\d[0-2]\d"
    for pattern, digits in (("%Y%m%d%H", rf"20\d\d{day}"), ("%y%m%d%H%M", rf"\d\d{day}[0-5]\d")):
        if all(re.fullmatch(digits, f"{number:.12g}") for number in numbers):
            fault = (
                f"{numbers[0]:.0f} in {name!r} is in the future as a Unix time. If it spells a "
                f'date, set time_column to it and a time_format such as "{pattern}".'
            )
            return [fault, "time_format"]
    return []
