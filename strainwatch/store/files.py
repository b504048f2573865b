"""The store's Parquet files: written once, registered in the catalog, checked when read."""

import errno
import hashlib
import re
import time
import uuid
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, fields, replace
from datetime import datetime
from functools import cache
from typing import TYPE_CHECKING, Any, Literal

from sqlalchemy import Connection, Select, bindparam, func, or_, select

from strainwatch.schemas.errors import StoreError
from strainwatch.schemas.period import Period
from strainwatch.schemas.section import fingerprint
from strainwatch.schemas.times import DAY_NS, EARLIEST_NS, to_datetime, to_ns
from strainwatch.store.database import in_chunks, insert_rows
from strainwatch.store.folder import Folder
from strainwatch.store.schema import sources, stored_files

if TYPE_CHECKING:
    import polars as pl

State = Literal["live", "hidden", "staged", "retired"]
IN_USE = ("live", "hidden", "staged")
# "samples" are rows as logged, and "merged" is the record made from overlapping ones.
RECORD_KINDS = ("samples", "merged")
# Every other kind is a table of an analysis, whose first column names the subject.
SAMPLE_KINDS = (*RECORD_KINDS, "held")


@dataclass(frozen=True)
class StoredFile:
    """A Parquet file of the store, as the catalog lists it."""

    path: str
    kind: str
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
    subject_names: list[str] | None = None
    state: State = "hidden"
    id: int | None = None

    @property
    def span(self) -> tuple[int, int]:
        """The first and the last stamp of a file of samples."""
        assert self.first_ns is not None and self.last_ns is not None
        return self.first_ns, self.last_ns

    def meets(self, first_ns: int, last_ns: int) -> bool:
        """Whether its span has a moment in common with another. Both include their ends."""
        return self.span[0] <= last_ns and self.span[1] >= first_ns


def write_file(
    folder: Folder, kind: str, source: str, segment_ns: int, frame: "pl.DataFrame"
) -> StoredFile:
    """Write a frame durably. It stays invisible until it is registered."""
    from strainwatch.store.encoding import encode

    data = encode(frame)
    start = to_datetime(segment_ns)
    file = describe_file("", kind, source, segment_ns, frame, data)
    name = f"{start:%Y-%m}/{start:%dT%H%M}-{uuid.uuid4().hex[:12]}-{file.sha256[:16]}.parquet"
    path = f"{kind}/{source_folder(source)}/{name}"
    folder.write(path, data)
    return replace(file, path=path)


def checksum_in_name(path: str) -> str | None:
    """The first digits of a stored file's SHA-256. The names of format 0001 do not have them."""
    match = re.search(r"-[0-9a-f]{12}-([0-9a-f]{16})\.parquet$", path)
    return match and match[1]


def source_folder(source: str) -> str:
    return "source-" + re.sub(r"[^A-Za-z0-9_-]", "_", source)[:40]


def place_in_path(path: str) -> tuple[str, int] | None:
    """The source's folder and the segment that a stored file's path tells."""
    match = re.fullmatch(r"[^/]+/([^/]+)/(\d{4}-\d\d)/(\d\dT\d{4})-[^/]*", path)
    try:
        return match and (match[1], to_ns(datetime.fromisoformat(f"{match[2]}-{match[3]}Z")))
    except ValueError:
        return None


def describe_file(
    path: str, kind: str, source: str, segment_ns: int, frame: "pl.DataFrame", data: bytes
) -> StoredFile:
    """The catalog's entry for a file with these rows and bytes."""
    from strainwatch.schemas.tables import INPUT_ID, TIME

    extent: dict[str, Any]
    if kind not in SAMPLE_KINDS:
        extent = {"subject_names": _distinct(frame.to_series())}
    else:
        time_ns = frame[TIME].cast(int)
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
    # Polars would hand even a few rows to its pool of threads, and wait.
    return sorted({*(column if len(column) < 2000 else column.unique()).to_list()})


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
    raise StoreError(f"{folder.address(file.path)} {fault}. Run `strainwatch repair`.")


