"""Joining channels that have times of their own into wide rows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from strainwatch.connectors.reading import Rows, Times
from strainwatch.schemas.times import LATEST_NS

BATCH_CELLS = 2_000_000


@dataclass
class _Track:
    source: Iterator[Rows] | None
    rows: Rows | None = None

    def fill(self, count: int) -> Iterator[Rows]:
        """Buffer `count` rows, of more than one time, if there are as many. Yields held rows."""
        parts = [self.rows] if self.rows else []
        size = len(self.rows or ())
        while self.source and (size < count or parts[0].times[0] == parts[-1].times[-1]):
            rows = next(self.source, None)
            if rows is None:
                self.source = None
            elif rows.held:
                yield Rows(rows.columns, rows.time_ns, rows.held)
            else:
                parts.append(rows)
                size += len(rows)
        if len(parts) > 1:
            columns = pl.concat([part.columns for part in parts], how="diagonal_relaxed")
            parts = [Rows(columns, np.concatenate([part.times for part in parts]))]
        self.rows = parts[0] if parts else self.rows


def join_tracks(sources: list[Iterator[Rows]]) -> Iterator[Rows]:
    """Merge streams whose times never decrease, with null where a channel has no sample."""
    tracks = [_Track(source) for source in sources]
    count = 1
    while True:
        for track in tracks:
            yield from track.fill(count)
        buffers = [(track, track.rows) for track in tracks if track.rows is not None]
        if not any(len(rows) for _, rows in buffers):
            return
        count = max(BATCH_CELLS // (1 + sum(rows.columns.width for _, rows in buffers)), 2)
        # Only times before every unfinished track's last one are complete.
        ends = [rows.times[-1] for track, rows in buffers if track.source]
        stamps = _union([rows.times[: count + 1] for _, rows in buffers])
        end_ns = min([*ends, *stamps[count : count + 1]], default=LATEST_NS)
        parts = []
        for track, rows in buffers:
            cut = int(np.searchsorted(rows.times, end_ns))
            parts.append(rows.take(slice(cut)))
            track.rows = rows.take(slice(cut, None))
        yield _align(parts)


def _union(parts: list[Times]) -> Times:
    # Many times faster than np.unique, which hashes.
    times = np.sort(np.concatenate(parts))
    return times[np.append(True, times[1:] != times[:-1])]


def _align(parts: list[Rows]) -> Rows:
    """Join tracks side by side, each one's n-th row at a time beside the others' n-th."""
    times = parts[0].times
    if not all(np.array_equal(part.times, times) for part in parts):
        stamps = _union([part.times for part in parts])
        slots = np.zeros(len(stamps), np.int64)
        for part in parts:
            counts = np.bincount(np.searchsorted(stamps, part.times), minlength=len(stamps))
            np.maximum(slots, counts, out=slots)
        times = np.repeat(stamps, slots)
    columns = [column for part in parts for column in _spread(part, times)]
    return Rows(pl.DataFrame(columns), times)


def _spread(part: Rows, times: Times) -> list[pl.Series]:
    if len(part) == len(times):
        return part.columns.get_columns()
    own = np.arange(len(part))
    places = np.searchsorted(times, part.times) + own - np.searchsorted(part.times, part.times)
    # Rows that the track does not have point at a null after its own.
    index = np.full(len(times), len(part), np.uint32)
    index[places] = own
    padded = (cells.clone().append(pl.Series([None], dtype=cells.dtype)) for cells in part.columns)
    return [cells[index] for cells in padded]
