"""Campbell Scientific TOB3: six lines of header, then frames of records as on the logger's card.

A frame opens with the time and the number of its first record, and closes with flags and the
file's validation stamp. Where scans were missed it is split into minor frames of the same build,
each with its length in its footer. Frames that were never written hold whatever the card held.
"""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import IO

import numpy as np
import polars as pl
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from strainwatch.connectors.files import InputFile
from strainwatch.connectors.readers.binary import BLOCK_BYTES, damaged, open_sized, read_exactly
from strainwatch.connectors.readers.formats.campbell import Fields, read_header, stamps_ns
from strainwatch.connectors.reading import Reading, Rows
from strainwatch.schemas.errors import InputError
from strainwatch.schemas.reading import ReadSettings
from strainwatch.schemas.times import DAY_NS, HOUR_NS, MINUTE_NS, SECOND_NS
from strainwatch.schemas.words import plural

_HEAD_BYTES, _FOOT_BYTES = 12, 4
_IS_EMPTY, _IS_SPLIT = 0x4000, 0x8000
_UNIT_NS = {"NSEC": 1, "USEC": 1000, "MSEC": 10**6, "SEC": SECOND_NS}
_UNIT_NS |= {"MIN": MINUTE_NS, "HR": HOUR_NS, "HOUR": HOUR_NS, "DAY": DAY_NS}
# Records at even steps: the frame they are in, their place in the file, and the first's stamp.
_RUN = np.dtype([(name, np.int64) for name in ("frame", "at", "count", "time_ns", "record")])
Runs = NDArray[np.void]


@dataclass(frozen=True)
class _CardTable:
    fields: Fields
    step_ns: int
    tick_ns: int
    frame_bytes: int
    validation: int

    def records_in(self, length: int) -> int:
        return (length - _HEAD_BYTES - _FOOT_BYTES) // self.fields.dtype.itemsize


def read(file: InputFile, settings: ReadSettings) -> Reading:
    return Reading.of("tob3", _batches, file)


