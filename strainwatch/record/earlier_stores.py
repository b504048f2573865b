"""A note beside the site file of the stores that it has had, by which an absent one is missed.

A disk that is not mounted looks like a store deleted on purpose, so a run starts anew in both
cases. The earlier store is reported until the new one has as many rows of its time.
"""

import json
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, func, select

from strainwatch.schemas.site import Site
from strainwatch.schemas.words import moment, plural
from strainwatch.store.alert_schema import alerts
from strainwatch.store.folder import place_of, write_durably
from strainwatch.store.schema import header, inputs
from strainwatch.store.store import Store

_FACTS = {"name", "path", "place", "rows", "last_id", "last_ns", "open_alerts"}


def _path(site: Site) -> Path:
    return site.path.with_name(f".{site.path.name}.stores")


def _read(site: Site) -> dict[str, dict[str, Any]]:
    try:
        notes = json.loads(_path(site).read_bytes())
        # One that came along with a copy of another site's folder is not about this site.
        path = os.path.realpath(site.path)
        whole = {key: own for key, own in notes.items() if own.keys() >= _FACTS}
        return {
            key: own
            for key, own in whole.items()
            if own["name"] == site.name or own["path"] == path
        }
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return {}


def _notes(connection: Connection, site: Site) -> dict[str, dict[str, Any]]:
    """The notes, in which this store counts as another if its catalog was put back to an older state."""
    notes, own_id = _read(site), connection.execute(select(header.c.store_id)).scalar_one()
    if own_id in notes and notes[own_id]["last_id"] > _last_id(connection):
        notes[f"{own_id} up to {notes[own_id]['last_id']}"] = notes[own_id]
        del notes[own_id]
    return notes


def _last_id(connection: Connection) -> int:
    return connection.scalar(select(func.max(inputs.c.id))) or 0


def note_older_catalog(store: Store, site: Site) -> None:
    """Keep that the catalog is older than the note, before new inputs hide it."""
    with store.reading() as connection:
        notes = _notes(connection, site)
    _write(site, notes)


def _write(site: Site, notes: dict[str, dict[str, Any]]) -> None:
    if notes != _read(site):
        with suppress(OSError):
            write_durably(_path(site), json.dumps(notes, indent=1).encode())


def _rows_until(connection: Connection, last_ns: int) -> int:
    own = inputs.c.state != "superseded", func.coalesce(inputs.c.first_good_ns, last_ns) <= last_ns
    return int(connection.scalar(select(func.sum(inputs.c.rows)).where(*own)) or 0)


def missing_stores(connection: Connection, site: Site) -> Iterator[tuple[str, str]]:
    """The id of each earlier store that had more than this one, and a sentence on it."""
    own_id = connection.scalar(select(header.c.store_id))
    for store_id, note in _notes(connection, site).items():
        if store_id != own_id and (rows := _rows_until(connection, note["last_ns"])) < note["rows"]:
            yield (
                store_id,
                (
                    f"This site had another store, or a later state of this one, "
                    f"at {note['place']}, with {plural(note['rows'], 'row')} up to "
                    f"{moment(note['last_ns'])} and {plural(note['open_alerts'], 'open alert')}. The present one "
                    f"has {rows:,} of that time, so the results lack history. Mount that store's disk, correct "
                    "site.store and site.catalog, or restore a later backup. If that is meant, run "
                    "`strainwatch repair SITE --accept-loss`."
                ),
            )


def note_store(store: Store, site: Site, forgets_others: bool = False) -> None:
    """Bring the note up to date. A site whose folder cannot be written does without."""
    with store.reading() as connection:
        before = _notes(connection, site)
        missed = {} if forgets_others else dict(missing_stores(connection, site))
        notes = {store_id: before[store_id] for store_id in missed}
        stored = inputs.c.state == "stored"
        rows = int(connection.scalar(select(func.sum(inputs.c.rows)).where(stored)) or 0)
        ends = (
            select(func.max(inputs.c.last_good_ns)).where(inputs.c.source == name)
            for name in site.sources
        )
        ends_ns = [end_ns for end_ns in map(connection.scalar, ends) if end_ns is not None]
        is_open = alerts.c.resolved_ns.is_(None), alerts.c.acknowledged_ns.is_(None)
        own_id = connection.execute(select(header.c.store_id)).scalar_one()
        if rows and ends_ns:
            notes[own_id] = {
                "name": site.name,
                "path": os.path.realpath(site.path),
                "place": place_of(store.folder),
                "rows": rows,
                "last_id": _last_id(connection),
                "last_ns": max(ends_ns),
                "open_alerts": connection.scalar(select(func.count()).where(*is_open)),
            }
        elif rows and own_id in before:
            notes[own_id] = before[own_id]
    _write(site, notes)
