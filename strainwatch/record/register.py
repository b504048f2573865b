"""Committing what ingest wrote: the files, the inputs' positions, and the segments they touch."""

import time
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Row, select

from strainwatch.record.identity import inputs_with
from strainwatch.record.ingest import Ingested
from strainwatch.record.input_rows import input_row, inputs_by_id, update_input
from strainwatch.record.input_states import Withdrawn, decisions_changed, note_withdrawal, supersede
from strainwatch.record.segments import need_merge
from strainwatch.schemas.site import Site
from strainwatch.schemas.units import all_stated
from strainwatch.store import files as stored
from strainwatch.store.alert_schema import alerts
from strainwatch.store.database import in_chunks, insert_rows, upsert_rows
from strainwatch.store.files import StoredFile
from strainwatch.store.schema import (
    held,
    inputs,
    layouts,
    seen_paths,
    shifts,
    sources,
    stored_files,
)


def register_ingested(
    connection: Connection, site: Site, batch: Sequence[Ingested]
) -> tuple[list[Ingested], list[StoredFile]]:
    """Enter a batch in the catalog. Returns those that were taken, and the files of the others."""
    if listed := _listed_already(connection, batch):
        # The commit was made, and only its confirmation was lost. Its files must not pass for copies.
        taken = [each for each in batch if any(file.path in listed for file in each.files)]
        return taken, [file for each in batch for file in each.files if file.path not in listed]
    accepted, unwanted = [], []
    for each in batch:
        if each.moved_from is not None:
            _follow_move(connection, each)
        if old := each.overwrites:
            unmoved = inputs.c.id == old.id, inputs.c.path == old.path
            connection.execute(inputs.update().where(*unmoved).values(path=each.arrival.path))
        if each.input is None:
            unwanted += each.files
            _follow_completion(connection, each)
            continue
        if not _is_wanted(connection, site, each):
            unwanted += each.files
            continue
        accepted.append(each)
        upsert_rows(connection, inputs, [each.input])
        for old in each.supersedes:
            _note_shift(connection, old, each.input)
            supersede(connection, old.id, each.input["id"])
        _follow_completion(connection, each)
        for row in inputs_by_id(connection, each.revives).values():
            how, own_id = Withdrawn.of(row), each.input.get("first_id") or each.input["id"]
            revived_by = sorted({*how.revived_by, own_id})
            note_withdrawal(connection, row.id, how._replace(revived_by=revived_by))
        if each.input["state"] != "stored" or each.input["rank"] != each.input["id"]:
            decisions_changed(connection)
    written = [file for each in accepted for file in each.files]
    stored.register(connection, written, "hidden")
    insert_rows(connection, held, [row for each in accepted for row in each.held])
    touched = {(file.source, file.segment_ns) for file in written if file.kind == "samples"}
    need_merge(connection, touched)
    _note_columns(connection, accepted)
    upsert_rows(connection, seen_paths, [_file_row(connection, site, each) for each in batch])
    return accepted, unwanted


def _listed_already(connection: Connection, batch: Sequence[Ingested]) -> set[str]:
    path = stored_files.c.path
    chunks = in_chunks((file.path for each in batch for file in each.files), 500)
    return {
        one for some in chunks for one in connection.scalars(select(path).where(path.in_(some)))
    }


def _is_wanted(connection: Connection, site: Site, each: Ingested) -> bool:
    """Whether a reading still has a place, as files that were read together knew nothing of each other."""
    assert each.input is not None
    arrival, builds_on = each.arrival, [*filter(None, [each.continues]), *each.supersedes]
    alike, _ = inputs_with(connection, site, arrival.source, arrival.path, [each.input["sha256"]])
    others = [row.id for row in alike if row.id != each.input["id"]]
    # Two inputs that have grown to be alike stay two; their rows are dropped as repeats.
    if others and not builds_on:
        each.input_id = others[0]
        return False
    for old in builds_on:
        now = input_row(connection, old.id)
        if (now.state, now.sha256, now.rows) != (old.state, old.sha256, old.rows):
            each.input_id, each.is_pending, each.is_overtaken = None, True, True
            return False
    return True


