"""Reading a source's stored samples for a window of time."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from strainwatch.schemas.columns import find_column
from strainwatch.schemas.tables import INPUT_ID, TIME
from strainwatch.schemas.times import DAY_NS, EARLIEST_NS, LATEST_NS
from strainwatch.store.folder import Folder
from strainwatch.store.objects import RECORD_KINDS, StoredFile, find_files, read_bytes
from strainwatch.store.schema import objects


def record_files(
    connection: Connection, source: str, start_ns: int = EARLIEST_NS, end_ns: int = LATEST_NS
) -> list[StoredFile]:
    """The files that hold the record in [start, end), in time order. They never overlap."""
    found = find_files(
        connection,
        objects.c.source == source,
        # No segment is longer than a day.
        objects.c.segment_ns > max(start_ns - DAY_NS, EARLIEST_NS),
        objects.c.segment_ns < end_ns,
        objects.c.kind.in_(RECORD_KINDS),
    )
    return overlapping([file for file in found if file.state == "live"], start_ns, end_ns)


def overlapping(files: Sequence[StoredFile], start_ns: int, end_ns: int) -> list[StoredFile]:
    return [file for file in files if file.span[0] < end_ns and file.span[1] >= start_ns]


def as_numpy(column: Any, kind: type) -> NDArray[Any]:
    """An Arrow column without nulls. Arrow's own conversion would import pandas first."""
    size = np.dtype(kind).itemsize
    parts: Iterator[NDArray[Any]] = (
        np.frombuffer(c.buffers()[1], kind, len(c), c.offset * size)
        for c in column.chunks
        if len(c)
    )
    return np.concatenate([np.empty(0, kind), *parts])


class _Decoded:
    """One file, and the columns decoded from it so far.

    Arrow decodes in the caller's thread; Polars would hand each small file to a pool and wait.
    """

    def __init__(self, data: bytes) -> None:
        import pyarrow as pa
        import pyarrow.parquet as pq

        self._file = pq.ParquetFile(pa.BufferReader(data), pre_buffer=False)
        self._names = self._file.schema_arrow.names
        self._logged = [name for name in self._names if name != INPUT_ID]
        self._columns: dict[str, Any] = {}

    def take(self, wanted: Collection[str]) -> dict[str, Any]:
        """Arrow arrays. Columns that are no longer wanted are let go."""
        if not self._columns.keys() >= {*wanted}:
            found = {name: find_column(name, self._logged) for name in wanted}
            positions = sorted({self._names.index(logged) for logged in found.values() if logged})
            table = self._file.reader.read_all(positions, use_threads=False)
            self._columns = {
                name: logged and table.column(logged) for name, logged in found.items()
            }
        return self._columns


class RecordReader:
    """Reads consecutive windows, decoding a file that two of them share only once."""

    def __init__(self, folder: Folder, files: Sequence[StoredFile]) -> None:
        self.files = files
        self._folder = folder
        self._decoded: dict[str, _Decoded] = {}

    def release(self, before_ns: int) -> None:
        """Free the files that no later window needs."""
        for file in overlapping(self.files, EARLIEST_NS, before_ns):
            if file.span[1] < before_ns:
                self._decoded.pop(file.path, None)

    def read(
        self, columns: Collection[str], start_ns: int, end_ns: int
    ) -> tuple[NDArray[np.int64], dict[str, Any]]:
        """Stamps and columns in [start, end). A column is null where a file lacks it."""
        files = overlapping(self.files, start_ns, end_ns)
        times, pieces = [np.empty(0, np.int64)], []
        for file in files:
            if file.path not in self._decoded:
                self._decoded[file.path] = _Decoded(read_bytes(self._folder, file))
            taken = self._decoded[file.path].take([TIME, *columns])
            time_ns = as_numpy(taken[TIME], np.int64)
            first, stop = (int(at) for at in np.searchsorted(time_ns, (start_ns, end_ns)))
            times.append(time_ns[first:stop])
            pieces.append((taken, first, stop - first))
        return np.concatenate(times), {name: _join(name, pieces) for name in columns}


def _join(name: str, pieces: Sequence[tuple[dict[str, Any], int, int]]) -> Any:
    import pyarrow as pa

    kinds = {taken[name].type for taken, _, _ in pieces if taken[name] is not None}
    kind = pa.large_string() if pa.large_string() in kinds else pa.float64()
    chunks = []
    for taken, first, rows in pieces:
        if taken[name] is None:
            chunks.append(pa.nulls(rows, kind))
        else:
            part = taken[name].slice(first, rows)
            chunks += (part if part.type == kind else part.cast(kind, safe=False)).chunks
    return pa.chunked_array(chunks, kind)
