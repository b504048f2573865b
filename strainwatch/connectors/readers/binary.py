"""What the readers of binary formats share: their bytes, headers, fixed records and values."""

import shutil
import struct
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from strainwatch.connectors.files import InputFile, plain_file
from strainwatch.connectors.readers.time.timing import SERIAL_1970_DAYS, elapsed_ns
from strainwatch.connectors.reading import Reading, Rows, Times, Unfinished
from strainwatch.schemas.errors import InputError
from strainwatch.schemas.times import DAY_NS
from strainwatch.schemas.words import plural

BLOCK_BYTES = 8 << 20


def damaged(fault: str) -> InputError:
    return InputError(f"it is damaged: {fault}. Copy or export it again.")


def cut_short(part: str) -> Unfinished:
    return Unfinished(f"it ends within {part}. Is it still being copied?")


@contextmanager
def on_disk(file: InputFile) -> Iterator[Path]:
    """Yield a path to the bytes: the file's own, or a temporary copy if it is packed or has grown."""
    if file.path is not None and file.path.stat().st_size == file.size:
        yield file.path.absolute()
        return
    with tempfile.TemporaryDirectory(prefix="strainwatch-") as folder:
        path = Path(folder, "unpacked")
        with file.open() as source, path.open("wb") as copy:
            shutil.copyfileobj(source, copy, BLOCK_BYTES)
        yield path


@contextmanager
def open_sized(file: InputFile) -> Iterator[tuple[IO[bytes], int]]:
    """Open a file as a stream in which seeking is cheap, and give its length too."""
    if file.path is not None:
        with file.open() as stream:
            yield stream, file.size
        return
    with on_disk(file) as path, plain_file(path, None).open() as stream:
        yield stream, path.stat().st_size


def read_exactly(stream: IO[bytes], offset: int, count: int) -> bytes:
    stream.seek(offset)
    data = stream.read(count)
    if len(data) < count:
        raise cut_short("its values")
    return data


def decode(data: bytes) -> str:
    data = data.partition(b"\0")[0]
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


class Header:
    """The fields of a header, one after the other, and never past the end of the file."""

    def __init__(self, stream: IO[bytes], size: int, order: str = "<") -> None:
        self.at, self.order = 0, order
        self._stream, self._size = stream, size

    def skip(self, count: int) -> None:
        if self.at + count > self._size:
            raise cut_short("its header")
        self.at += count

    def take(self, count: int) -> bytes:
        self.skip(count)
        return read_exactly(self._stream, self.at - count, count)

    def numbers(self, codes: str) -> tuple[Any, ...]:
        return struct.unpack(self.order + codes, self.take(struct.calcsize(self.order + codes)))

    def number(self, code: str) -> Any:
        return self.numbers(code)[0]

    def text(self) -> str:
        return decode(self.take(self.number("H"))).strip()


def read_records(
    stream: IO[bytes],
    span: range,
    dtype: np.dtype,
    file: InputFile,
    reading: Reading,
    *,
    has_stamps: bool,
) -> Iterator[tuple[NDArray[np.int64], NDArray[np.void]]]:
    """The whole records within a span of bytes that no earlier pass has read, with their places."""
    width = dtype.itemsize
    count, rest = divmod(len(span), width)
    step, blanks = max(BLOCK_BYTES // width, 2), 0
    for first in range(file.state.get("records", 0), count, step):
        index = np.arange(first, min(first + step, count))
        data = read_exactly(stream, span.start + first * width, len(index) * width)
        records = np.frombuffer(data, dtype)
        if has_stamps:
            # Space that was set aside and never written. Only a first stamp can truly be 0.
            is_written = np.frombuffer(data, np.uint8).reshape(len(index), -1).max(axis=1) > 0
            is_written[0] |= first == 0 and is_written[:2].any()
            blanks += len(index) - int(is_written.sum())
            index, records = index[is_written], records[is_written]
        if len(index):
            yield index, records
    file.state["records"] = count
    reading.resume = file.state if file.path else None
    if blanks:
        reading.note(f"Left out: {plural(blanks, 'record')} of nothing but zeros, stamp included.")
    if rest:
        reading.has_unread_end = file.path is not None
        reading.notes.append(f"It is incomplete: it ends within record {count + 1:,}.")


def as_column(name: str, values: NDArray[Any]) -> pl.Series:
    if values.dtype.kind in "SUO":
        texts = (decode(v) if isinstance(v, bytes) else str(v) for v in values.tolist())
        return pl.Series(name, [text or None for text in texts], pl.String)
    if values.dtype.kind == "b":
        return pl.Series(name, values.astype(np.uint8))
    if values.dtype.kind == "f" and values.dtype.itemsize not in (4, 8):
        return pl.Series(name, values.astype(np.float64))
    return pl.Series(name, values.astype(values.dtype.newbyteorder("=")))


def numbers_and_text(rows: Rows) -> Rows:
    """Turn columns of times that are not the rows' own into text."""
    others = [cells.cast(pl.String) for cells in rows.columns if cells.dtype.is_temporal()]
    return replace(rows, columns=rows.columns.with_columns(others)) if others else rows


def serial_ns(days: float) -> int:
    """Convert days since 1899 to a time, to the millisecond, as a float holds little more."""
    if not 0 <= days < 100_000:
        raise damaged(f"its start, day {days:g}, is no date")
    return round((days - SERIAL_1970_DAYS) * (DAY_NS / 1e6)) * 1_000_000


def ticks_ns(ticks: NDArray[Any], tick_ns: float, grain_ns: int = 1) -> Times:
    """Convert ticks to nanoseconds, exactly for whole ticks of whole nanoseconds."""
    if not 1e-6 < tick_ns < 1e17:
        raise damaged(f"its step of time is {tick_ns / 1e9:g} s")
    whole_ns = round(tick_ns)
    if abs(tick_ns - whole_ns) <= 1e-15 * tick_ns:
        times = elapsed_ns(as_column("", ticks), whole_ns, min(grain_ns, whole_ns))
    else:
        times = elapsed_ns(as_column("", ticks).cast(pl.Float64) * tick_ns, 1)
    if times.has_nulls():
        raise damaged("it has a time that is no number, or centuries off")
    return times.to_numpy()
