"""The check after every reader: do these rows make sense as a record?"""

import re
from collections.abc import Iterator

import numpy as np
import polars as pl

from strainwatch.connectors.files import InputFile
from strainwatch.connectors.readers.labels import CROWDED_SHARE, Blocks, check_labels, shared_share
from strainwatch.connectors.readers.meanings import is_counter_name, is_id_name
from strainwatch.connectors.readers.time.columns import is_time_name
from strainwatch.connectors.readers.time.part_names import parts_named
from strainwatch.connectors.readers.time.parts import spelled_part
from strainwatch.connectors.reading import CannotResume, NeedsSetting, Reading, Rows
from strainwatch.schemas.reading import ReadSettings
from strainwatch.schemas.times import DAY_NS, SECOND_NS, to_iso

_JUDGED_ROWS = 20_000
_SHORT_FILE_ROWS = 50
# Fewer rows rise by chance.
_RISING_ROWS = 5
# A spreadsheet shows six digits of a Unix time, as in 1.71560E+12, and saves no more.
_ROUNDED_NS = 10_000 * SECOND_NS
_DATE_ROLES = {"date", "year", "month", "day", "day of year"}


def checked(
    batches: Iterator[Rows], file: InputFile, settings: ReadSettings, reading: Reading
) -> Iterator[Rows]:
    """Pass rows on as logged, unless they show that the file was misunderstood."""
    # For each column its latest value and its number of rows, or None once it has not risen.
    rises: dict[str, tuple[float, int] | None] = {}
    is_first, blocks = True, None
    for rows in filter(len, batches):
        if is_first and reading.time_columns is not None:
            head = rows.take(slice(_JUDGED_ROWS))
            if settings.channel_column is None and not reading.long_columns:
                check_labels(head, head.columns.columns, reading)
                blocks = Blocks(head, reading)
            if head.time_ns is not None:
                _check_seam(head, file)
                _check_time(head, file, settings, reading)
        is_first = False
        _follow_rises(rows, rises)
        if blocks:
            blocks.add(rows)
        if reading.time_columns and rows.time_ns is not None:
            count = file.state.get("judged", (0, 0))[0] + len(rows)
            file.state["judged"] = [count, int(rows.times[-1])]
            file.state["ids"] = _ids(rows, -1)
        yield rows
    if blocks:
        blocks.check()
    reading.rising = {name for name, rise in rises.items() if rise and rise[1] >= _RISING_ROWS}


def _check_seam(rows: Rows, file: InputFile) -> None:
    """Have a short file judged whole once its stamps repeat or an id changes, which one row at a
    time would hide."""
    count, last_ns = file.state.get("judged", (0, None))
    if 0 < count < _SHORT_FILE_ROWS and (
        rows.times[0] == last_ns or file.state.get("ids") != _ids(rows, 0)
    ):
        raise CannotResume


def _ids(rows: Rows, index: int) -> list[str]:
    names = filter(is_id_name, rows.columns.columns[:20])
    return [str(rows.columns[name][index]) for name in names]


def _follow_rises(rows: Rows, rises: dict[str, tuple[float, int] | None]) -> None:
    for name in rows.columns.columns:
        if (rise := rises.get(name, (-np.inf, 0))) is None:
            continue
        cells, rises[name] = rows.columns[name], None
        head = cells.head(50).to_numpy().astype(float) if cells.dtype.is_numeric() else None
        if head is not None and (head[1:] > head[:-1]).all():
            values = cells.to_numpy()
            if values[0] > rise[0] and (values[1:] > values[:-1]).all():
                rises[name] = float(values[-1]), rise[1] + len(values)


def unused_time_part(columns: pl.DataFrame) -> tuple[str, str] | None:
    """A column that looks like a part of the time, and that part."""
    texts = (cells for cells in columns if cells.dtype == pl.String)
    for cells in texts:
        if (part := spelled_part(cells)) in ("half", "clock"):
            return cells.name, part or ""
    for name in columns.columns:
        sure = [part for part, is_sure in parts_named(name).items() if is_sure]
        if (is_time_name(name) or set(sure) - _DATE_ROLES) and columns[name].n_unique() > 1:
            return name, "time"
    return None


