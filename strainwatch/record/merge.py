"""Making each touched segment's files into one record without repeats.

Files that follow one another are the record as they are. Overlapping ones are kept, hidden, and a
merged file stands for them, so that withdrawing an input can bring back what it displaced.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import polars as pl
from sqlalchemy import Connection, Row, select

from strainwatch.record.overlap import Conflict, Run, merge_runs
from strainwatch.record.segments import Segment
from strainwatch.record.spelling import spelled_alike
from strainwatch.schemas.errors import StoreError
from strainwatch.schemas.site import Site
from strainwatch.schemas.tables import INPUT_ID, TIME
from strainwatch.store import files as stored
from strainwatch.store.database import in_chunks, insert_rows, upsert_rows
from strainwatch.store.files import RECORD_KINDS, State, StoredFile
from strainwatch.store.schema import held, inputs, segments
from strainwatch.store.store import Store, open_store

# A file that grows by the minute would otherwise leave a thousand small files a day.
MOST_FILES = 16


@dataclass
class Merged:
    source: str
    segment_ns: int
    # Each file with its new state; those without an id were just written.
    states: list[tuple[StoredFile, State]] = field(default_factory=list)
    conflicts: list[dict[str, Any]] = field(default_factory=list)
    failure: str | None = None


def merge_batch(site: Site, batch: Sequence[Segment], most_files: int = MOST_FILES) -> list[Merged]:
    """Write the record of each segment, in at most so many files. A damaged file fails its own only."""
    outcomes = []
    with open_store(site) as store:
        for source, segment_ns in batch:
            outcome = Merged(source, segment_ns)
            try:
                _merge(store, site, outcome, most_files)
            except StoreError as error:
                if isinstance(error, OSError):
                    raise
                outcome = Merged(source, segment_ns, failure=str(error))
            outcomes.append(outcome)
    return outcomes


def _merge(store: Store, site: Site, outcome: Merged, most_files: int) -> None:
    with store.reading() as connection:
        source, segment_ns = outcome.source, outcome.segment_ns
        found = stored.files_of_segment(connection, RECORD_KINDS, source, segment_ns)
        known = _inputs_of(connection, found)
    used = []
    for file in found:
        states = {known[input_id].state for input_id in file.input_ids or ()}
        if file.kind == "merged" or states == {"superseded"}:
            outcome.states.append((file, "retired"))
        elif "stored" in states:
            used.append(file)
        else:
            outcome.states.append((file, "hidden"))
    if len(used) <= most_files and _follow_one_another(used, known):
        outcome.states += [(file, "live") for file in used]
    else:
        _rewrite(store, site, outcome, used, known, most_files)


def _inputs_of(connection: Connection, files: Sequence[StoredFile]) -> dict[int, Row]:
    ids = {input_id for file in files for input_id in file.input_ids or ()}
    queries = (select(inputs).where(inputs.c.id.in_(chunk)) for chunk in in_chunks(ids, 500))
    return {row.id: row for query in queries for row in connection.execute(query)}


def _follow_one_another(files: Sequence[StoredFile], known: dict[int, Row]) -> bool:
    for file in files:
        ids = file.input_ids or []
        # A hidden file of several inputs is a pack of overlapping ones.
        is_ordered = len(ids) == 1 or file.state == "live"
        if not is_ordered or any(known[input_id].state != "stored" for input_id in ids):
            return False
    return all(
        first.span[1] < second.span[0]
        or (first.input_ids == second.input_ids and len(first.input_ids or ()) == 1)
        for first, second in pairwise(files)
    )


def _rewrite(
    store: Store,
    site: Site,
    outcome: Merged,
    used: list[StoredFile],
    known: dict[int, Row],
    most_files: int,
) -> None:
    pieces: dict[int, list[pl.DataFrame]] = {}
    for file in sorted(used, key=lambda file: file.id or 0):
        for piece in stored.read_file(store.folder, file).partition_by(INPUT_ID):
            if known[piece[INPUT_ID][0]].state != "superseded":
                pieces.setdefault(piece[INPUT_ID][0], []).append(piece)
    channels = (name for name, each in site.channels.items() if each.source == outcome.source)
    configured = set(map(site.column_of, channels))
    joined = [_in_order(parts) for parts in pieces.values()]
    frames = dict(zip(pieces, spelled_alike(joined, configured), strict=True))
    with_rows = ((known[input_id], frame) for input_id, frame in frames.items())
    ranked = sorted(with_rows, key=lambda pair: (pair[0].rank, pair[0].id))
    runs = [
        Run(row.id, row.path, row.first_good_ns, row.last_good_ns, row.rows_per_stamp, frame)
        for row, frame in ranked
        if row.state == "stored"
    ]
    record, conflicts = merge_runs(runs)
    outcome.conflicts = [_held_row(outcome, conflict, known) for conflict in conflicts]

    def write(kind: str, frame: pl.DataFrame, state: State) -> None:
        file = stored.write_file(store.folder, kind, outcome.source, outcome.segment_ns, frame)
        outcome.states.append((file, state))

    has_every_row = record.height == sum(frame.height for frame in frames.values())
    write("samples" if has_every_row else "merged", record, "live")
    is_packed = not has_every_row and len(used) > most_files
    if is_packed:
        write("samples", pl.concat(frames.values(), how="diagonal_relaxed"), "hidden")
    fate: State = "retired" if has_every_row or is_packed else "hidden"
    outcome.states += [(file, fate) for file in used]


def _in_order(parts: list[pl.DataFrame]) -> pl.DataFrame:
    """One input's rows. Its earlier ones may have been packed into a newer file."""
    parts = sorted(parts, key=lambda part: tuple(part[TIME].to_physical().gather([0, -1])))
    return pl.concat(parts, how="diagonal_relaxed")


def _held_row(outcome: Merged, conflict: Conflict, known: dict[int, Row]) -> dict[str, Any]:
    reason = (
        f"conflict: {known[conflict.kept_input_id].path} already gave other values of "
        f"{conflict.column!r} for the same times, and those stay. If this file is the right one, "
        "use `strainwatch replace`; if not, `strainwatch withdraw`."
    )
    lost = {name: getattr(conflict, name) for name in ("input_id", "rows", "first_ns", "last_ns")}
    return {"source": outcome.source, "segment_ns": outcome.segment_ns, **lost, "reason": reason}


def register_merged(connection: Connection, done: Sequence[Merged]) -> None:
    """Make the merged files the live ones, and enter the conflicts."""
    pairs = [pair for outcome in done for pair in outcome.states]
    for state in ("live", "hidden", "retired"):
        files = [file for file, wanted in pairs if wanted == state]
        stored.register(connection, [file for file in files if file.id is None], state)
        stored.set_state(connection, [file for file in files if file.id is not None], state)
    for outcome in done:
        here = (held.c.source == outcome.source, held.c.segment_ns == outcome.segment_ns)
        connection.execute(held.delete().where(*here))
        insert_rows(connection, held, outcome.conflicts)
    keys = [{"source": each.source, "segment_ns": each.segment_ns} for each in done]
    upsert_rows(connection, segments, [{**key, "needs_merge": False} for key in keys])
