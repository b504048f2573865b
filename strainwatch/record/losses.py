"""History that the results lack although it was once there, each with its mend."""

from collections.abc import Iterator
from functools import cache, partial
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, func, select

from strainwatch.record.earlier_columns import dropped_columns, read_channels
from strainwatch.record.earlier_stores import missing_stores, note_store
from strainwatch.record.spans import SPANS, excluded, layouts_of, uncovered
from strainwatch.schemas.columns import find_column, names_of
from strainwatch.schemas.errors import suggest
from strainwatch.schemas.site import Site
from strainwatch.schemas.site_file import key_path
from strainwatch.schemas.times import DAY_NS, EARLIEST_NS, LATEST_NS
from strainwatch.schemas.words import moment, plural, some
from strainwatch.store.schema import inputs, sources
from strainwatch.store.store import Store

# The names of the columns in each layout of a source.
Layouts = dict[str, list[str]]


class Loss(NamedTuple):
    # What it is about, the same from run to run.
    key: str
    sentence: str


def losses(connection: Connection, site: Site) -> list[Loss]:
    stores = (
        Loss(f"store {store_id}", text) for store_id, text in missing_stores(connection, site)
    )
    return [*stores, *unnamed_sources(connection, site), *stopped_columns(connection, site)]


def accept_losses(store: Store, site: Site) -> list[str]:
    """Go on without absent stores and unread columns, and return what is thereby given up."""
    with store.reading() as connection:
        before = losses(connection, site)
    note_store(store, site, forgets_others=True)
    with store.reading() as connection:
        left = losses(connection, site)
    return [loss.sentence.partition(". ")[0] + "." for loss in before if loss not in left]


def unnamed_sources(connection: Connection, site: Site) -> Iterator[Loss]:
    """The stored sources that the site file no longer names."""
    named = {each for name, source in site.sources.items() for each in (name, *source.was)}
    own = inputs.c
    for name in sorted(set(connection.scalars(select(sources.c.source))) - named):
        extent = select(func.sum(own.rows), func.min(own.first_good_ns), func.max(own.last_good_ns))
        rows, first_ns, last_ns = connection.execute(
            extent.where(own.source == name, own.state == "stored")
        ).one()
        if rows:
            yield Loss(
                f"source {name}",
                f"The store holds {plural(int(rows), 'row')} of the source {name!r}, {moment(first_ns)} "
                f"to {moment(last_ns)}, which the site file no longer names, so the results lack them. "
                f"If it was renamed, add was = {name!r} to the source. If it is to go, run "
                f"`strainwatch withdraw SITE --source {name}`.",
            )


def stopped_columns(connection: Connection, site: Site) -> Iterator[Loss]:
    """The channels whose column has stopped, was away for a time, or was changed for a shorter one."""
    note = read_channels(site)
    found = dict(dropped_columns(connection, site, note))
    for source in site.sources:
        if len(known := layouts_of(connection, source)) > 1:
            found = dict(_interrupted(connection, site, source, known, note)) | found
            found |= _stopped(connection, site, source, known)
    return (Loss(f"channel {name}", sentence) for name, sentence in found.items())


def _interrupted(
    connection: Connection, site: Site, source: str, known: Layouts, note: dict[str, Any]
) -> Iterator[tuple[str, str]]:
    """The channels in whose place some files in between have a column that nothing reads."""
    read = [*site.columns_read(source), *filter(None, [site.sources[source].status_column])]
    unread = {
        layout: {*names} - {find_column(column, names) for column in read}
        for layout, names in known.items()
    }
    # The channels of one table share their answer.
    between = cache(partial(_between, connection, source))
    for name, channel in site.channels.items():
        if channel.source != source:
            continue
        column = site.column_of(name)
        having = tuple(layout for layout, names in known.items() if find_column(column, names))
        beside = {each for layout in having for each in known[layout]}
        settled = [
            *excluded(site, channel),
            (EARLIEST_NS, note.get("accepted_ns", {}).get(name, EARLIEST_NS)),
        ]
        for layout in known:
            others = sorted(unread[layout] - beside)
            rows = between(layout, having) if others and having else []
            if lost := list(uncovered(((r.first_good_ns, r.last_good_ns) for r in rows), settled)):
                yield (
                    name,
                    f"Channel {name!r} lacks readings between {moment(lost[0][0])} and "
                    f"{moment(lost[-1][1])}: files such as {rows[0].path} have no column "
                    f"{names_of(column)[-1]!r}, and nothing reads their {some(list(map(repr, others)))}. "
                    f"If it had another name then, list both in {key_path('channels', name, 'column')}. "
                    "If not, exclude that time, or run `strainwatch repair SITE --accept-loss`.",
                )


