"""Carrying a residue through the residues of consecutive segments, in steps that can be undone."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from strainwatch.fatigue.rainflow import count_cycles
from strainwatch.fatigue.residue import ResidueRule
from strainwatch.fatigue.tally import CYCLE, POINT, Records, concatenated, open_cycles, pair_up

# A closing cycle looks at four points, so three untouched ones shield all that lie beneath.
_SHIELD = 3


class FoldStep(NamedTuple):
    """The cycles that a step closed. Before it, the residue was its first `kept` points and then
    `popped`; keeping only that difference stays linear where the residue grows for years."""

    cycles: Records
    kept: int
    popped: Records


def split_at_breaks(time_ns: Records, breaks_ns: Sequence[int]) -> list[slice]:
    """The stretches between breaks. A sample at the very time of a break comes after it."""
    cuts = np.searchsorted(time_ns, np.asarray(breaks_ns, dtype=np.int64)).tolist()
    edges = sorted({0, *cuts, len(time_ns)})
    return [slice(*edges[index : index + 2]) for index in range(len(edges) - 1)]


class Fold:
    def __init__(
        self,
        residue: Records,
        gate_mpa: float,
        breaks_ns: Sequence[int],
        rule: ResidueRule = "half",
    ) -> None:
        """`rule` settles the residue at a break."""
        self._gate_mpa, self._breaks_ns, self._rule = gate_mpa, breaks_ns, rule
        self._stack, self._depth = residue.copy(), len(residue)
        self._kept = self._depth
        self._popped: list[Records] = []

    @property
    def residue(self) -> Records:
        return self._stack[: self._depth]

    def undo(self, kept: int, popped: Records) -> None:
        """Take back the latest step."""
        self._replace_from(kept, popped)

    def add(self, points: Records) -> FoldStep:
        """Go on with the next segments' residues, one after the other."""
        self._kept, self._popped = self._depth, []
        closed = [np.empty(0, CYCLE)]
        for stretch in split_at_breaks(points["time_ns"], self._breaks_ns):
            if self._is_broken_before(points["time_ns"][stretch.start]):
                closed.append(open_cycles(self.residue, self._rule, self._gate_mpa))
                self._replace_from(0, np.empty(0, POINT))
            closed.append(self._push(points[stretch]))
        popped = concatenated([np.empty(0, POINT), *reversed(self._popped)])
        return FoldStep(concatenated(closed), self._kept, popped)

    def _is_broken_before(self, time_ns: int) -> bool:
        last_ns = self.residue["time_ns"][-1] if self._depth else time_ns
        return any(last_ns < break_ns <= time_ns for break_ns in self._breaks_ns)

    def _push(self, points: Records) -> Records:
        """Count only the top of the residue with the new points, going deeper as needed."""
        reach = len(points) + 16
        while True:
            base = max(self._depth - reach, 0)
            both = concatenated([self.residue[base:], points])
            counted = count_cycles(both["stress_mpa"], self._gate_mpa)
            left = counted.residue_positions
            untouched = int(np.count_nonzero(left == np.arange(len(left))))
            if base == 0 or untouched >= _SHIELD:
                break
            reach *= 2
        untouched = min(untouched, self._depth - base)
        self._replace_from(base + untouched, both.take(left[untouched:]))
        return pair_up(both, counted.starts, counted.ends, 1.0)

    def _replace_from(self, depth: int, points: Records) -> None:
        if depth < self._kept:
            self._popped.append(self._stack[depth : self._kept].copy())
            self._kept = depth
        self._depth = depth + len(points)
        if self._depth > len(self._stack):
            self._stack = concatenated(
                [self._stack[:depth], np.empty(2 * self._depth - depth, POINT)]
            )
        self._stack[depth : self._depth] = points
