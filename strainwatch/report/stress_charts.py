"""Charts of stress over time. Thinning keeps every minimum and maximum."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from strainwatch.analyses.envelope import Envelope
from strainwatch.analyses.traces import Trace
from strainwatch.fatigue.tally import Records
from strainwatch.report import display
from strainwatch.report.chart import Chart, area, as_dates, boxes, linear_axis, padded, time_axis
from strainwatch.report.colours import BLUE, GREY, ORANGE, PALE_BLUE, PALE_GREY, PURPLE, RED, SKY
from strainwatch.report.display import Units
from strainwatch.schemas.times import HOUR_NS, MINUTE_NS, SECOND_NS

TRACE_TITLE = "Around the worst cycle"
SLICES = 400
# A cell with less of its time covered is drawn paler.
WHOLE = 0.99


def thinned(x: Records, y: Records, slices: int = SLICES) -> tuple[Records, Records]:
    """Keep the lowest and highest sample of each slice of x in their order, with NaN at every gap."""
    steps = np.diff(x)
    # The rate may change, as where a recorder is triggered: a gap is long beside both neighbours.
    around = np.maximum(np.append(0, steps[:-1]), np.append(steps[1:], 0)) if len(x) > 2 else steps
    stretch = np.cumsum(np.append(False, steps > 1.75 * around)[: len(x)] | np.isnan(y))
    is_valid = ~np.isnan(y)
    x, y, stretch = x[is_valid], y[is_valid], stretch[is_valid]
    if len(x) > 2 * slices:
        slot = np.minimum((x - x[0]) / (x[-1] - x[0]) * slices, slices - 1).astype(int)
        order, firsts = np.lexsort((y, slot)), np.flatnonzero(np.diff(slot, prepend=-1))
        kept = np.unique(order[np.r_[firsts, firsts[1:] - 1, -1]])
        x, y, stretch = x[kept], y[kept], stretch[kept]
    breaks = np.flatnonzero(np.diff(stretch)) + 1
    return np.insert(x.astype(float), breaks, np.nan), np.insert(y, breaks, np.nan)


def draw_trace(axes: Axes, x: Records, y: Records) -> None:
    """Draw thinned samples as a line, with a dot for any that has a gap on both sides."""
    axes.plot(x, y, color=BLUE, lw=0.8)
    is_gap = np.r_[True, np.isnan(y), True]
    if (alone := is_gap[:-2] & ~is_gap[1:-1] & is_gap[2:]).any():
        axes.plot(x[alone], y[alone], "s", color=BLUE, ms=1.2, mew=0)


def envelope_chart(
    envelope: Envelope,
    units: Units,
    title: str = "Stress envelope",
    levels: Callable[[Axes], None] | None = None,
) -> Chart:
    cells, span = envelope.cells, envelope.span
    if not len(cells):
        return Chart("envelope", title, "There is no valid sample.")
    start_ns = np.maximum(cells["first_ns"], span.start_ns)
    end_ns = np.minimum(cells["end_ns"], np.append(start_ns[1:], span.end_ns))
    low, high = units.of(cells["lowest_mpa"]), units.of(cells["highest_mpa"])
    gaps_ns = np.c_[np.append(span.start_ns, end_ns), np.append(start_ns, span.end_ns)]
    step_ns = min(envelope.cell_ns, span.end_ns - span.start_ns)
    is_gap = np.diff(gaps_ns).ravel() > (1 - WHOLE) * step_ns
    is_whole = cells["covered_ns"] >= WHOLE * (end_ns - start_ns)

    def draw(axes: Axes) -> None:
        time_axis(axes.xaxis, *span)
        bottom, top = padded(low, high, share=0.12)
        linear_axis(axes.yaxis, units.label("Stress"), bottom, top)
        x = as_dates(np.c_[start_ns, end_ns])
        bands = (is_whole, SKY, "Lowest to highest"), (~is_whole, PALE_BLUE, "Partly covered")
        for chosen, colour, label in bands:
            at = np.flatnonzero(chosen)
            runs = np.split(at, np.flatnonzero((np.diff(at) > 1) | is_gap[at[1:]]) + 1)
            outlines = [_band(x[run], low[run], high[run]) for run in runs if len(run)]
            area(axes, outlines, colour, label, linewidth=0.6, edgecolor=BLUE)
        if levels:
            levels(axes)
        bottom, top = axes.get_ylim()
        gaps = boxes(as_dates(gaps_ns[is_gap, 0]), as_dates(gaps_ns[is_gap, 1]), bottom, top)
        # Behind the samples, or it would hide a short record.
        area(axes, gaps, PALE_GREY, "No data", linewidth=0.4, zorder=0.9)
        strip = 0.04 * (top - bottom)
        flags = (False, ORANGE, "Flagged as suspect"), (True, PURPLE, "Removed")
        for is_removed, colour, label in flags:
            spans = [each[-2:] for each in envelope.flagged if each.is_removed == is_removed]
            left, right = as_dates(np.array(spans, np.int64).reshape(-1, 2)).T
            height = bottom if is_removed else top - strip
            area(axes, boxes(left, right, height, height + strip), colour, label, linewidth=1.5)

    caption = (
        f"Extremes in steps of {display.duration(envelope.cell_ns)}: from "
        f"{units.stress(cells['lowest_mpa'].min())} to {units.stress(cells['highest_mpa'].max())}. "
        "Tension is positive."
    )
    return Chart("envelope", title, caption, draw)


def _band(x: Records, low: Records, high: Records) -> Records:
    upper, lower = (np.c_[x.ravel(), np.repeat(side, 2)] for side in (high, low))
    return np.vstack([upper, lower[::-1]])


def cycle_chart(cycle: Any, traces: Sequence[Trace], units: Units) -> Chart:
    times_ns = [int(cycle["start_ns"]), int(cycle["end_ns"])]
    peaks = units.of(np.array([cycle["start_mpa"], cycle["end_mpa"]]))
    pairs = list(zip(traces, times_ns, strict=False))
    reach_ns = max(np.abs(trace.time_ns - at_ns).max(initial=SECOND_NS) for trace, at_ns in pairs)
    unit, unit_ns = "Seconds", SECOND_NS
    if reach_ns > 10 * MINUTE_NS:
        unit, unit_ns = ("Hours", HOUR_NS) if reach_ns > 5 * HOUR_NS else ("Minutes", MINUTE_NS)
    reach, is_split = reach_ns / unit_ns, len(traces) == 2
    # The second stretch is set beside the first, with a time of its own.
    shift = 2.3 * reach if is_split else (times_ns[1] - times_ns[0]) / unit_ns
    lines = []
    for side, (trace, at_ns) in enumerate(pairs):
        x = (trace.time_ns - at_ns) / unit_ns + side * shift
        lines.append(thinned(x, units.of(trace.stress_mpa), SLICES // len(traces)))

    def draw(axes: Axes) -> None:
        label = f"{unit} from {'each' if is_split else 'the first'} turning point"
        linear_axis(axes.xaxis, label, *padded([0, shift], *(x for x, _ in lines), share=0.01))
        linear_axis(axes.yaxis, units.label("Stress"), *padded(peaks, *(y for _, y in lines)))
        if is_split:
            step = float(f"{0.65 * reach:.0e}")
            ticks = [middle + side * step for middle in (0, shift) for side in (-1, 0, 1)]
            axes.xaxis.set_ticks(ticks, [f"−{step:g}", "0", f"{step:g}"] * 2)
            apart = f"{display.duration(times_ns[1] - times_ns[0])} apart"
            axes.plot([shift / 2] * 2, axes.get_ylim(), color=GREY, lw=1, ls=":", label=apart)
        for x, y in lines:
            draw_trace(axes, x, y)
        axes.plot([0, shift], peaks, "o", color=RED, ms=4.5, label="Turning points")

    caption = (
        f"From {units.stress(cycle['start_mpa'])} at {display.second(times_ns[0])} to "
        f"{units.stress(cycle['end_mpa'])} at {display.second(times_ns[1])} UTC."
    )
    return Chart("worst-cycle", TRACE_TITLE, caption, draw)
