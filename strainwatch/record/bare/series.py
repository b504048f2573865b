"""One column of several files as one record: in time order, and with no sample twice."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from hashlib import sha256
from itertools import chain, pairwise, takewhile
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from strainwatch.connectors.inputs import read_input
from strainwatch.connectors.reading import Rows, Times
from strainwatch.connectors.spool import Spool
from strainwatch.schemas.columns import find_column
from strainwatch.schemas.errors import InputError, UsageError, suggest
from strainwatch.schemas.reading import ReadSettings
from strainwatch.schemas.times import HOUR_NS
from strainwatch.schemas.units import units_contradict
from strainwatch.schemas.words import plural

Samples = tuple[Times | None, NDArray[np.float64]]
# How far back a file can overlap the ones before it and still be compared with them.
OVERLAP_SAMPLES = 10_000_000


@dataclass
class _File:
    path: Path
    key: str
    # "utc", "wall", "relative" or "none".
    clock: str = "none"
    first_ns: int = 0
    last_ns: int = 0
    count: int = 0
    digest: bytes = b""


@dataclass
class FileSeries:
    paths: Sequence[Path]
    settings: ReadSettings
    column: str
    unit: str
    notes: list[str] = field(default_factory=list)
    repeats: int = 0
    # Whether the times run through the whole record. Final once the samples are used up.
    is_timed: bool = True

    def samples(self) -> Iterator[Samples]:
        # The order is known only when every file has been opened, and each is read just once.
        with Spool() as spool:
            files = [_File(path, str(index)) for index, path in enumerate(self.paths)]
            files = [file for file in files if self._load(file, spool)]
            if not files:
                raise InputError(f"{self.paths[0]}: there are no rows of samples to count.")
            files = self._without_copies(files)
            clocks = {file.clock for file in files}
            if clocks == {"utc", "wall"}:
                raise InputError("only some files state their offset from UTC. Set timezone.")
            is_one_clock = clocks <= {"utc", "wall"} or (clocks == {"relative"} and _go_on(files))
            if len(files) > 1 and is_one_clock:
                yield from self._in_time_order(files, spool)
                return
            self.is_timed &= is_one_clock
            if len(clocks) > 1:
                self.notes.append("Not all files have times, so they are taken in the order given.")
            for file in files:
                yield from map(_as_samples, spool.drain(file.key))

    def _without_copies(self, files: list[_File]) -> list[_File]:
        originals: dict[tuple[bytes, int, int], _File] = {}
        for file in files:
            if originals.setdefault((file.digest, file.first_ns, file.last_ns), file) is not file:
                self._note_repeats(file, file.count)
        return list(originals.values())

    def _load(self, file: _File, spool: Spool) -> bool:
        """Whether the file has samples."""
        names: dict[str, None] = {}
        digest, column, last_ns = sha256(), None, None
        try:
            needs_time = self.settings.timezone is not None
            reading = read_input(file.path, self.settings, needs_time=needs_time)
            for rows in reading.batches:
                if rows.held:
                    raise InputError(f"{rows.held} Without timezone, rows count as they stand.")
                names.update(dict.fromkeys(rows.columns.columns))
                found = find_column(self.column, names)
                if column and found != column:
                    raise InputError(f"{self.column!r} fits several columns. Spell it exactly.")
                if found is None or found not in rows.columns:
                    continue
                rows = _sampled(rows, column := found)
                if len(rows) and rows.time_ns is not None:
                    file.first_ns = int(rows.times[0]) if last_ns is None else file.first_ns
                    self._check_order(file, rows, last_ns)
                    last_ns = file.last_ns = int(rows.times[-1])
                if len(rows):
                    digest.update(np.ascontiguousarray(_as_samples(rows)[1]).data)
                    spool.add(Rows(rows.columns, rows.time_ns), file.key)
                    file.digest, file.count = digest.digest(), file.count + len(rows)
        except InputError as error:
            error.args = (f"{file.path}: {error}",)
            raise
        if names and column is None:
            listed = ", ".join(list(names)[:12]) + (", ..." if len(names) > 12 else "")
            mend = suggest(self.column, names) or f" It has: {listed}."
            fault = f"{file.path}: it has no column {self.column!r}.{mend}"
            raise InputError(" ".join([fault, *reading.notes]))
        if column and units_contradict(reading.units.get(column, ""), self.unit):
            raise UsageError(
                f"{file.path}: column {column!r} is in {reading.units[column]}, but --unit says "
                f"{self.unit}."
            )
        notes = reading.notes if file.digest else [*reading.notes, "It has no rows of samples."]
        self.notes += [f"{file.path}: {note}" for note in notes]
        if last_ns is not None:
            is_utc = reading.is_utc or needs_time
            file.clock = "relative" if reading.is_relative else "utc" if is_utc else "wall"
        return bool(file.digest)

    def _check_order(self, file: _File, rows: Rows, last_ns: int | None) -> None:
        is_back = np.diff(rows.times, prepend=rows.times[0] if last_ns is None else last_ns) < 0
        if self.is_timed and is_back.any():
            self.is_timed = False
            self.notes.append(
                f"{file.path}: {rows.place(int(is_back.argmax()))}the time goes back. The rows are "
                "counted as they stand in the file, any repeats included."
            )

    def _in_time_order(self, files: list[_File], spool: Spool) -> Iterator[Samples]:
        recent: deque[tuple[Times, NDArray[np.float64]]] = deque()
        count, before = 0, files[0]
        for file in sorted(files, key=lambda file: file.first_ns):
            parts = spool.drain(file.key)
            first = next(parts)
            known_ns, known = _overlap(recent, first)
            repeats = 0
            for rows in chain([first], parts):
                times, values = rows.times, _as_samples(rows)[1]
                shared = min(len(known) - repeats, len(times))
                same = slice(repeats, repeats + shared)
                if not (
                    np.array_equal(known_ns[same], times[:shared])
                    and np.array_equal(known[same], values[:shared], equal_nan=True)
                ):
                    raise InputError(
                        f"{file.path} overlaps {before.path} in time, and its samples cannot be "
                        "shown to be the same. Count them apart, or leave one out. If the clock "
                        "follows summer time, set timezone."
                    )
                repeats += shared
                if shared < len(times):
                    recent.append((times[shared:], values[shared:]))
                    count += len(times) - shared
                    while count - len(recent[0][0]) > OVERLAP_SAMPLES:
                        count -= len(recent.popleft()[0])
                    before = file
                    yield recent[-1]
            self._note_repeats(file, repeats)

    def _note_repeats(self, file: _File, count: int) -> None:
        if count:
            self.repeats += count
            self.notes.append(f"{file.path}: {plural(count, 'repeated sample')} left out.")


def _go_on(files: list[_File]) -> bool:
    """Whether times from an unknown start run on from file to file, or start again in each."""
    return all(
        (early.last_ns - early.first_ns) / 10 < late.first_ns - early.first_ns
        # Times of day that lie this far apart may have midnight between them.
        and late.first_ns - early.last_ns < 6 * HOUR_NS
        for early, late in pairwise(sorted(files, key=lambda file: file.first_ns))
    )


def _sampled(rows: Rows, column: str) -> Rows:
    cells = rows.columns[column]
    if not cells.dtype.is_numeric():
        example = cells.drop_nulls().head(1).to_list()
        raise InputError(
            f"column {column!r} holds text, such as {example[0] if example else ''!r}."
        )
    rows = Rows(cells.cast(pl.Float64).to_frame(), rows.time_ns, lines=rows.lines)
    return rows.take(cells.is_not_null().to_numpy()) if cells.has_nulls() else rows


def _as_samples(rows: Rows) -> Samples:
    return rows.time_ns, rows.columns.to_series().to_numpy()


def _overlap(
    recent: Sequence[tuple[Times, NDArray[np.float64]]], first: Rows
) -> tuple[Times, NDArray[np.float64]]:
    """The end of the record that a file starting with these rows must repeat."""
    start_ns, own = first.times[0], _as_samples(first)[1]
    parts = list(takewhile(lambda part: part[0][-1] >= start_ns, reversed(recent)))[::-1]
    if not parts:
        return first.times[:0], own[:0]
    times, values = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    start, end = np.searchsorted(times, start_ns), np.searchsorted(times, start_ns, "right")
    own_count = int(np.searchsorted(first.times, start_ns, "right"))
    if end < len(times):
        # A download may begin amid rows that share a stamp.
        start = max(start, end - own_count)
    elif max(end - start, own_count) > 1 and not np.array_equal(
        values[start:], own[: end - start], equal_nan=True
    ):
        # And a file may end amid them, for the next to go on.
        start = end
    return times[start:], values[start:]
