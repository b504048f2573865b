"""The columns that results were once made from, by which an edit that drops history is noticed."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from sqlalchemy import Connection, func, select

from strainwatch.record.spans import (
    Span,
    excluded,
    inputs_having,
    present_names,
    reach_of,
    uncovered,
)
from strainwatch.schemas.columns import names_of
from strainwatch.schemas.site import Site
from strainwatch.schemas.site_file import key_path
from strainwatch.schemas.times import LATEST_NS
from strainwatch.schemas.words import moment
from strainwatch.store.folder import open_folder
from strainwatch.store.notes import CHANNELS_NAME, read_note, write_note
from strainwatch.store.schema import inputs, subjects
from strainwatch.store.store import Store


class Use(NamedTuple):
    """A column that results are made from, or were until some time."""

    channel: str
    source: str
    names: list[str]
    # The subjects to which it gives the time base. They may go on with another channel.
    subjects: list[str]
    until_ns: int = LATEST_NS


def read_channels(site: Site) -> dict[str, Any]:
    return read_note(open_folder(site.site.store, site.folder), CHANNELS_NAME)


def _published(connection: Connection) -> dict[str, Use]:
    uses: dict[str, Use] = {}
    query = select(*subjects.c["subject", "published_settings"]).order_by(subjects.c.subject)
    for key, settings in connection.execute(query):
        columns = (settings or {}).get("columns", {})
        for index, (channel, (source, column)) in enumerate(columns.items()):
            use = uses.setdefault(channel, Use(channel, source, list(names_of(column)), []))
            use.subjects.extend([] if index else [key])
    return uses


def _dropped(
    connection: Connection, site: Site, note: dict[str, Any], now: dict[str, Use]
) -> Iterator[tuple[Use, Use, list[Span]]]:
    """Each earlier use that had a time which its successor lacks, with that one and that time."""
    stored_as = present_names(connection)
    heirs = {key: use for use in now.values() for key in use.subjects}
    for old in (Use(*each) for each in note.get("uses", ())):
        old = old._replace(source=stored_as.get(old.source, old.source))
        followers = [now.get(old.channel), *map(heirs.get, old.subjects)]
        for new in {use.channel: use for use in followers if use}.values():
            source = stored_as.get(new.source, new.source)
            if source == old.source and {*old.names} <= {*new.names}:
                continue
            covers = list(map(reach_of, inputs_having(connection, source, tuple(new.names))))
            if new.channel in site.channels:
                covers += excluded(site, site.channels[new.channel])
            had = (
                (row.first_good_ns, min(row.last_good_ns, old.until_ns))
                for row in inputs_having(connection, old.source, tuple(old.names))
            )
            if lost := list(uncovered(had, covers)):
                yield old, new._replace(source=source), lost


def dropped_columns(
    connection: Connection, site: Site, note: dict[str, Any]
) -> Iterator[tuple[str, str]]:
    """Each channel that lacks readings which its results once had, and a sentence on it."""
    told = set()
    for old, new, lost in _dropped(connection, site, note, _published(connection)):
        # A source that the site file does not name is reported as a whole.
        if new.channel in told or old.source not in site.sources:
            continue
        told.add(new.channel)
        mends = []
        if old.source != new.source:
            mends.append(
                f"take the source {old.source!r} out and add was = {old.source!r} to {new.source!r}"
            )
        if not {*old.names} <= {*new.names}:
            names = list(dict.fromkeys([*old.names, *new.names]))
            mends.append(f"set {key_path('channels', new.channel, 'column')} = {names!r}")
        yield (
            new.channel,
            f"Channel {new.channel!r} lacks readings between {moment(lost[0][0])} and "
            f"{moment(max(last_ns for _, last_ns in lost))} that the results had from the column "
            f"{old.names[-1]!r} of source {old.source!r}. If that is the same gauge, "
            f"{', and '.join(mends)}. If they are to go, run `strainwatch repair SITE --accept-loss`.",
        )


def note_columns(store: Store, site: Site, accepts_loss: bool = False) -> None:
    """Note the columns in use, and keep those that were dropped until that is mended or accepted."""
    before = read_note(store.folder, CHANNELS_NAME)
    with store.reading() as connection:

        def end_ns(source: str) -> int:
            last = select(func.max(inputs.c.last_good_ns)).where(inputs.c.source == source)
            return connection.scalar(last) or 0

        # A rebuilt catalog has no results yet.
        if not (now := _published(connection)):
            return
        dropped = [] if accepts_loss else _dropped(connection, site, before, now)
        uses = list(now.values())
        for old, _, _ in dropped:
            ended = old._replace(until_ns=min(old.until_ns, end_ns(old.source)))
            uses += [] if ended in uses else [ended]
        note = before | {"site": site.name, "uses": [list(use) for use in uses]}
        if accepts_loss:
            note["accepted_ns"] = {
                name: end_ns(channel.source) for name, channel in site.channels.items()
            }
    if note != before:
        write_note(store.folder, CHANNELS_NAME, note)
