"""What the points that no closed cycle took are worth. Needs no compiled code."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from strainwatch.schemas.errors import UsageError
from strainwatch.schemas.series import as_series, check_choice, checked_gate

ResidueRule = Literal["half", "repeated"]


@dataclass(frozen=True, eq=False)
class CountedCycles:
    """Cycles with a count each, 1 or 0.5, and the positions of their two points in time order."""

    ranges: np.ndarray
    means: np.ndarray
    counts: np.ndarray
    starts: np.ndarray
    ends: np.ndarray


def cycles_between(
    values: np.ndarray, one: np.ndarray, other: np.ndarray, counts: np.ndarray | float, gate: float
) -> CountedCycles:
    """The cycles between pairs of positions, without ranges of zero or below the gate."""
    ranges = np.abs(values[one] - values[other])
    kept = (ranges >= gate) & (ranges > 0)
    starts, ends = np.minimum(one, other)[kept], np.maximum(one, other)[kept]
    means = 0.5 * (values[starts] + values[ends])
    return CountedCycles(ranges[kept], means, np.full(len(kept), counts)[kept], starts, ends)


def as_loop(values: np.ndarray) -> np.ndarray:
    """Order the turning points of a repeating history from its highest peak round to it again."""
    if len(values) == 0:
        return np.empty(0, np.int64)
    order = (values.argmax() + np.arange(len(values) + 1)) % len(values)
    # Where the end meets the start, a point may repeat or stop being a turning point.
    order = order[np.diff(values[order], prepend=np.nan) != 0]
    slopes = np.sign(np.diff(values[order]))
    return order[np.diff(slopes, prepend=np.nan, append=np.nan) != 0]


def residue_cycles(residue: Any, rule: ResidueRule = "half", gate: float = 0.0) -> CountedCycles:
    """Count a residue. `starts` and `ends` are indices into it.

    "half" takes each range as half a cycle. "repeated" takes the full cycles that close when
    the history is followed by itself.
    """
    check_choice("residue rule", rule, ResidueRule)
    values, gate = as_series(residue), checked_gate(gate)
    if not np.isfinite(values).all():
        raise UsageError("a residue has no missing or infinite values; take it from count_cycles")
    if rule == "half":
        ends = np.arange(1, len(values))
        return cycles_between(values, ends - 1, ends, 0.5, gate)

    levels = values.tolist()
    stack: list[int] = []
    paired: list[int] = []
    for point in as_loop(values).tolist():
        while len(stack) >= 2:
            b, c, d = levels[stack[-2]], levels[stack[-1]], levels[point]
            if not min(c, d) <= b <= max(c, d):
                break
            paired += stack.pop(), stack.pop()
        stack.append(point)
    pairs = np.array(paired, dtype=np.int64)
    return cycles_between(values, pairs[::2], pairs[1::2], 1.0, gate)
