"""Campbell Scientific TOB1: five lines of header, then records of a fixed length."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from strainwatch.connectors.files import InputFile
from strainwatch.connectors.readers.binary import damaged, open_sized, read_records
from strainwatch.connectors.readers.formats.campbell import Fields, read_header, stamps_ns
from strainwatch.connectors.readers.formats.toa5 import note_restarts
from strainwatch.connectors.readers.table import read_columns
from strainwatch.connectors.reading import Reading, Rows
from strainwatch.schemas.reading import ReadSettings
from strainwatch.schemas.times import SECOND_NS

_STAMP = ["SECONDS", "NANOSECONDS"]
_YEAR_S = 365 * 86_400


def read(file: InputFile, settings: ReadSettings) -> Reading:
    reading = Reading("tob1", iter(()))
    reading.batches = note_restarts(_batches(file, settings, reading), file, reading)
    return reading


def _batches(file: InputFile, settings: ReadSettings, reading: Reading) -> Iterator[Rows]:
    with open_sized(file) as (stream, size):
        (_, names, units, _, types), start = read_header(stream, 5)
        fields = Fields(names, units, types)
        has_stamps = names[:2] == _STAMP and fields.types[:2] == ["ULONG", "ULONG"]
        reading.units.update(fields.units)
        span = range(start, size)
        blocks = read_records(stream, span, fields.dtype, file, reading, has_stamps=has_stamps)
        if not has_stamps:
            batches = (Rows(fields.columns(records), None) for _, records in blocks)
            wide = settings.model_copy(update={"channel_column": settings.channel_column or ""})
            yield from read_columns(batches, file, wide, reading)
            return
        for name in _STAMP:
            reading.units.pop(name, None)
        for index, records in blocks:
            if (is_odd := _is_shifted(records, has_numbers=names[2:3] == ["RECORD"])).any():
                raise damaged(f"record {index[is_odd.argmax()] + 1:,} has no sound stamp")
            times = stamps_ns(records["f0"], records["f1"])
            yield Rows(fields.columns(records).drop(fields.names[:2]), times)


def _is_shifted(records: NDArray[np.void], *, has_numbers: bool) -> NDArray[np.bool_]:
    """Mark the records whose fields were shifted by lost or added bytes.

    Unlike after a restart, their numbers do not count on from where the stamps leap.
    """
    is_odd = records["f1"] >= SECOND_NS
    if has_numbers and records["f2"].dtype == np.uint32:
        leaps = np.abs(np.diff(records["f0"].astype(np.int64))) > _YEAR_S
        skips = np.diff(records["f2"]) != 1
        is_odd[1:-1] |= leaps[:-1] & skips[:-1] & skips[1:]
    return is_odd
