"""A detail's cycles: those closed within segments, those closed by the fold, and the residue's."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from sqlalchemy import Connection, select

from strainwatch.fatigue.tally import CYCLE, Records
from strainwatch.schemas.tables import CYCLES, UTC_TIME
from strainwatch.store.details import DetailState
from strainwatch.store.schema import folds
from strainwatch.store.subject import DETAIL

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
    fields = ("start_ns", "end_ns", "start_mpa", "end_mpa", "damage", "is_suspect")
    columns = [pl.Series(np.ascontiguousarray(cycles[field])) for field in fields]
    columns[:2] = [column.cast(UTC_TIME) for column in columns[:2]]
    names = pl.repeat(detail, len(cycles), dtype=pl.String, eager=True)
    return pl.DataFrame(dict(zip(CYCLES, [names, *columns], strict=True)))


def border_cycles(connection: Connection, detail: str) -> Records:
    """The cycles that closed across segment borders or were settled at a break."""
    query = (
        select(folds.c.cycles).where(folds.c.subject == DETAIL + detail).order_by(folds.c.day_ns)
    )
    return np.frombuffer(b"".join(connection.scalars(query)), CYCLE)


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