def fault_of(folder: Folder, file: StoredFile) -> str | None:
    """What is wrong with a file's bytes, if anything."""
    try:
        read_bytes(folder, file)
    except StoreError as error:
        return str(error)
    except OSError as error:
        if error.errno != errno.EIO:
            raise
        return (
            f"{folder.address(file.path)} cannot be read from its disk. Run `strainwatch repair`."
        )
    return None


def read_file(folder: Folder, file: StoredFile) -> "pl.DataFrame":
    import polars as pl

    return pl.read_parquet(read_bytes(folder, file))


_FILES = select(*(stored_files.c[field.name] for field in fields(StoredFile))).order_by(
    *stored_files.c["source", "segment_ns", "first_ns", "id"]
)


def find_files(
    connection: Connection,
    kinds: Collection[str] | None = None,
    states: Collection[str] = ("live",),
    source: str | None = None,
    starting: Period | None = None,
    where: Any = None,
) -> list[StoredFile]:
    """Registered files in time order, then in order of arrival. `starting` is of their segments."""
    query = _query(tuple(states), kinds is not None, source is not None, starting is not None)
    query = query if where is None else query.where(where)
    values = {"kinds": [*(kinds or ())], "source": source, **(starting or Period())._asdict()}
    return [StoredFile(*row) for row in connection.execute(query, values).all()]


@cache
def _query(states: tuple[str, ...], has_kinds: bool, has_source: bool, has_period: bool) -> Select:
    """The statement is kept, as making it takes longer than running it."""
    own = stored_files.c
    # As a plain equality, a single state lets SQLite use the index of staged files.
    query = _FILES.where(or_(*(own.state == state for state in states)))
    query = query.where(own.kind.in_(bindparam("kinds", expanding=True))) if has_kinds else query
    query = query.where(own.source == bindparam("source")) if has_source else query
    period = own.segment_ns >= bindparam("start_ns"), own.segment_ns < bindparam("end_ns")
    return query.where(*period) if has_period else query


def segments_touching(connection: Connection, source: str | None, period: Period) -> Period:
    """When the segments start that may have rows in a period, of one source or of any."""
    longest = select(func.max(sources.c.segment_length_ns))
    longest = longest if source is None else longest.where(sources.c.source == source)
    # Held rows and sums go by the day, whatever the segments.
    length_ns = max(connection.scalar(longest) or 0, DAY_NS)
    return Period(max(period.start_ns // length_ns * length_ns, EARLIEST_NS), period.end_ns)


def files_of_segment(
    connection: Connection, kinds: Collection[str], source: str, at_ns: int
) -> list[StoredFile]:
    """One segment's files of some kinds that are not retired."""
    return files_by_segment(connection, kinds, source, [at_ns])[at_ns]


def files_by_segment(
    connection: Connection, kinds: Collection[str], source: str, starts_ns: Collection[int]
) -> dict[int, list[StoredFile]]:
    """Each of some segments' files of some kinds that are not retired."""
    found: dict[int, list[StoredFile]] = {at_ns: [] for at_ns in starts_ns}
    chosen = stored_files.c.segment_ns.in_(starts_ns)
    for file in find_files(connection, kinds, IN_USE, source, where=chosen):
        found[file.segment_ns].append(file)
    return found


def register(connection: Connection, files: Iterable[StoredFile], state: State) -> None:
    rows = [{**vars(file), "state": state} for file in files]
    for row in rows:
        del row["id"]
    insert_rows(connection, stored_files, rows)


def set_state(connection: Connection, files: Sequence[StoredFile], state: State) -> None:
    retired_ns = time.time_ns() if state == "retired" else None
    for chunk in in_chunks((file.id for file in files if file.state != state), 500):
        change = stored_files.update().where(stored_files.c.id.in_(chunk))
        connection.execute(change.values(state=state, retired_ns=retired_ns))


def scan_checked(folder: Folder, files: Sequence[StoredFile]) -> "pl.LazyFrame":
    """Scan files of one layout, after checking each against its checksum."""
    import polars as pl

    for file in files:
        read_bytes(folder, file)
    # A user's folder may have brackets or an equals sign in its name.
    paths = [folder.address(file.path) for file in files]
    return pl.scan_parquet(paths, glob=False, hive_partitioning=False)
