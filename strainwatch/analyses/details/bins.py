"""Details' cycles in a period: all of them in bins, and the worst few as they are."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl
from sqlalchemy import select

from strainwatch.analyses.details.cycles import border_cycles, filed_cycles
from strainwatch.analyses.details.state import DetailState
from strainwatch.analyses.details.subject import DETAIL
from strainwatch.analyses.plan import SiteData
from strainwatch.analyses.segment_files import live_files
from strainwatch.fatigue.tally import CYCLE, Records, binned, ranges_and_means
from strainwatch.schemas.errors import StoreError
from strainwatch.schemas.period import Period
from strainwatch.schemas.tables import BINS
from strainwatch.schemas.times import day_of
from strainwatch.store.files import StoredFile, read_bytes, read_file
from strainwatch.store.schema import results

MOST_ROWS_AT_ONCE = 4_000_000
WORST_CYCLES = 6
_KEYS = ("detail", "range_bin", "mean_bin")


class CycleReader:
    """Reads several details at once. One that needs a damaged file is left out, and `faults` says so."""

    def __init__(self, data: SiteData, parts: Mapping[str, DetailState], period: Period) -> None:
        self._folder, self._connection = data.folder, data.connection
        self._parts, self._period = parts, period
        self.faults: list[str] = []
        self._unfiled = {}
        for name, part in parts.items():
            border = border_cycles(data.connection, name, period.start_ns)
            within = border[period.holds(border["end_ns"])]
            self._unfiled[name] = np.concatenate([within, part.open])

    def bins(self) -> dict[str, pl.DataFrame]:
        """Each detail's cycles in the bins of `schemas.tables.BINS`, those in no file included."""
        unfiled = (
            pl.DataFrame({"detail": [name] * len(bins["count"]), **bins}, schema=BINS)
            for name, cycles in self._unfiled.items()
            if len(cycles) and (bins := binned(cycles))
        )
        total, spoilt = pl.concat([BINS.to_frame(), *unfiled]), set[str]()
        days = {(file.source, file.segment_ns): file for file in self._files("day-bins")}
        rest = [f for f in self._files("bins") if (f.source, day_of(f.segment_ns)) not in days]
        for batch in _batches([*days.values(), *rest]):
            contents = []
            for file in batch:
                try:
                    contents.append(read_bytes(self._folder, file))
                except StoreError as error:
                    spoilt |= self._note(error, file)
            if contents:
                summed = pl.scan_parquet(contents).group_by(_KEYS).sum().collect()
                total = pl.concat([total, summed])
            total = total.group_by(_KEYS).sum()
        found = total.group_by(_KEYS).sum().sort(_KEYS).partition_by("detail", as_dict=True)
        sound = (name for name in self._parts if name not in spoilt)
        return {name: found.get((name,), BINS.to_frame()) for name in sound}

    def worst(self) -> dict[str, Records]:
        """Each detail's most damaging cycles, or among harmless ones the largest, the worst first."""
        worst = {name: self._ranked(name, cycles) for name, cycles in self._unfiled.items()}
        wanted = defaultdict(list)
        for name, known in worst.items():
            for place in self._promising(name, known):
                wanted[place].append(name)
        for file in self._files("cycles"):
            if not (names := worst.keys() & wanted.get((file.source, file.segment_ns), ())):
                continue
            try:
                frame = read_file(self._folder, file)
            except StoreError as error:
                self._note(error, file)
                worst = {name: cycles for name, cycles in worst.items() if name not in names}
                continue
            for name in names:
                both = np.concatenate([worst[name], filed_cycles(frame, name)])
                worst[name] = self._ranked(name, both)
        return worst

    def _files(self, kind: str) -> list[StoredFile]:
        return live_files(self._connection, kind, self._parts.keys(), self._period)

    def _note(self, error: StoreError, file: StoredFile) -> set[str]:
        self.faults.append(str(error))
        return set(file.subject_names or ())

    def _effective_mpa(self, name: str, cycles: Records) -> Records:
        return self._parts[name].rule.effective_ranges(*ranges_and_means(cycles))

    def _ranked(self, name: str, cycles: Records) -> Records:
        if not len(cycles):
            return np.empty(0, CYCLE)
        effective_mpa = self._effective_mpa(name, cycles)
        order = np.lexsort((cycles["end_ns"], -effective_mpa, -cycles["damage"]))
        return cycles[order[:WORST_CYCLES]]

    def _promising(self, name: str, known: Records) -> Iterator[tuple[str, int]]:
        """The segments whose worst cycle would rank among those known."""
        largest = results.c.max_effective_range_mpa
        query = select(results.c.source, results.c.segment_ns, largest).where(
            results.c.subject == DETAIL + name,
            self._period.holds(results.c.segment_ns),
            results.c.cycles > 0,
        )
        query = query.order_by(largest.desc(), results.c.segment_ns).limit(WORST_CYCLES)
        ranks: list[Any] = list(zip(known["damage"], self._effective_mpa(name, known), strict=True))
        for source, segment_ns, effective_mpa in self._connection.execute(query).all():
            rank = float(self._parts[name].rule.curve.damage(effective_mpa)), effective_mpa
            if sum(other > rank for other in ranks) < WORST_CYCLES:
                ranks.append(rank)
                yield source, segment_ns


def _batches(files: Sequence[StoredFile]) -> Iterator[list[StoredFile]]:
    batch: list[StoredFile] = []
    rows = 0
    for file in files:
        if batch and rows + file.rows > MOST_ROWS_AT_ONCE:
            yield batch
            batch, rows = [], 0
        batch.append(file)
        rows += file.rows
    yield batch
