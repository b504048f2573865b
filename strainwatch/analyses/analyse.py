"""Recomputing stale segments. Results are staged, and readers see them once they are published."""

import errno
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl
from sqlalchemy import bindparam

from strainwatch.analyses.failures import failure_of
from strainwatch.analyses.outlines import Changed, keep_outlines, outline_of
from strainwatch.analyses.plan import Plan, SiteData
from strainwatch.analyses.protocol import Analysis, SegmentResult
from strainwatch.analyses.revising import revisable_results, revise_segment
from strainwatch.analyses.segment_files import subject_frame
from strainwatch.analyses.signal import SegmentSignal, SignalReader
from strainwatch.analyses.staleness import Work
from strainwatch.analyses.subject import Subject
from strainwatch.schemas.errors import StoreError
from strainwatch.schemas.times import DAY_NS
from strainwatch.signals.stress import Flag
from strainwatch.store import files as stored
from strainwatch.store.database import upsert_rows
from strainwatch.store.faults import note_faults
from strainwatch.store.files import StoredFile
from strainwatch.store.folder import Folder, synced_together
from strainwatch.store.schema import results, staged, stale
from strainwatch.store.store import Store, open_store

# Flags of one kind and channel are listed once for each such part of a segment, or of a day.
FLAG_SLOTS = 60


@dataclass
class Analysed:
    work: Work
    rows: list[dict[str, Any]] = field(default_factory=list)
    files: list[StoredFile] = field(default_factory=list)
    replaced: list[StoredFile] = field(default_factory=list)
    outlines: list[Changed] = field(default_factory=list)
    failure: str | None = None
    # What is wrong with the segment's files of results, by path, where one could not be read.
    faults: dict[str, str | None] = field(default_factory=dict)


def analyse_batch(plan: Plan, batch: Sequence[Work], writes: bool = True) -> list[Analysed]:
    """Work through segments of one source in time order. A failure stops only what it touches."""
    source = batch[0].source
    keys = {key for work in batch for key in work.subjects}
    used = (each for key, each in plan.subjects.items() if key in keys)
    own = {each.key: each for each in used if each.source == source}
    outcomes = []
    with open_store(plan.site) as store, synced_together(store.folder) as folder:
        span_ns = batch[0].segment_ns, batch[-1].segment_ns
        with store.reading() as connection:
            data = SiteData(connection, store.folder, plan)
            reader = SignalReader(data, list(own.values()), *span_ns)
            earlier = revisable_results(connection, batch, list(own.values()))
            kinds = [kind for each in plan.analyses for kind in each.segment_files()]
            starts_ns = [work.segment_ns for work in batch]
            files = stored.files_by_segment(connection, kinds, source, starts_ns)
        for work in batch:
            place = {"source": source, "segment_ns": work.segment_ns}
            # A row left without a fingerprint takes away the result of a subject that is gone.
            blank = dict.fromkeys(staged.c.keys()) | place
            rows = {key: blank | {"subject": key} for key in work.subjects}
            subjects = [subject for key, subject in own.items() if key in rows]
            old = sorted(files[work.segment_ns], key=lambda file: file.id or 0)
            length_ns = reader.length_ns(source)
            revised = revise_segment(plan, store.folder, earlier[work.segment_ns], old, length_ns)
            subjects = [subject for subject in subjects if subject.key not in revised]
            drawn: dict[str, bytes | None] = {}
            fields, found, failure = compute_segment(
                plan, reader, subjects, work.segment_ns, drawn if writes else None
            )
            fields |= {key: result.fields for key, result in revised.items()}
            found |= revised
            done = [key for key in rows if key in fields or not (key in own or failure)]
            outcome = Analysed(work, [rows[key] | fields.get(key, {}) for key in done])
            outcome.outlines = [
                Changed(key, source, work.segment_ns, drawn.get(key))
                for key in done
                if key not in revised
            ]
            try:
                for analysis in plan.analyses if writes else ():
                    _write_files(store.folder, folder, analysis, outcome, found, old)
                outcome.failure = failure
            except StoreError as error:
                if isinstance(error, OSError):
                    raise
                faults = {file.path: stored.fault_of(store.folder, file) for file in old}
                outcome = Analysed(work, failure=str(error), faults=faults)
            outcomes.append(outcome)
    return outcomes


