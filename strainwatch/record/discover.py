"""Which files are new, changed, or to be tried again."""

from dataclasses import dataclass

from sqlalchemy import Connection, bindparam, func, select

from strainwatch.connectors.discovery import Listed, inputs_among, list_matches
from strainwatch.schemas.errors import UsageError
from strainwatch.schemas.section import fingerprint
from strainwatch.schemas.site import Site, Source
from strainwatch.schemas.site_file import key_path
from strainwatch.schemas.times import EARLIEST_NS, LATEST_NS, MINUTE_NS
from strainwatch.store.database import upsert_rows
from strainwatch.store.schema import inputs, seen_paths, sources
from strainwatch.store.store import Store


@dataclass(frozen=True)
class Arrival:
    source: str
    path: str
    size: int
    modified_ns: int
    # The id that its content gets, should it be new.
    input_id: int


def read_with(source: Source, first_ns: int | None, last_ns: int | None) -> str:
    """The fingerprint of the settings that decide how a file of that period is read."""
    return fingerprint(source.affecting(first_ns or 0, last_ns or 0))


def discover(store: Store, site: Site) -> list[Arrival]:
    """List the sources' folders, and return the files that have to be read."""
    skipped = [store.folder.address(""), str(site.path)]
    skipped += [str(site.report_path)] if site.report_path else []
    arrivals: list[Arrival] = []
    for name, source in site.sources.items():
        found = list_matches(source.path, site.folder)
        with store.writing() as connection:
            _follow_settings(connection, site, name)
            unchanged = _unchanged(connection, site, name, found)
            next_id = (connection.scalar(select(func.max(inputs.c.id))) or 0) + 1
        for entry in inputs_among(found - unchanged, found, site.folder, skipped):
            arrivals.append(Arrival(name, *entry, input_id=next_id + len(arrivals)))
    return arrivals


def _unchanged(connection: Connection, site: Site, source: str, found: set[Listed]) -> set[Listed]:
    here = seen_paths.c.source == source
    own = seen_paths.c
    refusals = select(own.path, own.site_digest).where(here, own.refusal > "")
    refused = connection.execute(refusals).all()
    present = {path for path, _, _ in found} if refused else set()
    if gone := [{"gone": path} for path, _ in refused if path not in present]:
        connection.execute(seen_paths.delete().where(here, own.path == bindparam("gone")), gone)
    retried = {path for path, digest in refused if digest != site.digest}
    seen = select(own.path, own.size, own.modified_ns).where(here, ~own.is_pending)
    # The driver's own tuples: making a Row of each would double the cost of a large folder.
    with connection.execute(seen) as result:
        listed = set(result.cursor.fetchall())
    return {each for each in listed if each[0] not in retried} if retried else listed


def _follow_settings(connection: Connection, site: Site, name: str) -> None:
    """Have the files read again whose reading a changed setting, such as the zone, would alter."""
    source = site.sources[name]
    known = connection.execute(select(sources).where(sources.c.source == name)).first()
    length_ns = known.segment_length_ns if known else None
    if length_ns and source.segment_minutes not in (None, length_ns // MINUTE_NS):
        raise UsageError(
            f"{site.path}: {key_path('sources', name, 'segment_minutes')}: the store already holds "
            f"segments of {length_ns // MINUTE_NS} minutes. Keep that, or start a new store."
        )
    current = read_with(source, EARLIEST_NS, LATEST_NS)
    if known and known.read_with == current:
        return
    upsert_rows(connection, sources, [{"source": name, "read_with": current}])
    periods = select(*inputs.c["id", "first_ns", "last_ns", "read_with"])
    taken = periods.where(inputs.c.source == name, inputs.c.state != "superseded")
    marks = [
        {"id": row.id, "is_outdated": row.read_with != read_with(source, row.first_ns, row.last_ns)}
        for row in connection.execute(taken)
    ]
    upsert_rows(connection, inputs, marks)
    outdated = select(inputs.c.id).where(inputs.c.state == "stored", inputs.c.is_outdated)
    holding = seen_paths.c.input_id.in_(outdated)
    connection.execute(seen_paths.update().where(holding).values(is_pending=True))
