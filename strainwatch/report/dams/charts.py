"""Charts of a dam's event: its traces, its cumulative duration, and its points on each face."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from strainwatch.analyses.dams.summary import ratio_text
from strainwatch.analyses.dams.view import ranked_points
from strainwatch.fatigue.tally import Records
from strainwatch.report import display
from strainwatch.report.chart import FONT_PT, Chart, area, boxes, level, linear_axis, padded
from strainwatch.report.colours import BLUE, GREY, INK, ORANGE, PALE_BLUE, RED
from strainwatch.report.display import Units
from strainwatch.report.stress_charts import draw_trace, thinned
from strainwatch.schemas.words import plural

Entry = Mapping[str, Any]

MOST_LABELS = 24
_LABEL_STYLE: Any = {"size": FONT_PT - 1, "ha": "center", "parse_math": False}
# How a point is marked on its face: shapes differ as well as colours.
_MARKS = {
    "Fails a criterion": ("D", RED),
    "Past the strength": ("s", ORANGE),
    "Within the strength": ("o", BLUE),
    "No data": ("o", "#b8c0c9"),
}


def draw_strengths(axes: Axes, limits: Entry, units: Units) -> None:
    """Draw a dam's limits as lines, and widen the stress axis to take them in."""
    strength_mpa, allowable_mpa = limits["tensile_strength_mpa"], limits["allowable_tension_mpa"]
    highest_mpa = limits["ratio_limit"] * strength_mpa
    bottom, top = axes.get_ylim()
    axes.set_ylim(bottom, max(top, 1.08 * units.of(max(highest_mpa, allowable_mpa))))
    level(axes, units.of(strength_mpa), INK, ":", "Tensile strength")
    if allowable_mpa != strength_mpa:
        level(axes, units.of(allowable_mpa), ORANGE, "--", "Allowable tension")
    level(axes, units.of(highest_mpa), RED, "-", "Ratio limit")
    if units.of(compression_mpa := -(limits["allowable_compression_mpa"] or np.inf)) > bottom:
        level(axes, units.of(compression_mpa), GREY, "--", "Allowable compression")


def ratio_number(ratio: float | None) -> str:
    return display.NOTHING if ratio is None else ratio_text(ratio).replace("-", "−")


def point_caption(point: Entry, units: Units) -> str:
    peak, ratio = units.stress(point["peak_mpa"]), ratio_number(point["peak_dcr"])
    return f"Peak {peak}, ratio {ratio}; {plural(point['excursions'], 'excursion')}."


def trace_charts(
    histories: Mapping[str, tuple[Records, Records]],
    captions: Mapping[str, str],
    limits: Entry,
    time_label: str,
    units: Units,
) -> list[Chart]:
    """Chart histories of time and MPa, all to the same scales."""
    lines = {name: thinned(x, units.of(y_mpa)) for name, (x, y_mpa) in histories.items()}
    lines = {name: line for name, line in lines.items() if len(line[0])}
    allowable = units.of(limits["allowable_tension_mpa"])

    def draw(name: str, axes: Axes) -> None:
        times, stresses = zip(*lines.values(), strict=True)
        linear_axis(axes.xaxis, time_label, *padded(*times, share=0.005))
        linear_axis(axes.yaxis, units.label("Stress"), *padded(0.0, *stresses))
        draw_strengths(axes, limits, units)
        x, y = lines[name]
        spans = boxes(*_spans_above(x, y, allowable), *axes.get_ylim())
        area(axes, spans, "#f8d9b0", "Excursion", linewidth=0.5)
        draw_trace(axes, x, y)

    return [
        Chart("trace", f"Stress at {name}", captions[name], partial(draw, name)) for name in lines
    ]


def _spans_above(x: Records, y: Records, height: float) -> tuple[Records, Records]:
    """Find where the line as drawn lies above a height. A gap or an end cuts a span at its sample."""
    x, y = (np.r_[np.nan, each, np.nan] for each in (x, y))
    at = np.flatnonzero(np.diff(y > height))
    crossing = x[at] + (x[at + 1] - x[at]) * (height - y[at]) / (y[at + 1] - y[at])
    crossing = np.where(np.isnan(crossing), np.fmax(x[at], x[at + 1]), crossing)
    return crossing[::2], crossing[1::2]


