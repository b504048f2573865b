"""HDF5: datasets by their paths. It has no rules for time, so the usual attributes are looked for."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from strainwatch.connectors import limits
from strainwatch.connectors.files import InputFile, check_values
from strainwatch.connectors.readers import channels
from strainwatch.connectors.readers.binary import as_column, on_disk
from strainwatch.connectors.readers.channels import NamedArray, is_chosen, listed
from strainwatch.connectors.readers.native import arrays
from strainwatch.connectors.readers.native.arrays import Array, Contents, Facts
from strainwatch.connectors.readers.native.process import decoded
from strainwatch.connectors.readers.time.columns import is_time_name
from strainwatch.connectors.readers.time.numeric import time_unit, unix_unit
from strainwatch.connectors.readers.time.stamps import match_stamp
from strainwatch.connectors.readers.time.starts import Start, parse_start, stated_start
from strainwatch.connectors.readers.time.timing import UNIT_NS
from strainwatch.connectors.readers.tracks import BATCH_CELLS
from strainwatch.connectors.reading import NeedsSetting, Reading, Rows
from strainwatch.schemas.errors import InputError, import_extra
from strainwatch.schemas.reading import ReadSettings
from strainwatch.schemas.times import SECOND_NS, to_iso

_RATES = ("sample_rate_hz", "sample_rate", "sampling_rate", "sampling_frequency", "fs")
_STEPS = ("dt", "delta", "delta_t", "time_step", "timestep", "sample_interval", "sampling_interval")
_STARTS = ("start_time", "starttime", "t0", "time_start", "start")
# What netCDF leaves where nothing was written. Bytes have no such value.
_DEFAULT_FILLS = {"f4": 9.969209968386869e36, "f8": 9.969209968386869e36, "i2": -32767, "u2": 65535}
_DEFAULT_FILLS |= {"i4": -2147483647, "u4": 4294967295, "i8": -9223372036854775806}
_HERTZ = {
    "hz": 1,
    "1/s": 1,
    "s-1": 1,
    "sps": 1,
    "s/s": 1,
    "samples/s": 1,
    "khz": 1000,
    "ks/s": 1000,
}
_SINCE = re.compile(r"(\w+) since (.+)")


def read(file: InputFile, settings: ReadSettings) -> Reading:
    import_extra("h5py", "hdf5", InputError)
    return Reading.of("hdf5", _batches, file, settings)


def _batches(file: InputFile, settings: ReadSettings, reading: Reading) -> Iterator[Rows]:
    with on_disk(file) as path:
        [contents] = decoded(arrays.list_hdf5, path, size=file.size)
        found = find_channels(contents, path, file, settings, reading)
        yield from channels.read_channels(found, file, settings, reading)


def find_channels(
    contents: Contents, path: Path, file: InputFile, settings: ReadSettings, reading: Reading
) -> list[NamedArray]:
    for name, reason in contents.left_out.items():
        if name in (each.strip("/") for each in settings.datasets):
            raise InputError(f"{name!r} cannot be read: {reason}. Save it as a plain array.")
        if not settings.datasets or is_chosen(name, settings.datasets):
            reading.note(f"Left out {name!r}: {reason}.")
    if contents.left_out and not contents.arrays:
        name, reason = next(iter(contents.left_out.items()))
        raise InputError(f"{name!r} cannot be read: {reason}. Save it as a plain array.")
    check_values(sum(math.prod(each.shape) for each in contents.arrays), path.stat().st_size)
    clocks = [each for each in contents.arrays if is_time_name(each.path.rpartition("/")[2])]
    found = []
    for array in contents.arrays:
        axis = _time_axis(array, clocks)
        count = array.shape[axis]
        width = math.prod(array.shape) // count
        if width > limits.COLUMNS:
            reading.note(f"Left out {array.path!r}: it has more than {limits.COLUMNS:,} columns.")
            continue
        unit, step_ns, start = _describe(array.path, contents, file, settings)
        blocks = _Blocks(array, axis, partial(_slice, array, path, file.size))
        own = contents.facts.get(array.path, {})
        if contents.is_netcdf:
            fill = _DEFAULT_FILLS.get(array.dtype.str[1:]) if array not in clocks else None
            own = own if fill is None else {"_fillvalue": fill} | own
            count = blocks.count = _length_in_netcdf(array, axis, clocks)
        for key in array.dtype.names or ("",):
            for index in range(width):
                name = "/".join(filter(None, [array.path, key])) + f"({index + 1})" * (width > 1)
                pieces = partial(blocks.pieces, key, index, own)
                own_unit = "" if key else unit
                found.append(NamedArray(name, name, count, pieces, own_unit, step_ns, start))
    if not found and (names := [n for facts in contents.facts.values() for n in facts]):
        reading.note(f"It has only single values: {listed(names)}.")
    return found


def _length_in_netcdf(array: Array, axis: int, clocks: list[Array]) -> int:
    """Variables that grow are as long as their time, however much of each was written."""
    group = channels.group_of(array.path)
    beside = [
        c.shape[0] for c in clocks if c.growing_axis == 0 and channels.group_of(c.path) == group
    ]
    is_short = array.growing_axis == axis and len(beside) == 1 and array.dtype.kind in "iuf"
    return (
        max(array.shape[axis], *beside) if is_short and array not in clocks else array.shape[axis]
    )


def _time_axis(array: Array, clocks: list[Array]) -> int:
    """Choose the time axis: as long as a time dataset, else able to grow, else the longer."""
    above = [each for each in clocks if array.path.startswith(channels.group_of(each.path))]
    time_lengths = {max(each.shape) for each in above}
    ranks = [
        (length > 1, length in time_lengths, axis == array.growing_axis, length)
        for axis, length in enumerate(array.shape)
    ]
    return ranks.index(max(ranks))


def _describe(
    path: str, contents: Contents, file: InputFile, settings: ReadSettings
) -> tuple[str, float | None, Start | None]:
    """The unit, step and start, by the attributes of a dataset or of the nearest group."""
    steps = path.split("/")
    around = [contents.facts.get("/".join(steps[:n]), {}) for n in range(len(steps), -1, -1)]

    def nearest(names: tuple[str, ...]) -> tuple[str, Any]:
        return next(((n, facts[n]) for facts in around for n in names if n in facts), ("", None))

    unit = str(around[0].get("units", around[0].get("unit", ""))).strip()
    name, number = nearest(_RATES + _STEPS)
    step_ns = None
    if not settings.sample_rate_hz and isinstance(number, int | float) and number > 0:
        group = next(len(steps) - up for up, facts in enumerate(around) if name in facts)
        step_ns = _step_ns(name, number, _unit_of(name, "/".join(steps[:group]), contents))
    name, stated = nearest(_STARTS)
    if name == "start" and isinstance(stated, str) and not match_stamp(stated[:80]):
        stated = None
    # As in netCDF: "seconds since 2024-05-01 10:00:00".
    if since := _SINCE.fullmatch(unit):
        unit, stated = since.groups()
        if not time_unit(path, {path: unit}):
            raise InputError(f"{path!r} counts time in {unit!r}. Save it in seconds.")
    start = None
    if since or stated_start(settings, file.name) is None:
        if isinstance(stated, str):
            start = parse_start(stated, settings, file.name)
            # By the CF conventions, a time with no zone is UTC.
            start = Start(start.time_ns, start.is_utc or bool(since and contents.is_netcdf))
        elif stated and (unix := unix_unit(np.array([stated]))):
            start = Start(round(stated * (UNIT_NS[unix] / 1000)) * 1000, is_utc=True)
    if since and start:
        unit = f"{unit} since {to_iso(start.time_ns).removesuffix('' if start.is_utc else 'Z')}"
    return unit, step_ns, start


def _unit_of(name: str, owner: str, contents: Contents) -> str:
    """The unit of a single value: its own attribute, or one such as dt_units beside it."""
    path = f"{owner}/{name}".lstrip("/").lower()
    own = next((facts for where, facts in contents.facts.items() if where.lower() == path), {})
    beside = contents.facts[owner]
    stated = (own.get(key) or beside.get(f"{name}_{key}") for key in ("units", "unit"))
    return str(next(filter(None, stated), "")).strip()


def _step_ns(name: str, number: float, unit: str) -> float:
    if name in _STEPS and (known := time_unit("", {"": unit or "s"})):
        return UNIT_NS[known] * number
    if name in _RATES and (hertz := _HERTZ.get(unit.lower() or "hz")):
        return SECOND_NS / (number * hertz)
    fault = f"the unit of {name!r}, {unit[:40]!r}, is not understood. Set sample_rate_hz."
    raise NeedsSetting(fault, "sample_rate_hz")


def _slice(array: Array, path: Path, size: int, where: tuple[slice, ...]) -> NDArray[Any]:
    if array.values is not None:
        return array.values[where]
    [values] = decoded(arrays.slice_hdf5, path, array.path, where, size=size)
    return values


@dataclass
class _Blocks:
    """The columns of one array are read side by side, so each block is fetched once."""

    array: Array
    axis: int
    fetch: Callable[[tuple[slice, ...]], NDArray[Any]]
    # More than the array has, where the rest is missing.
    count: int = 0
    _last: dict[tuple[int, int], NDArray[Any]] = field(default_factory=dict)

    def pieces(self, key: str, index: int, facts: Facts, rows: int) -> Iterator[pl.Series]:
        count = self.array.shape[self.axis]
        # A block has all the columns, also where few are wanted.
        rows = min(rows, 4 * BATCH_CELLS * count // math.prod(self.array.shape))
        for first in range(0, count, rows):
            block = self._last.get((first, rows))
            if block is None:
                block = self.fetch((slice(None),) * self.axis + (slice(first, first + rows),))
                block = block.T if self.axis else block
                block = block.reshape(len(block), -1)
                is_shared = block.shape[1] > 1 or block.dtype.names
                self._last = {(first, rows): block} if is_shared else {}
            values = block[:, index]
            column = as_column("", _unpacked(values[key] if key else values, facts))
            yield column.cast(pl.Float64) if self.count > count else column
        if self.count > count:
            yield pl.Series("", np.full(self.count - count, np.nan))


def _unpacked(values: NDArray[Any], facts: Facts) -> NDArray[Any]:
    """Apply netCDF's attributes for missing and for scaled values."""
    if values.dtype.kind not in "iuf":
        return values
    numbers = {name: fact for name, fact in facts.items() if not isinstance(fact, str)}
    if codes := [numbers[name] for name in ("_fillvalue", "missing_value") if name in numbers]:
        typed = np.array(codes).astype(values.dtype) if values.dtype.kind == "f" else codes
        values = np.where(np.isin(values, typed), np.nan, values)
    if "valid_min" in numbers or "valid_max" in numbers:
        low, high = numbers.get("valid_min", -np.inf), numbers.get("valid_max", np.inf)
        values = np.where((values < low) | (values > high), np.nan, values)
    if "scale_factor" in numbers or "add_offset" in numbers:
        scale, offset = numbers.get("scale_factor", 1), numbers.get("add_offset", 0)
        values = values.astype(np.float64) * scale + offset
    return values
