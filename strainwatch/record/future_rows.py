"""Releasing rows that were held as lying in the future, once their time has come."""

import time

from sqlalchemy import Connection, Row, select

from strainwatch.record.input_states import decisions_changed
from strainwatch.record.segments import files_of_input, need_merge, segment_lengths_ns
from strainwatch.schemas.site import Site
from strainwatch.schemas.times import DAY_NS, MINUTE_NS
from strainwatch.store import files as stored
from strainwatch.store.folder import Folder
from strainwatch.store.schema import held, inputs, seen_paths, sources


def release_due_rows(connection: Connection, folder: Folder, site: Site, source: str) -> None:
    """Have their files read again, or take the rows from the store where the file is gone."""
    now_ns = time.time_ns()
    # These words are in the reasons that stores of every format hold.
    waiting = (
        held.c.source == source,
        held.c.segment_ns.is_(None),
        held.c.reason.contains(" is in the future."),
    )
    for entry in connection.execute(select(held).where(*waiting, held.c.first_ns <= now_ns)).all():
        row = connection.execute(select(inputs).where(inputs.c.id == entry.input_id)).one()
        # A file that runs far ahead is read again once a day, and not by every run.
        if row.state != "stored" or (entry.last_ns > now_ns and now_ns - row.ingested_ns < DAY_NS):
            continue
        from strainwatch.record.identity import Lineage

        if home := next(Lineage(connection, site).homes(row), None):
            connection.execute(
                inputs.update().where(inputs.c.id == row.id).values(is_outdated=True)
            )
            here = seen_paths.c.source == source, seen_paths.c.path == home
            connection.execute(seen_paths.update().where(*here).values(is_pending=True))
        elif entry.last_ns <= now_ns:
            _release_from_store(connection, folder, site, row, entry)


def _release_from_store(
    connection: Connection, folder: Folder, site: Site, row: Row, entry: Row
) -> None:
    """Take held rows in, if they are in order and go on from the input's others. A stray stamp stays held."""
    from strainwatch.record.sample_writer import SampleWriter
    from strainwatch.schemas.tables import INPUT_ID, TIME

    if row.last_good_ns is not None and not 0 < entry.first_ns - row.last_good_ns <= DAY_NS:
        return
    extent = (entry.first_ns, entry.last_ns), entry.rows
    own = (
        f
        for f in files_of_input(connection, row)
        if f.kind == "held" and (f.span, f.rows) == extent
    )
    file = next(own, None)
    if file is None or stored.fault_of(folder, file):
        return
    frame = stored.read_file(folder, file)
    if not frame[TIME].is_sorted():
        return
    length_ns = (site.sources[row.source].segment_minutes or 0) * MINUTE_NS or None
    writer = SampleWriter(
        folder, row.source, row.id, segment_lengths_ns(connection).get(row.source, length_ns)
    )
    writer.add(frame[TIME].to_physical().to_numpy(), frame.drop(TIME, INPUT_ID))
    writer.flush()
    stored.register(connection, writer.files, "hidden")
    stored.set_state(connection, [file], "retired")
    connection.execute(held.delete().where(held.c.id == entry.id))
    need_merge(connection, {(row.source, each.segment_ns) for each in writer.files})
    grown = {
        "first_good_ns": row.first_good_ns or entry.first_ns,
        "last_good_ns": entry.last_ns,
        "resume": None,
    }
    grown["rows_per_stamp"] = max(row.rows_per_stamp, writer.rows_per_stamp)
    connection.execute(inputs.update().where(inputs.c.id == row.id).values(grown))
    this = sources.c.source == row.source
    units = dict.fromkeys(writer.columns) | (
        connection.scalar(select(sources.c.units).where(this)) or {}
    )
    connection.execute(
        sources.update().where(this).values(units=units, segment_length_ns=writer.segment_length_ns)
    )
    decisions_changed(connection)
