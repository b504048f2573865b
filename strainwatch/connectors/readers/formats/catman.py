"""HBK catman's binary format: a header for each channel, then each channel's values in turn."""

import math
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO

import numpy as np
import polars as pl
from numpy.typing import NDArray

from strainwatch.connectors.files import InputFile
from strainwatch.connectors.readers import binary
from strainwatch.connectors.readers.binary import Header, as_column, cut_short, damaged
from strainwatch.connectors.readers.text.header import make_layout
from strainwatch.connectors.readers.time.columns import is_time_name
from strainwatch.connectors.readers.time.numeric import unix_unit
from strainwatch.connectors.readers.time.starts import Start, stated_start
from strainwatch.connectors.readers.time.timing import UNIT_NS, count_from
from strainwatch.connectors.readers.tracks import BATCH_CELLS
from strainwatch.connectors.reading import NeedsSetting, Reading, Rows, Times
from strainwatch.schemas.errors import InputError
from strainwatch.schemas.reading import ReadSettings
from strainwatch.schemas.times import SECOND_NS

_VERSION = 5012
_MISSING = -1_000_000
_DTYPES = ("<f8", "<f4", "<u2")
_DTYPE_AT = 140
# Values of two bytes are so many steps between the two numbers that go before them.
_LEVELS = 32767
# What follows the values.
_END_MARK = struct.pack("<H", 4001)
_DEVICE_TIME = re.compile(r"(?i)\b(hardware|ntp|ptp|irig)[ _-]?(time|zeit)")


@dataclass
class _CatmanChannel:
    name: str
    unit: str
    count: int
    start_days: float
    step_ns: float
    # None for text and objects, whose size is not known.
    dtype: np.dtype | None
    at: int = 0
    lowest: float = 0.0
    level: float = 0.0

    @property
    def is_time(self) -> bool:
        is_named = is_time_name(self.name) or _DEVICE_TIME.search(self.name)
        return bool(is_named) and self.unit in UNIT_NS

    def read(self, stream: IO[bytes], rows: range) -> NDArray[np.floating]:
        assert self.dtype is not None
        width = self.dtype.itemsize
        data = binary.read_exactly(stream, self.at + rows.start * width, len(rows) * width)
        values = np.frombuffer(data, self.dtype)
        if width == 2:
            values = values * self.level + self.lowest
        return np.where(values == _MISSING, np.nan, values)


def read(file: InputFile, settings: ReadSettings) -> Reading:
    return Reading.of("catman", _batches, file, settings)


def _batches(file: InputFile, settings: ReadSettings, reading: Reading) -> Iterator[Rows]:
    with binary.open_sized(file) as (stream, size):
        channels = _read_channels(stream, size, reading)
        measured = [each for each in channels if not each.is_time]
        layout = make_layout([each.name for each in measured], [each.unit for each in measured])
        reading.units.update(layout.units)
        groups: dict[tuple[int, float, float], list[_CatmanChannel]] = {}
        for each, name in zip(measured, layout.names, strict=True):
            each.name = name
            groups.setdefault((each.count, each.step_ns, each.start_days), []).append(each)
        tracks = [(group, _find_clock(stream, group[0], channels)) for group in groups.values()]
        reading.is_utc = is_utc = all(clock and clock.is_unix for _, clock in tracks)
        for group, clock in tracks:
            first = group[0]
            if clock and clock.is_used and clock.channel.dtype != np.float64:
                reading.note(f"{clock.channel.name!r} is uneven and rounded, so times are coarse.")
            step_ns = 0.0 if clock and clock.is_used else _step_ns(first, settings)
            for rows in _ranges(first.count, len(group)):
                columns = pl.DataFrame(as_column(c.name, c.read(stream, rows)) for c in group)
                if clock and clock.is_used:
                    times = clock.logged_ns(stream, rows)
                else:
                    times = binary.ticks_ns(np.arange(rows.start, rows.stop), step_ns)
                    times = times + (clock.first_ns if clock else 0)
                track = first.name if len(tracks) > 1 else None
                if is_utc:
                    yield Rows(columns, times, track=track)
                    continue
                times = times - (clock.first_ns if clock and clock.is_unix else 0)
                start = stated_start(settings, file.name)
                if start is None and first.start_days:
                    start = Start(binary.serial_ns(first.start_days), is_utc=False)
                yield count_from(start, Rows(columns, times, track=track), file, reading)


