"""The results of blocked sources, from what can be read of them, for the alert rules alone.

They are published inside a savepoint that is always rolled back, so no reader ever sees them.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace

from sqlalchemy import Connection, Row, select

from strainwatch.analyses.analyse import compute_segment
from strainwatch.analyses.failures import SubjectsFailed
from strainwatch.analyses.plan import SiteData
from strainwatch.analyses.publish import publish_sources
from strainwatch.analyses.segment_files import subject_frame
from strainwatch.analyses.signal import SignalReader
from strainwatch.analyses.subject import Subject
from strainwatch.record.input_rows import inputs_by_id
from strainwatch.record.segments import segment_lengths_ns
from strainwatch.schemas.period import Period
from strainwatch.store import files as stored
from strainwatch.store.database import upsert_rows
from strainwatch.store.files import IN_USE, RECORD_KINDS, StoredFile
from strainwatch.store.schema import results, segments, staged, stale

# Of each source, the newest so many of the segments that wait are computed, on every run.
MOST_SEGMENTS = 200

_UNMERGED = select(segments.c.source, segments.c.segment_ns).where(segments.c.needs_merge)


@contextmanager
def provisional_results(data: SiteData, blocked: set[str]) -> Iterator[dict[str, int]]:
    """Show the blocked sources as if published. Gives, by key, the time from which results are new."""
    written: list[StoredFile] = []
    savepoint = data.connection.begin_nested()
    try:
        waiting = _waiting_segments(data, blocked)
        damaged = _set_unreadable_aside(data, waiting)
        for place, subjects in waiting.items():
            _stage(data, *place, subjects, damaged.get(place), written)
        yield _publish_what_folds(data)
    finally:
        savepoint.rollback()
        for file in written:
            with suppress(OSError):
                data.folder.delete(file.path)


def _waiting_segments(data: SiteData, blocked: set[str]) -> dict[tuple[str, int], list[Subject]]:
    """The segments that could not be merged or computed, with the subjects of each."""
    places = data.connection.execute(_UNMERGED.union(select(stale.c.source, stale.c.segment_ns)))
    starts_ns = defaultdict(list)
    for source, at_ns in sorted(map(tuple, places)):
        starts_ns[source].append(at_ns)
    return {
        (source, at_ns): subjects
        for source in sorted(blocked)
        if (subjects := [each for each in data.plan.subjects.values() if each.source == source])
        for at_ns in starts_ns[source][-MOST_SEGMENTS:]
    }


def _set_unreadable_aside(
    data: SiteData, waiting: dict[tuple[str, int], list[Subject]]
) -> dict[tuple[str, int], list[StoredFile]]:
    """Make the record near these segments of readable files that do not overlap.

    Returns what is left of each segment that has lost some of its record by that.
    """
    connection, lengths_ns = data.connection, segment_lengths_ns(data.connection)
    unmerged = set(map(tuple, connection.execute(_UNMERGED)))
    near: dict[tuple[str, int], dict[str, StoredFile]] = defaultdict(dict)
    for (source, at_ns), subjects in waiting.items():
        length_ns = lengths_ns.get(source, 0)
        reach_ns = max(each.reach_limit_ns(length_ns) for each in subjects)
        start_ns, end_ns = at_ns - reach_ns, at_ns + length_ns + reach_ns
        for name in {name for each in subjects for name in each.sources}:
            period = stored.segments_touching(connection, name, Period(start_ns, end_ns))
            for file in stored.find_files(connection, RECORD_KINDS, IN_USE, name, period):
                # New files are hidden until their segment has been merged.
                is_of_record = file.state == "live" or (name, file.segment_ns) in unmerged
                if is_of_record and file.segment_ns + lengths_ns[name] > start_ns:
                    near[name, file.segment_ns][file.path] = file
    damaged = {}
    for place, files in near.items():
        kept = _usable(data, list(files.values()))
        left_out = [file for file in files.values() if file not in kept]
        stored.set_state(connection, kept, "live")
        stored.set_state(connection, left_out, "hidden")
        if left_out:
            damaged[place] = kept
    return damaged


def _usable(data: SiteData, files: Sequence[StoredFile]) -> list[StoredFile]:
    """The readable files of a segment. Of two that overlap, the one that reaches further stays."""
    inputs = inputs_by_id(data.connection, (each for f in files for each in f.input_ids or ()))
    kept: list[StoredFile] = []
    for file in sorted(files, key=lambda each: (-each.span[1], each.span[0])):
        is_clear = not kept or file.span[1] <= kept[-1].span[0]
        if is_clear and any(inputs[each].state == "stored" for each in file.input_ids or ()):
            with suppress(OSError):
                kept += [] if stored.fault_of(data.folder, file) else [file]
    return kept


def _stage(
    data: SiteData,
    source: str,
    segment_ns: int,
    subjects: list[Subject],
    left: list[StoredFile] | None,
    written: list[StoredFile],
) -> None:
    """Stage a segment's results. `left` are its readable files, if it has others too."""
    connection, staged_ns = data.connection, segment_ns
    earlier = _earlier_results(connection, source, segment_ns, subjects)
    if left is not None and earlier:
        # The results on record stand for what cannot be read, and the later rows follow them.
        end_ns = max(row.last_valid_ns or 0 for row in earlier)
        first_ns = min(row.first_ns or 0 for row in earlier)
        if not any(
            file.span[0] < first_ns or file.span[0] <= end_ns < file.span[1] for file in left
        ):
            older = [replace(file, state="live") for file in left if file.span[1] <= end_ns]
            if len(older) == len(left):
                return
            stored.set_state(connection, older, "hidden")
            staged_ns += 1
    reader = SignalReader(data, subjects, segment_ns, segment_ns)
    rows, found, _ = compute_segment(data.plan, reader, subjects, segment_ns)
    blank = dict.fromkeys(staged.c.keys()) | {"source": source, "segment_ns": staged_ns}
    upsert_rows(connection, staged, [blank | {"subject": key} | row for key, row in rows.items()])
    for analysis in data.plan.analyses:
        own = {key: each for key, each in found.items() if key.startswith(analysis.prefix)}
        for kind, (schema, _) in analysis.segment_files().items():
            parts = [
                (key.removeprefix(analysis.prefix), each.rows[kind])
                for key, each in own.items()
                if kind in each.rows
            ]
            if parts:
                old = stored.files_of_segment(connection, [kind], source, staged_ns)
                stored.set_state(connection, old, "retired")
                frame = subject_frame(schema, parts)
                written.append(stored.write_file(data.folder, kind, source, staged_ns, frame))
                stored.register(connection, written[-1:], "staged")


def _earlier_results(
    connection: Connection, source: str, segment_ns: int, subjects: list[Subject]
) -> list[Row]:
    """The results on record for a segment, if every subject has one that follows its settings."""
    length_ns, rows = segment_lengths_ns(connection)[source], dict[str, Row]()
    for table in (results, staged):
        here = table.c.source == source, table.c.segment_ns == segment_ns
        rows |= {row.subject: row for row in connection.execute(select(table).where(*here))}
    wanted = {each.key: each.fingerprint(segment_ns, length_ns) for each in subjects}
    current = [row for key, row in rows.items() if row.fingerprint == wanted.get(key, "")]
    return current if len(current) == len(wanted) else []


def _publish_what_folds(data: SiteData) -> dict[str, int]:
    failed: dict[str, Subject] = {}
    while True:
        try:
            with data.connection.begin_nested():
                return publish_sources(data, set(), list(failed.values()))
        except SubjectsFailed as error:
            if failed.keys() >= {each.key for each in error.subjects}:
                raise
            failed |= {each.key: each for each in error.subjects}
