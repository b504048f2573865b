"""From a file to timed rows: unpack it, find its reader, and put its clock right."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import polars as pl

from strainwatch.connectors import formats, limits
from strainwatch.connectors.files import InputFile, plain_file, unpack
from strainwatch.connectors.readers.text import typed_table
from strainwatch.connectors.readers.time.clock import Clock
from strainwatch.connectors.readers.tracks import join_tracks
from strainwatch.connectors.reading import Reading, Rows
from strainwatch.connectors.spool import Spool
from strainwatch.schemas.errors import InputError
from strainwatch.schemas.reading import ReadSettings
from strainwatch.schemas.times import EARLIEST_NS

_Member = tuple[InputFile, formats.Format]


def read_input(
    path: Path,
    settings: ReadSettings,
    *,
    size: int | None = None,
    resume: dict[str, Any] | None = None,
    is_settled: bool = True,
    needs_time: bool = True,
) -> Reading:
    """Read the first `size` bytes of a file, or what they add to the pass that gave `resume`.

    Times are UTC and never decrease among the rows that are not held. Without `needs_time` they
    are as logged, or None; no row is held, and channels with times of their own come one after
    the other. `is_settled` says that nobody is writing to the file. InputError and CannotResume
    can come from this call or from the batches.
    """
    file, state = plain_file(path, size), copy.deepcopy(resume or {})
    file = replace(file, is_settled=is_settled, needs_time=needs_time, state=state)
    members = _find_members(file, settings)
    if len(members) == 1:
        return _read(*members[0], settings)
    return Reading.of("zip", _read_members, members, settings)


def read_table(path: Path) -> pl.DataFrame:
    """Read a small table with all its columns, whatever they mean. No row is passed over."""
    try:
        reading = read_input(path, typed_table.TABLE_SETTINGS, needs_time=False)
        frames = [rows.columns for rows in reading.batches]
        typed_table.check_table(reading)
    except InputError as error:
        raise InputError(f"{path}: {typed_table.without_settings(error)}") from error
    return pl.concat(frames, how="diagonal_relaxed") if frames else pl.DataFrame()


def _find_members(file: InputFile, settings: ReadSettings, depth: int = 0) -> list[_Member]:
    format = formats.detect(file)
    inside = None if format else unpack(file, settings.member)
    if inside is None:
        format = formats.named(settings.format) if settings.format else format
        return [(file, format or formats.TEXT)]
    if depth == limits.PACKING_DEPTH:
        raise InputError(f"it is packed more than {depth} times over. Unpack it first.")
    members = []
    for member in inside:
        members += _find_members(member, settings, depth + 1)
        if len(members) > limits.ZIP_MEMBERS:
            raise InputError(f"it holds more than {limits.ZIP_MEMBERS:,} files. Unpack it first.")
    return members


def _read(file: InputFile, format: formats.Format, settings: ReadSettings) -> Reading:
    reading = format.read(file, settings)
    reading.batches = _timed(reading.batches, file, settings, reading)
    return reading


def _timed(
    batches: Iterator[Rows], file: InputFile, settings: ReadSettings, reading: Reading
) -> Iterator[Rows]:
    def to_utc(batches: Iterator[Rows], state: dict[str, Any]) -> Iterator[Rows]:
        return Clock(file, settings, reading, state).to_utc(batches)

    batches = filter(len, batches)
    first = next(batches, None)
    if first is None:
        return
    has_tracks = first.track is not None
    batches = chain([first], batches)
    del first
    if not has_tracks:
        yield from to_utc(batches, file.state.setdefault("clock", {}))
        return
    # Tracks may come one after the other, so none is complete before the file ends.
    with Spool() as spool:
        for rows in batches:
            spool.add(rows, rows.track)
        reading.resume = None
        tracks = [to_utc(spool.drain(track), {}) for track in spool.tracks]
        yield from join_tracks(tracks) if file.needs_time else chain(*tracks)


def _read_members(members: list[_Member], settings: ReadSettings, whole: Reading) -> Iterator[Rows]:
    """Read the files of an archive as one record, in the order of their first times."""

    def batches(file: InputFile, format: formats.Format) -> Iterator[Rows]:
        try:
            reading = _read(replace(file, state={}), format, settings)
            for rows in reading.batches:
                whole.is_utc, whole.is_relative = reading.is_utc, reading.is_relative
                yield replace(rows, held=rows.held and f"{file.name}: {rows.held}")
        except InputError as error:
            error.args = (f"{file.name}: {error} To read only some files, set member.",)
            raise
        for column, unit in reading.units.items():
            whole.state_unit(column, unit)
        for note in reading.notes:
            whole.note(f"{file.name}: {note}")

    def start_ns(member: _Member) -> int:
        rows = next((rows for rows in batches(*member) if not rows.held), None)
        is_timed = rows is not None and rows.time_ns is not None and not whole.is_relative
        return int(rows.times[0]) if rows and is_timed else EARLIEST_NS

    latest_ns, latest_name = EARLIEST_NS, ""
    for file, format in sorted(members, key=start_ns):
        end_ns = latest_ns
        for rows in batches(file, format):
            if not rows.held and rows.time_ns is not None and not whole.is_relative:
                if rows.times[0] < latest_ns:
                    raise InputError(
                        f"{file.name} and {latest_name} in it cover the same time. Unpack it, or "
                        "set member to the files to read."
                    )
                end_ns = int(rows.times[-1])
            yield rows
        latest_ns, latest_name = end_ns, file.name
