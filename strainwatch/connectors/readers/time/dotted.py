"""A time of day written as 11.59, which may as well be a decimal number of hours."""

import numpy as np
import polars as pl

from strainwatch.connectors.readers.time.part_names import is_clock_name
from strainwatch.connectors.readers.time.parts import CALENDAR, Parts, numbers_in
from strainwatch.connectors.reading import NeedsSetting
from strainwatch.schemas.columns import split_unit
from strainwatch.schemas.reading import ReadSettings

_FORMAT = "%H.%M"
DOTTED_CLOCK = r"^([01]?\d|2[0-4])\.[0-5]\d$"


def dotted_parts(frame: pl.DataFrame, parts: Parts, settings: ReadSettings) -> Parts | None:
    """The parts of a time with such a clock, where `time_format` says so. In doubt it is refused."""
    if settings.time_format == _FORMAT:
        return _with_clock(frame, parts, is_stated=True)
    if settings.time_format or settings.time_unit or len(settings.time_column or ()) == 1:
        return None
    if (found := _with_clock(frame, parts, is_stated=False)) is None:
        return None
    name = found["hh.mm"]
    raise NeedsSetting(
        f"{frame[name].drop_nulls()[0]} in {name!r} may be hours and minutes, or a decimal number. "
        f'For hours and minutes, set time_format = "{_FORMAT}". For a number, set time_column to '
        'the date and to it, and time_unit = "h" or "s".',
        "time_format",
    )


def _with_clock(frame: pl.DataFrame, parts: Parts, *, is_stated: bool) -> Parts | None:
    """The parts of the date, and as "hh.mm" the column that may be such a clock; or None."""
    dated = {part: name for part, name in parts.items() if part in ("date", *CALENDAR)}
    if not dated or parts.keys() - {*dated, "hour", "clock"}:
        return None
    after = max(map(frame.columns.index, dated.values())) + 1
    names = [name for part, name in parts.items() if part not in dated] or [
        *filter(is_clock_name, frame.columns),
        *(n for n in frame.columns[after : after + 1] if frame.schema[n] == pl.String),
    ]
    for name in names:
        if (numbers := numbers_in(frame[name])) is None:
            continue
        minutes = np.round(numbers % 1 * 100, 3)
        fits = 0 <= numbers.min() <= numbers.max() <= 24 and np.isin(minutes, range(60)).all()
        # Whole and half hours are no clock that runs in steps of 50 and 10 minutes.
        is_hours = set(minutes) in ({0}, {0, 50}) or split_unit(name)[1] in ("h", "s", "min")
        if is_stated or (fits and not is_hours):
            return dated | {"hh.mm": name}
    return None
