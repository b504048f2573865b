"""Gantner's Universal Data Bin File 1.07: a header, a line of stars, then rows of a fixed length."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from strainwatch.connectors.files import InputFile
from strainwatch.connectors.readers import binary
from strainwatch.connectors.readers.binary import Header, damaged, ticks_ns
from strainwatch.connectors.readers.text.header import make_layout
from strainwatch.connectors.readers.time.starts import Start, stated_start
from strainwatch.connectors.readers.time.timing import count_from
from strainwatch.connectors.reading import Reading, Rows
from strainwatch.schemas.errors import InputError
from strainwatch.schemas.reading import ReadSettings
from strainwatch.schemas.times import SECOND_NS

_VERSION = 107
_INTEGERS = {2: "i1", 3: "u1", 4: "i2", 5: "u2", 6: "i4", 7: "u4", 13: "i8", 14: "u8"}
_BITS = {1: "u1", 9: "u1", 10: "u2", 11: "u4", 15: "u8"}
_TYPES = {8: "f4", 12: "f8", **_INTEGERS, **_BITS}
# Of the directions input, output, both and empty, rows hold only what comes in.
_IS_LOGGED = (True, False, True, False)
_CHECKSUM_BYTES = 4


@dataclass(frozen=True)
class _Variable:
    name: str
    unit: str
    dtype: str
    # An integer stands for a number with so many decimals.
    decimals: int

    def values(self, logged: NDArray[Any]) -> NDArray[Any]:
        return logged / 10.0**self.decimals if self.decimals else logged


def read(file: InputFile, settings: ReadSettings) -> Reading:
    return Reading.of("udbf", _batches, file, settings)


def _batches(file: InputFile, settings: ReadSettings, reading: Reading) -> Iterator[Rows]:
    with binary.open_sized(file) as (stream, size):
        header = Header(stream, size)
        header.order = ">" if header.number("B") else "<"
        if (version := header.number("H")) != _VERSION:
            raise InputError(
                f"this is UDBF {version / 100:.2f}, and only 1.07 is read. Export it as text."
            )
        header.text()
        has_checksum = header.number("B")
        header.skip(header.number("H"))
        day_factor, stamp_type, tick_s, start, rate_hz, count = header.numbers("dHdddH")
        variables = [each for _ in range(count) if (each := _read_variable(header))]
        if not variables or set(header.take(8 + -(header.at + 8) % 16)) != set(b"*"):
            raise damaged("its header does not end where it should")

        layout = make_layout([v.name for v in variables], [v.unit for v in variables])
        reading.units.update(layout.units)
        has_stamps = bool(stamp_type and tick_s)
        fields = [("stamp", _dtype(stamp_type, header))] if has_stamps else []
        dtype = np.dtype(fields + [(str(i), each.dtype) for i, each in enumerate(variables)])
        # Some loggers announce a checksum and write none.
        if has_checksum and (size - header.at - _CHECKSUM_BYTES) % dtype.itemsize == 0:
            size -= _CHECKSUM_BYTES
        start_ns = binary.serial_ns(start * day_factor)
        if not (has_stamps or rate_hz > 0):
            raise damaged("it has neither stamps nor a rate")

        span = range(header.at, size)
        blocks = binary.read_records(stream, span, dtype, file, reading, has_stamps=has_stamps)
        for index, rows in blocks:
            values = (each.values(rows[str(i)]) for i, each in enumerate(variables))
            columns = pl.DataFrame(list(map(binary.as_column, layout.names, values)))
            if has_stamps:
                yield Rows(columns, start_ns + ticks_ns(rows["stamp"], tick_s * SECOND_NS))
            else:
                first = stated_start(settings, file.name) or Start(start_ns, is_utc=False)
                elapsed = Rows(columns, ticks_ns(index, SECOND_NS / rate_hz))
                yield count_from(first, elapsed, file, reading)


def _read_variable(header: Header) -> _Variable | None:
    name = header.text()
    direction, kind, _, decimals = header.numbers("4H")
    unit = header.text()
    header.skip(header.number("H"))
    decimals *= kind in _INTEGERS
    if direction >= len(_IS_LOGGED) or decimals > 18:
        raise damaged(f"its header makes no sense at variable {name[:40]!r}")
    return _Variable(name, unit, _dtype(kind, header), decimals) if _IS_LOGGED[direction] else None


def _dtype(kind: int, header: Header) -> str:
    if kind not in _TYPES:
        raise damaged(f"its header has the unknown data type {kind}")
    return header.order + _TYPES[kind]
