"""MATLAB's MAT files: variables, and the fields of structs, as the datasets of an HDF5 file."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from strainwatch.connectors.files import InputFile
from strainwatch.connectors.readers.binary import on_disk
from strainwatch.connectors.readers.channels import NamedArray, find_clocks, read_channels
from strainwatch.connectors.readers.formats.hdf5 import find_channels
from strainwatch.connectors.readers.native.arrays import list_hdf5, load_matlab
from strainwatch.connectors.readers.native.process import decoded
from strainwatch.connectors.readers.time.numeric import DATENUMS
from strainwatch.connectors.readers.time.timing import elapsed_ns
from strainwatch.connectors.reading import Reading, Rows
from strainwatch.schemas.errors import InputError, import_extra
from strainwatch.schemas.reading import ReadSettings
from strainwatch.schemas.times import DAY_NS

# A float holds a datenum to a hundredth of a millisecond.
_GRAIN_NS = 100_000


def read(file: InputFile, settings: ReadSettings) -> Reading:
    is_hdf5 = file.head.startswith(b"MATLAB 7.3")
    import_extra("h5py" if is_hdf5 else "scipy", "hdf5", InputError)
    return Reading.of("matlab", _batches, list_hdf5 if is_hdf5 else load_matlab, file, settings)


def _batches(
    decoder: Callable[..., Any], file: InputFile, settings: ReadSettings, reading: Reading
) -> Iterator[Rows]:
    with on_disk(file) as path:
        [contents] = decoded(decoder, path, size=file.size)
        channels = find_channels(contents, path, file, settings, reading)
        if not (settings.time_unit or settings.start_time or settings.time_in_name):
            for clock in filter(_has_datenums, find_clocks(channels, settings)):
                reading.note(f"{clock.name!r} is read as datenum. If it is not, set time_unit.")
                dates = replace(clock, pieces=partial(_as_dates, clock.pieces))
                channels[channels.index(clock)] = dates
        yield from read_channels(channels, file, settings, reading)


def _has_datenums(clock: NamedArray) -> bool:
    values = next(clock.pieces(100))
    if clock.start or values.dtype != pl.Float64:
        return False
    days = values.to_numpy()
    return bool(np.all((DATENUMS[0] < days) & (days < DATENUMS[1])))


def _as_dates(pieces: Callable[[int], Iterator[pl.Series]], rows: int) -> Iterator[pl.Series]:
    for days in pieces(rows):
        yield elapsed_ns(days - DATENUMS[0], DAY_NS, _GRAIN_NS).cast(pl.Datetime("ns"))
