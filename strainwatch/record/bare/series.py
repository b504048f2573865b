"""One column of several files as one record: in time order, and with no sample twice."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from hashlib import sha256
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from strainwatch.connectors.inputs import read_input
from strainwatch.connectors.names import in_natural_order
from strainwatch.connectors.reading import Reading, Rows, Times
from strainwatch.connectors.spool import Spool
from strainwatch.record.overlap import Run, find_zipped, merge_runs
from strainwatch.schemas.columns import find_column
from strainwatch.schemas.errors import InputError, UsageError, suggest
from strainwatch.schemas.reading import ReadSettings
from strainwatch.schemas.tables import INPUT_ID, TIME
from strainwatch.schemas.times import HOUR_NS
from strainwatch.schemas.units import units_contradict
from strainwatch.schemas.words import plural, some

Samples = tuple[Times | None, NDArray[np.float64]]
_Part = tuple[Times, NDArray[np.floating]]
# The rows on either side of an overlap that show each file's rate.
_CONTEXT_ROWS = 4096


@dataclass
class _File:
    path: Path
    index: int
    # "utc", "wall", "relative" or "none".
    clock: str = "none"
    first_ns: int = 0
    last_ns: int = 0
    count: int = 0
    repeats: int = 0
    digest: bytes = b""
    rows_per_stamp: int = 1
    rows_at_last_stamp: int = 0
    # Rows of two: the stamp that the time goes back to, and the one before it.
    steps_back_ns: list[Times] = field(default_factory=list)


class _Cursor:
    """A file's rows as a sweep takes them. Where the time goes back it is held still, so that
    the rows stay in the file's order."""

    def __init__(self, file: _File, spool: Spool) -> None:
        self.file, self._batches = file, spool.drain(str(file.index))
        self._time_ns, self._values = np.empty(0, np.int64), np.empty(0, np.float32)
        self._at, self.rows_left = 0, file.count

    def read_ahead(self, cuts_edges: bool) -> int:
        """Read on until a stamp is whole, and return the time before which all are."""
        while len(self._time_ns) - self._at < self.rows_left:
            if self._at < len(self._time_ns) and self._time_ns[self._at] < self._time_ns[-1]:
                break
            rows, kept = next(self._batches), max(self._at - _CONTEXT_ROWS, 0)
            self._time_ns = np.concatenate([self._time_ns[kept:], rows.times])
            self._values = np.concatenate([self._values[kept:], rows.columns.to_series()])
            self._at -= kept
            if self.file.steps_back_ns:
                np.maximum.accumulate(self._time_ns, out=self._time_ns)
        next_ns, last_ns = int(self._time_ns[self._at]), int(self._time_ns[-1])
        if cuts_edges and next_ns in (self.file.first_ns, last_ns):
            return next_ns + 1
        return last_ns + (not cuts_edges and len(self._time_ns) - self._at == self.rows_left)

    def take(self, horizon_ns: int) -> _Part:
        """Take the rows before a time."""
        self._taken = slice(self._at, int(np.searchsorted(self._time_ns, horizon_ns)))
        self._at, self.rows_left = self._taken.stop, self.rows_left - self._taken.stop + self._at
        return self._time_ns[self._taken], self._values[self._taken]

    def as_run(self, rows_per_stamp: int, context_rows: int = 0) -> Run:
        """Give the rows last taken as `merge_runs` takes them."""
        rows = slice(max(self._taken.start - context_rows, 0), self._taken.stop + context_rows)
        file, time_ns = self.file, self._time_ns[rows]
        ids = np.full(len(time_ns), file.index)
        frame = pl.DataFrame({TIME: time_ns, INPUT_ID: ids, "reading": self._values[rows]})
        last_ns = max(file.last_ns, int(self._time_ns[-1]))
        return Run(file.index, str(file.path), file.first_ns, last_ns, rows_per_stamp, frame)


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
            files = [_File(path, index) for index, path in enumerate(self.paths)]
            files = [file for file in files if self._load(file, spool, self.settings)]
            if not files:
                raise InputError(f"{self.paths[0]}: there are no rows of samples to count.")
            files = self._without_copies(files)
            clocks = {file.clock for file in files}
            if clocks == {"utc", "wall"}:
                raise InputError("only some files state their offset from UTC. Set timezone.")
            is_one_clock = clocks <= {"utc", "wall"} or (clocks == {"relative"} and _go_on(files))
            groups = _overlapping_groups(files) if is_one_clock else [[file] for file in files]
            self.is_timed &= is_one_clock
            if len(clocks) > 1:
                self.notes.append("Not all files have times, so they are taken in the order given.")
            paths = [file.path for file in files]
            if not is_one_clock and paths != sorted(paths, key=lambda p: in_natural_order(str(p))):
                self.notes.append(
                    "Files without a common clock are joined in the order given: "
                    f"{some([each.name for each in paths])}. To join them in the order of their "
                    "names instead, give their folder."
                )
            for group in groups:
                if len(group) == 1:
                    yield from map(_as_samples, spool.drain(str(group[0].index)))
                else:
                    yield from _sweep(group, spool)
                for file in group:
                    self._note_repeats(file, file.repeats)

    def _without_copies(self, files: list[_File]) -> list[_File]:
        originals: dict[tuple[bytes, int, int], _File] = {}
        for file in files:
            if originals.setdefault((file.digest, file.first_ns, file.last_ns), file) is not file:
                self._note_repeats(file, file.count)
        return list(originals.values())

    def _load(self, file: _File, spool: Spool, settings: ReadSettings) -> bool:
        """Read a file's column into the spool, and return whether it has samples."""
        names: dict[str, None] = {}
        digest, column = sha256(), None
        try:
            needs_time = settings.timezone is not None
            reading = read_input(file.path, settings, needs_time=needs_time)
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
                if not len(rows):
                    continue
                if rows.time_ns is not None:
                    self._survey_stamps(file, rows)
                digest.update(np.ascontiguousarray(_as_samples(rows)[1]).data)
                spool.add(Rows(rows.columns, rows.time_ns), str(file.index))
                file.digest, file.count = digest.digest(), file.count + len(rows)
        except InputError as error:
            error.args = (f"{file.path}: {error}",)
            raise
        if names and column is None:
            if reading.is_time_guessed and find_column(self.column, reading.time_columns or ()):
                return self._load(file, spool, settings.model_copy(update={"time_column": ()}))
            raise InputError(
                " ".join([f"{file.path}: {self._lack(names, reading)}", *reading.notes])
            )
        if column and units_contradict(reading.units.get(column, ""), self.unit):
            raise UsageError(
                f"{file.path}: column {column!r} is in {reading.units[column]}, but unit says "
                f"{self.unit}.{reading.title_advice(column)}"
            )
        reading.note_unknown_unit(column or "", self.unit)
        if column in reading.rising:
            reading.note(
                f"Column {column!r} only ever rises, as a time or a row number does. Is it a gauge?"
            )
        notes = reading.notes if file.digest else [*reading.notes, "It has no rows of samples."]
        self.notes += [f"{file.path}: {note}" for note in notes]
        if file.rows_at_last_stamp:
            is_utc = reading.is_utc or needs_time
            file.clock = "relative" if reading.is_relative else "utc" if is_utc else "wall"
        return bool(file.digest)

    def _lack(self, names: dict[str, None], reading: Reading) -> str:
        """Say why the column is not among a file's."""
        listed = ", ".join(list(names)[:12]) + (", ..." if len(names) > 12 else "")
        if find_column(self.column, reading.time_columns or ()):
            return (
                f"column {self.column!r} holds the time, and is no gauge. The others are: {listed}."
            )
        if find_column(self.column, reading.long_columns):
            return f"it is a long table, whose channel_column names these channels: {listed}. Count one."
        mend = suggest(self.column, names) or f" It has: {listed}."
        return f"it has no column {self.column!r}.{mend}"

    def _survey_stamps(self, file: _File, rows: Rows) -> None:
        """Note the file's span, how many rows share a stamp, and where the time goes back."""
        if not file.rows_at_last_stamp:
            file.first_ns = file.last_ns = int(rows.times[0])
        steps_ns, file.last_ns = np.diff(rows.times, prepend=file.last_ns), int(rows.times[-1])
        firsts = np.flatnonzero(steps_ns)
        sizes = np.diff(firsts, prepend=-file.rows_at_last_stamp, append=len(rows))
        file.rows_per_stamp = max(file.rows_per_stamp, int(sizes.max()))
        file.rows_at_last_stamp = int(sizes[-1])
        if (is_back := steps_ns < 0).any():
            back_ns = rows.times[is_back]
            file.steps_back_ns.append(np.stack([back_ns, back_ns - steps_ns[is_back]]))
        if self.is_timed and is_back.any():
            self.is_timed = False
            self.notes.append(
                f"{file.path}: {rows.place(int(is_back.argmax()))}the time goes back. The rows are "
                "counted as they stand in the file, any repeats included."
            )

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
        example = next(iter(cells.drop_nulls().head(1)), "")
        raise InputError(f"column {column!r} holds text, such as {example!r}.")
    # Float32 stays, as it is compared with a tolerance.
    cells = cells if cells.dtype == pl.Float32 else cells.cast(pl.Float64)
    rows = Rows(cells.to_frame(), rows.time_ns, lines=rows.lines)
    return rows.take(cells.is_not_null().to_numpy()) if cells.has_nulls() else rows


