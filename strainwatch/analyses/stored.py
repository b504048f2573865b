"""What the catalog holds for a subject of any analysis: its results, extents and flags."""

from collections.abc import Iterable
from itertools import groupby
from typing import Any

from sqlalchemy import Connection, Row, func, select

from strainwatch.analyses.plan import Plan
from strainwatch.analyses.protocol import Day
from strainwatch.analyses.subject import Subject
from strainwatch.record.extent import Extent
from strainwatch.record.timeline import Timeline, Watching
from strainwatch.schemas.period import Period
from strainwatch.schemas.times import DAY_NS, EARLIEST_NS, day_of
from strainwatch.store.database import labelled_span, row_json
from strainwatch.store.schema import days, flags, results, subjects


def load_timeline(connection: Connection, plan: Plan, key: str) -> Timeline:
    """Read the time that a subject's record stands for, even if it has left the site file."""
    columns = (days.c[name] for name in Extent._fields)
    query = select(days.c.day_ns, *columns).where(days.c.subject == key).order_by(days.c.day_ns)
    extents = {row[0]: Extent._make(row[1:]) for row in connection.execute(query).all()}
    stuck = select(flags.c.start_ns, flags.c.end_ns).where(
        flags.c.subject == key, flags.c.kind == "stuck", ~flags.c.is_removed
    )
    watching = Watching(False, None, False)
    if subject := plan.subjects.get(key):
        watching = plan.analysis_of(key).watching(plan.site, subject)
    return Timeline(extents, watching, list(map(Period._make, connection.execute(stuck))))


def extent_between(connection: Connection, key: str, start_ns: int, end_ns: int) -> Extent:
    """The extent of the segments with rows in a period, which may reach a little beyond it."""
    query = select(*(results.c[name] for name in Extent._fields[:-1])).where(
        results.c.subject == key,
        results.c.last_valid_ns.is_(None) | (results.c.last_valid_ns >= start_ns),
        results.c.end_ns > start_ns,
        results.c.first_ns < end_ns,
        results.c.segment_ns > max(start_ns - DAY_NS, EARLIEST_NS),
    )
    return Extent.total(Extent(*row) for row in connection.execute(query))


def flag_summary(connection: Connection, key: str) -> list[dict[str, Any]]:
    """What was flagged on a subject, by kind and channel, from the first time to the last."""
    group = flags.c.kind, flags.c.channel, flags.c.is_removed.label("removed")
    span = labelled_span(flags.c.start_ns, flags.c.end_ns)
    query = select(*group, func.count().label("periods"), *span).where(flags.c.subject == key)
    return list(map(row_json, connection.execute(query.group_by(*group).order_by(*group))))


def results_by_day(
    connection: Connection, subject: Subject, from_ns: int = EARLIEST_NS
) -> list[Day]:
    """A subject's rows of `results`, from a segment on."""
    own = results.c.subject == subject.key, results.c.source == subject.source
    later = select(results).where(*own, results.c.segment_ns >= from_ns)
    return group_by_day(connection.execute(later.order_by(results.c.segment_ns)))


def group_by_day(rows: Iterable[Any]) -> list[Day]:
    groups = groupby(rows, key=lambda row: day_of(row.segment_ns))
    return [(day_ns, list(members)) for day_ns, members in groups]


def published_subjects(connection: Connection) -> dict[str, Row]:
    """The rows of `subjects` that have results, by key."""
    published = select(subjects).where(subjects.c.published_settings.is_not(None))
    return {row.subject: row for row in connection.execute(published)}
