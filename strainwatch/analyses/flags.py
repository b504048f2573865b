"""The catalog's list of the periods in which a subject's readings are suspect."""

from typing import Any

from sqlalchemy import Connection, select

from strainwatch.signals.limits import STANDING
from strainwatch.store.database import insert_rows
from strainwatch.store.schema import flags, results

Listed = dict[str, Any]
# By channel, the value at which it is stuck.
Levels = dict[str, float | None]

_COLUMNS = ("kind", "channel", "start_ns", "end_ns", "is_removed")
_SEGMENTS = select(*results.c["segment_ns", "last_valid_ns", "flags"])


def list_flags(connection: Connection, key: str, from_ns: int) -> None:
    """Make a subject's rows of `flags` anew from its published results, from a segment on.

    A value that stands from a segment's start is stuck only if the segment before ended stuck at it.
    """
    connection.execute(flags.delete().where(flags.c.subject == key, flags.c.segment_ns >= from_ns))
    levels, rows = _stuck_before(connection, key, from_ns), []
    later = _SEGMENTS.where(results.c.subject == key, results.c.segment_ns >= from_ns)
    for segment_ns, last_ns, listed in connection.execute(later.order_by(results.c.segment_ns)):
        kept = [
            flag | {"kind": "stuck"} if flag["kind"] == STANDING else flag
            for flag in listed or ()
            if flag["kind"] != STANDING or levels.get(flag["channel"]) == flag["level"]
        ]
        place = {"subject": key, "segment_ns": segment_ns}
        rows += [{name: flag[name] for name in _COLUMNS} | place for flag in kept]
        if last_ns is not None:
            levels = _stuck_at_end(kept, last_ns)
    insert_rows(connection, flags, rows)


def _stuck_at_end(listed: list[Listed], last_ns: int) -> Levels:
    stuck = (flag for flag in listed if flag["kind"] == "stuck" and flag["end_ns"] >= last_ns)
    return {flag["channel"]: flag.get("level") for flag in stuck}


def _stuck_before(connection: Connection, key: str, from_ns: int) -> Levels:
    """The channels that were stuck at the last valid sample before a segment."""
    earlier = _SEGMENTS.where(
        results.c.subject == key, results.c.segment_ns < from_ns, results.c.samples > 0
    )
    last = connection.execute(earlier.order_by(results.c.segment_ns.desc()).limit(1)).first()
    if last is None or not last.flags:
        return {}
    stuck = select(flags.c.channel, flags.c.end_ns).where(
        flags.c.subject == key, flags.c.segment_ns == last.segment_ns, flags.c.kind == "stuck"
    )
    ends = set(map(tuple, connection.execute(stuck)))
    kept = [flag for flag in last.flags if (flag["channel"], flag["end_ns"]) in ends]
    return _stuck_at_end(kept, last.last_valid_ns)