def _check_time(rows: Rows, file: InputFile, settings: ReadSettings, reading: Reading) -> None:
    roles = set((reading.time_columns or {}).values())
    shared = shared_share(rows.times)
    is_midnights = not (rows.times % DAY_NS).any() and rows.times[0] != rows.times[-1]
    is_dates = is_midnights or (
        bool(roles) and roles <= _DATE_ROLES and not np.ptp(rows.times) % DAY_NS
    )
    if "stamp" in roles and settings.time_format:
        is_dates |= not re.search("%[HITRcs+]", settings.time_format)
    is_hours = "hour" in roles and roles <= {*_DATE_ROLES, "hour", "half", "zone", "offset"}
    is_undated = "clock" in roles and not roles & _DATE_ROLES
    is_doubted = shared or is_dates or is_undated
    others = pl.DataFrame([c for c in rows.columns if is_doubted or c.dtype == pl.String])
    name, part = unused_time_part(others.head(1000)) or ("", "")
    if (
        part == "half"
        and file.needs_time
        and "half" not in roles
        and _is_morning(rows, name, reading)
    ):
        raise NeedsSetting(
            f"column {name!r} says AM or PM, but is not used. Add it to time_column.", "time_column"
        )
    is_crowded = shared > CROWDED_SHARE and not settings.sample_rate_hz
    is_dates |= bool(name) and not (rows.times % DAY_NS).any() and bool(spelled_part(others[name]))
    is_many = is_crowded and len(rows) >= _RISING_ROWS
    if is_many and "unix" in roles and not (rows.times % _ROUNDED_NS).any():
        doubt = (
            "its Unix times are rounded to 10,000 s, as a spreadsheet does in 1.71560E+12. Export "
            'it with all their digits, or set time_column = "", start_time and sample_rate_hz.'
        )
        _refuse_times(doubt, file, reading)
    elif (is_dates or is_hours) and is_crowded:
        unused = f", and column {name!r} is not used" if name else ""
        doubt = (
            f"its stamps are {'dates' if is_dates else 'whole hours'} only, while rows "
            f"share them ({to_iso(rows.times[0])[:10]}){unused}. "
            "Set time_column to the date and every column of the time of day, with a time_format "
            "if need be; if the rows are evenly spaced, set sample_rate_hz."
        )
        _refuse_times(doubt, file, reading)
    elif name and is_doubted:
        reading.note(
            f"Column {name!r} looks like a part of the time, but is not used. If it is one, add it "
            "to time_column."
        )
    elif shared > CROWDED_SHARE and (name := _divides_stamps(rows)):
        reading.note(
            f"Column {name!r} rises within each stamp, as a part of the time does, but is not "
            "used. If it is one, add it to time_column."
        )
    elif is_dates and shared:
        reading.note("The stamps are dates only, and some rows share one. They keep their order.")
    elif is_many and not np.ptp(rows.times):
        reading.note(
            f"Its rows all have one stamp, {to_iso(rows.times[0])}. Set time_column if another "
            "column has their time, or sample_rate_hz if they are evenly spaced."
        )


def _refuse_times(doubt: str, file: InputFile, reading: Reading) -> None:
    if file.needs_time:
        raise NeedsSetting(doubt, "time_column")
    reading.note(f"The rows are taken as they stand, as {doubt}")


def _divides_stamps(rows: Rows) -> str:
    """A column that rises among the rows of a stamp, and starts again with the next."""
    is_within = np.diff(rows.times) == 0
    for cells in rows.columns[:, :3]:
        if (
            cells.dtype.is_numeric()
            and not is_counter_name(cells.name)
            and is_within.sum() >= _RISING_ROWS
        ):
            is_rise = np.diff(cells.to_numpy().astype(float)) > 0
            if (is_rise == is_within).all():
                return cells.name
    return ""


def _is_morning(rows: Rows, name: str, reading: Reading) -> bool:
    """Whether a row that says PM is stamped in the morning, or one that says AM at noon."""
    is_pm = rows.columns[name].str.contains("(?i)p").fill_null(False).to_numpy()
    return not reading.is_utc and bool((is_pm != (rows.times % DAY_NS >= DAY_NS // 2)).any())
