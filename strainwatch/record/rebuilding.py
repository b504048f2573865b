"""Making a new catalog for files that have lost theirs."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, select

from strainwatch.record.adoption import Adopted, Adoption
from strainwatch.record.input_states import describe_decisions, read_decisions
from strainwatch.schemas.errors import StoreError
from strainwatch.schemas.site import Site
from strainwatch.store import database, schema
from strainwatch.store.alert_schema import RECORD_OF_ALERTS
from strainwatch.store.backup import copy_file, scratch_store
from strainwatch.store.checks import catalog_faults
from strainwatch.store.checksums import list_checksums
from strainwatch.store.copying import copy_tables
from strainwatch.store.files import IN_USE, fault_of, find_files
from strainwatch.store.folder import Folder, read_if_there
from strainwatch.store.garbage import ORIGINAL_KINDS
from strainwatch.store.store import CATALOG_NAME, CatalogDamaged, Store


def set_damaged_catalog_aside(store: Store) -> str | None:
    """Rename an SQLite catalog that fails its own check, and return its new name."""
    try:
        with store.reading() as connection:
            if not catalog_faults(connection):
                return None
    except CatalogDamaged:
        pass
    database.release(store.engine)
    path = str(store.engine.url.database)
    aside = f"{path}.damaged-{time.strftime('%Y%m%dT%H%M%S', time.gmtime())}"
    for suffix in ("-wal", "-shm", ""):
        if Path(path + suffix).exists():
            Path(path + suffix).replace(aside + suffix)
    return aside


def decisions_of_other_store(connection: Connection, origin: Folder) -> dict[str, Any]:
    """Another store's decisions, in which an input that this one has too counts as superseded.

    Under another zone its rows would look new. Only a catalog in that folder tells the inputs' bytes.
    """
    decisions, own = read_decisions(origin) or {}, schema.inputs.c
    contents = select(own.id, own.sha256, own.rows).where(
        own.state != "superseded", own.sha256 > ""
    )
    here = {row.sha256: row.rows for row in connection.execute(contents)}
    with suppress(StoreError), scratch_store(origin) as (other, path):
        for suffix in ("", "-wal"):
            if data := read_if_there(origin, CATALOG_NAME + suffix):
                Path(f"{path}{suffix}").write_bytes(data)
        with other.reading() as there:
            shared = [
                row.id for row in there.execute(contents) if here.get(row.sha256, 0) >= row.rows
            ]
        decisions["superseded"] = [*decisions.get("superseded", ()), *shared]
    return decisions


def rebuild_catalog(store: Store, site: Site, backup: Store | None) -> tuple[Adopted, list[str]]:
    """Make the catalog in one transaction. Returns what it holds, and what could not be recovered."""
    decisions, lacks = read_decisions(store.folder), []
    names: dict[int, str] = {}
    if store.marker() is None and not any(
        next(store.folder.walk(kind), None) for kind in ORIGINAL_KINDS
    ):
        raise StoreError(
            f"{store.folder.address('')}: there is no store here. Mount its disk, or use `strainwatch restore`."
        )
    with store.writing() as connection:
        database.create_catalog(connection, store.marker())
        if backup is None:
            lacks.append(
                "the alerts with their acknowledgements, and the history of revisions. "
                "Alerts that hold are raised again"
            )
        else:
            with backup.reading() as saved:
                for file in find_files(saved, ORIGINAL_KINDS, IN_USE):
                    if fault_of(store.folder, file) and not fault_of(backup.folder, file):
                        copy_file(backup.folder, store.folder, file)
                list_checksums(saved, store.folder)
                copy_tables(saved, connection, [*RECORD_OF_ALERTS, schema.history])
                names = dict(saved.execute(select(*schema.inputs.c["id", "path"])).all())
                decisions = decisions or describe_decisions(saved)
            lacks.append("the alerts, acknowledgements and revisions since the backup was made")
        if decisions is None:
            lacks.append(
                "which inputs were withdrawn or read again: "
                "all are in the record now, so check `strainwatch inputs`"
            )
        lacks.append(
            "which files there were: compare the period and the coverage with your last report"
        )
        adopted = Adoption(connection, store.folder, site, decisions or {}).adopt(names)
    return adopted, lacks
