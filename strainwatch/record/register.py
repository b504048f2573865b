"""Committing what ingest wrote: the files, the inputs' positions, and the segments they touch."""

import time
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, select

from strainwatch.record.ingest import Ingested, identity, same_content
from strainwatch.record.segments import need_merge
from strainwatch.schemas.period import Period
from strainwatch.schemas.site import Site
from strainwatch.schemas.times import day_of
from strainwatch.schemas.units import all_stated
from strainwatch.store import files as stored
from strainwatch.store.database import insert_rows, upsert_rows
from strainwatch.store.files import IN_USE, SAMPLE_KINDS, StoredFile
from strainwatch.store.schema import held, inputs, seen_paths, sources

# By `identity`, the id and the rank of each input that a batch has brought so far.
_Taken = dict[tuple[str, ...], tuple[int, int]]


def register_ingested(
    connection: Connection, site: Site, batch: Sequence[Ingested]
) -> tuple[list[Ingested], list[StoredFile]]:
    """Enter a batch in the catalog. Returns those that brought rows, and the files of mere copies."""
    accepted, copies = [], []
    taken: _Taken = {}
    for each in batch:
        if each.input is None:
            continue
        if (original_id := _original_of(connection, site, each, taken)) is not None:
            each.input_id = original_id
            copies += each.files
        else:
            accepted.append(each)
    upsert_rows(connection, inputs, [each.input for each in accepted if each.input])
    for each in accepted:
        if each.supersedes is not None and each.input_id is not None:
            _supersede(connection, each.supersedes, each.input_id)
    written = [file for each in accepted for file in each.files]
    stored.register(connection, written, "hidden")
    insert_rows(connection, held, [row for each in accepted for row in each.held])
    touched = {(file.source, file.segment_ns) for file in written if file.kind == "samples"}
    need_merge(connection, touched)
    _note_columns(connection, accepted)
    upsert_rows(connection, seen_paths, [_file_row(connection, site, each) for each in batch])
    return [each for each in accepted if each.new_rows], copies


def _original_of(connection: Connection, site: Site, each: Ingested, taken: _Taken) -> int | None:
    """The input of which this one is a copy, if any."""
    assert each.input is not None
    arrival, own = each.arrival, (each.input["id"], each.input["rank"])
    key = identity(site, arrival.source, arrival.path, each.input["sha256"])
    same = same_content(connection, site, arrival, each.input["sha256"])
    is_other = same and same.id not in (own[0], each.supersedes)
    other_id, other_rank = taken.setdefault(key, (same.id, same.rank) if same and is_other else own)
    is_new = own[0] == arrival.input_id and each.supersedes is None
    # Two inputs that have grown to be alike stay two; their rows are dropped as repeats.
    return other_id if other_id != own[0] and (is_new or other_rank == own[1]) else None


def set_input_state(connection: Connection, input_id: int, state: str) -> None:
    """Change an input's state, and have its segments merged again."""
    taken = connection.execute(select(inputs).where(inputs.c.id == input_id)).one()
    connection.execute(inputs.update().where(inputs.c.id == input_id).values(state=state))
    if taken.first_ns is None:
        return
    days = Period(day_of(taken.first_ns), taken.last_ns + 1)
    nearby = stored.find_files(connection, SAMPLE_KINDS, IN_USE, taken.source, days)
    own = [file for file in nearby if input_id in (file.input_ids or ())]
    need_merge(connection, {(f.source, f.segment_ns) for f in own if f.kind == "samples"})
    if state == "superseded":
        stored.set_state(connection, [file for file in own if file.kind == "held"], "retired")
        connection.execute(held.delete().where(held.c.input_id == input_id))


def _supersede(connection: Connection, old_id: int, new_id: int) -> None:
    set_input_state(connection, old_id, "superseded")
    holding = seen_paths.c.input_id == old_id
    connection.execute(seen_paths.update().where(holding).values(input_id=new_id))


def _note_columns(connection: Connection, accepted: Sequence[Ingested]) -> None:
    for name in {each.arrival.source for each in accepted}:
        row = connection.execute(select(sources).where(sources.c.source == name)).one()._asdict()
        units = dict(row["units"] or {})
        for each in accepted:
            if each.arrival.source == name:
                for column, unit in each.units.items():
                    units[column] = all_stated(units.get(column), unit)
                row["segment_length_ns"] = row["segment_length_ns"] or each.segment_length_ns
        upsert_rows(connection, sources, [{**row, "units": units}])


def _file_row(connection: Connection, site: Site, each: Ingested) -> dict[str, Any]:
    refused_ns = None
    if each.refusal:
        here = seen_paths.c.source == each.arrival.source, seen_paths.c.path == each.arrival.path
        refused_ns = connection.scalar(select(seen_paths.c.refused_ns).where(*here))
        refused_ns = refused_ns or time.time_ns()
    digest = site.digest if each.refusal else None
    refusal = {"refusal": each.refusal, "refused_ns": refused_ns, "site_digest": digest}
    return vars(each.arrival) | {"input_id": each.input_id, "is_pending": each.is_pending} | refusal
