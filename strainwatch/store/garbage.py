"""Finding small files to merge, and deleting the files that nothing refers to any more."""

import time
from typing import get_args

from sqlalchemy import func, select

from strainwatch.store.database import in_chunks
from strainwatch.store.files import Kind
from strainwatch.store.schema import header, objects, segments
from strainwatch.store.store import Store

# Merging files larger than this would cost more than it saves.
SMALL_FILE_BYTES = 4_000_000


def scattered_segments(store: Store) -> list[tuple[str, int]]:
    """Those whose record lies in several small files."""
    place = objects.c.source, objects.c.segment_ns
    query = (
        select(*place)
        .join(
            segments,
            (segments.c.source == objects.c.source)
            & (segments.c.segment_ns == objects.c.segment_ns),
        )
        .where(objects.c.kind == "samples", objects.c.state == "live", ~segments.c.needs_merge)
        .group_by(*place)
        .having(func.count() > 1, func.avg(objects.c.bytes) < SMALL_FILE_BYTES)
    )
    with store.reading() as connection:
        return sorted((source, at) for source, at in connection.execute(query))


def collect_garbage(store: Store, keep_ns: int) -> tuple[int, int]:
    """Delete what was retired or orphaned longer ago than `keep_ns`. Returns files and bytes.

    The caller holds the writer's lock, so no unregistered file is about to be registered.
    """
    before_ns = time.time_ns() - keep_ns
    with store.writing() as connection:
        expired = connection.execute(
            select(objects.c.id, objects.c.path).where(objects.c.retired_ns <= before_ns)
        ).all()
        for chunk in in_chunks((row.id for row in expired), 500):
            connection.execute(objects.delete().where(objects.c.id.in_(chunk)))
        registered = set(connection.scalars(select(objects.c.path)))
        connection.execute(header.update().values(compacted_ns=time.time_ns()))
    expired_paths = {row.path for row in expired}
    garbage = [
        entry
        for kind in get_args(Kind)
        for entry in store.folder.walk(kind)
        if entry.path.startswith(f"{kind}/source-")
        and entry.path.endswith((".parquet", ".partial"))
        if entry.path not in registered
        if entry.path in expired_paths or keep_ns == 0 or entry.modified_ns <= before_ns
    ]
    # Had another run taken over meanwhile, its new files would be among these; this refuses then.
    with store.writing():
        pass
    for entry in garbage:
        store.folder.delete(entry.path)
    return len(garbage), sum(entry.size for entry in garbage)
