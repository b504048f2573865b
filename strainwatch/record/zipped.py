"""Keeping two records of the same time apart: where they have other stamps, the later is held.

A merge finds the pairs. Which rows are held then follows from the pairs, the inputs' order and
their whole spans, so it does not depend on where segments are cut.
"""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Row, select

from strainwatch.record.input_rows import inputs_by_id, update_input
from strainwatch.record.segments import files_of_input, need_merge
from strainwatch.schemas.columns import find_column
from strainwatch.schemas.site import Site
from strainwatch.schemas.times import EARLIEST_NS, LATEST_NS
from strainwatch.store.schema import zips


def covered_share(row: Row, by: Row) -> float:
    """How much of one input's time lies within another's."""
    common_ns = min(row.last_good_ns, by.last_good_ns) - max(row.first_good_ns, by.first_good_ns)
    return 0.0 if common_ns < 0 else (common_ns + 1) / (row.last_good_ns - row.first_good_ns + 1)


def settle_zips(connection: Connection, site: Site) -> None:
    """Decide which rows yield to another input's, and have those merged again whose fate changed.

    An input that lies mostly within an earlier one is held whole. Otherwise only the common time
    is, so that a few seconds of overlap do not cost a day. A column that no channel reads, such
    as the battery of two loggers, decides nothing.
    """
    pairs = connection.execute(select(zips)).all()
    known = inputs_by_id(connection, (each for pair in pairs for each in pair[:2]))
    rivals: dict[int, set[int]] = {input_id: set() for input_id in known}
    for one, other, name in pairs:
        if any(find_column(column, [name]) for column in site.columns_read(known[one].source)):
            rivals[one].add(other)
            rivals[other].add(one)
    standing: dict[int, Row] = {}
    for row in sorted(known.values(), key=lambda row: (row.rank, row.id)):
        if row.source not in site.sources:
            continue
        winners = [standing[each] for each in sorted(rivals[row.id]) if each in standing]
        yields = [[each.id, each.first_good_ns, each.last_good_ns] for each in winners]
        if covering := [each for each in winners if covered_share(row, each) > 0.5]:
            yields = [[covering[0].id, EARLIEST_NS, LATEST_NS]]
        elif row.state == "stored":
            standing[row.id] = row
        if yields != (row.yields or []):
            update_input(connection, row.id, yields=yields or None)
            files = files_of_input(connection, row, ["samples"])
            changed = (f for f in files if within(yields, *f.span) != within(row.yields, *f.span))
            need_merge(connection, {(file.source, file.segment_ns) for file in changed})


def within(yields: Sequence[Any] | None, first_ns: int, last_ns: int) -> list[tuple[int, int, int]]:
    """The parts of an input's held periods that lie between two stamps."""
    cut = ((winner, max(low, first_ns), min(high, last_ns)) for winner, low, high in yields or ())
    return [part for part in cut if part[1] <= part[2]]
