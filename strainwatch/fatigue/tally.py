"""Cycles with their times, and the sums of them that add up over any stretch of time."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from strainwatch.fatigue.aashto import retained_sums
from strainwatch.fatigue.damage import DamageRule
from strainwatch.fatigue.residue import ResidueRule, residue_cycles
from strainwatch.schemas.period import Period
from strainwatch.schemas.times import DAY_NS, HOUR_NS

# Both are stored as bytes in the catalog, so their layout is part of the store's format.
POINT = np.dtype([("time_ns", "<i8"), ("stress_mpa", "<f8"), ("is_suspect", "?")])
_ENDS = [("start_ns", "<i8"), ("end_ns", "<i8"), ("start_mpa", "<f8"), ("end_mpa", "<f8")]
CYCLE = np.dtype([*_ENDS, ("count", "<f8"), ("damage", "<f8"), ("is_suspect", "?")])
Records = NDArray[Any]

# Bins serve the figures only, and are part of the store's format too. The lower edge is closed.
RANGE_BINS_A_DECADE = 40
MEAN_BIN_MPA = 2.0
# Among up to so many bins, those in use are found sooner by counting than by sorting.
_MOST_COUNTED_BINS = 20_000


def pair_up(points: Records, starts: Records, ends: Records, counts: Records | float) -> Records:
    """The cycles between pairs of points, not yet weighed."""
    cycles = np.zeros(len(starts), CYCLE)
    for end, at in (("start", starts), ("end", ends)):
        cycles[f"{end}_ns"], cycles[f"{end}_mpa"] = points["time_ns"][at], points["stress_mpa"][at]
    cycles["count"] = counts
    cycles["is_suspect"] = points["is_suspect"][starts] | points["is_suspect"][ends]
    return cycles


def concatenated(parts: Sequence[Records]) -> Records:
    """Concatenate records of one type. As plain bytes they are copied many times as fast."""
    kind = parts[0].dtype
    return np.concatenate([part.view(f"V{kind.itemsize}") for part in parts]).view(kind)


def open_cycles(residue: Records, rule: ResidueRule, gate_mpa: float) -> Records:
    counted = residue_cycles(residue["stress_mpa"], rule, gate_mpa)
    pairs = counted.starts, counted.ends, counted.counts
    # A residue may have millions of points.
    del counted
    return pair_up(residue, *pairs)


def ranges_and_means(cycles: Records) -> tuple[Records, Records]:
    start_mpa, end_mpa = cycles["start_mpa"], cycles["end_mpa"]
    return np.abs(end_mpa - start_mpa), 0.5 * (start_mpa + end_mpa)


def weigh(
    cycles: Records, rule: DamageRule, range_limit_mpa: float | None, steps_ns: Records
) -> Records:
    """Fill in the damage. A cycle is suspect too where it spans a step or passes the limit."""
    ranges_mpa, means_mpa = ranges_and_means(cycles)
    cycles["damage"] = cycles["count"] * rule.damage(ranges_mpa, means_mpa)
    if range_limit_mpa is not None:
        cycles["is_suspect"] |= ranges_mpa > range_limit_mpa
    if rule.needs_means:
        cycles["is_suspect"] |= rule.undefined(ranges_mpa, means_mpa)
    if len(steps_ns):
        before_start = np.searchsorted(steps_ns, cycles["start_ns"])
        cycles["is_suspect"] |= before_start != np.searchsorted(steps_ns, cycles["end_ns"])
    return cycles


def recurring(cycles: Records, once: Sequence[Period]) -> Records:
    """Mark the cycles that have neither turning point in a period of `once`."""
    recurs = np.ones(len(cycles), bool)
    for period in once:
        recurs &= ~period.holds(cycles["start_ns"]) & ~period.holds(cycles["end_ns"])
    return recurs


def by_day(cycles: Records) -> Iterator[tuple[int, Records]]:
    """Group cycles by the UTC day of their second turning point."""
    days_ns = cycles["end_ns"] // DAY_NS * DAY_NS
    order = np.argsort(days_ns, kind="stable")
    edges = [0, *(np.flatnonzero(np.diff(days_ns[order])) + 1).tolist(), len(order)]
    # A day at a time, as a copy of a residue's cycles may be large.
    for start, stop in pairwise(edges if len(order) else ()):
        yield int(days_ns[order[start]]), cycles.take(order[start:stop])


def binned(cycles: Records) -> dict[str, Records]:
    """Sum count and damage by range and mean, as the columns of `schemas.tables.BINS`."""
    return bin_ranges(*ranges_and_means(cycles), cycles["count"], cycles["damage"])


def bin_ranges(
    ranges_mpa: Records, means_mpa: Records, counts: Records, damages: Records
) -> dict[str, Records]:
    places = np.log10(ranges_mpa) * RANGE_BINS_A_DECADE, means_mpa / MEAN_BIN_MPA
    # Garbled readings may give an infinite range or mean. Each still needs a bin that is a number.
    range_bins, mean_bins = (
        np.fmin(np.fmax(np.floor(each), -most), most).astype(np.int64)
        for each, most in zip(places, (300 * RANGE_BINS_A_DECADE, 2**30), strict=True)
    )
    lowest = [int(bins.min(initial=0)) for bins in (range_bins, mean_bins)]
    width = int(mean_bins.max(initial=0)) - lowest[1] + 1
    keys = (range_bins - lowest[0]) * width + (mean_bins - lowest[1])
    if keys.max(initial=0) < _MOST_COUNTED_BINS:
        is_used = np.bincount(keys) > 0
        used, members = np.flatnonzero(is_used), (np.cumsum(is_used) - 1)[keys]
    else:
        used, members = np.unique(keys, return_inverse=True)
    return {
        "range_bin": used // width + lowest[0],
        "mean_bin": used % width + lowest[1],
        "count": np.bincount(members, counts),
        "damage": np.bincount(members, damages),
    }


class Tally(NamedTuple):
    cycles: float = 0.0
    damage: float = 0.0
    suspect_damage: float = 0.0
    # What the AASHTO evaluation keeps of the cycles.
    retained_cycles: float = 0.0
    retained_cubes_mpa3: float = 0.0
    # The fields of `resolution.Resolution`, from the segments.
    tested_damage: float = 0.0
    halved_damage: float = 0.0
    raised_damage: float = 0.0
    max_effective_range_mpa: float = 0.0
    max_range_mpa: float = 0.0
    max_range_end_ns: int | None = None
    # The damage that recurs, as 24 floats by the UTC hour in which its cycles end. None is all zeros.
    hourly_damage: bytes | None = None

    @classmethod
    def of(cls, cycles: Records, rule: DamageRule, once: Sequence[Period] = ()) -> Self:
        """Sum cycles. Those that turn within a period of `once` do not count towards any rate."""
        if len(cycles) == 0:
            return cls()
        ranges_mpa, means_mpa = ranges_and_means(cycles)
        largest, recurs = ranges_mpa.argmax(), recurring(cycles, once)
        damaging = np.flatnonzero(recurs & (cycles["damage"] > 0))
        hours = cycles["end_ns"][damaging] // HOUR_NS % 24
        hourly = np.bincount(hours, cycles["damage"][damaging], 24)
        return cls(
            float(cycles["count"].sum()),
            float(cycles["damage"].sum()),
            float(cycles["damage"][cycles["is_suspect"]].sum()),
            *retained_sums(rule, ranges_mpa, means_mpa, cycles["count"] * recurs),
            max_effective_range_mpa=float(rule.effective_ranges(ranges_mpa, means_mpa).max()),
            max_range_mpa=float(ranges_mpa[largest]),
            max_range_end_ns=int(cycles["end_ns"][largest]),
            hourly_damage=hourly.astype("<f8").tobytes() if len(damaging) else None,
        )

    @classmethod
    def from_row(cls, row: Any) -> Self:
        return cls(*(getattr(row, name) for name in cls._fields))

    @classmethod
    def total(cls, tallies: Iterable[Self]) -> Self:
        """Add tallies with exact rounding, so that their order changes nothing."""
        parts = [cls(), *tallies]
        *sums, effective_mpa, ranges_mpa, ends_ns, hourly = zip(*parts, strict=True)
        largest = ranges_mpa.index(max(ranges_mpa))
        totals = [math.fsum(column) for column in sums]
        by_hour = np.frombuffer(b"".join(filter(None, hourly)), "<f8").reshape(-1, 24)
        extremes = max(effective_mpa), ranges_mpa[largest], ends_ns[largest]
        return cls._make(
            [*totals, *extremes, by_hour.sum(axis=0).tobytes() if len(by_hour) else None]
        )
