"""A detail's cycles: those closed within segments, those closed by the fold, and the residue's."""

from collections.abc import Sequence
from itertools import chain

import numpy as np
import polars as pl
from sqlalchemy import Connection, select

from strainwatch.fatigue.tally import CYCLE, Records, ranges_and_means
from strainwatch.schemas.tables import CYCLES, UTC_TIME
from strainwatch.schemas.times import EARLIEST_NS
from strainwatch.store.details import DetailState
from strainwatch.store.folder import Folder
from strainwatch.store.objects import find_files, read_file
from strainwatch.store.schema import folds, objects, results
from strainwatch.store.subject import DETAIL

# The fields of a CYCLE that a file has, in the order of its columns.
_FIELDS = ("start_ns", "end_ns", "start_mpa", "end_mpa", "damage", "is_suspect")
_START, _END = pl.col("start_stress_mpa"), pl.col("end_stress_mpa")
# The table that users see.
COLUMNS = (
    "detail",
    "start_utc",
    "end_utc",
    (_END - _START).abs().alias("stress_range_mpa"),
    (0.5 * (_START + _END)).alias("stress_mean_mpa"),
    "count",
    "damage",
    "is_residue",
    "is_suspect",
    "start_stress_mpa",
    "end_stress_mpa",
)


def cycle_frame(detail: str, cycles: Records) -> pl.DataFrame:
    """The columns of a cycles file."""
    columns = [pl.Series(np.ascontiguousarray(cycles[field])) for field in _FIELDS]
    columns[:2] = [column.cast(UTC_TIME) for column in columns[:2]]
    names = pl.repeat(detail, len(cycles), dtype=pl.String, eager=True)
    return pl.DataFrame(dict(zip(CYCLES, [names, *columns], strict=True)))


def border_cycles(
    connection: Connection, detail: str, closed_since_ns: int = EARLIEST_NS
) -> Records:
    """The cycles that closed across segment borders or were settled at a break."""
    query = (
        select(folds.c.cycles).where(folds.c.subject == DETAIL + detail).order_by(folds.c.day_ns)
    )
    return np.frombuffer(
        b"".join(connection.scalars(query.where(folds.c.day_ns >= closed_since_ns))), CYCLE
    )


def segment_cycles(
    folder: Folder, connection: Connection, detail: str, source: str, segment_ns: int
) -> Records:
    """The cycles that closed within one segment."""
    here = objects.c.source == source, objects.c.segment_ns == segment_ns
    files = find_files(connection, *here, objects.c.kind == "cycles", objects.c.state == "live")
    frame = pl.concat([CYCLES.to_frame(), *(read_file(folder, file) for file in files)]).filter(
        detail=detail
    )
    cycles = np.ones(frame.height, CYCLE)
    for field, column in zip(_FIELDS, frame.get_columns()[1:], strict=True):
        cycles[field] = column.to_physical().to_numpy()
    return cycles


def cycles_above(
    folder: Folder, connection: Connection, detail: str, range_mpa: float, since_ns: int
) -> Records:
    """The larger cycles closed since the start of a day. Only files that hold one are read."""
    holding = select(results.c.source, results.c.segment_ns).where(
        results.c.subject == DETAIL + detail,
        results.c.segment_ns >= since_ns,
        results.c.max_range_mpa > range_mpa,
    )
    parts = chain(
        [border_cycles(connection, detail, since_ns)],
        (
            segment_cycles(folder, connection, detail, *place)
            for place in connection.execute(holding).all()
        ),
    )
    return np.concatenate([part[ranges_and_means(part)[0] > range_mpa] for part in parts])


def catalog_cycles(connection: Connection, states: Sequence[DetailState]) -> pl.DataFrame:
    """The cycles that are in no file, with `count` and `is_residue`. They include the largest."""
    parts = [("", np.empty(0, CYCLE), False)]
    for state in states:
        parts += [(state.name, border_cycles(connection, state.name), False)]
        parts += [(state.name, state.open, True)]
    return pl.concat(
        cycle_frame(name, cycles).with_columns(
            count=pl.Series(np.ascontiguousarray(cycles["count"])), is_residue=is_residue
        )
        for name, cycles, is_residue in parts
    )


def all_cycles(paths: Sequence[str], unfiled: pl.DataFrame) -> pl.LazyFrame:
    filed = scan(paths) if paths else CYCLES.to_frame(eager=False)
    filed = filed.with_columns(count=1.0, is_residue=False)
    return pl.concat([filed, unfiled.lazy()]).select(COLUMNS)


def scan(paths: Sequence[str]) -> pl.LazyFrame:
    # A user's folder may have brackets or an equals sign in its name.
    return pl.scan_parquet(list(paths), glob=False, hive_partitioning=False)
