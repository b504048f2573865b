"""The report's charts as matplotlib Figures, for notebooks and scripts. Pyplot is not involved."""

import os
from typing import Any

from matplotlib.figure import Figure

from strainwatch.analyses.dams.view import MOST_TRACES, traced_points
from strainwatch.analyses.registry import load_plan
from strainwatch.dams.analysis import DamAnalysis
from strainwatch.report import display
from strainwatch.report.chart import Chart, sheet
from strainwatch.report.dams.charts import point_caption, trace_charts, verdict_charts
from strainwatch.report.dams.section import event_charts, verdict
from strainwatch.report.details.section import detail_charts
from strainwatch.report.display import Units, units_named
from strainwatch.report.page import period_words
from strainwatch.results.snapshot import Snapshot, take_snapshot
from strainwatch.schemas.errors import StoreError, chosen
from strainwatch.schemas.period import Moment, Period

__all__ = ["dam_figure", "detail_figures", "event_figures"]

SitePath = str | os.PathLike[str]


def detail_figures(
    site: SitePath, detail: str, *, start: Moment = None, end: Moment = None, units: str = "si"
) -> dict[str, Figure]:
    """One figure for each chart of a detail, by its kind. `start` and `end` are dates."""
    plan, shown = load_plan(site), units_named(units)
    names = chosen("detail", detail, plan.site.details)
    snapshot = _sound(take_snapshot(plan, Period.of_days(start, end), {"details": names}))
    part = snapshot.views["details"][detail].part
    gate = shown.stress(part.recorded["gate_mpa"])
    basis = f"{period_words(snapshot.period)}. {part.rule}, gate {gate}, residue rule {part.settings.residue}."
    charts = detail_charts(snapshot, detail, shown)
    return {chart.kind: sheet([chart], detail, basis) for chart in charts}


def event_figures(
    site: SitePath, dam: str, *, start: Moment = None, end: Moment = None, units: str = "si"
) -> list[Figure]:
    """One figure for each event of a dam that the report would draw, in time order."""
    plan, shown = load_plan(site), units_named(units)
    names = chosen("dam", dam, plan.site.dams)
    snapshot = _sound(take_snapshot(plan, Period.of_days(start, end), {"dams": names}))
    view = snapshot.views["dams"][dam]
    return [
        sheet(
            event_charts(snapshot, view, each, shown),
            f"{dam}, {display.second(each.event['start_ns'])} UTC: {verdict(each.event).text.lower()}",
            " ".join([_limits(view.entry, shown), *each.event["warnings"]]),
        )
        for each in view.events
        if each.is_drawn
    ]


def dam_figure(analysis: DamAnalysis, *, units: str = "si") -> Figure:
    """The histories that `assess_dam` judged, with the criteria of their gravest event."""
    dam, shown = analysis.as_json(), units_named(units)
    points, events = dam["points"], analysis.events
    charts: list[Chart] = []
    warnings, captions = list(analysis.warnings), {}
    if events:
        event = max(events, key=_gravity)
        title = f"Event at {event['start_s']:.3f} s: {verdict(event).text.lower()}"
        title += f" (the gravest of {len(events)})" * (len(events) > 1)
        charts += verdict_charts(event, dam, shown)
        warnings += event["warnings"]
        for name in traced_points(event):
            caption = point_caption(event["points"][name], shown)
            captions[name] = "In this event: " + caption.replace("P", "p", 1)
    else:
        title = "No event"
        known = (name for name in points if points[name]["samples"])
        highest = sorted(known, key=lambda name: -points[name]["highest_mpa"])[:MOST_TRACES]
        for name in highest:
            captions[name] = f"Highest stress {shown.stress(points[name]['highest_mpa'])}."
    histories = {name: (analysis.time_s, analysis.stress_mpa[name]) for name in captions}
    charts += trace_charts(histories, captions, dam, "Time, s", shown)
    basis = _limits(dam, shown)
    if len(captions) < len(points):
        basis += f" Drawn: the {len(captions)} most stressed of {len(points):,} points."
    basis = " ".join([basis, *warnings])
    return sheet(charts or [Chart("trace", "Traces", "There is no valid sample.")], title, basis)


def _gravity(event: dict[str, Any]) -> tuple[bool, bool, float]:
    peaks_mpa = (each["peak_mpa"] for each in event["points"].values())
    peak_mpa = max(each for each in peaks_mpa if each is not None)
    return bool(event["failed"]), event["duration_curve"] is not None, peak_mpa


def _limits(limits: dict[str, Any], units: Units) -> str:
    return (
        f"{limits['type'].capitalize()} dam, tensile strength {units.stress(limits['tensile_strength_mpa'])}, "
        f"excursions above {units.stress(limits['allowable_tension_mpa'])}."
    )


def _sound(snapshot: Snapshot) -> Snapshot:
    if snapshot.faults:
        raise StoreError(snapshot.faults[0])
    return snapshot