def compute_segment(
    plan: Plan,
    reader: SignalReader,
    subjects: Sequence[Subject],
    segment_ns: int,
    drawn: dict[str, bytes | None] | None = None,
) -> tuple[dict[str, dict[str, Any]], dict[str, SegmentResult], str | None]:
    """Return, by subject, the columns of `results` and the result, and why some have none.

    `drawn` gains each subject's outline.
    """
    fields, found = {}, {}
    remaining, failure = list(subjects), None
    while remaining:
        try:
            for signal in reader.segment(list(remaining), segment_ns):
                key = signal.subject.key
                result = plan.analysis_of(key).analyse(signal)
                fields[key], found[key] = _common_fields(signal) | result.fields, result
                if drawn is not None:
                    drawn[key] = outline_of(signal)
                del remaining[0]
        except Exception as error:
            # A service that is down, or a lack of memory, is the whole run's trouble and may pass.
            is_of_a_file = getattr(error, "errno", None) in (errno.EIO, errno.EACCES)
            if isinstance(error, OSError | MemoryError) and not is_of_a_file:
                raise
            if isinstance(error, StoreError | OSError):
                return fields, found, failure or str(error)
            failure = failure_of(f"Computing {remaining.pop(0).name}", error)
    return fields, found, failure


def _common_fields(signal: SegmentSignal) -> dict[str, Any]:
    length_ns = signal.end_ns - signal.start_ns
    return {
        **signal.extent()._asdict(),
        "fingerprint": signal.subject.fingerprint(signal.start_ns, length_ns),
        "flags": _listed(signal.stress.flags, min(length_ns, DAY_NS) // FLAG_SLOTS) or None,
    }


def _listed(flags: Sequence[Flag], slot_ns: int) -> list[dict[str, Any]]:
    slots: dict[tuple[str, str, int], dict[str, Any]] = {}
    for flag in flags:
        slot = flag.kind, flag.channel, flag.start_ns // slot_ns
        listed = slots.setdefault(slot, {**vars(flag)})
        listed["end_ns"] = max(listed["end_ns"], flag.end_ns)
    return list(slots.values())


def _write_files(
    folder: Folder,
    target: Folder,
    analysis: Analysis,
    outcome: Analysed,
    found: dict[str, SegmentResult],
    old: list[StoredFile],
) -> None:
    """Write the segment's file of each kind, copying the rows of subjects that were not recomputed."""
    work, kinds, prefix = outcome.work, analysis.segment_files(), analysis.prefix
    keys = (row["subject"] for row in outcome.rows if row["subject"].startswith(prefix))
    redone = {key.removeprefix(prefix): found.get(key) for key in keys}
    for kind, (schema, _) in kinds.items():
        own = {name: new for name, new in redone.items() if not (new and kind in new.keeps)}
        if not own:
            continue
        outcome.replaced += [file for file in old if file.kind == kind and file.state == "staged"]
        parts = [(name, new.rows[kind]) for name, new in own.items() if new and kind in new.rows]
        frames = [subject_frame(schema, parts)]
        newest = next((file for file in reversed(old) if file.kind == kind), None)
        # Not reading a file that is replaced whole lets `reprocess` mend a damaged one.
        if newest and not own.keys() >= set(newest.subject_names or ()):
            kept = stored.read_file(folder, newest).filter(~pl.first().is_in(list(own)))
            frames.append(kept)
        if parts or newest:
            frame = pl.concat(frames, rechunk=False) if frames[1:] else frames[0]
            file = stored.write_file(target, kind, work.source, work.segment_ns, frame)
            outcome.files.append(file)


def stage_results(store: Store, batch: Sequence[Analysed]) -> None:
    """Enter the results and files of a batch as staged, and take its segments off the stale list."""
    if faults := {path: fault for each in batch for path, fault in each.faults.items()}:
        with store.writing() as connection:
            note_faults(connection, faults)
    done = [outcome for outcome in batch if outcome.rows]
    rows = [row for outcome in done for row in outcome.rows]
    if not rows:
        return
    keys = [{f"_{column.name}": row[column.name] for column in results.primary_key} for row in rows]
    with store.writing() as connection:
        upsert_rows(connection, staged, rows)
        # At once, so that an overload can be looked at while its source is blocked.
        keep_outlines(connection, [each for outcome in done for each in outcome.outlines])
        matches = (column == bindparam(f"_{column.name}") for column in stale.primary_key)
        connection.execute(stale.delete().where(*matches), keys)
        stored.set_state(connection, [file for each in done for file in each.replaced], "retired")
        stored.register(connection, [file for outcome in done for file in outcome.files], "staged")
