"""Tables are written a batch at a time, to any length."""

from datetime import UTC, datetime

import polars as pl
import pyarrow.parquet as pq
import pytest
from polars.testing import assert_frame_equal

from strainwatch.connectors import outputs
from strainwatch.schemas.errors import StrainwatchError
from tests.faults.size import IS_FULL


@pytest.mark.parametrize("rows", [0, 10])
def test_batches_give_what_polars_writes_at_once(tmp_path, monkeypatch, rows):
    monkeypatch.setattr(outputs, "BATCH_ROWS", 3)
    table = pl.select(n=pl.int_range(rows)).with_columns(
        time=pl.lit(datetime(2024, 5, 1, tzinfo=UTC)).dt.cast_time_unit("ns")
        + pl.duration(nanoseconds="n"),
        third=pl.when(pl.col("n") > 1).then(pl.col("n") / 3),
        text=pl.format("a,{}", "n"),
    )
    for name in ("a.csv", "a.parquet"):
        outputs.write_table(table.lazy(), tmp_path / name)
    assert_frame_equal(pl.read_parquet(tmp_path / "a.parquet"), table)
    expected = table.write_csv(datetime_format="%Y-%m-%dT%H:%M:%S%.9fZ")
    assert (tmp_path / "a.csv").read_text() == expected


def test_a_file_that_goes_midway_leaves_no_short_table(tmp_path):
    paths = [tmp_path / f"{at}.parquet" for at in range(3)]
    for path in paths[:2]:
        pl.DataFrame({"n": [1]}).write_parquet(path)
    with pytest.raises(StrainwatchError):
        outputs.write_table(pl.scan_parquet(paths, glob=False), tmp_path / "all.csv")
    assert sorted(tmp_path.iterdir()) == paths[:2]


@pytest.mark.skipif(not IS_FULL, reason="STRAINWATCH_TEST_FAULTS=full")
def test_more_rows_than_polars_can_count(tmp_path):
    pl.select(s=pl.repeat(True, 2**24)).write_parquet(part := tmp_path / "part.parquet")
    outputs.write_table(pl.scan_parquet([part] * 257), tmp_path / "all.parquet")
    assert pq.read_metadata(tmp_path / "all.parquet").num_rows == 2**32 + 2**24