def verdict_charts(event: Entry, dam: Entry, units: Units) -> Iterator[Chart]:
    """Chart an event's duration and faces. `dam` has the limits, and under "points" the places."""
    if event["duration_curve"]:
        yield _duration_chart(event)
    for face in ("upstream", "downstream", None):
        places = {
            name: place["position_m"]
            for name, place in dam["points"].items()
            if place["face"] == face and place["position_m"] and name in event["points"]
        }
        if places:
            yield _face_chart(event, face, places, units)


def _duration_chart(event: Entry) -> Chart:
    curve = event["duration_curve"]
    ratios, limit_s, longest_s = curve["ratios"], curve["limit_s"], curve["duration_s"]
    points = event["points"].values()
    own = [each["durations_s"] for each in points if any(each["durations_s"] or ())]

    def draw(axes: Axes) -> None:
        linear_axis(axes.xaxis, "Demand-capacity ratio", ratios[0], ratios[-1])
        linear_axis(axes.yaxis, "Time above the ratio, s", 0, 1.1 * max(limit_s + longest_s))
        area(axes, [np.c_[[ratios[0], *ratios], [0, *limit_s]]], PALE_BLUE, alpha=0.45)
        axes.plot(ratios, limit_s, color=RED, lw=1.2, ls="--", label="Limit line")
        if len(own) > 1:
            x, y = np.tile([*ratios, np.nan], len(own)), np.ravel([[*each, np.nan] for each in own])
            axes.plot(x, y, color=GREY, lw=0.6, label="Each point")
        axes.plot(ratios, longest_s, color=BLUE, lw=1.8, label="Longest at any point")

    verb = "crosses" if "duration" in event["failed"] else "stays under"
    caption = (
        f"The time above the tensile strength is {display.number(longest_s[0])} s at the worst "
        f"point. The curve {verb} the limit line."
    )
    return Chart("duration", "Cumulative duration", caption, draw)


def _mark(point: Entry) -> str:
    if point["excursions"] is None:
        return "No data"
    if point["failed"]:
        return "Fails a criterion"
    return "Past the strength" if (point["peak_dcr"] or 0) > 1 else "Within the strength"


def _face_chart(event: Entry, face: str | None, places: Entry, units: Units) -> Chart:
    # Of points at one position, the gravest stands for it.
    spots: dict[Any, str] = {}
    for name in filter(places.__contains__, ranked_points(event)):
        spots.setdefault(tuple(each / units.m_per_unit for each in places[name]), name)

    def draw(axes: Axes) -> None:
        x, y = np.array(list(spots)).T
        linear_axis(axes.xaxis, f"Along the crest, {units.length_unit}", *padded(x, share=0.3))
        linear_axis(axes.yaxis, f"Elevation, {units.length_unit}", *padded(y, share=0.25))
        marks = np.array([_mark(event["points"][name]) for name in spots.values()])
        for label, (marker, colour) in _MARKS.items():
            if (chosen := marks == label).any():
                axes.plot(x[chosen], y[chosen], marker, color=colour, ms=7, label=label)
        for spot, name in list(spots.items())[:MOST_LABELS]:
            ratio = event["points"][name]["peak_dcr"]
            texts = {8: "" if ratio is None else ratio_number(ratio)}
            texts[-15] = (name if len(name) <= 20 else name[:19] + "…") * (len(spots) <= 8)
            for (rise, text), colour in zip(texts.items(), (INK, GREY), strict=True):
                style = _LABEL_STYLE | {"color": colour}
                axes.annotate(text, spot, (0, rise), textcoords="offset points", **style)

    title = f"{face.capitalize()} face" if face else "Points without a face"
    caption = "The peak ratio of stress to tensile strength at each position. Not to scale."
    return Chart(f"{face or 'no'}-face", title, caption, draw)
