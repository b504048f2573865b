"""The stretches of time that inputs cover, and what is left of one beside others."""

from collections.abc import Iterable, Iterator

from sqlalchemy import Connection, Row, select

from strainwatch.schemas.channel import Channel
from strainwatch.schemas.columns import ColumnName, find_column
from strainwatch.schemas.site import Site
from strainwatch.store.schema import inputs, layouts, sources

# The first and the last moment, both included.
Span = tuple[int, int]

SPANS = select(*inputs.c["path", "format", "rows", "first_good_ns", "last_good_ns"])


def reach_of(row: Row) -> Span:
    """An input's span and most of a step to either side, so that it meets the next file's."""
    step_ns = (row.last_good_ns - row.first_good_ns) // max(row.rows - 1, 1)
    return row.first_good_ns - step_ns * 3 // 4, row.last_good_ns + step_ns * 3 // 4


def uncovered(spans: Iterable[Span], covers: Iterable[Span]) -> Iterator[Span]:
    """The parts of some spans that no cover reaches."""
    waiting = sorted(covers, reverse=True)
    for first_ns, last_ns in sorted(spans):
        while waiting and waiting[-1][1] < first_ns:
            waiting.pop()
        for low_ns, high_ns in reversed(waiting):
            if low_ns > last_ns or first_ns > last_ns:
                break
            if low_ns > first_ns:
                yield first_ns, low_ns - 1
            first_ns = max(first_ns, high_ns + 1)
        if first_ns <= last_ns:
            yield first_ns, last_ns


def excluded(site: Site, channel: Channel) -> list[Span]:
    periods = (*channel.exclude, *site.sources[channel.source].exclude)
    return [(each.start_ns, each.end_ns) for each in periods]


def present_names(connection: Connection) -> dict[str, str]:
    """For each name that a stored source has or had, the one under which it is stored."""
    rows = connection.execute(select(*sources.c["source", "was"])).all()
    earlier = {each: name for name, was in rows for each in was or ()}
    return earlier | {name: name for name, _ in rows}


def layouts_of(connection: Connection, source: str) -> dict[str, list[str]]:
    query = select(*layouts.c["layout", "names"]).where(layouts.c.source == source)
    return dict(connection.execute(query).all())


def inputs_having(connection: Connection, source: str, column: ColumnName) -> list[Row]:
    """The inputs in the record that have a column."""
    known, own = layouts_of(connection, source), inputs.c
    having = [layout for layout, names in known.items() if find_column(column, names)]
    stored = own.source == source, own.state == "stored", own.last_good_ns.is_not(None)
    return list(connection.execute(SPANS.where(own.layout.in_(having), *stored)))
