"""Recounting details in one pass over the whole record, to check the fold and the ledger."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from strainwatch.analyses.details.state import load_detail
from strainwatch.analyses.details.subject import DetailSubject
from strainwatch.analyses.plan import SiteData
from strainwatch.analyses.signal import SignalReader
from strainwatch.fatigue.fold import split_at_breaks
from strainwatch.fatigue.rainflow import RainflowCounter
from strainwatch.fatigue.residue import residue_cycles
from strainwatch.store.database import in_chunks

# Sums taken in another order differ by rounding only.
TOLERANCE = 1e-9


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
                rule = self.subject.rule_at_breaks
                left = residue_cycles(self.counter.residue, rule, self.subject.gate_mpa)
                self._add(left.ranges, left.means, 0.5 if rule == "half" else 1.0)
                self.counter, self._breaks_passed = RainflowCounter(self.subject.gate_mpa), passed
            closed = self.counter.feed(stress_mpa[stretch])
            self._add(closed.ranges, closed.means, 1.0)
        self.samples += len(stress_mpa)

    def _add(self, ranges_mpa: np.ndarray, means_mpa: np.ndarray, count: float) -> None:
        self.cycles += count * len(ranges_mpa)
        self.damage += count * float(self.subject.rule.damage(ranges_mpa, means_mpa).sum())


def recount(
    data: SiteData,
    details: Sequence[DetailSubject],
    segments_ns: list[int],
    advance: Callable[[int], None],
) -> Iterator[str]:
    """Count details of one source in one pass, and yield what differs from the ledger."""
    passes = {subject.key: _OnePass(subject) for subject in details}
    for starts_ns in in_chunks(segments_ns, 200):
        reader = SignalReader(data, details, starts_ns[0], starts_ns[-1])
        for start_ns in starts_ns:
            for signal in reader.segment(details, start_ns):
                passes[signal.subject.key].feed(*signal.samples())
            advance(1)
    for found in passes.values():
        name = found.subject.name
        state = load_detail(data.connection, data.plan, name)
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
