"""Frames as Parquet that is small, quick, and read alike by Polars, Arrow and fastparquet."""

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

# fastparquet silently misreads delta-encoded integers whose steps differ by 2**29 or more.
_WIDEST_SAFE_SPREAD = 2**27
_PROBED_ROWS = 256
# A margin then costs a small part of a neighbouring file, and not all of it.
ROW_GROUP_ROWS = 65_536


def encode(frame: pl.DataFrame) -> bytes:
    """Encode a frame. Dictionaries suit quantised readings, and leave little for a slower codec to gain."""
    columns = {column.name: column for column in frame.get_columns()}
    times = [name for name, column in columns.items() if column.dtype == pl.Datetime]
    even = [name for name in times if _has_even_steps(columns[name])]
    plain = {*times, *(name for name, column in columns.items() if _is_counter(column))}
    # One by one, as Polars would hand a whole frame to its threads and wait.
    arrays = [column.to_arrow(compat_level=pl.CompatLevel.oldest()) for column in columns.values()]
    sink = pa.BufferOutputStream()
    pq.write_table(
        pa.Table.from_arrays(arrays, list(columns)),
        sink,
        compression={name: "zstd" if name in plain else "snappy" for name in columns},
        use_dictionary=[name for name in columns if name not in plain],
        column_encoding=dict.fromkeys(even, "DELTA_BINARY_PACKED"),
        write_statistics=times,
        row_group_size=ROW_GROUP_ROWS,
        write_batch_size=16_384,
    )
    return sink.getvalue().to_pybytes()


def _has_even_steps(times: pl.Series) -> bool:
    steps_ns = np.diff(times.cast(pl.Int64).to_numpy())
    return len(steps_ns) > 0 and np.ptp(steps_ns) < _WIDEST_SAFE_SPREAD


def _is_counter(column: pl.Series) -> bool:
    """Whether it only rises, like a record number, whose dictionary would be as long as the column."""
    if len(column) < _PROBED_ROWS or not column.dtype.is_numeric():
        return False
    probed = column.slice(0, _PROBED_ROWS).to_numpy()
    return bool((probed[1:] > probed[:-1]).all())