def _between(
    connection: Connection, source: str, layout: str, having: tuple[str, ...]
) -> list[Row]:
    """A layout's inputs that lie between those of some others, unless it ever ran beside them."""
    own = inputs.c
    stored = SPANS.where(own.state + "" == "stored", own.source + "" == source)
    in_order = stored.order_by(own.last_good_ns)

    def following(at_ns: int) -> list[Row]:
        queries = (in_order.where(own.layout == each, own.last_good_ns >= at_ns) for each in having)
        return [row for query in queries for row in connection.execute(query.limit(1))]

    begun_ns = min((row.first_good_ns for row in following(EARLIEST_NS)), default=LATEST_NS)
    found = []
    with connection.execute(
        in_order.where(own.layout == layout, own.last_good_ns > begun_ns)
    ) as rows:
        for row in rows:
            middle_ns = (row.first_good_ns + row.last_good_ns) // 2
            # A stream's journal has only the channels that have spoken since it began.
            if row.format == "journal" or not (later := following(middle_ns)):
                break
            if any(each.first_good_ns <= middle_ns for each in later):
                return []
            if middle_ns > begun_ns:
                found.append(row)
    return found


def _stopped(
    connection: Connection, site: Site, source: str, known: Layouts
) -> Iterator[tuple[str, str]]:
    """The channels whose column was in a source's files and is not in the latest."""
    latest = [row for layout in known if (row := _latest(connection, source, layout))]
    latest.sort(key=lambda row: row.last_good_ns, reverse=True)
    for name, channel in site.channels.items():
        column = site.column_of(name)
        last = next((row for row in latest if find_column(column, known[row.layout])), None)
        if channel.source != source or last is None:
            continue
        for row in latest:
            is_excluded = any(
                each.start_ns <= row.last_good_ns < each.end_ns for each in channel.exclude
            )
            if not is_excluded and _took_over(connection, row, last):
                wanted = names_of(column)[-1]
                yield (
                    name,
                    f"Channel {name!r} has no readings after {moment(last.last_good_ns)}: "
                    f"{row.path} has no column {wanted!r}.{suggest(wanted, known[row.layout])} If it was "
                    f"renamed, list both names in {key_path('channels', name, 'column')}. If the "
                    "gauge is gone, exclude the channel from then on.",
                )
                break


def _latest(
    connection: Connection, source: str, layout: str, before_ns: int | None = None
) -> Row | None:
    own = inputs.c
    # Only the layout is tested by the database, so that it takes the index that has the order.
    query = select(
        *own["source", "state", "layout", "path", "format", "first_good_ns", "last_good_ns"]
    )
    query = query.where(own.layout == layout, own.last_good_ns.is_not(None))
    query = query if before_ns is None else query.where(own.first_good_ns < before_ns)
    found = query.where(own.state + "" == "stored", own.source + "" == source)
    return connection.execute(found.order_by(own.last_good_ns.desc()).limit(1)).first()


def _took_over(connection: Connection, row: Row, last: Row) -> bool:
    """Whether files like one followed the last that had a column, and did not run beside it."""
    # A stream's journal has only the channels that have spoken since it began.
    grace_ns = DAY_NS if row.format == "journal" else 0
    if row.last_good_ns <= last.last_good_ns + grace_ns:
        return False
    beside = _latest(connection, row.source, row.layout, before_ns=last.last_good_ns)
    return beside is None or beside.last_good_ns <= last.first_good_ns
