"""The tables of rows as they were logged: those in the record, and those held."""

from itertools import groupby

import polars as pl
from sqlalchemy import select

from strainwatch.analyses.plan import SiteData
from strainwatch.analyses.protocol import Query
from strainwatch.schemas.period import Period
from strainwatch.schemas.tables import INPUT_ID, TIME, UTC_TIME, within
from strainwatch.store.files import IN_USE, StoredFile, find_files, scan_checked
from strainwatch.store.samples import record_files
from strainwatch.store.schema import inputs


def sample_table(data: SiteData, query: Query) -> pl.LazyFrame:
    files = [f for name in query.names for f in record_files(data.connection, name, *query.period)]
    return _rows_as_logged(data, files, query.period)


def held_table(data: SiteData, query: Query) -> pl.LazyFrame:
    held = find_files(data.connection, ["held"], IN_USE)
    return _rows_as_logged(data, [f for f in held if f.source in query.names], query.period)


def _rows_as_logged(data: SiteData, files: list[StoredFile], period: Period) -> pl.LazyFrame:
    paths = dict(data.connection.execute(select(inputs.c.id, inputs.c.path)).all())
    parts = [pl.LazyFrame(schema={TIME: UTC_TIME, "source": pl.String, INPUT_ID: pl.Int64})]
    for (source, _), alike in groupby(files, key=lambda file: (file.source, file.layout)):
        part = scan_checked(data.folder, list(alike))
        clashes = {name: f"{name} logged" for name in ("source", "file")}
        parts.append(part.rename(clashes, strict=False).with_columns(source=pl.lit(source)))
    rows = pl.concat(parts, how="diagonal_relaxed").filter(within(TIME, period))
    named = pl.col(INPUT_ID).replace_strict(paths, default=None, return_dtype=pl.String)
    return rows.with_columns(named).rename({INPUT_ID: "file"})
