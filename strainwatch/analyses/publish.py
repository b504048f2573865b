"""Making the staged results the current ones, in one transaction with all that follows from them."""

import time
from collections.abc import Iterable
from itertools import groupby
from typing import Any

from sqlalchemy import Connection, Row, func, select

from strainwatch.alerts.review import ON_RESULTS, review_alerts
from strainwatch.analyses.dams.judge import judge_dams
from strainwatch.analyses.history import record_replaced_results
from strainwatch.analyses.plan import Plan
from strainwatch.analyses.rules import Review
from strainwatch.analyses.subject import DetailSubject, Subject
from strainwatch.record.extent import Extent
from strainwatch.schemas.times import DAY_NS, EARLIEST_NS
from strainwatch.schemas.version import __version__
from strainwatch.store.database import insert_into, insert_rows
from strainwatch.store.files import find_files, set_state
from strainwatch.store.schema import (
    days,
    flags,
    folds,
    header,
    ledger,
    objects,
    results,
    segments,
    staged,
    stale,
    subjects,
)
from strainwatch.store.store import Store


def publish(store: Store, plan: Plan) -> None:
    """A source that still has stale segments keeps its old results; the others go ahead."""
    with store.writing() as connection:
        blocked = set(connection.scalars(select(stale.c.source).distinct()))
        blocked |= set(connection.scalars(select(segments.c.source).where(segments.c.needs_merge)))
        rows = [row for row in connection.execute(select(subjects)) if row.source not in blocked]
        revisions = {row.subject: reason for row in rows if (reason := _revision(plan, row))}
        record_replaced_results(connection, plan, revisions)
        changed_from_ns = _promote_results(connection, blocked)
        _promote_files(connection, blocked)
        for row in rows:
            key, subject = row.subject, plan.subjects.get(row.subject)
            if subject is None:
                for table in (subjects, days, folds, ledger):
                    connection.execute(table.delete().where(table.c.subject == key))
                continue
            change: dict[str, Any] = {"version": __version__, "revision_reason": None}
            if row.published_fingerprint != row.fingerprint:
                changed_from_ns[key] = EARLIEST_NS
                change |= {
                    "published_fingerprint": row.fingerprint,
                    "published_settings": subject.record(),
                }
            if key in changed_from_ns:
                _roll_up(connection, subject, changed_from_ns[key])
            if key in changed_from_ns or key in revisions:
                connection.execute(
                    subjects.update().where(subjects.c.subject == key).values(change)
                )
        judged_from_ns = judge_dams(connection, plan, changed_from_ns, blocked)
        # What a revision takes away may have been the ground of an alert that began long before.
        reviewed_from_ns = changed_from_ns | dict.fromkeys(revisions, EARLIEST_NS)
        review_alerts(
            Review(connection, store.folder, plan, reviewed_from_ns, judged_from_ns), ON_RESULTS
        )
        connection.execute(header.update().values(last_run_ns=time.time_ns()))


def _revision(plan: Plan, row: Row) -> str | None:
    """Why a subject's past results are about to change, other than by more data."""
    if row.subject not in plan.subjects:
        return "removed from the site file"
    if row.published_fingerprint not in (None, row.fingerprint):
        return "settings changed"
    return row.revision_reason


def _promote_results(connection: Connection, blocked: set[str]) -> dict[str, int]:
    """Returns the earliest changed segment of each subject."""
    ready = staged.c.source.not_in(blocked)
    earliest = select(staged.c.subject, func.min(staged.c.segment_ns)).where(ready)
    changed_from_ns = dict(connection.execute(earliest.group_by(staged.c.subject)).all())
    copy = insert_into(connection, results).from_select(
        list(results.c), select(staged).where(ready)
    )
    fields = {c.name: copy.excluded[c.name] for c in results.c if not c.primary_key}
    connection.execute(
        copy.on_conflict_do_update(index_elements=list(results.primary_key), set_=fields)
    )
    connection.execute(staged.delete().where(ready))
    for key, from_ns in changed_from_ns.items():
        later = (results.c.subject == key, results.c.segment_ns >= from_ns)
        connection.execute(results.delete().where(*later, results.c.fingerprint.is_(None)))
        connection.execute(
            flags.delete().where(flags.c.subject == key, flags.c.segment_ns >= from_ns)
        )
        flagged = select(results.c.segment_ns, results.c.flags).where(
            *later, results.c.flags.is_not(None)
        )
        rows = [
            {**flag, "subject": key, "segment_ns": segment_ns}
            for segment_ns, listed in connection.execute(flagged)
            for flag in listed
        ]
        insert_rows(connection, flags, rows)
    return changed_from_ns


def _promote_files(connection: Connection, blocked: set[str]) -> None:
    fresh = [
        f for f in find_files(connection, objects.c.state == "staged") if f.source not in blocked
    ]
    for source, group in groupby(fresh, key=lambda file: file.source):
        places = {(file.kind, file.segment_ns) for file in group}
        places |= {("day-bins", segment_ns // DAY_NS * DAY_NS) for _, segment_ns in places}
        times_ns = [segment_ns for _, segment_ns in places]
        nearby = objects.c.segment_ns.between(min(times_ns), max(times_ns))
        old = [
            file
            for file in find_files(connection, objects.c.source == source, nearby)
            if file.state == "live" and (file.kind, file.segment_ns) in places
        ]
        set_state(connection, old, "retired")
    set_state(connection, fresh, "live")


def _roll_up(connection: Connection, subject: Subject, from_ns: int) -> None:
    from_day_ns = max(from_ns // DAY_NS * DAY_NS, EARLIEST_NS)
    later = select(results).where(
        results.c.subject == subject.key,
        results.c.source == subject.source,
        results.c.segment_ns >= from_day_ns,
    )
    changed = group_by_day(connection.execute(later.order_by(results.c.segment_ns)))
    connection.execute(
        days.delete().where(days.c.subject == subject.key, days.c.day_ns >= from_day_ns)
    )
    totals = ((day_ns, Extent.total(map(Extent.from_row, rows))) for day_ns, rows in changed)
    rows = [
        {"subject": subject.key, "day_ns": day_ns, **total._asdict()} for day_ns, total in totals
    ]
    insert_rows(connection, days, rows)
    if isinstance(subject, DetailSubject):
        # Here, as an idle run should not wait for numba.
        from strainwatch.analyses.details.fold import accumulate

        accumulate(connection, subject, from_day_ns, changed)


def group_by_day(rows: Iterable[Any]) -> list[tuple[int, list[Any]]]:
    groups = groupby(rows, key=lambda row: row.segment_ns // DAY_NS * DAY_NS)
    return [(day_ns, list(members)) for day_ns, members in groups]
