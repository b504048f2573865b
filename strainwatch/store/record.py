"""Reading a source's stored samples for a window of time."""

from collections.abc import Collection, Sequence

import numpy as np
import polars as pl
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


class _Decoded:
    """One file's checked bytes, and the columns decoded from them so far."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.names = [name for name in pl.read_parquet_schema(data) if name != INPUT_ID]
        self.columns: dict[str, pl.Series] = {}

    def take(self, wanted: Collection[str]) -> dict[str, pl.Series]:
        found = {name: logged for name in wanted if (logged := find_column(name, self.names))}
        kept = {logged: self.columns.get(logged) for logged in found.values()}
        # By position, as Polars would take a name such as "*" for a pattern.
        missing = [self.names.index(name) for name, column in kept.items() if column is None]
        self.columns = {name: column for name, column in kept.items() if column is not None}
        if missing:
            # The input's id is the second column.
            positions = sorted(index + (index > 0) for index in missing)
            self.columns |= pl.read_parquet(self.data, columns=positions).to_dict()
        return {name: self.columns[logged] for name, logged in found.items()}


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
    ) -> tuple[NDArray[np.int64], dict[str, pl.Series]]:
        """Stamps and columns in [start, end). A column is null where a file lacks it."""
        files = overlapping(self.files, start_ns, end_ns)
        times, pieces = [np.empty(0, np.int64)], []
        for file in files:
            if file.path not in self._decoded:
                self._decoded[file.path] = _Decoded(read_bytes(self._folder, file))
            taken = self._decoded[file.path].take([TIME, *columns])
            time_ns = taken[TIME].to_physical().to_numpy()
            first, stop = (int(at) for at in np.searchsorted(time_ns, (start_ns, end_ns)))
            times.append(time_ns[first:stop])
            pieces.append((taken, first, stop - first))
        return np.concatenate(times), {name: _join(name, pieces) for name in columns}


def _join(name: str, pieces: Sequence[tuple[dict[str, pl.Series], int, int]]) -> pl.Series:
    kinds = {taken[name].dtype for taken, _, _ in pieces if name in taken}
    kind = next(iter(kinds)) if len(kinds) == 1 else pl.String if pl.String in kinds else pl.Float64
    parts = [
        taken[name].slice(first, rows).cast(kind)
        if name in taken
        else pl.Series(dtype=kind).extend_constant(None, rows)
        for taken, first, rows in pieces
    ]
    return pl.concat(parts, rechunk=False) if parts else pl.Series(dtype=kind)