def _as_samples(rows: Rows) -> Samples:
    return rows.time_ns, rows.columns.to_series().cast(pl.Float64).to_numpy()


def _overlapping_groups(files: list[_File]) -> list[list[_File]]:
    """Put files in time order, with those that share any time in one group."""
    groups: list[list[_File]] = []
    end_ns = 0
    for file in sorted(files, key=lambda file: file.first_ns):
        if not groups or file.first_ns > end_ns:
            groups.append([])
            end_ns = file.first_ns
        groups[-1].append(file)
        end_ns = max(end_ns, file.last_ns)
    return groups


def _sweep(files: list[_File], spool: Spool) -> Iterator[Samples]:
    """Merge files that overlap, a stretch of whole stamps at a time."""
    _refuse_unplaced(files)
    rows_per_stamp = max(file.rows_per_stamp for file in files)
    # A file may be cut inside its first or last stamp, so those are stretches of their own.
    cuts_edges = rows_per_stamp > 1
    waiting, cursors = deque(files), list[_Cursor]()
    horizon_ns = files[0].first_ns
    while waiting or cursors:
        while waiting and (waiting[0].first_ns <= horizon_ns or not cursors):
            cursors.append(_Cursor(waiting.popleft(), spool))
            cursors.sort(key=lambda cursor: cursor.file.index)
        horizon_ns = min(cursor.read_ahead(cuts_edges) for cursor in cursors)
        horizon_ns = min(horizon_ns, waiting[0].first_ns) if waiting else horizon_ns
        parts = {cursor: part for cursor in cursors if len((part := cursor.take(horizon_ns))[0])}
        if parts:
            # Where all files have the same stamps, none has any between another's.
            stamps = [time_ns for time_ns, _ in parts.values()]
            is_shared = len(parts) == len(cursors) and all(map(_share_stamps, stamps, stamps[1:]))
            runs = (cursor.as_run(1, _CONTEXT_ROWS) for cursor in cursors)
            if not is_shared and (pair := find_zipped(list(runs))):
                raise _overlap_error(pair[0].path, pair[1].path, "has other stamps at a like rate")
            time_ns, values = _merged(parts, rows_per_stamp)
            yield time_ns, values.astype(np.float64, copy=False)
        cursors = [cursor for cursor in cursors if cursor.rows_left]