def _follow_completion(connection: Connection, each: Ingested) -> None:
    """Enter that a file is, or begins, an input that was known before."""
    if each.stand_in and each.input_id is not None:
        # Unless another file of the same run has gone on from it.
        now = input_row(connection, each.stand_in.id)
        if (now.state, now.sha256) == (each.stand_in.state, each.stand_in.sha256):
            supersede(connection, now.id, each.input_id)
    if (whole := each.start_of) and whole.state == "withdrawn":
        how = Withdrawn.of(input_row(connection, whole.id))
        note_withdrawal(connection, whole.id, how._replace(cut_size=each.arrival.size))


def _follow_move(connection: Connection, each: Ingested) -> None:
    path = each.arrival.path
    update_input(connection, each.input_id, path=path)
    # Its old path is forgotten, or it could move back there unnoticed.
    ids = [each.input_id, *(old.id for old in each.supersedes)]
    left = seen_paths.c.path == each.moved_from, seen_paths.c.input_id.in_(ids)
    connection.execute(seen_paths.delete().where(*left, seen_paths.c.refusal.is_(None)))
    about = alerts.c.kind == "held-data", alerts.c.subject == each.arrival.source
    is_held = connection.execute(select(held.c.id).where(held.c.input_id == each.input_id)).first()
    if is_held:
        connection.execute(
            alerts.update().where(*about, alerts.c.key == each.moved_from).values(key=path)
        )


def _note_shift(connection: Connection, old: Row, new: dict[str, Any]) -> None:
    """Keep how far other settings, or another time in its name, have moved an input's rows."""
    is_reread = old.is_outdated and old.read_with != new["read_with"]
    is_renamed = old.sha256 == new["sha256"] and old.path != new["path"]
    if not (is_reread or is_renamed) or None in (old.first_good_ns, new["first_good_ns"]):
        return
    first_by_ns = new["first_good_ns"] - old.first_good_ns
    # The last row of a file that has grown is another one.
    last_by_ns = new["last_good_ns"] - old.last_good_ns if new["rows"] == old.rows else first_by_ns
    if first_by_ns or last_by_ns:
        span = {"first_ns": old.first_good_ns, "last_ns": old.last_good_ns}
        moved = {"first_by_ns": first_by_ns, "last_by_ns": last_by_ns}
        upsert_rows(
            connection, shifts, [{"input_id": old.id, "source": old.source, **span, **moved}]
        )


def _note_columns(connection: Connection, accepted: Sequence[Ingested]) -> None:
    for name in {each.arrival.source for each in accepted}:
        row = connection.execute(select(sources).where(sources.c.source == name)).one()._asdict()
        units = dict(row["units"] or {})
        seen: dict[str, list[str]] = {}
        if not row["segment_length_ns"]:
            decisions_changed(connection)
        for each in accepted:
            if each.arrival.source == name and each.input:
                for column, unit in each.units.items():
                    units[column] = all_stated(units.get(column), unit)
                row["segment_length_ns"] = row["segment_length_ns"] or each.segment_length_ns
                seen |= {each.input["layout"]: list(each.units)} if each.units else {}
        upsert_rows(connection, sources, [{**row, "units": units}])
        listed = [{"source": name, "layout": key, "names": names} for key, names in seen.items()]
        upsert_rows(connection, layouts, listed)


def _file_row(connection: Connection, site: Site, each: Ingested) -> dict[str, Any]:
    refused_ns = None
    if each.refusal:
        here = seen_paths.c.source == each.arrival.source, seen_paths.c.path == each.arrival.path
        refused_ns = connection.scalar(select(seen_paths.c.refused_ns).where(*here))
        refused_ns = refused_ns or time.time_ns()
    digest = site.digest if each.refusal else None
    refusal = {"refusal": each.refusal, "refused_ns": refused_ns, "site_digest": digest}
    return vars(each.arrival) | {"input_id": each.input_id, "is_pending": each.is_pending} | refusal
