"""Reading a source's stored samples for a window of time."""

from collections.abc import Collection, Sequence
from itertools import chain
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from strainwatch.schemas.columns import ColumnName, find_column, fitting_columns
from strainwatch.schemas.period import Period
from strainwatch.schemas.tables import INPUT_ID, TIME
from strainwatch.schemas.times import EARLIEST_NS, LATEST_NS
from strainwatch.store.files import (
    RECORD_KINDS,
    StoredFile,
    find_files,
    read_bytes,
    segments_touching,
)
from strainwatch.store.folder import Folder


def record_files(
    connection: Connection, source: str, start_ns: int = EARLIEST_NS, end_ns: int = LATEST_NS
) -> list[StoredFile]:
    """The files that hold the record in [start, end), in time order. They never overlap."""
    starting = segments_touching(connection, source, Period(start_ns, end_ns))
    found = find_files(connection, RECORD_KINDS, source=source, starting=starting)
    return [file for file in found if file.meets(start_ns, end_ns - 1)]


def as_numpy(column: Any) -> NDArray[Any]:
    """An Arrow column of floats, signed integers, times or booleans, without nulls.

    Arrow's own conversion would import pandas first.
    """
    import pyarrow as pa

    is_boolean = pa.types.is_boolean(column.type)
    code = "f" if pa.types.is_floating(column.type) else "i"
    kind = np.dtype(bool if is_boolean else f"{code}{column.type.bit_width // 8}")
    parts = [np.empty(0, kind)]
    for chunk in filter(len, column.chunks):
        stop, data = chunk.offset + len(chunk), chunk.buffers()[1]
        if is_boolean:
            data = np.unpackbits(np.frombuffer(data, np.uint8), count=stop, bitorder="little")
        parts.append(np.frombuffer(data, kind, stop)[chunk.offset :])
    return np.concatenate(parts)


class _RowGroup:
    """A part of a file, and the columns decoded from it so far.

    Arrow decodes in the caller's thread; Polars would hand each small file to a pool and wait.
    """

    def __init__(self, file: Any, index: int) -> None:
        self._file, self._index = file, index
        self._columns: dict[str, Any] = {}
        times = file.metadata.row_group(index).column(0).statistics
        self.first_ns, self.last_ns = times.min_raw, times.max_raw

    @classmethod
    def all_of(cls, data: bytes) -> list[Self]:
        import pyarrow as pa
        import pyarrow.parquet as pq

        file = pq.ParquetFile(pa.BufferReader(data), pre_buffer=False)
        return [cls(file, index) for index in range(file.num_row_groups)]

    def take(self, wanted: Collection[str]) -> dict[str, Any]:
        """Arrow arrays, or None. Columns that are no longer wanted are let go."""
        if not self._columns.keys() >= {*wanted}:
            logged = [name for name in self._file.schema_arrow.names if name != INPUT_ID]
            found = {name: fitting_columns(name, logged) for name in wanted}
            present = {each for names in found.values() for each in names}
            present |= {INPUT_ID} if any(len(names) > 1 for names in found.values()) else set()
            table = self._file.read_row_group(self._index, list(present), use_threads=False)
            self._columns = {name: _meant(name, names, table) for name, names in found.items()}
        return self._columns

    def forget(self) -> None:
        self._columns = {}


def _meant(name: ColumnName, fitting: list[str], table: Any) -> Any:
    """The column that a name means. Where files were joined, it may mean another in each of them."""
    if len(fitting) < 2:
        return table.column(fitting[0]) if fitting else None
    import polars as pl

    input_ids = as_numpy(table.column(INPUT_ID))
    if input_ids.min() == input_ids.max():
        return (found := find_column(name, fitting)) and table.column(found)
    columns = {each: pl.Series(table.column(each)) for each in fitting}
    having = {
        each: {*np.unique(input_ids[own.is_not_null().to_numpy()])} for each, own in columns.items()
    }
    meant = {
        input_id: find_column(name, [each for each in fitting if input_id in having[each]])
        for input_id in np.unique(input_ids)
    }
    parts = [
        pl.when(pl.Series(np.isin(input_ids, [i for i in meant if meant[i] == each]))).then(own)
        for each, own in columns.items()
    ]
    return pl.select(pl.coalesce(parts)).to_arrow(compat_level=pl.CompatLevel.oldest()).column(0)


class RecordReader:
    """Reads consecutive windows, decoding what two of them share only once."""

    def __init__(self, folder: Folder, files: Sequence[StoredFile]) -> None:
        self._folder, self._files = folder, files
        self._spans_ns = np.array([file.span for file in files], np.int64).reshape(-1, 2).T
        self._groups: dict[str, list[_RowGroup]] = {}

    def files_in(self, start_ns: int, end_ns: int) -> list[StoredFile]:
        firsts_ns, lasts_ns = self._spans_ns
        meeting = np.flatnonzero((firsts_ns < end_ns) & (lasts_ns >= start_ns))
        return [self._files[at] for at in meeting.tolist()]

    def release(self, before_ns: int) -> None:
        """Free what no later window needs."""
        self._groups = {
            path: groups for path, groups in self._groups.items() if groups[-1].last_ns >= before_ns
        }
        for group in chain(*self._groups.values()):
            if group.last_ns < before_ns:
                group.forget()

    def read(
        self, columns: Collection[str], start_ns: int, end_ns: int
    ) -> tuple[NDArray[np.int64], dict[str, Any]]:
        """Stamps and columns in [start, end). A column is null where a file lacks it."""
        times, pieces = [np.empty(0, np.int64)], []
        for file in self.files_in(start_ns, end_ns):
            if file.path not in self._groups:
                self._groups[file.path] = _RowGroup.all_of(read_bytes(self._folder, file))
            for group in self._groups[file.path]:
                if group.first_ns < end_ns and group.last_ns >= start_ns:
                    taken = group.take([TIME, *columns])
                    time_ns = as_numpy(taken[TIME])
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
