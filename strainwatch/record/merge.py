"""Making each touched segment's files into one record without repeats.

Files that follow one another are the record as they are. Overlapping ones are kept, hidden, and a
merged file stands for them, so that withdrawing an input can bring back what it displaced.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from typing import Any

import polars as pl
from sqlalchemy import Connection, Row

from strainwatch.record.identity import known_id
from strainwatch.record.input_rows import inputs_by_id
from strainwatch.record.overlap import Conflict, Run, merge_runs
from strainwatch.record.segments import Segment
from strainwatch.record.spelling import spelled_alike
from strainwatch.record.zip_search import ZipSearch
from strainwatch.record.zipped import settle_zips, within
from strainwatch.schemas.errors import StoreError
from strainwatch.schemas.site import Site
from strainwatch.schemas.tables import INPUT_ID, TIME
from strainwatch.store import files as stored
from strainwatch.store.database import insert_rows, upsert_rows
from strainwatch.store.files import RECORD_KINDS, State, StoredFile
from strainwatch.store.folder import Folder
from strainwatch.store.schema import held, segments, zips
from strainwatch.store.store import open_store

# A file that grows by the minute would otherwise leave a thousand small files a day.
MOST_FILES = 16


@dataclass
class Merged:
    source: str
    segment_ns: int
    # Each file with its new state; those without an id were just written.
    states: list[tuple[StoredFile, State]] = field(default_factory=list)
    conflicts: list[dict[str, Any]] = field(default_factory=list)
    # The pairs of inputs found zipped, and each input's held periods as this merge knew them.
    zips: list[dict[str, Any]] = field(default_factory=list)
    yields: dict[int, Any] = field(default_factory=dict)
    failure: str | None = None


def merge_batch(site: Site, batch: Sequence[Segment], most_files: int = MOST_FILES) -> list[Merged]:
    """Write the record of each segment, in about so many files. A damaged file fails its own only."""
    outcomes = []
    with open_store(site) as store, store.reading() as connection:
        for source, group in groupby(batch, key=lambda segment: segment.source):
            starts_ns = [segment.segment_ns for segment in group]
            search = ZipSearch(
                connection, store.folder, site, source, (min(starts_ns), max(starts_ns))
            )
            files = stored.files_by_segment(connection, RECORD_KINDS, source, starts_ns)
            for segment_ns, found in files.items():
                outcome = Merged(source, segment_ns)
                try:
                    # Packing changes no row, so it has nothing new to find.
                    outcome.zips = list(search.find(segment_ns)) if most_files > 1 else []
                    _merge(connection, store.folder, site, outcome, found, most_files)
                except StoreError as error:
                    if isinstance(error, OSError):
                        raise
                    outcome = Merged(source, segment_ns, failure=str(error))
                outcomes.append(outcome)
    return outcomes


def _merge(
    connection: Connection,
    folder: Folder,
    site: Site,
    outcome: Merged,
    found: list[StoredFile],
    most_files: int,
) -> None:
    known = inputs_by_id(connection, (each for file in found for each in file.input_ids or ()))
    outcome.yields = {input_id: row.yields for input_id, row in known.items()}
    known |= inputs_by_id(
        connection, (part[0] for own in outcome.yields.values() for part in own or ())
    )
    used = []
    for file in found:
        states = {known[input_id].state for input_id in file.input_ids or ()}
        if file.kind == "merged" or states == {"superseded"}:
            outcome.states.append((file, "retired"))
        elif "stored" in states:
            used.append(file)
        else:
            outcome.states.append((file, "hidden"))
    if not _follow_one_another(used, known):
        _rewrite(folder, site, outcome, used, known, most_files)
    elif len(used) <= most_files:
        outcome.states += [(file, "live") for file in used]
    else:
        _pack(folder, outcome, used)


def _follow_one_another(files: Sequence[StoredFile], known: dict[int, Row]) -> bool:
    for file in files:
        rows = [known[input_id] for input_id in file.input_ids or ()]
        # A hidden file of several inputs is a pack of overlapping ones.
        is_ordered = len(rows) == 1 or file.state == "live"
        if not is_ordered or any(
            row.state != "stored" or within(row.yields, *file.span) for row in rows
        ):
            return False
    return all(
        first.span[1] < second.span[0]
        or (first.input_ids == second.input_ids and len(first.input_ids or ()) == 1)
        for first, second in pairwise(files)
    )


def _write(folder: Folder, outcome: Merged, kind: str, frame: pl.DataFrame, state: State) -> None:
    file = stored.write_file(folder, kind, outcome.source, outcome.segment_ns, frame)
    outcome.states.append((file, state))


def _pack(folder: Folder, outcome: Merged, files: list[StoredFile]) -> None:
    """Join consecutive files. Only those with the same columns and types, so that rows stay as logged."""
    for _, group in groupby(files, key=lambda file: file.layout):
        alike = list(group)
        if len(alike) > 1:
            joined = pl.concat(stored.read_file(folder, file) for file in alike)
            _write(folder, outcome, "samples", joined, "live")
        outcome.states += [(file, "retired" if len(alike) > 1 else "live") for file in alike]


def _rewrite(
    folder: Folder,
    site: Site,
    outcome: Merged,
    used: list[StoredFile],
    known: dict[int, Row],
    most_files: int,
) -> None:
    pieces: dict[int, list[pl.DataFrame]] = {}
    for file in sorted(used, key=lambda file: file.id or 0):
        for piece in stored.read_file(folder, file).partition_by(INPUT_ID):
            if known[piece[INPUT_ID][0]].state != "superseded":
                pieces.setdefault(piece[INPUT_ID][0], []).append(piece)
    # An input's earlier rows may have been packed into a newer file.
    for parts in pieces.values():
        parts.sort(key=lambda part: tuple(part[TIME].to_physical().gather([0, -1])))
    joined = [pl.concat(parts, how="diagonal_relaxed") for parts in pieces.values()]
    frames = spelled_alike(joined, site.columns_read(outcome.source))
    with_rows = zip((known[input_id] for input_id in pieces), frames, strict=True)
    runs = []
    for row, frame in sorted(with_rows, key=lambda pair: (pair[0].rank, pair[0].id)):
        if row.state == "stored" and (kept := _without_zipped(outcome, row, frame, known)).height:
            runs.append(
                Run(row.id, row.path, row.first_good_ns, row.last_good_ns, row.rows_per_stamp, kept)
            )
    if runs:
        record, conflicts = merge_runs(runs)
        outcome.conflicts += [_held_row(outcome, conflict, known) for conflict in conflicts]
        has_every_row = record.height == sum(frame.height for frame in frames)
        if has_every_row and len({file.layout for file in used}) == 1:
            _write(folder, outcome, "samples", record, "live")
            outcome.states += [(file, "retired") for file in used]
            return
        _write(folder, outcome, "merged", record, "live")
    packs = _packs(pieces.values())
    is_packed = len(used) > max(most_files, len(packs))
    for pack in packs if is_packed else ():
        _write(folder, outcome, "samples", pl.concat(pack), "hidden")
    outcome.states += [(file, "retired" if is_packed else "hidden") for file in used]


def _packs(pieces: Iterable[list[pl.DataFrame]]) -> list[list[pl.DataFrame]]:
    """Group the inputs' pieces by their columns and types, keeping each input's in their order."""
    packs: dict[tuple[str, int], list[pl.DataFrame]] = {}
    for parts in pieces:
        for turn, (schema, alike) in enumerate(groupby(parts, key=lambda part: str(part.schema))):
            packs.setdefault((schema, turn), []).extend(alike)
    return list(packs.values())


def _without_zipped(
    outcome: Merged, row: Row, frame: pl.DataFrame, known: dict[int, Row]
) -> pl.DataFrame:
    for winner, first_ns, last_ns in row.yields or ():
        time_ns = frame[TIME].to_physical()
        is_held = (time_ns >= first_ns) & (time_ns <= last_ns)
        if len(lost := time_ns.filter(is_held)):
            conflict = Conflict(row.id, winner, None, len(lost), lost[0], lost[-1])
            outcome.conflicts.append(_held_row(outcome, conflict, known))
            frame = frame.filter(~is_held)
    return frame


def _held_row(outcome: Merged, conflict: Conflict, known: dict[int, Row]) -> dict[str, Any]:
    if conflict.column is None:
        fault = "covers the same time with other stamps, and its rows stay. If a clock was off, correct it."
    else:
        fault = f"gave other values of {conflict.column!r} for the same times, and those stay."
    reason = (
        f"conflict: {known[conflict.kept_input_id].path} already {fault} If this file is the right "
        "one, use `strainwatch replace`; if not, `strainwatch withdraw`. Its id is "
        f"{known_id(known[conflict.input_id])}."
    )
    lost = {name: getattr(conflict, name) for name in ("input_id", "rows", "first_ns", "last_ns")}
    return {"source": outcome.source, "segment_ns": outcome.segment_ns, **lost, "reason": reason}


def register_merged(connection: Connection, site: Site, done: Sequence[Merged]) -> None:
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
    if found := {tuple(row.values()): row for outcome in done for row in outcome.zips}:
        upsert_rows(connection, zips, list(found.values()))
        settle_zips(connection, site)
    # A segment that was merged before its inputs were known to be zipped is merged again.
    now = inputs_by_id(connection, (input_id for each in done for input_id in each.yields))
    marks = [
        {
            "source": each.source,
            "segment_ns": each.segment_ns,
            "needs_merge": any(
                now[input_id].yields != own for input_id, own in each.yields.items()
            ),
        }
        for each in done
    ]
    upsert_rows(connection, segments, marks)
