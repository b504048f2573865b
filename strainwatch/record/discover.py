"""Which files are new, changed, or to be tried again."""

from dataclasses import dataclass

from sqlalchemy import Connection, bindparam, func, select

from strainwatch.connectors.discovery import Listed, inputs_among, list_matches
from strainwatch.record.future_rows import release_due_rows
from strainwatch.record.input_states import decisions_changed
from strainwatch.schemas.alert import RECORD_RULE_KEYS
from strainwatch.schemas.errors import UsageError
from strainwatch.schemas.section import fingerprint
from strainwatch.schemas.site import Site, Source
from strainwatch.schemas.site_file import key_path
from strainwatch.schemas.times import EARLIEST_NS, LATEST_NS, MINUTE_NS
from strainwatch.store.alert_schema import alerts, watches
from strainwatch.store.database import upsert_rows
from strainwatch.store.folder import Folder, open_folder
from strainwatch.store.schema import header, inputs, seen_paths, segments, sources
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
    with store.writing() as connection:
        follow_renames(connection, store.folder, site)
        backups = filter(None, [site.site.backup, connection.scalar(select(header.c.backup_place))])
        skipped += [open_folder(each, site.folder).address("") for each in backups]
    arrivals: list[Arrival] = []
    for name, source in site.sources.items():
        found = list_matches(source.path, site.folder)
        with store.writing() as connection:
            _follow_settings(connection, site, name)
            release_due_rows(connection, store.folder, site, name)
            unchanged = _unchanged(connection, site, name, found)
            next_id = (connection.scalar(select(func.max(inputs.c.id))) or 0) + 1
        for entry in inputs_among(found - unchanged, found, site.folder, skipped):
            arrivals.append(Arrival(name, *entry, input_id=next_id + len(arrivals)))
    return arrivals


def follow_renames(connection: Connection, folder: Folder, site: Site) -> None:
    """Give each source the history of the names that it `was`."""
    on_sources = [on for on, keys in RECORD_RULE_KEYS.items() if keys.watches == "source"]
    for name, earlier in ((name, each) for name, own in site.sources.items() for each in own.was):
        if old := connection.execute(select(sources).where(sources.c.source == earlier)).first():
            from strainwatch.record.renaming import carry_over

            carry_over(connection, folder, site, old, name)
            connection.execute(
                watches.delete().where(watches.c.kind.in_(on_sources), watches.c.subject == earlier)
            )
            about = alerts.c.kind.in_(on_sources), alerts.c.subject == earlier
            connection.execute(alerts.update().where(*about).values(subject=name))


def reread_sources(connection: Connection, site: Site) -> list[str]:
    """The sources whose settings for reading have changed since the last run."""
    known = dict(connection.execute(select(sources.c.source, sources.c.read_with)).all())
    current = (
        (name, read_with(each, EARLIEST_NS, LATEST_NS)) for name, each in site.sources.items()
    )
    return [name for name, wanted in current if known.get(name, wanted) != wanted]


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
    if known and not known.is_screened:
        connection.execute(
            segments.update().where(segments.c.source == name).values(needs_merge=True)
        )
    elif known and known.read_with == current:
        return
    upsert_rows(connection, sources, [{"source": name, "read_with": current, "is_screened": True}])
    decisions_changed(connection)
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
