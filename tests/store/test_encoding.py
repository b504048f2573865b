import io

import fastparquet
import numpy as np
import polars as pl
import pytest

from strainwatch.schemas.tables import UTC_TIME
from strainwatch.store.encoding import encode


def frame(steps_ns, **columns):
    return pl.DataFrame(
        {
            "time_utc": pl.Series(1_700_000_000 * 10**9 + np.cumsum(steps_ns)).cast(UTC_TIME),
            **columns,
        }
    )


@pytest.mark.parametrize("bits", [0, 10, 26, 27, 28, 29, 31, 40])
def test_fastparquet_reads_the_times_whatever_the_gaps(bits):
    random = np.random.default_rng(bits)
    for rows in (1, 2, 129, 5000, 70_000):
        step_ns = random.choice([0, 10**7, 600 * 10**9])
        table = frame(step_ns + random.integers(0, 2**bits, rows) * (random.random(rows) < 0.1))
        theirs = fastparquet.ParquetFile(io.BytesIO(encode(table))).to_pandas()["time_utc"]
        assert np.array_equal(theirs.to_numpy("datetime64[ns]"), table["time_utc"].to_numpy())


def test_even_one_quantised_gauge_takes_under_two_bytes_a_value():
    values = np.round(np.random.default_rng(0).normal(0, 20, 60_000), 1)
    assert len(encode(frame(np.full(60_000, 10**7), gauge=values))) < 2 * 60_000
