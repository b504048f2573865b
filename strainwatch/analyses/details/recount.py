"""Checking a store by other means than those that filled it."""

import io
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl
from sqlalchemy import Connection, select

from strainwatch.analyses.details.state import load_detail
from strainwatch.analyses.plan import Plan
from strainwatch.analyses.signal import StressReader
from strainwatch.analyses.subject import DetailSubject
from strainwatch.fatigue.fold import split_at_breaks
from strainwatch.fatigue.rainflow import RainflowCounter
from strainwatch.fatigue.residue import residue_cycles
from strainwatch.schemas.errors import StoreError
from strainwatch.store.database import in_chunks
from strainwatch.store.files import StoredFile, read_bytes
from strainwatch.store.folder import Folder
from strainwatch.store.schema import objects, segments
from strainwatch.store.store import open_store

# Sums taken in another order differ by rounding only.
TOLERANCE = 1e-9


def check_files(plan: Plan, batch: Sequence[StoredFile]) -> list[str | None]:
    """For each file its fault, if it has one."""
    with open_store(plan.site) as store:
        faults = [_fault_of(store.folder, file) for file in batch]
        with store.reading() as connection:
            paths = [file.path for file, fault in zip(batch, faults, strict=True) if fault]
            still = objects.c.id.in_([file.id for file in batch]), objects.c.path.in_(paths)
            registered = set(connection.scalars(select(objects.c.path).where(*still)))
    # A file that `compact` has just collected is no fault.
    return [
        fault if file.path in registered else None
        for file, fault in zip(batch, faults, strict=True)
    ]


def _fault_of(folder: Folder, file: StoredFile) -> str | None:
    import fastparquet

    try:
        data = read_bytes(folder, file)
    except StoreError as error:
        return str(error)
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
        return np.array_equal(
            ours.to_physical().to_numpy(), theirs.to_numpy("datetime64[ns]").view(np.int64)
        )
    if ours.dtype == pl.String:
        return ours.to_list() == theirs.astype(object).where(theirs.notna(), None).tolist()
    numbers = theirs.to_numpy(np.float64, na_value=np.nan)
    return np.array_equal(ours.cast(pl.Float64).to_numpy(), numbers, equal_nan=True)


class _OnePass:
    """A single counter over the whole record: no segment residues, no fold, no ledger."""

    def __init__(self, subject: DetailSubject) -> None:
        self.subject, self.counter = subject, RainflowCounter(subject.gate_mpa)
        self.samples, self.cycles, self.damage = 0, 0.0, 0.0
        self._breaks_passed = 0

    def feed(self, time_ns: np.ndarray, stress_mpa: np.ndarray) -> None:
        is_valid = ~np.isnan(stress_mpa)
        time_ns, stress_mpa = time_ns[is_valid], stress_mpa[is_valid]
        breaks_ns = self.subject.recipe.breaks_ns
        for stretch in split_at_breaks(time_ns, breaks_ns):
            passed = sum(break_ns <= time_ns[stretch.start] for break_ns in breaks_ns)
            if passed > self._breaks_passed:
                halves = residue_cycles(self.counter.residue, "half", self.subject.gate_mpa)
                self._add(halves.ranges, halves.means, 0.5)
                self.counter, self._breaks_passed = RainflowCounter(self.subject.gate_mpa), passed
            closed = self.counter.feed(stress_mpa[stretch])
            self._add(closed.ranges, closed.means, 1.0)
        self.samples += len(stress_mpa)

    def _add(self, ranges_mpa: np.ndarray, means_mpa: np.ndarray, count: float) -> None:
        self.cycles += count * len(ranges_mpa)
        self.damage += count * float(self.subject.rule.damage(ranges_mpa, means_mpa).sum())


def recount(
    folder: Folder, connection: Connection, plan: Plan, details: Sequence[DetailSubject]
) -> Iterator[str | None]:
    """Count details of one source in one pass. Yields None for each segment done, then the faults."""
    passes = {subject.key: _OnePass(subject) for subject in details}
    own = select(segments.c.segment_ns).where(segments.c.source == details[0].source)
    for starts_ns in in_chunks(connection.scalars(own.order_by(segments.c.segment_ns)).all(), 200):
        reader = StressReader(folder, connection, plan.site, details, starts_ns[0], starts_ns[-1])
        for start_ns in starts_ns:
            for signal in reader.segment(details, start_ns):
                stress = signal.stress
                passes[signal.subject.key].feed(
                    stress.time_ns[stress.inside], stress.stress_mpa[stress.inside]
                )
            yield None
    for found in passes.values():
        name = found.subject.name
        state = load_detail(connection, plan, name)
        pairs = {
            "samples": (found.samples, state.extent.samples),
            "closed cycles": (found.cycles, state.closed.cycles),
            "closed damage": (found.damage, state.closed.damage),
        }
        mend = "`strainwatch reprocess` rebuilds it from the samples."
        for what, (counted, booked) in pairs.items():
            if not np.isclose(counted, booked, rtol=TOLERANCE if "damage" in what else 0, atol=0):
                yield f"Detail {name!r}: one pass gives {counted:.12g} {what}, the ledger {booked:.12g}. {mend}"
        if not np.array_equal(found.counter.residue, state.residue["stress_mpa"]):
            yield f"Detail {name!r}: one pass leaves another residue than the ledger's. {mend}"
