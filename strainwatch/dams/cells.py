"""A stress history as straight lines: each sample's cell runs to the next, unless a gap follows."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from strainwatch.dams.records import Records
from strainwatch.dams.shaking import FAST_STEP_NS

# The usual step at a cell is the median of its own and this many on either side. A median of so
# few follows a recorder that changes between hourly rows and fast bursts.
NEIGHBOURS = 2


def usual_steps_ns(time_ns: Records, at: Records) -> Records:
    if len(time_ns) < 2 or not len(at):
        return np.zeros(len(at), np.int64)
    padded = np.pad(np.diff(time_ns), (NEIGHBOURS, NEIGHBOURS + 1), mode="reflect")
    return np.sort(sliding_window_view(padded, 2 * NEIGHBOURS + 1)[at])[:, NEIGHBOURS]


def find_links(
    time_ns: Records,
    stress_mpa: Records,
    is_shaken: Records,
    breaks_ns: Sequence[int],
    gap_steps: float,
) -> Records:
    """For each sample, whether a line joins it to the next."""
    is_linked = np.zeros(len(time_ns), bool)
    if len(time_ns) < 2:
        return is_linked
    steps_ns, is_valid = np.diff(time_ns), ~np.isnan(stress_mpa)
    is_linked[:-1] = is_valid[:-1] & is_valid[1:]
    longest_ns, surely_linked_ns = steps_ns.max(), gap_steps * steps_ns.min()
    if longest_ns > surely_linked_ns:
        at = np.flatnonzero(steps_ns > surely_linked_ns)
        is_linked[at] &= steps_ns[at] <= gap_steps * usual_steps_ns(time_ns, at)
    if longest_ns > FAST_STEP_NS:
        is_linked[:-1] &= (steps_ns <= FAST_STEP_NS) | ~(is_shaken[:-1] | is_shaken[1:])
    is_linked[time_ns.searchsorted(np.array(breaks_ns, np.int64)) - 1] = False
    return is_linked


class Cells(NamedTuple):
    """A cell before a gap has no length."""

    start_ns: Records
    end_ns: Records
    start_mpa: Records
    end_mpa: Records

    @classmethod
    def at(cls, rows: Records, time_ns: Records, stress_mpa: Records, is_linked: Records) -> Self:
        following = rows + is_linked[rows]
        return cls(time_ns[rows], time_ns[following], stress_mpa[rows], stress_mpa[following])

    def only(self, chosen: Records) -> Self:
        if chosen.dtype == bool and chosen.all():
            return self
        return type(self)(*(column[chosen] for column in self))

    def mirrored(self) -> Self:
        return self._replace(start_mpa=-self.start_mpa, end_mpa=-self.end_mpa)

    @property
    def high_mpa(self) -> Records:
        return np.maximum(self.start_mpa, self.end_mpa)

    @property
    def low_mpa(self) -> Records:
        return np.minimum(self.start_mpa, self.end_mpa)

    @property
    def high_ns(self) -> Records:
        return np.where(self.end_mpa > self.start_mpa, self.end_ns, self.start_ns)

    def above(self, level_mpa: float) -> tuple[Records, Records]:
        """Give the span in which each cell is above a level. If it never is, it ends before it starts."""
        starts_above, ends_above = self.start_mpa > level_mpa, self.end_mpa > level_mpa
        start_ns = np.where(starts_above, self.start_ns, self.end_ns)
        end_ns = np.where(ends_above, self.end_ns, self.start_ns)
        at = np.flatnonzero(starts_above != ends_above)
        crossed = self.only(at)
        share = (level_mpa - crossed.start_mpa) / (crossed.end_mpa - crossed.start_mpa)
        lasts_ns = np.rint(share * (crossed.end_ns - crossed.start_ns)).astype(np.int64)
        crossing_ns, is_rising = crossed.start_ns + lasts_ns, ends_above[at]
        start_ns[at[is_rising]] = crossing_ns[is_rising]
        end_ns[at[~is_rising]] = crossing_ns[~is_rising]
        return start_ns, end_ns
