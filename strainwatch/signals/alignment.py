"""Bringing a channel to another channel's times."""

import numpy as np

from strainwatch.compiling import kernel
from strainwatch.signals.sampling import Marks, Times, Values


def crossable(time_ns: Times, max_gap_ns: int, breaks_ns: tuple[int, ...]) -> Marks:
    """For each row, whether it may be interpolated from the row before it."""
    is_crossable = np.zeros(len(time_ns) + 1, bool)
    is_crossable[1:-1] = np.diff(time_ns) <= max_gap_ns
    is_crossable[time_ns.searchsorted(np.array(breaks_ns, np.int64))] = False
    return is_crossable[:-1]


@kernel
def interpolate(wanted_ns: Times, time_ns: Times, values: Values, is_crossable: Marks) -> Values:
    """Interpolate linearly at the wanted times, with NaN where no row or crossable step is."""
    moved = np.full(len(wanted_ns), np.nan)
    at = 0
    for row in range(len(time_ns)):
        since_ns, first, slope = time_ns[row], np.nan, np.nan
        if is_crossable[row]:
            since_ns, first = time_ns[row - 1], values[row - 1]
            slope = (values[row] - first) / max(time_ns[row] - since_ns, 1)
        while at < len(wanted_ns) and wanted_ns[at] < time_ns[row]:
            moved[at] = first + slope * (wanted_ns[at] - since_ns)
            at += 1
        while at < len(wanted_ns) and wanted_ns[at] == time_ns[row]:
            moved[at] = values[row]
            at += 1
    return moved
