"""Bringing a channel to another channel's times."""

from dataclasses import dataclass

import numpy as np

from strainwatch.signals.sampling import Marks, Positions, Times, Values


@dataclass(frozen=True)
class Alignment:
    """For each wanted time, the rows on either side (twice the same on a hit) and the second's
    share, which is NaN where there is no value."""

    before: Positions
    after: Positions
    share: Values

    @classmethod
    def of(
        cls, wanted_ns: Times, time_ns: Times, max_gap_ns: int, breaks_ns: tuple[int, ...]
    ) -> "Alignment":
        """`time_ns` must not be empty."""
        # Row by row, the number of rows before a wanted time; quick where there are few rows.
        reached = wanted_ns.searchsorted(time_ns)
        passed = np.repeat(
            np.arange(len(time_ns) + 1), np.diff(reached, prepend=0, append=len(wanted_ns))
        )
        before = np.maximum(passed - 1, 0)
        elapsed_ns = wanted_ns - time_ns[before]
        after = np.minimum(before + (elapsed_ns > 0), len(time_ns) - 1)
        spans_ns = np.diff(time_ns, append=time_ns[-1]).astype(np.float64)
        spans_ns[(spans_ns > max_gap_ns) | (spans_ns == 0)] = np.nan
        cut = time_ns.searchsorted(np.array(breaks_ns, np.int64))
        spans_ns[cut[cut > 0] - 1] = np.nan
        share = elapsed_ns / spans_ns[before]
        share[elapsed_ns == 0] = 0
        share[elapsed_ns < 0] = np.nan
        return cls(before, after, share)

    def values(self, values: Values) -> Values:
        first = values[self.before]
        return first + self.share * (values[self.after] - first)

    def marks(self, is_marked: Marks) -> Marks:
        """True where a value rests on a marked row."""
        return (is_marked[self.before] | is_marked[self.after]) & ~np.isnan(self.share)