def _read_channels(stream: IO[bytes], size: int, reading: Reading) -> list[_CatmanChannel]:
    header = Header(stream, size)
    version, data_at = header.numbers("HI")
    if version < _VERSION:
        raise InputError(f"this is catman's old format {version}. Save it again, or as text.")
    for _ in range(33):
        header.text()
    count, _ = header.numbers("HI")
    header.skip(4 * count + 4)
    channels = [each for _ in range(count) if (each := _read_channel(header)).count]
    if header.at > data_at:
        raise damaged("its header runs into its values")
    header.at = data_at
    for index, each in enumerate(channels):
        if each.dtype is None:
            if any(later.dtype is not None for later in channels[index:]):
                raise InputError(f"{each.name!r} holds no numbers. Export the file without it.")
            reading.note(f"{each.name!r} and the channels after it hold no numbers: left out.")
            return channels[:index]
        is_scaled = each.dtype.itemsize == 2
        if header.at + 16 * is_scaled + each.count * each.dtype.itemsize > size:
            raise cut_short(f"the values of {each.name!r}")
        if is_scaled:
            each.lowest, highest = header.numbers("dd")
            each.level = (highest - each.lowest) / _LEVELS
            if not 0 <= each.level < 1e300:
                raise damaged(f"the range of {each.name!r} makes no sense")
            if each.lowest == _MISSING and each.level:
                reading.note(
                    f"{each.name!r} has missing values and only 2 bytes a value, which rounds its "
                    f"readings to steps of {each.level:.3g}. Save it with 4 or 8 bytes."
                )
        each.at = header.at
        header.skip(each.count * each.dtype.itemsize)
    if header.at + len(_END_MARK) <= size and header.take(len(_END_MARK)) != _END_MARK:
        reading.note("Its values do not end where its header says. It may be damaged.")
    return channels


def _read_channel(header: Header) -> _CatmanChannel:
    _, count = header.numbers("HI")
    name, unit, _ = header.text(), header.text(), header.text()
    kind, _, start_days, length = header.numbers("HHdI")
    extended = header.take(min(length, _DTYPE_AT + 1)).ljust(_DTYPE_AT + 1, b"\0")
    header.skip(max(length - len(extended), 0))
    first_days, step_ms = struct.unpack_from("<dd", extended)
    header.skip(8 * header.numbers("3B")[2] + 2)
    header.text()
    header.skip(header.number("I"))
    if extended[_DTYPE_AT] >= len(_DTYPES):
        raise damaged(f"{name[:40]!r} has values of an unknown size")
    dtype = None if kind else np.dtype(_DTYPES[extended[_DTYPE_AT]])
    return _CatmanChannel(name, unit, count, first_days or start_days, step_ms * 1e6, dtype)


def _step_ns(channel: _CatmanChannel, settings: ReadSettings) -> float:
    if channel.step_ns > 0:
        return channel.step_ns
    if settings.sample_rate_hz:
        return SECOND_NS / settings.sample_rate_hz
    fault = f"{channel.name!r} has neither a time channel nor a step. Set sample_rate_hz."
    raise NeedsSetting(fault, "sample_rate_hz")


def _ranges(count: int, width: int) -> Iterator[range]:
    step = max(BATCH_CELLS // (width + 1), 1)
    return (range(first, min(first + step, count)) for first in range(0, count, step))


@dataclass
class _Clock:
    """A time channel. Unless `is_used`, it gives only the first time, and the step the others."""

    channel: _CatmanChannel
    is_unix: bool
    first_ns: int = 0
    is_used: bool = True

    def logged_ns(self, stream: IO[bytes], rows: range) -> Times:
        # A float holds a Unix time to a quarter of a microsecond.
        values, unit_ns = self.channel.read(stream, rows), UNIT_NS[self.channel.unit]
        return binary.ticks_ns(values, unit_ns, 1000 if self.is_unix else 1)

    def is_even(self, stream: IO[bytes], step_ns: float) -> bool:
        """Whether it keeps to the step, but for its own rounding."""
        rounding_ns = 2 * self.channel.level * UNIT_NS[self.channel.unit] + step_ns / 10
        origin_ns = self.first_ns if self.is_unix else 0
        for rows in _ranges(self.channel.count, 1):
            logged = self.logged_ns(stream, rows) - origin_ns
            even = self.first_ns - origin_ns + np.arange(rows.start, rows.stop) * step_ns
            if (np.abs(logged - even) > rounding_ns + 3e-7 * np.abs(even)).any():
                return False
        return True


def _find_clock(
    stream: IO[bytes], measured: _CatmanChannel, channels: list[_CatmanChannel]
) -> _Clock | None:
    """Find the clock: the device's Unix time, or else the nearest time channel that fits."""
    clocks = []
    for each in sorted(channels, key=lambda c: (c.at > measured.at, abs(c.at - measured.at))):
        has_steps = each.step_ns > 0 and measured.step_ns > 0
        if not each.is_time or each.count != measured.count:
            continue
        if has_steps and not math.isclose(each.step_ns, measured.step_ns, rel_tol=1e-5):
            continue
        first_s = float(each.read(stream, range(1))[0]) * UNIT_NS[each.unit] / SECOND_NS
        is_unix = unix_unit(np.array([first_s])) == "s"
        # Four bytes hold a Unix time to two minutes. A device that has no time logs 0 or nothing.
        if each.dtype != np.float32 if is_unix else not _DEVICE_TIME.search(each.name):
            clocks.append(_Clock(each, is_unix))
    clock = max(clocks, key=lambda each: each.is_unix, default=None)
    if clock:
        clock.first_ns = int(clock.logged_ns(stream, range(1))[0])
        if clock.channel.dtype != np.float64 and 0 < measured.step_ns < 1e17:
            clock.is_used = not clock.is_even(stream, measured.step_ns)
    return clock
