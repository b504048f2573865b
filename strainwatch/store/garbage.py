"""Deleting the files that nothing refers to any more."""

import time
from collections.abc import Iterable

from sqlalchemy import select

from strainwatch.store.database import in_chunks
from strainwatch.store.files import SAMPLE_KINDS
from strainwatch.store.schema import header, stored_files
from strainwatch.store.store import Store


def last_compacted_ns(store: Store) -> int:
    with store.reading() as connection:
        return connection.execute(select(header.c.compacted_ns)).scalar_one()


def delete_garbage(store: Store, result_kinds: Iterable[str], keep_ns: int) -> tuple[int, int]:
    """Delete what was retired or orphaned longer ago than `keep_ns`. Returns files and bytes.

    The caller holds the writer's lock, so no unregistered file is about to be registered.
    """
    before_ns = time.time_ns() - keep_ns
    with store.writing() as connection:
        own = stored_files.c
        retired = select(own.id, own.path).where(own.retired_ns <= before_ns)
        expired = connection.execute(retired).all()
        for chunk in in_chunks((row.id for row in expired), 500):
            connection.execute(stored_files.delete().where(stored_files.c.id.in_(chunk)))
        registered = set(connection.scalars(select(stored_files.c.path)))
        connection.execute(header.update().values(compacted_ns=time.time_ns()))
    expired_paths = {row.path for row in expired}
    garbage = [
        entry
        for kind in (*SAMPLE_KINDS, *result_kinds)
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
