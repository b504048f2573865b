"""From a file to timed rows."""

import gzip
from pathlib import Path
from typing import Any

import polars as pl

from strainwatch.connectors.reading import Reading, Rows
from strainwatch.schemas.errors import InputError
from strainwatch.schemas.reading import ReadSettings, parse_zone


def _parse(data: bytes) -> tuple[pl.DataFrame, dict[str, str]]:
    if data[:2] == b"\x1f\x8b":
        data = gzip.decompress(data)
    units = {}
    if data.startswith(b'"TOA5"'):
        _, names, stated, _, body = data.split(b"\n", 4)
        cells = [line.decode().strip().replace('"', "").split(",") for line in (names, stated)]
        units = {name: unit for name, unit in zip(*cells, strict=True) if unit}
        data = names + b"\n" + body
    separator = max(",;\t", key=data.partition(b"\n")[0].decode().count)
    frame = pl.read_csv(data, separator=separator, infer_schema=False)
    for name in frame.columns:
        numbers = frame[name].str.strip_chars().cast(pl.Float64, strict=False)
        if numbers.null_count() == frame[name].null_count():
            frame = frame.with_columns(numbers.fill_null(float("nan")))
    return frame, units


def read_input(
    path: Path,
    settings: ReadSettings,
    *,
    size: int | None = None,
    resume: dict[str, Any] | None = None,
    is_settled: bool = True,
    needs_time: bool = True,
) -> Reading:
    try:
        frame, units = _parse(path.read_bytes()[:size])
        if frame.is_empty():
            return Reading("text", iter(()))
        if not needs_time:
            return Reading("text", iter([Rows(frame, None)]), units=units)
        stamps = frame.to_series().str.replace("T", " ").str.replace("Z", "+00:00")
        has_offset = stamps[0][-6] in "+-"
        pattern = "%Y-%m-%d %H:%M:%S%.f" + "%:z" * has_offset
        times = stamps.str.to_datetime(pattern, time_unit="ns")
        if not has_offset:
            if settings.timezone is None:
                raise InputError("the stamps have no offset from UTC: set timezone")
            zone = parse_zone(settings.timezone)
            if offset := zone.utcoffset(None):
                times = times - offset
            else:
                times = times.dt.replace_time_zone(str(zone))
    except (pl.exceptions.PolarsError, ValueError, EOFError) as error:
        raise InputError(str(error)) from error
    rows = Rows(frame.drop(stamps.name), times.cast(pl.Int64).to_numpy())
    return Reading("text", iter([rows]), True, units)


def read_table(path: Path) -> pl.DataFrame:
    try:
        return _parse(path.read_bytes())[0]
    except (pl.exceptions.PolarsError, ValueError, EOFError) as error:
        raise InputError(f"{path}: {error}") from error