def _share_stamps(one_ns: Times, other_ns: Times) -> bool:
    is_one_stamp = one_ns[0] == one_ns[-1] == other_ns[0] == other_ns[-1]
    return bool(is_one_stamp) or np.array_equal(one_ns, other_ns)


def _merged(parts: dict[_Cursor, _Part], rows_per_stamp: int) -> _Part:
    (first, (time_ns, values)), *others = parts.items()
    is_one_stamp = rows_per_stamp > 1 and time_ns[0] == time_ns[-1]
    merging = [first]
    for cursor, (own_ns, own) in others:
        # An exact repeat of whole stamps adds nothing, and is much quicker to see than to merge.
        is_aligned = not is_one_stamp and np.array_equal(own_ns, time_ns)
        if is_aligned and own.tobytes() == values.tobytes():
            cursor.file.repeats += len(own)
        else:
            merging.append(cursor)
    if len(merging) == 1:
        return time_ns, values
    paths = {cursor.file.index: cursor.file.path for cursor in merging}
    frame, conflicts = merge_runs([cursor.as_run(rows_per_stamp) for cursor in merging])
    if conflicts:
        lost, kept = paths[conflicts[0].input_id], paths[conflicts[0].kept_input_id]
        raise _overlap_error(lost, kept, "has other values for the same stamps")
    for cursor in merging:
        kept_rows = int((frame[INPUT_ID] == cursor.file.index).sum())
        cursor.file.repeats += len(parts[cursor][0]) - kept_rows
    return frame[TIME].to_numpy(), frame["reading"].to_numpy()


def _refuse_unplaced(files: list[_File]) -> None:
    """Refuse a file that begins at a time which another passes twice."""
    for file in files:
        for back_ns, before_ns in file.steps_back_ns:
            for other in files:
                is_twice = (back_ns <= other.first_ns) & (other.first_ns <= before_ns)
                if other.first_ns > file.first_ns and is_twice.any():
                    raise _overlap_error(other.path, file.path, "begins where that time goes back")


def _overlap_error(path: Path | str, other: Path | str, fault: str) -> InputError:
    return InputError(
        f"{path} overlaps {other} in time, and {fault}. Count them apart, or leave one out. "
        "If the clock follows summer time, set timezone."
    )
