"""Checking the catalog and the files of a store by other means than those that wrote them."""

import io
from collections.abc import Sequence

import numpy as np
import polars as pl
from sqlalchemy import Connection, select

from strainwatch.schemas.site import Site
from strainwatch.store.files import StoredFile, fault_of
from strainwatch.store.folder import Folder, read_if_there
from strainwatch.store.schema import stored_files
from strainwatch.store.store import open_store


def check_files(site: Site, batch: Sequence[StoredFile]) -> list[str | None]:
    """For each file its fault, if it has one."""
    with open_store(site) as store:
        faults = {file.path: _fault_of(store.folder, file) for file in batch}
        with store.reading() as connection:
            own, paths = stored_files.c, [path for path, fault in faults.items() if fault]
            still = own.id.in_([file.id for file in batch]), own.path.in_(paths)
            registered = set(connection.scalars(select(stored_files.c.path).where(*still)))
    # A file that `compact` has just collected is no fault.
    return [faults[file.path] if file.path in registered else None for file in batch]


def _fault_of(folder: Folder, file: StoredFile) -> str | None:
    import fastparquet

    if fault := fault_of(folder, file):
        return fault
    if (data := read_if_there(folder, file.path)) is None:
        return fault_of(folder, file)
    ours = pl.read_parquet(data)
    theirs = fastparquet.ParquetFile(io.BytesIO(data)).to_pandas()
    if not file.rows == ours.height == len(theirs):
        return f"{folder.address(file.path)} does not have the {file.rows:,} rows that the catalog lists."
    for index, column in enumerate(ours.get_columns()):
        if not _is_same(column, theirs.iloc[:, index]):
            return f"{folder.address(file.path)}: fastparquet and Polars decode {column.name!r} differently."
    return None


def _is_same(ours: pl.Series, theirs: "object") -> bool:
    import pandas as pd

    assert isinstance(theirs, pd.Series)
    if ours.dtype == pl.Datetime:
        theirs_ns = theirs.to_numpy("datetime64[ns]").view(np.int64)
        return np.array_equal(ours.to_physical().to_numpy(), theirs_ns)
    if ours.dtype == pl.String:
        return ours.to_list() == theirs.astype(object).where(theirs.notna(), None).tolist()
    numbers = theirs.to_numpy(np.float64, na_value=np.nan)
    return np.array_equal(ours.cast(pl.Float64).to_numpy(), numbers, equal_nan=True)


def catalog_faults(connection: Connection) -> list[str]:
    """What SQLite finds wrong with its own file. PostgreSQL has no such check."""
    if connection.dialect.name != "sqlite":
        return []
    findings = connection.exec_driver_sql("PRAGMA integrity_check").scalars()
    return [f"The catalog is damaged: {each}" for each in findings if each != "ok"]
