"""The store's Parquet files: written once, registered in the catalog, checked when read."""

import hashlib
import re
import time
import uuid
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, Literal

from sqlalchemy import ColumnElement, Connection, select

from strainwatch.schemas.errors import StoreError
from strainwatch.schemas.section import fingerprint
from strainwatch.schemas.times import to_datetime
from strainwatch.store.database import in_chunks, insert_rows
from strainwatch.store.folder import Folder
from strainwatch.store.schema import objects

if TYPE_CHECKING:
    import polars as pl

# "samples" are rows as logged; "merged" is the record made from overlapping ones.
# "day-bins" stand for all the "bins" of their day, until one of those is replaced.
Kind = Literal["samples", "merged", "held", "cycles", "bins", "day-bins"]
State = Literal["live", "hidden", "staged", "retired"]
RECORD_KINDS = ("samples", "merged")


@dataclass(frozen=True)
class StoredFile:
    path: str
    kind: Kind
    source: str
    segment_ns: int
    sha256: str
    # Equal for files with the same columns and types.
    layout: str
    rows: int
    bytes: int
    first_ns: int | None = None
    last_ns: int | None = None
    input_ids: list[int] | None = None
    details: list[str] | None = None
    state: State = "hidden"
    id: int | None = None

    @property
    def span(self) -> tuple[int, int]:
        """The first and the last stamp of a file of samples."""
        assert self.first_ns is not None and self.last_ns is not None
        return self.first_ns, self.last_ns


def write_file(
    folder: Folder, kind: Kind, source: str, segment_ns: int, frame: "pl.DataFrame"
) -> StoredFile:
    """Write a frame durably. It stays invisible until it is registered."""
    from strainwatch.schemas.tables import INPUT_ID, TIME
    from strainwatch.store.encoding import encode

    data = encode(frame)
    safe_source = re.sub(r"[^A-Za-z0-9_-]", "_", source)[:40]
    start = to_datetime(segment_ns)
    name = f"{start:%Y-%m}/{start:%dT%H%M}-{uuid.uuid4().hex[:16]}.parquet"
    path = f"{kind}/source-{safe_source}/{name}"
    folder.write(path, data)
    extent: dict[str, Any]
    if TIME not in frame:
        extent = {"details": _distinct(frame["detail"])}
    else:
        time_ns = frame[TIME].to_physical()
        input_ids = _distinct(frame[INPUT_ID])
        extent = {"first_ns": time_ns.min(), "last_ns": time_ns.max(), "input_ids": input_ids}
    digest, layout = hashlib.sha256(data).hexdigest(), fingerprint(list(frame.schema.items()))
    return StoredFile(
        path, kind, source, segment_ns, digest, layout, frame.height, len(data), **extent
    )


def _distinct(column: "pl.Series") -> list[Any]:
    lowest = column.min()
    if lowest is not None and lowest == column.max():
        return [lowest]
    return sorted(column.unique().to_list())


def read_bytes(folder: Folder, file: StoredFile) -> bytes:
    """The file's bytes, checked: a flipped bit would decode to a plausible wrong value."""
    try:
        data = folder.read(file.path)
    except FileNotFoundError:
        fault = "is missing"
    else:
        if hashlib.sha256(data).hexdigest() == file.sha256:
            return data
        fault = "is damaged (its checksum differs)"
    mend = "Restore it from a backup"
    if file.details is not None:
        mend += ", or make it anew with `strainwatch reprocess`"
    raise StoreError(f"{folder.address(file.path)} {fault}. {mend}.")


def read_file(folder: Folder, file: StoredFile) -> "pl.DataFrame":
    import polars as pl

    return pl.read_parquet(read_bytes(folder, file))


def find_files(connection: Connection, *conditions: ColumnElement[bool]) -> list[StoredFile]:
    """Registered files in time order, then in order of arrival."""
    query = select(*(objects.c[field.name] for field in fields(StoredFile))).where(*conditions)
    order = (objects.c.source, objects.c.segment_ns, objects.c.first_ns, objects.c.id)
    return [StoredFile(*row) for row in connection.execute(query.order_by(*order))]


def register(connection: Connection, files: Iterable[StoredFile], state: State) -> None:
    rows = [{**vars(file), "state": state} for file in files]
    for row in rows:
        del row["id"]
    insert_rows(connection, objects, rows)


def set_state(connection: Connection, files: Sequence[StoredFile], state: State) -> None:
    retired_ns = time.time_ns() if state == "retired" else None
    for chunk in in_chunks((file.id for file in files if file.state != state), 500):
        change = objects.update().where(objects.c.id.in_(chunk))
        connection.execute(change.values(state=state, retired_ns=retired_ns))
