"""Counting one detail in one segment, independently of every other segment."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from strainwatch.analyses.details.cycles import cycle_columns, cycles_from
from strainwatch.analyses.details.subject import DetailSubject
from strainwatch.analyses.protocol import RowsOf, SegmentResult
from strainwatch.analyses.signal import SegmentSignal
from strainwatch.fatigue.fold import split_at_breaks
from strainwatch.fatigue.rainflow import count_cycles, turning_points
from strainwatch.fatigue.resolution import PROBE, probe, weigh_probes
from strainwatch.fatigue.tally import (
    CYCLE,
    POINT,
    Records,
    Tally,
    binned,
    concatenated,
    pair_up,
    ranges_and_means,
    weigh,
)
from strainwatch.signals.stress import Flag


def count_detail(signal: SegmentSignal) -> SegmentResult:
    """Return the sums and the rows of the cycles that close in the segment, and its residue."""
    subject = cast(DetailSubject, signal.subject)
    time_ns, stress_mpa = signal.samples()
    flags = signal.stress.suspect_flags
    closed, residues = [np.empty(0, CYCLE)], [np.empty(0, POINT)]
    for stretch in split_at_breaks(time_ns, subject.recipe.breaks_ns):
        if signal.is_long:
            # The fold closes these, as it books each cycle to its own day.
            at = turning_points(stress_mpa[stretch], subject.gate_mpa)
            residues.append(_points(time_ns[stretch][at], stress_mpa[stretch][at], flags))
            continue
        counted = count_cycles(stress_mpa[stretch], subject.gate_mpa)
        at = np.concatenate([counted.starts, counted.ends, counted.residue_positions])
        points = _points(time_ns[stretch][at], stress_mpa[stretch][at], flags)
        starts = np.arange(len(counted.starts))
        closed.append(pair_up(points, starts, starts + len(starts), 1.0))
        residues.append(points[2 * len(starts) :])
    steps_ns = np.array([flag.start_ns for flag in flags if flag.kind == "step"], np.int64)
    recurring_mpa = stress_mpa
    for period in subject.once:
        recurring_mpa = np.where(period.holds(time_ns), np.nan, recurring_mpa)
    has_nan = bool(signal.stress.masked or subject.once)
    probes = probe(recurring_mpa, subject.settings["probe_gate_mpa"], has_nan)
    fields, rows, _ = _weighed(subject, concatenated(closed), probes, steps_ns)
    fields["fold_input"] = concatenated(residues).tobytes()
    own = {"probes": [probes[name] for name in probes.dtype.names or ()]} if len(probes) else {}
    return SegmentResult(fields, {**rows, **own})


def weigh_again(subject: DetailSubject, row: Any, rows_of: RowsOf) -> SegmentResult | None:
    """Weigh a segment's stored cycles with another curve or other factors."""
    filed_cycles, filed_probes = rows_of("cycles"), rows_of("probes")
    cycles = cycles_from(filed_cycles) if filed_cycles else np.empty(0, CYCLE)
    probes = np.empty(len(filed_probes[0]) if filed_probes else 0, PROBE)
    for name, column in zip(PROBE.names or (), filed_probes, strict=True) if filed_probes else ():
        probes[name] = column
    if row.flags and row.has_undefined:
        # A cycle may be suspect for its readings or for the earlier rule, and only they can tell.
        return None
    cycles["is_suspect"] &= bool(row.flags)
    return _weighed(subject, cycles, probes, np.empty(0, np.int64))._replace(keeps=("probes",))


def _weighed(
    subject: DetailSubject, cycles: Records, probes: Records, steps_ns: Records
) -> SegmentResult:
    rule = subject.rule
    cycles = weigh(cycles, rule, subject.recipe.range_limit_mpa, steps_ns)
    fields = Tally.of(cycles, rule, subject.once)._asdict() | weigh_probes(probes, rule)._asdict()
    is_undefined = rule.needs_means and rule.undefined(*ranges_and_means(cycles)).any()
    fields["has_undefined"] = bool(is_undefined)
    if len(cycles) == 0:
        return SegmentResult(fields)
    rows = {"cycles": cycle_columns(cycles), "bins": list(binned(cycles).values())}
    return SegmentResult(fields, rows)


def _points(time_ns: Records, stress_mpa: Records, flags: Sequence[Flag]) -> Records:
    points = np.zeros(len(time_ns), POINT)
    points["time_ns"], points["stress_mpa"] = time_ns, stress_mpa
    if flags:
        begun = np.searchsorted(np.sort([flag.start_ns for flag in flags]), time_ns, side="right")
        ended = np.searchsorted(np.sort([flag.end_ns for flag in flags]), time_ns, side="left")
        points["is_suspect"] = begun > ended
    return points
