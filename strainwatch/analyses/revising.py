"""Following an edit from a segment's stored results, where it leaves the signal as it was."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache, partial
from typing import Any

from sqlalchemy import Connection, Row, select

from strainwatch.analyses.plan import Plan
from strainwatch.analyses.protocol import SegmentResult
from strainwatch.analyses.segment_files import read_by_subject
from strainwatch.analyses.staleness import Work
from strainwatch.analyses.subject import Subject
from strainwatch.schemas.errors import StoreError
from strainwatch.store.files import StoredFile
from strainwatch.store.folder import Folder
from strainwatch.store.schema import results, staged, stale


def revisable_results(
    connection: Connection, batch: Sequence[Work], subjects: Sequence[Subject]
) -> dict[int, dict[str, Row]]:
    """By segment, each subject's newest result, unless it must be made from the samples."""
    found: dict[int, dict[str, Row]] = defaultdict(dict)
    keys = {each.key for each in subjects if each.revisable}
    wanted = {(work.segment_ns, key) for work in batch for key in work.subjects if key in keys}
    starts_ns = [work.segment_ns for work in batch]

    def here(own: Any) -> tuple[Any, ...]:
        return own.subject.in_(keys), own.source == batch[0].source, own.segment_ns.in_(starts_ns)

    if wanted:
        marks = select(stale.c.segment_ns, stale.c.subject).where(stale.c.is_edit.is_not(True))
        wanted -= set(map(tuple, connection.execute(marks.where(*here(stale.c)))))
    for table in (results, staged) if wanted else ():
        for row in connection.execute(select(table).where(*here(table.c))):
            if (row.segment_ns, row.subject) in wanted:
                found[row.segment_ns][row.subject] = row
    return found


def revise_segment(
    plan: Plan, folder: Folder, rows: dict[str, Row], files: Sequence[StoredFile], length_ns: int
) -> dict[str, SegmentResult]:
    """The new results, with all their fields, for those of a segment's that can do without the samples.

    `files` are the segment's, the oldest first.
    """
    newest = {file.kind: file for file in files}
    table = cache(lambda kind: read_by_subject(folder, newest[kind]) if kind in newest else {})

    def rows_of(name: str, kind: str) -> Sequence[Any] | None:
        return table(kind).get(name)

    revised = {}
    for key, row in rows.items():
        subject, analysis = plan.subjects[key], plan.analysis_of(key)
        wanted = subject.fingerprint(row.segment_ns, length_ns)
        if (row.fingerprint or "").partition("-")[0] != wanted.partition("-")[0]:
            continue
        name = key.removeprefix(analysis.prefix)
        try:
            result = analysis.revise(subject, row, partial(rows_of, name))
        except StoreError:
            # Counting again replaces a damaged file of results.
            return {}
        if result:
            fields = (
                dict(zip(results.c.keys(), row, strict=True))
                | result.fields
                | {"fingerprint": wanted}
            )
            revised[key] = result._replace(fields=fields)
    return revised
