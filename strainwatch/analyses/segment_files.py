"""The rows that analyses keep in Parquet files, one file for each kind and segment."""

from collections.abc import Collection, Sequence
from functools import cache
from itertools import pairwise

import numpy as np
import polars as pl
from sqlalchemy import Connection

from strainwatch.analyses.plan import SiteData
from strainwatch.analyses.protocol import Query
from strainwatch.fatigue.tally import Records
from strainwatch.schemas.period import Period
from strainwatch.schemas.times import DAY_NS
from strainwatch.store.files import (
    StoredFile,
    find_files,
    read_bytes,
    scan_checked,
    segments_touching,
)
from strainwatch.store.folder import Folder
from strainwatch.store.samples import as_numpy


def subject_frame(
    schema: pl.Schema, parts: Sequence[tuple[str, Sequence[Records]]]
) -> pl.DataFrame:
    """One table from each subject's name and its other columns. Polars is slow on many small ones."""
    if not parts:
        return schema.to_frame()
    labels = pl.Series(dtype=pl.String)
    for name, arrays in parts:
        labels.append(pl.Series([name]).new_from_index(0, len(arrays[0])))
    columns = zip(*(arrays for _, arrays in parts), strict=True)
    series = [labels.rechunk(), *(pl.Series(np.concatenate(each)) for each in columns)]
    typed = zip(series, schema.items(), strict=True)
    return pl.DataFrame({name: column.cast(kind) for column, (name, kind) in typed})


def arrays_of(frame: pl.DataFrame) -> list[Records]:
    """The columns after the subject's name."""
    return [column.to_physical().to_numpy() for column in frame.get_columns()[1:]]


def read_by_subject(folder: Folder, file: StoredFile) -> dict[str, list[Records]]:
    """Undo `subject_frame` for a file, in which each subject's rows stand together."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    # Arrow decodes in the caller's thread; Polars would hand the file to a pool and wait.
    data = pa.BufferReader(read_bytes(folder, file))
    table = pq.ParquetFile(data, pre_buffer=False, read_dictionary=[0]).read(use_threads=False)
    if not table.num_rows:
        return {}
    labels = table.column(0).unify_dictionaries()
    codes = as_numpy(pa.chunked_array([chunk.indices for chunk in labels.chunks]))
    edges = [0, *(np.flatnonzero(np.diff(codes)) + 1).tolist(), len(codes)]
    columns = [as_numpy(column) for column in table.columns[1:]]
    names = labels.chunk(0).dictionary.to_pylist()
    return {
        names[codes[start]]: [column[start:stop] for column in columns]
        for start, stop in pairwise(edges)
    }


def live_files(
    connection: Connection, kind: str, names: Collection[str], period: Period
) -> list[StoredFile]:
    """The files of a kind that have rows of these subjects, and whose segments start in a period."""
    found = find_files(connection, [kind], starting=period)
    return [file for file in found if {*names} & {*(file.subject_names or ())}]


def scan_rows(data: SiteData, kind: str, schema: pl.Schema, query: Query) -> pl.LazyFrame:
    """The rows of the subjects asked for, from every segment that may touch the period."""
    near = Period(query.period.start_ns - DAY_NS, query.period.end_ns)
    starting = cache(lambda source: segments_touching(data.connection, source, near))
    files = live_files(data.connection, kind, query.names, starting(None))
    files = [file for file in files if starting(file.source).holds(file.segment_ns)]
    rows = scan_checked(data.folder, files) if files else schema.to_frame(eager=False)
    return rows.filter(pl.first().is_in(query.names))
