"""Checking stored files a few at a time, and keeping what is wrong with them on record."""

from collections.abc import Mapping
from contextlib import suppress

from sqlalchemy import Connection, select

from strainwatch.store.files import IN_USE, fault_of, find_files
from strainwatch.store.schema import header, stored_files
from strainwatch.store.store import CatalogUnavailable, Store

# What one run checks, beyond its first file.
MOST_FILES = 16
MOST_BYTES = 4_000_000

_IS_FAULTY = stored_files.c.fault.is_not(None)


def check_next_files(store: Store) -> None:
    """Check the files after those that the last run checked, and some known to be faulty."""
    own = stored_files.c
    with store.reading() as connection:
        after = connection.scalar(select(header.c.checked_id)) or 0
        in_turn = select(own.id, own.bytes).where(own.state != "retired").order_by(own.id)
        rows = [
            row
            for side in (own.id > after, own.id <= after)
            for row in connection.execute(in_turn.where(side).limit(MOST_FILES))
        ]
        ids, size = [], 0
        for row in rows[:MOST_FILES]:
            if size < MOST_BYTES:
                ids.append(row.id)
                size += row.bytes
        faulty = select(own.id).where(_IS_FAULTY, own.state != "retired").limit(MOST_FILES)
        chosen = own.id.in_([*ids, *connection.scalars(faulty)])
        files = find_files(connection, states=IN_USE, where=chosen)
    faults = {file.path: fault_of(store.folder, file) for file in files}
    if ids:
        with store.writing() as connection:
            note_faults(connection, faults)
            connection.execute(header.update().values(checked_id=ids[-1]))


def note_faults(connection: Connection, faults: Mapping[str, str | None]) -> None:
    """Record each checked path's fault, or that it has none."""
    own = stored_files.c
    known = dict(connection.execute(select(own.path, own.fault).where(_IS_FAULTY)).all())
    for path, fault in faults.items():
        if known.get(path) != fault:
            connection.execute(stored_files.update().where(own.path == path).values(fault=fault))


def note_faults_if_allowed(store: Store, faults: Mapping[str, str | None]) -> None:
    """Record faults for a command that a user who may only read can give too."""
    with suppress(CatalogUnavailable), store.writing() as connection:
        note_faults(connection, faults)


def known_faults(connection: Connection) -> list[str]:
    query = select(stored_files.c.fault).where(_IS_FAULTY, stored_files.c.state != "retired")
    return sorted(connection.scalars(query))
