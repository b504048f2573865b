"""Reading a file whole, for the tests of the readers."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from strainwatch.connectors.inputs import read_input
from strainwatch.connectors.reading import Reading
from strainwatch.schemas.reading import ReadSettings


@dataclass
class Read:
    reading: Reading
    frame: pl.DataFrame
    times: list[int]
    held: list

    def __getitem__(self, column):
        """Values with NaN as "nan", so that lists compare."""
        return ["nan" if value != value else value for value in self.frame[column]]


def ns(*stamps):
    return np.array(stamps, "datetime64[ns]").astype(np.int64).tolist()


def gather(reading):
    batches = list(reading.batches)
    sound = [rows for rows in batches if not rows.held]
    frame = pl.concat([r.columns for r in sound], how="diagonal_relaxed") if sound else None
    times = [time for rows in sound for time in rows.time_ns.tolist()]
    assert times == sorted(times)
    return Read(reading, frame, times, [rows for rows in batches if rows.held])


def read_path(path, **settings):
    return gather(read_input(path, ReadSettings(**{"timezone": "UTC", **settings})))


def read(folder, content, name="log.csv", **settings):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_path(path, **settings)
