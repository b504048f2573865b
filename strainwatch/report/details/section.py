"""A detail's section of the report: its figures, its charts and its assumptions."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from strainwatch.analyses.details.outlook_words import (
    condition_words,
    level_tables,
    level_words,
    outlook_tables,
)
from strainwatch.analyses.details.status import aashto_words
from strainwatch.analyses.details.view import DetailView
from strainwatch.fatigue.life import Life
from strainwatch.fatigue.rate import CONFIDENCE
from strainwatch.fatigue.tally import ranges_and_means
from strainwatch.report import display
from strainwatch.report.assumptions import assumptions
from strainwatch.report.chapter import CHANGED, DAMAGED, checks_of, flag_remarks
from strainwatch.report.chart import Chart
from strainwatch.report.cycle_charts import DrawnSpectrum, cycle_charts, without_cycles
from strainwatch.report.details.charts import life_chart, measured_chart
from strainwatch.report.details.return_chart import return_chart
from strainwatch.report.display import NOTHING, Units, number
from strainwatch.report.layout import Cell, Row, Table, Tile, Tone, scope, share
from strainwatch.report.stress_charts import TRACE_TITLE, cycle_chart, envelope_chart
from strainwatch.results.snapshot import Snapshot
from strainwatch.schemas.period import Period

_VERDICTS: dict[str, tuple[str, Tone]] = {
    "limit-reached": ("Damage limit reached", "act"),
    "short-of-design-life": ("Short of design life", "watch"),
    "not-judged": ("Not judged", "data"),
    "no-data": ("No data", "data"),
    "no-design-life": ("No design life given", "plain"),
    "no-damage-measured": ("No damage measured", "plain"),
    "meets-design-life": ("Meets design life", "good"),
    "infinite-life": ("Infinite life", "good"),
}


class DetailSection(NamedTuple):
    name: str
    badges: list[Cell]
    reasons: list[str]
    tiles: list[Tile]
    remarks: list[str]
    checks: Table | None
    charts: list[Chart]
    worst: Table | None
    outlook: list[Table]
    results: list[tuple[str, str]]
    assumptions: list[tuple[str, str]]


def badges(view: DetailView) -> list[Cell]:
    """The verdict and the doubts about it. With any doubt, the verdict is not shown as good."""
    text, tone = _VERDICTS[view.life.verdict]
    doubts = {
        "No data in the period": view.to_date.extent.samples and not view.part.extent.samples,
        "Suspect data": view.to_date.total.suspect_damage,
        "A check is overruled": any(each.outcome == "overruled" for each in view.judgement.checks),
        "Not borne out by return levels": lacks_evidence(view),
        "Out of date": view.to_date.extent.samples and not view.part.is_current,
    }
    marks = [Cell(doubt, "data") for doubt, holds in doubts.items() if holds]
    return [Cell(text, "plain" if marks and tone == "good" else tone), *marks]


def lacks_evidence(view: DetailView) -> bool:
    """Whether a life is infinite by the site file, and the return levels asked for do not show it."""
    found = view.entry["return_levels"]
    return bool(view.life.verdict == "infinite-life" and found and found["evidence"] != "for")


def years_left(life: Life) -> float | None:
    """The remaining life, unless the record does not support it."""
    return None if life.reasons else life.remaining_years


def share_used(life: Life) -> float | None:
    if life.reasons or life.damage_used is None:
        return None
    return life.damage_used / life.settings.damage_limit


def interval(life: Life) -> str | None:
    ends = None if life.reasons else life.remaining_interval_years
    low, high = map(display.years, ends or (None, None))
    return f"{low} to {high}" if low != high else None


def detail_section(snapshot: Snapshot, name: str, units: Units) -> DetailSection:
    view = snapshot.views["details"][name]
    has_data = view.to_date.extent.samples > 0
    charts = detail_charts(snapshot, name, units)
    return DetailSection(
        name,
        badges(view),
        list(view.life.reasons),
        list(_tiles(view, snapshot.period, units)) if has_data else [],
        list(_remarks(view, snapshot.period, units)),
        checks_of(view.entry) if has_data else None,
        [chart for chart in charts if chart.draw or view.part.extent.samples],
        _worst_table(view, snapshot.period, units),
        list(_outlook_tables(view, units)),
        list(_results(view, units)) if has_data else [],
        list(assumptions(view.part, units)),
    )


def detail_charts(snapshot: Snapshot, name: str, units: Units) -> list[Chart]:
    view, rules = snapshot.views["details"][name], snapshot.plan.site.alerts.values()
    on_damage = (each for each in rules if each.on == "damage")
    thresholds = {each.above for each in on_damage if each.detail in (None, name)}
    life = life_chart(view.life, view.to_date.extent.first_ns, sorted(filter(None, thresholds)))
    is_asked = view.to_date.settings.return_levels
    extremes = [return_chart(view.judgement.daily_ranges, units)] if is_asked else []
    envelope = view.signal.envelope
    if envelope is None or not view.part.extent.samples:
        return [life, *extremes]
    return [
        measured_chart(view.part, envelope.span, scope(snapshot.period)),
        life,
        *(cycle_charts(drawn_spectrum(view), units) if view.bins else without_cycles(DAMAGED)),
        envelope_chart(envelope, units),
        _trace_chart(snapshot, view, units),
        *extremes,
    ]


def _outlook_tables(view: DetailView, units: Units) -> Iterator[Table]:
    levels = level_tables(view.entry, "", units.stress_unit, units.of(1.0))
    for title, header, rows, text_columns in (*outlook_tables(view.entry), *levels):
        figures = range(text_columns, len(header))
        yield Table(title, header, [list(row) for row in rows], figures, prose=())


def drawn_spectrum(view: DetailView) -> DrawnSpectrum:
    largest_mpa = view.part.total.max_effective_range_mpa
    return DrawnSpectrum.of_bins(view.part.rule, view.bins or {}, largest_mpa)


def _trace_chart(snapshot: Snapshot, view: DetailView, units: Units) -> Chart:
    if view.worst is None or any(window not in snapshot.traces for window in view.windows):
        return Chart("worst-cycle", TRACE_TITLE, DAMAGED)
    if not view.windows:
        reason = CHANGED if len(view.worst) else "No cycle was counted."
        return Chart("worst-cycle", TRACE_TITLE, reason)
    chart = cycle_chart(view.worst[0], [snapshot.traces[each] for each in view.windows], units)
    if view.worst[0]["start_ns"] < snapshot.period.start_ns:
        return chart._replace(caption=f"{chart.caption} It began before the period.")
    return chart


def _tiles(view: DetailView, period: Period, units: Units) -> Iterator[Tile]:
    life, total, within = view.life, view.part.total, scope(period)
    if view.part.extent.samples:
        yield Tile("Damage measured", number(total.damage), within)
        yield Tile("Largest range", units.stress(total.max_range_mpa), within)
    yield Tile("Coverage", share(view.signal.coverage), within.replace("in", "of", 1))
    if life.reasons:
        yield Tile("Life", "Not judged", "see the reasons above", "data")
    elif (used := share_used(life)) is not None and life.last_sample_ns is not None:
        measured = share((life.damage_measured or 0) / life.settings.damage_limit)
        is_whole = life.settings.in_service or life.settings.damage_before is not None
        since = "in all" if is_whole else "while monitored"
        note = f"by {display.day(life.last_sample_ns)}, {since}; {measured} measured"
        yield Tile("Life used", share(used), note)
        spread = interval(life)
        note = f"{100 * CONFIDENCE:.0f} % interval: {spread}" if spread else "at the measured rate"
        note = (
            "extrapolated" if not spread and (life.conditioned or life.settings.traffic) else note
        )
        note = "no rate to project" if life.remaining_years is None else note
        if life.design_years_left is not None:
            note = f"{display.years(max(life.design_years_left, 0))} needed; {note}"
        yield Tile("Years left", display.years(life.remaining_years), note)


def _remarks(view: DetailView, period: Period, units: Units) -> Iterator[str]:
    part, total, life = view.part, view.to_date.total, view.life
    if not part.extent.samples:
        yield f"There is no valid sample {scope(period)}. No data is not the same as no damage."
    elif not part.is_current:
        yield "These results were made with earlier settings than the site file now has. Run again."
    limit_mpa = part.recorded["signal"]["range_limit_mpa"]
    if limit_mpa is not None and total.max_range_mpa > limit_mpa:
        yield (
            f"A range of {units.stress(total.max_range_mpa)} passes the {units.stress(limit_mpa)} "
            "that the yield strength allows: a sensor fault, or beyond what the curve covers."
        )
    yield from flag_remarks(view.signal)
    if life.under_fatigue_limit and total.damage and life.remaining_years != math.inf:
        yield (
            "Every range so far is under the constant-amplitude limit. The damage assumes that "
            "the life will see a larger one."
        )
    if view.to_date.extent.samples and not life.reasons:
        yield from life.warnings
        yield from condition_words(view.entry)
    if view.to_date.extent.samples:
        yield from level_words(view.entry, units.stress)


def _worst_table(view: DetailView, period: Period, units: Units) -> Table | None:
    if view.worst is None or not len(view.worst):
        return None
    damage = view.part.total.damage
    rows: list[Row] = []
    for cycle, range_mpa, mean_mpa in zip(view.worst, *ranges_and_means(view.worst), strict=True):
        ends = display.second(cycle["end_ns"]) + " †" * bool(cycle["is_suspect"])
        lasts = display.duration(cycle["end_ns"] - cycle["start_ns"])
        count = "½" if cycle["count"] < 1 else "1"
        own_share = share(cycle["damage"] / damage if damage and damage < float("inf") else None)
        rows.append([ends, lasts, units.bare(range_mpa), units.bare(mean_mpa), count, own_share])
    notes = {
        f"The share is of the damage {scope(period)}.": damage,
        "† Rests on suspect data.": view.worst["is_suspect"].any(),
    }
    title = "The most damaging cycles" if damage else "The largest cycles"
    header = ["Ends, UTC", "Lasts", units.label("Range"), units.label("Mean"), "Count", "Share"]
    note = " ".join(note for note, applies in notes.items() if applies)
    return Table(title, header, rows, figures=(2, 3, 4, 5), prose=(), note=note)


def _results(view: DetailView, units: Units) -> Iterator[tuple[str, str]]:
    """The results of the whole record up to the period's end."""
    state, life = view.to_date, view.life
    entry, extent = view.entry, state.extent
    yield "Record", f"{display.minute(extent.first_ns)} to {display.minute(extent.end_ns)}"
    yield "Samples", f"{extent.samples:,}, covering {share(extent.coverage)}"
    yield "Cycles", display.count(state.total.cycles)
    yield "Damage measured", number(state.damage)
    yield "of which provisional", number(state.provisional.damage)
    if shear := view.judgement.shear:
        both = None if shear.state.damage is None else state.total.damage + shear.state.damage
        yield f"Measured, with the shear of {shear.state.name}", number(both)
    yield (
        "Equivalent range",
        f"{units.stress(entry['equivalent_range_mpa'])} at 2 million cycles, for the damage of this record",
    )
    if life.reasons:
        return
    has_gaps = (life.damage_in_gaps or 0) > 5e-4 * (life.damage_measured or 0)
    yield "Extrapolated for gaps", number(life.damage_in_gaps if has_gaps else 0)
    yield "Before monitoring", number(life.damage_before)
    yield "Damage in all", f"{number(life.damage_used)} of {state.settings.damage_limit:g}"
    design = state.settings.design_damage_per_year
    by_design = "" if design is None else f", against {number(design)} by design"
    yield "Damage a year", number(life.damage_per_year) + by_design
    if life.conditioned:
        yield "Damage a year, conditioned", number(life.present_damage_per_year)
    yield "Limit reached in", life.end_date[:4] if life.end_date else NOTHING
    if reliability := entry["reliability"]:
        times = {"now": "at the last sample", "at_design_life": "at the end of the design life"}
        found = {when: reliability[key]["index"] for key, when in times.items() if reliability[key]}
        if indices := [
            f"{number(beta)} {when}" for when, beta in found.items() if beta is not None
        ]:
            factors = reliability["partial_factors"]
            within = f"; lowered by partial factors of {factors:.3g} in the damage" * (factors != 1)
            yield "Reliability index", ", ".join(indices) + within
    if aashto := entry["aashto"]:
        yield "AASHTO evaluation", " ".join([aashto_words(aashto), *aashto["warnings"]])
