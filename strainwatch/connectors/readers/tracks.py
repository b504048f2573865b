"""Joining channels that have times of their own into wide rows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from strainwatch.connectors.reading import Rows, Times
from strainwatch.schemas.times import LATEST_NS

BATCH_CELLS = 2_000_000
# Among so many tracks most cells may be empty, and an empty cell is made to cost one bit.
_MANY_TRACKS = 50
_SPARSE_CELLS = 1 << 29
_SHARED_CELLS = 8 * BATCH_CELLS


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
        width = 1 + sum(rows.columns.width for _, rows in buffers)
        count = max(BATCH_CELLS // width, 2)
        most = _SPARSE_CELLS // width if len(tracks) > _MANY_TRACKS else count
        # Only times before every unfinished track's last one are complete.
        ends = [rows.times[-1] for track, rows in buffers if track.source]
        stamps = _union([rows.times[: most + 1] for _, rows in buffers])
        end_ns = min([*ends, *stamps[most : most + 1]], default=LATEST_NS)
        parts = []
        for track, rows in buffers:
            cut = int(np.searchsorted(rows.times, end_ns))
            parts.append(rows.take(slice(cut)))
            track.rows = rows.take(slice(cut, None))
        yield from _align(parts)


def _union(parts: list[Times]) -> Times:
    # Many times faster than np.unique, which hashes.
    times = np.sort(np.concatenate(parts))
    return times[np.append(True, times[1:] != times[:-1])]


def _align(parts: list[Rows]) -> Iterator[Rows]:
    """Join tracks side by side, each one's n-th row at a time beside the others' n-th."""
    times = parts[0].times
    if not all(np.array_equal(part.times, times) for part in parts):
        stamps = _union([part.times for part in parts])
        slots = np.zeros(len(stamps), np.int64)
        for part in parts:
            np.maximum.at(slots, np.searchsorted(stamps, part.times), _ranks(part.times) + 1)
        times = np.repeat(stamps, slots)
    is_dense = 2 * sum(map(len, parts)) >= len(parts) * len(times)
    if len(parts) <= _MANY_TRACKS or is_dense or times[0] == times[-1]:
        yield Rows(pl.DataFrame([cells for part in parts for cells in _spread(part, times)]), times)
    elif (columns := _spread_sharing(parts, times)) is not None:
        yield Rows(pl.DataFrame(columns), times)
    else:
        middle_ns = max(times[len(times) // 2], times[0] + 1)
        cuts = [int(np.searchsorted(part.times, middle_ns)) for part in parts]
        yield from _align([part.take(slice(cut)) for part, cut in zip(parts, cuts, strict=True)])
        yield from _align(
            [part.take(slice(cut, None)) for part, cut in zip(parts, cuts, strict=True)]
        )


def _ranks(times: Times) -> NDArray[np.int64]:
    """Each row's place among the rows with its stamp."""
    return np.arange(len(times)) - np.searchsorted(times, times)


def _spread_sharing(parts: list[Rows], times: Times) -> list[pl.Series] | None:
    """Spread tracks so that those which share no row share one array, each with its own mask.

    Gives None where that still takes too much memory.
    """
    import pyarrow as pa

    most = min(max(_SHARED_CELLS // len(times), 1), sum(part.columns.width for part in parts))
    values, is_used = np.zeros((most, len(times))), np.zeros((len(times), most), bool)
    columns, count = [], 0
    for part in parts:
        if len(part) == len(times) or set(part.columns.dtypes) != {pl.Float64}:
            columns += _spread(part, times)
            count += part.columns.width * (len(part) < len(times))
        else:
            places = np.searchsorted(times, part.times) + _ranks(part.times)
            for cells in part.columns:
                layer = int(is_used[places, : min(count + 1, most)].any(axis=0).argmin())
                if is_used[places, layer].any():
                    return None
                count = max(count, layer + 1)
                is_used[places, layer], values[layer, places] = True, cells.to_numpy()
                is_sampled = np.zeros(len(times), bool)
                is_sampled[places] = cells.is_not_null().to_numpy()
                buffers = np.packbits(is_sampled, bitorder="little"), values[layer]
                array = pa.Array.from_buffers(
                    pa.float64(), len(times), [*map(pa.py_buffer, buffers)]
                )
                columns.append(pl.Series(cells.name, array))
        if count > most:
            return None
    return columns


def _spread(part: Rows, times: Times) -> list[pl.Series]:
    if len(part) == len(times):
        return part.columns.get_columns()
    places = np.searchsorted(times, part.times) + _ranks(part.times)
    # Rows that the track does not have point at a null after its own.
    index = np.full(len(times), len(part), np.uint32)
    index[places] = np.arange(len(part))
    padded = (cells.clone().append(pl.Series([None], dtype=cells.dtype)) for cells in part.columns)
    return [cells[index] for cells in padded]
