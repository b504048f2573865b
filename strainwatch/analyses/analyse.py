"""Recomputing stale segments. Results are staged, and readers see them once they are published."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl
from sqlalchemy import bindparam

from strainwatch.analyses.dams.judge import scan_point
from strainwatch.analyses.details.count import count_detail
from strainwatch.analyses.details.cycles import detail_frame
from strainwatch.analyses.levels.stretches import scan_level
from strainwatch.analyses.plan import Plan
from strainwatch.analyses.signal import SegmentSignal, StressReader
from strainwatch.analyses.staleness import Work
from strainwatch.analyses.subject import DETAIL, LEVEL, POINT, kind_of
from strainwatch.schemas.errors import StoreError
from strainwatch.schemas.tables import BINS, CYCLES
from strainwatch.signals.stress import Flag
from strainwatch.store.database import upsert_rows
from strainwatch.store.files import (
    Kind,
    StoredFile,
    find_files,
    read_file,
    register,
    set_state,
    write_file,
)
from strainwatch.store.schema import objects, results, staged, stale
from strainwatch.store.store import Store, open_store

# The columns that follow the detail's name.
Tables = dict[Kind, list[Any]]

# By kind of subject: from its signal to fields of its result, and rows for the segment's files.
ANALYSES: dict[str, Callable[[SegmentSignal], tuple[dict[str, Any], Tables]]] = {
    DETAIL: count_detail,
    POINT: scan_point,
    LEVEL: scan_level,
}
DETAIL_TABLES: dict[Kind, pl.Schema] = {"cycles": CYCLES, "bins": BINS}
# Flags of one kind and channel are listed once for each such part of a segment.
FLAG_SLOTS = 60


@dataclass
class Analysed:
    work: Work
    rows: list[dict[str, Any]] = field(default_factory=list)
    files: list[StoredFile] = field(default_factory=list)
    replaced: list[StoredFile] = field(default_factory=list)
    failure: str | None = None


def analyse_segments(plan: Plan, batch: Sequence[Work], writes: bool = True) -> list[Analysed]:
    """Work through segments of one source in time order. A damaged file fails its own only."""
    source = batch[0].source
    keys = {key for work in batch for key in work.subjects}
    own = {
        key: each for key, each in plan.subjects.items() if key in keys and each.source == source
    }
    outcomes = []
    with open_store(plan.site) as store:
        span_ns = batch[0].segment_ns, batch[-1].segment_ns
        with store.reading() as connection:
            reader = StressReader(store.folder, connection, plan.site, list(own.values()), *span_ns)
        for work in batch:
            place = {"source": source, "segment_ns": work.segment_ns}
            # A row left without a fingerprint takes away the result of a subject that is gone.
            rows = {
                key: dict.fromkeys(staged.c.keys()) | place | {"subject": key}
                for key in work.subjects
            }
            tables: dict[str, Tables] = {}
            try:
                subjects = [subject for key, subject in own.items() if key in rows]
                for signal in reader.segment(subjects, work.segment_ns):
                    fields, found = ANALYSES[kind_of(signal.subject.key)](signal)
                    rows[signal.subject.key] |= _common_fields(signal) | fields
                    tables |= {signal.subject.name: found} if found else {}
                outcome = Analysed(work, list(rows.values()))
                if writes:
                    _write_tables(store, outcome, tables)
            except StoreError as error:
                if isinstance(error, OSError):
                    raise
                outcome = Analysed(work, failure=str(error))
            outcomes.append(outcome)
    return outcomes


def _common_fields(signal: SegmentSignal) -> dict[str, Any]:
    length_ns = signal.end_ns - signal.start_ns
    return {
        **signal.extent()._asdict(),
        "fingerprint": signal.subject.fingerprint(signal.start_ns, length_ns),
        "flags": _listed(signal.stress.flags, length_ns // FLAG_SLOTS) or None,
    }


def _listed(flags: Sequence[Flag], slot_ns: int) -> list[dict[str, Any]]:
    slots: dict[tuple[str, str, int], dict[str, Any]] = {}
    for flag in flags:
        listed = slots.setdefault(
            (flag.kind, flag.channel, flag.start_ns // slot_ns), {**vars(flag)}
        )
        listed["end_ns"] = max(listed["end_ns"], flag.end_ns)
    return list(slots.values())


def _write_tables(store: Store, outcome: Analysed, tables: dict[str, Tables]) -> None:
    """One file of each kind holds all details, so those that were not recounted are copied over."""
    work = outcome.work
    recounted = [key.removeprefix(DETAIL) for key in work.subjects if kind_of(key) == DETAIL]
    if not recounted:
        return
    with store.reading() as connection:
        here = (objects.c.source == work.source, objects.c.segment_ns == work.segment_ns)
        found = find_files(connection, *here, objects.c.kind.in_(DETAIL_TABLES))
    found = sorted((file for file in found if file.state != "retired"), key=lambda f: f.id or 0)
    outcome.replaced = [file for file in found if file.state == "staged"]
    for kind, schema in DETAIL_TABLES.items():
        frames = [detail_frame(schema, [(name, each[kind]) for name, each in tables.items()])]
        newest = next((file for file in reversed(found) if file.kind == kind), None)
        # Not reading a file that is replaced whole lets `reprocess` mend a damaged one.
        if newest and not set(newest.details or ()) <= set(recounted):
            frames.append(
                read_file(store.folder, newest).filter(~pl.col("detail").is_in(recounted))
            )
        if tables or newest:
            frame = pl.concat(frames, rechunk=False)
            outcome.files.append(
                write_file(store.folder, kind, work.source, work.segment_ns, frame)
            )


def stage_results(store: Store, batch: Sequence[Analysed]) -> None:
    done = [outcome for outcome in batch if outcome.failure is None]
    rows = [row for outcome in done for row in outcome.rows]
    if not rows:
        return
    keys = [{f"_{column.name}": row[column.name] for column in results.primary_key} for row in rows]
    with store.writing() as connection:
        upsert_rows(connection, staged, rows)
        matches = (column == bindparam(f"_{column.name}") for column in stale.c)
        connection.execute(stale.delete().where(*matches), keys)
        set_state(connection, [file for outcome in done for file in outcome.replaced], "retired")
        register(connection, [file for outcome in done for file in outcome.files], "staged")