def _batches(file: InputFile, reading: Reading) -> Iterator[Rows]:
    with open_sized(file) as (stream, size):
        lines, start = read_header(stream, 6)
        table = _parse_header(lines)
        reading.units.update({"RECORD": "RN", **table.fields.units})
        count, rest = divmod(size - start, table.frame_bytes)
        runs = _in_order(_find_runs(stream, start, count, table, reading), table, reading)
        if rest:
            reading.note(f"It is incomplete: it ends within frame {count + 1:,}.")
        if not len(runs):
            reading.note("No frame has records under the validation stamp of its header.")
            return
        is_cut = (np.diff(runs["at"] // BLOCK_BYTES) != 0) | (np.diff(runs["at"]) < 0)
        for first, end in pairwise([0, *np.flatnonzero(is_cut) + 1, len(runs)]):
            yield _read_runs(stream, runs[first:end], table)


def _parse_header(lines: list[list[str]]) -> _CardTable:
    if lines[0][:1] == ["TOB2"]:
        raise InputError("this is TOB2, which is not read. Convert it to TOA5 or TOB1.")
    pattern = r"(\d{1,9}) *([A-Z]+),(\d{1,7}),\d+,(\d{1,5}),SEC(\d{0,3})([MUN]SEC)"
    match = re.fullmatch(pattern, ",".join(cell.strip().upper() for cell in lines[1][1:6]), re.A)
    if not match or match[2] not in _UNIT_NS:
        raise damaged("its second line does not give the interval, frame size and resolution")
    step_ns, tick_ns = int(match[1]) * _UNIT_NS[match[2]], int(match[5] or 1) * _UNIT_NS[match[6]]
    fields = Fields(lines[2], lines[3], lines[5])
    table = _CardTable(fields, step_ns, tick_ns, int(match[3]), int(match[4]))
    count = table.records_in(table.frame_bytes)
    if count < 1 or count * step_ns > 10_000 * DAY_NS or "RECORD" in fields.names:
        raise damaged("its header describes frames that cannot be")
    return table


def _find_runs(
    stream: IO[bytes], start: int, count: int, table: _CardTable, reading: Reading
) -> Runs:
    width = table.frame_bytes
    step, found = max(BLOCK_BYTES // width, 1), [np.zeros(0, _RUN)]
    for first in range(0, count, step):
        data = read_exactly(stream, start + first * width, min(step, count - first) * width)
        block = np.frombuffer(data, np.uint8)
        flags, stamps = block.reshape(-1, width)[:, -_FOOT_BYTES:].copy().view("<u2").T
        # The stamp is inverted each time that a ring of frames starts over.
        is_valid = (stamps == table.validation) | (stamps == table.validation ^ 0xFFFF)
        whole = np.flatnonzero(is_valid & (flags & (_IS_EMPTY | _IS_SPLIT) == 0))
        spans = [(index * width, width) for index in whole.tolist()]
        for index in np.flatnonzero(is_valid & (flags & _IS_SPLIT != 0)).tolist():
            minor = _minor_frames(data, index * width, table)
            if minor is None:
                reading.note(f"Frame {first + index + 1:,} is damaged, and is left out.")
            spans += minor or []
        at, lengths = np.array(sorted(spans), np.int64).reshape(-1, 2).T
        heads = sliding_window_view(block, _HEAD_BYTES)[at].view("<u4").astype(np.int64)
        runs = np.zeros(len(at), _RUN)
        runs["frame"], runs["at"] = first + at // width, start + first * width + at + _HEAD_BYTES
        runs["count"], runs["record"] = table.records_in(lengths), heads[:, 2]  # type: ignore[arg-type]
        fraction_ns = heads[:, 1] * table.tick_ns
        runs["time_ns"] = stamps_ns(heads[:, 0], fraction_ns)
        if (is_odd := fraction_ns > SECOND_NS).any():
            reading.note(f"Frame {runs['frame'][is_odd][0] + 1:,} is damaged, and is left out.")
        found.append(runs[~is_odd])
    return np.concatenate(found)


def _minor_frames(data: bytes, start: int, table: _CardTable) -> list[tuple[int, int]] | None:
    """The place and length of each part that has records, or None where they do not add up."""
    spans, end = [], start + table.frame_bytes
    while end > start:
        (flags,) = struct.unpack_from("<H", data, end - _FOOT_BYTES)
        length = flags & (0xFFF if table.frame_bytes > 0x7FF else 0x7FF)
        end -= length
        if length < _FOOT_BYTES or not (end == start or end >= start + _FOOT_BYTES):
            return None
        if not flags & _IS_EMPTY and table.records_in(length) > 0:
            spans.append((end, length))
    return spans


def _skipped(runs: Runs) -> NDArray[np.int64]:
    """How many record numbers lie between each run and the next. They start over at 2^32."""
    return (np.diff(runs["record"]) - runs["count"][:-1] + 2**31) % 2**32 - 2**31


def _in_order(runs: Runs, table: _CardTable, reading: Reading) -> Runs:
    """Drop the frames whose stamp fits by chance, and put the oldest of a ring first."""
    if len(runs) < 2:
        return runs[runs["frame"] == 0]
    # Left-over frames pass for valid once in 32,768. Real ones go on from a neighbour.
    room = np.maximum(np.diff(runs["frame"]) - 1, 0) * table.records_in(table.frame_bytes)
    skipped = _skipped(runs)
    is_linked = (skipped >= 0) & (skipped <= room)
    is_ring = _skipped(runs[[-1, 0]])[0] == 0
    is_real = np.append(is_ring or runs["frame"][0] == 0, is_linked) | np.append(is_linked, is_ring)
    if not is_real.all():
        reading.note(
            f"Left out: {plural(len(np.unique(runs['frame'][~is_real])), 'frame')} whose record "
            "numbers fit no neighbour's."
        )
    runs = runs[is_real]
    falls = np.flatnonzero(_skipped(runs) < 0)
    if len(falls) == 1 and _skipped(runs[[-1, 0]])[0] >= 0:
        runs = np.roll(runs, -1 - falls[0])
    for index in np.flatnonzero(_skipped(runs))[:3]:
        last = runs["record"][index] + runs["count"][index] - 1
        reading.note(f"RECORD goes from {last} to {runs['record'][index + 1]}.")
    return runs


def _read_runs(stream: IO[bytes], runs: Runs, table: _CardTable) -> Rows:
    dtype, counts = table.fields.dtype, runs["count"]
    start, end = int(runs["at"][0]), int(runs["at"][-1] + counts[-1] * dtype.itemsize)
    block = np.frombuffer(read_exactly(stream, start, end - start), np.uint8)
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    each = np.repeat(runs, counts)
    places = each["at"] - start + within * dtype.itemsize
    records = sliding_window_view(block, dtype.itemsize)[places].view(dtype)[:, 0]
    numbers = pl.Series("RECORD", (each["record"] + within).astype(np.uint32))
    columns = table.fields.columns(records).insert_column(0, numbers)
    return Rows(columns, each["time_ns"] + within * table.step_ns)
