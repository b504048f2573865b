"""A detail's figures for any period, which need not be of whole days."""

import time

from strainwatch.analyses.details.cycles import closed_cycles
from strainwatch.analyses.details.distributions import distinct_cycles
from strainwatch.analyses.details.state import load_detail
from strainwatch.analyses.details.subject import DETAIL
from strainwatch.analyses.details.tables import cycle_table
from strainwatch.analyses.plan import SiteData
from strainwatch.analyses.protocol import Entry, Query
from strainwatch.analyses.stored import extent_between
from strainwatch.fatigue.spectra import damage_equivalent_range
from strainwatch.fatigue.tally import Tally
from strainwatch.schemas.period import Period
from strainwatch.schemas.times import DAY_NS, day_of


def period_figures(
    data: SiteData, name: str, period: Period, slope: float | None, reference_cycles: float | None
) -> Entry:
    """The figures of the status for the cycles that end in a period, and their equivalent load."""
    whole = load_detail(data.connection, data.plan, name)
    edges = [
        (day_of(part.start_ns), Tally.of(closed_cycles(data, name, part), whole.rule))
        for part in _parts_of_days(period)
    ]
    state = whole.within(period, edges)
    extent = extent_between(data.connection, DETAIL + name, *period)
    # The coverage is of the period asked for, as far as that has passed.
    start_ns = period.start_ns if period.has_start else whole.extent.first_ns
    end_ns = min(period.end_ns, max(time.time_ns(), whole.extent.end_ns or 0))
    end_ns = end_ns if period.has_end else whole.extent.end_ns or 0
    covered_ns = whole.timeline.covered_within_ns(period)
    coverage = (
        min(covered_ns / (end_ns - start_ns), 1.0)
        if start_ns is not None and start_ns < end_ns
        else None
    )
    cycles = distinct_cycles(cycle_table(data, Query([name], period)))
    slope = slope or state.settings.equivalent_slope or state.rule.slope
    reference_cycles = reference_cycles or state.settings.equivalent_cycles
    load_mpa = damage_equivalent_range(cycles.ranges_mpa, cycles.counts, slope, reference_cycles)
    suspect = state.total.suspect_damage
    found = state.sums() | {"damage_suspect": suspect, "damage_equivalent_load_mpa": load_mpa}
    figures = found if extent.samples or covered_ns else dict.fromkeys(found)
    equivalence = {"equivalent_slope": slope, "equivalent_cycles": reference_cycles}
    return figures | equivalence | extent.as_json() | {"coverage": coverage} | state.basis()


def _parts_of_days(period: Period) -> set[Period]:
    """What a period has of its first and its last day, where that is not the whole day."""
    ends_ns = [end_ns for end_ns in period if end_ns % DAY_NS and end_ns not in Period()]
    days_ns = map(day_of, ends_ns)
    return {Period(max(at, period.start_ns), min(at + DAY_NS, period.end_ns)) for at in days_ns}
