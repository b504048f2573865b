"""History that the results lack although it was once there, each with its mend."""

from collections.abc import Iterator
from typing import NamedTuple

from sqlalchemy import Connection, Row, func, select

from strainwatch.record.earlier_stores import missing_stores
from strainwatch.schemas.columns import find_column, names_of
from strainwatch.schemas.errors import suggest
from strainwatch.schemas.site import Site
from strainwatch.schemas.site_file import key_path
from strainwatch.schemas.times import DAY_NS
from strainwatch.schemas.words import moment, plural
from strainwatch.store.schema import inputs, layouts, sources


class Loss(NamedTuple):
    # What it is about, the same from run to run.
    key: str
    sentence: str


def losses(connection: Connection, site: Site) -> list[Loss]:
    stores = (
        Loss(f"store {store_id}", text) for store_id, text in missing_stores(connection, site)
    )
    return [*stores, *unnamed_sources(connection, site), *stopped_columns(connection, site)]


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
    """The channels whose column was in a source's files and is not in the latest."""
    for source in site.sources:
        known: dict[str, list[str]] = dict(
            connection.execute(
                select(*layouts.c["layout", "names"]).where(layouts.c.source == source)
            ).all()
        )
        if len(known) < 2:
            continue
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
                    yield Loss(
                        f"channel {name}",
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
