"""The grid of segments of each source, and which segments wait for a merge."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from sqlalchemy import Connection, Row, func, select

from strainwatch.schemas.columns import fitting_columns
from strainwatch.schemas.period import Period
from strainwatch.schemas.site import Site
from strainwatch.schemas.times import MINUTE_NS
from strainwatch.store.database import upsert_rows
from strainwatch.store.files import IN_USE, SAMPLE_KINDS, StoredFile, find_files, segments_touching
from strainwatch.store.schema import segments, sources, stored_files
from strainwatch.store.store import Store

# Merging files larger than this would cost more than it saves.
SMALL_FILE_BYTES = 4_000_000

_LENGTHS = select(sources.c.source, sources.c.segment_length_ns)


class Segment(NamedTuple):
    source: str
    segment_ns: int


def segment_lengths_ns(connection: Connection) -> dict[str, int]:
    """The length of a segment, for each source that has samples."""
    return {source: length_ns for source, length_ns in connection.execute(_LENGTHS) if length_ns}


def stated_length_ns(site: Site, source: str) -> int | None:
    """The length of a segment that the site file sets for a source, if it does."""
    minutes = site.sources[source].segment_minutes if source in site.sources else None
    return minutes and minutes * MINUTE_NS


def unmerged_segments(store: Store) -> list[Segment]:
    query = select(segments.c.source, segments.c.segment_ns).where(segments.c.needs_merge)
    with store.reading() as connection:
        return sorted(map(Segment._make, connection.execute(query)))


def need_merge(connection: Connection, touched: Iterable[tuple[str, int]]) -> None:
    rows = [{"source": source, "segment_ns": at, "needs_merge": True} for source, at in touched]
    upsert_rows(connection, segments, rows)


def scattered_segments(store: Store) -> list[Segment]:
    """The segments whose record lies in several small files."""
    own = stored_files.c
    is_merged = (segments.c.source == own.source) & (segments.c.segment_ns == own.segment_ns)
    query = select(own.source, own.segment_ns).join(segments, is_merged & ~segments.c.needs_merge)
    query = query.where(own.kind == "samples", own.state == "live")
    query = query.group_by(own.source, own.segment_ns)
    query = query.having(
        func.count() > func.count(own.layout.distinct()), func.avg(own.bytes) < SMALL_FILE_BYTES
    )
    with store.reading() as connection:
        return sorted(map(Segment._make, connection.execute(query)))


def segment_starts_ns(connection: Connection, source: str) -> list[int]:
    own = select(segments.c.segment_ns).where(segments.c.source == source)
    return list(connection.scalars(own.order_by(segments.c.segment_ns)))


def files_of_input(
    connection: Connection, row: Row, kinds: Collection[str] = SAMPLE_KINDS
) -> list[StoredFile]:
    """The files in use that have rows of an input, in time order."""
    if row.first_ns is None:
        return []
    starting = segments_touching(connection, row.source, Period(row.first_ns, row.last_ns + 1))
    nearby = find_files(connection, kinds, IN_USE, row.source, starting)
    return [file for file in nearby if row.id in (file.input_ids or ())]


def follow_channels(connection: Connection, site: Site) -> None:
    """Have overlapping files merged again when a channel comes to read columns of several names."""
    for row in connection.execute(select(sources).where(sources.c.source.in_(site.sources))).all():
        fitting = (
            fitting_columns(column, row.units or ()) for column in site.columns_read(row.source)
        )
        joined = sorted(names for names in fitting if len(names) > 1)
        if joined != (row.joined_names or []):
            connection.execute(
                sources.update().where(sources.c.source == row.source).values(joined_names=joined)
            )
            merged = find_files(connection, ["merged"], source=row.source)
            need_merge(connection, {(row.source, file.segment_ns) for file in merged})
