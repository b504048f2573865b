"""The catalog's list of the periods in which a subject's readings are suspect."""

from sqlalchemy import Connection, select

from strainwatch.store.database import insert_rows
from strainwatch.store.schema import flags, results


def list_flags(connection: Connection, key: str, from_ns: int) -> None:
    """Make a subject's rows of `flags` anew from its published results, from a segment on."""
    connection.execute(flags.delete().where(flags.c.subject == key, flags.c.segment_ns >= from_ns))
    flagged = select(*results.c["segment_ns", "flags"]).where(results.c.flags.is_not(None))
    found = connection.execute(
        flagged.where(results.c.subject == key, results.c.segment_ns >= from_ns)
    )
    rows = [{**flag, "subject": key, "segment_ns": at} for at, some in found for flag in some]
    insert_rows(connection, flags, rows)
