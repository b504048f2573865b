"""A table of computed stress histories: seconds in one column, a point in each other."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from strainwatch.cli.output import tell
from strainwatch.connectors.inputs import read_input, read_table
from strainwatch.schemas.errors import InputError, UsageError, suggest
from strainwatch.schemas.reading import ReadSettings
from strainwatch.schemas.units import find_unit, stress_per_unit_mpa, units_contradict

Values = NDArray[np.float64]

# No concrete sees this, so the values are in another unit.
LARGEST_STRESS_MPA = 200

_TIME_NAME = re.compile(r"(?i)(t|.*\b(time|zeit|temps|tiempo|tempo)|s|secs?|seconds)")
_SECONDS_PER = {"s": 1.0, "sec": 1.0, "secs": 1.0, "second": 1.0, "seconds": 1.0, "ms": 1e-3}
_ROW_NUMBER = re.compile(r"(?i)(load |time |sub)?step|increment|frame|index|record|set|no\.?|#")


def read_histories(
    path: Path, time_column: str | None, columns: Sequence[str], unit: str | None
) -> tuple[Values, dict[str, Values]]:
    """Read the seconds, and MPa by the name of the point, which is its header less any unit."""
    table = read_table(path).fill_nan(None)
    if table.width < 2 or table.is_empty():
        raise InputError(
            f"{path}: it needs rows of seconds in one column, and a point in each other"
        )
    table = table.filter(pl.any_horizontal(pl.all().is_not_null()))
    stated = _stated_units(path)
    named: dict[str, tuple[pl.Series, str | None]] = {}
    for column in table:
        name, own_unit = _split(column.name)
        named[column.name if name in named else name] = column, stated.get(column.name) or own_unit
    times = [name for name in named if _TIME_NAME.fullmatch(name)] or list(named)[:1]
    time_name = _chosen(path, time_column, named) if time_column else times[0]
    if not time_column and (len(times) > 1 or _ROW_NUMBER.fullmatch(time_name)):
        raise InputError(f"{path}: which column holds the seconds? Give --time-column")
    column, time_unit = named.pop(time_name)
    if (time_unit or "s").casefold() not in _SECONDS_PER:
        raise InputError(
            f"{path}: the time, {column.name!r}, is in {time_unit}. Give it in seconds"
        )
    time_s = _numbers(path, column) * _SECONDS_PER[(time_unit or "s").casefold()]

    wanted = [_chosen(path, name, named) for name in columns] or _points(named)
    if not wanted:
        raise InputError(f"{path}: no column beside the time holds stresses")
    return time_s, {name: _stress_mpa(path, *named[name], unit) for name in wanted}


def _stated_units(path: Path) -> dict[str, str]:
    """Read the file's row of units, which the table leaves out."""
    reading = read_input(path, ReadSettings(time_column=(), channel_column=""), needs_time=False)
    next(reading.batches, None)
    return reading.units


def _split(header: str) -> tuple[str, str | None]:
    """Split a header into name and unit: "crown (kPa)" and "crown_kpa" are crown, in kPa."""
    if found := re.fullmatch(r"(.*?\S)\s*[(\[]([^()\[\]]+)[)\]]", header):
        unit = find_unit(found[2])
        if _TIME_NAME.fullmatch(found[1]) or unit:
            return found[1], found[2]
    if found := re.fullmatch(r"(.*?\S)[ _,/]+(\w+)", header):
        unit = find_unit(found[2])
        is_time = _TIME_NAME.fullmatch(found[1]) and found[2].casefold() in _SECONDS_PER
        if is_time or (unit and unit.quantity in ("stress", "strain") and len(found[2]) > 2):
            return found[1], found[2]
    return header, None


def _chosen(path: Path, name: str, named: dict[str, tuple[pl.Series, str | None]]) -> str:
    for known, (column, _) in named.items():
        if name in (known, column.name):
            return known
    mend = suggest(name, named) or f" It has: {', '.join(named)}."
    raise UsageError(f"{path} has no column {name!r}.{mend}")


def _points(named: dict[str, tuple[pl.Series, str | None]]) -> list[str]:
    points = []
    for name, (column, _) in named.items():
        is_blank = name.isdigit() and column.null_count() == len(column)
        if _ROW_NUMBER.fullmatch(name):
            tell(f"Note: {name!r} is taken for a row number. To judge it, name it with --column.")
        elif column.dtype == pl.String and not column.str.contains(r"^\W*\d").any():
            tell(f"Note: {name!r} holds no numbers, and is left out.")
        elif not is_blank:
            points.append(name)
    return points


def _numbers(path: Path, column: pl.Series) -> Values:
    is_text = column.dtype == pl.String
    numbers = (column.str.strip_chars() if is_text else column).cast(pl.Float64, strict=False)
    if column.dtype.is_temporal() or numbers.null_count() > column.null_count():
        row = (numbers.is_null() & column.is_not_null()).arg_max() or 0
        raise InputError(
            f"{path}: {column.name!r} is {str(column[row])!r} in data row {row + 1}, not a number. "
            "Choose the columns with --time-column and --column"
        )
    return numbers.to_numpy()


def _stress_mpa(path: Path, column: pl.Series, stated: str | None, given: str | None) -> Values:
    if stated and given and units_contradict(stated, given):
        raise InputError(f"{path}: {column.name!r} is in {stated}, not {given}. Leave out --unit")
    name = stated if stated and (find_unit(stated) or not given) else given or "MPa"
    unit = find_unit(name)
    if unit is None or unit.quantity != "stress":
        raise InputError(
            f"{path}: {column.name!r} is in {name}, which is not a known unit of stress. "
            "Choose the points with --column, or give --unit"
        )
    stress_mpa = _numbers(path, column) * stress_per_unit_mpa(name)
    if len(wrong := np.flatnonzero(np.abs(stress_mpa) > LARGEST_STRESS_MPA)):
        raise InputError(
            f"{path}: {column.name!r} reaches {stress_mpa[wrong[0]]:g} MPa in data row "
            f"{wrong[0] + 1}, which no concrete does. Give --unit (kPa, Pa, psi), or leave a "
            "missing value empty"
        )
    return stress_mpa
