"""Charts of cycles: the spectrum on its curve, the damaging ranges, and the rainflow matrix."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from matplotlib.axes import Axes

from strainwatch.fatigue.assessment import Assessment
from strainwatch.fatigue.damage import DamageRule
from strainwatch.fatigue.tally import MEAN_BIN_MPA, RANGE_BINS_A_DECADE, Records
from strainwatch.report import display
from strainwatch.report.chart import Chart, area, boxes, level, linear_axis, log_axis, padded
from strainwatch.report.colours import BLUE, GREY, INK, PALE_BLUE, RED
from strainwatch.report.display import Units
from strainwatch.report.layout import share

TITLES = {
    "spectrum": "Spectrum on the S-N curve",
    "damage-by-range": "Which ranges do the damage",
    "matrix": "Rainflow matrix",
}
# Light to dark, so that they keep their order in grey and for every reader.
_COUNT_COLOURS = ("#f2d96b", "#8fce7c", "#35a88b", "#2b7a8e", "#3c4d8a", "#35104f")
_COUNT_STEPS = ((3, 10, 30, 100, 300), (10, 100, 1_000, 10_000, 100_000))
_MATRIX_COLUMNS = 30
_BINS_A_MATRIX_ROW = 4


def bin_edge_mpa(range_bins: Any) -> Any:
    return 10.0 ** (range_bins / RANGE_BINS_A_DECADE)


class DrawnSpectrum(NamedTuple):
    """Cycles in groups. `effective_mpa` is the largest range of each as it enters the curve."""

    rule: DamageRule
    range_bins: Records
    effective_mpa: Records
    counts: Records
    damage: Records
    mean_bins: Records | None = None

    @classmethod
    def of_bins(
        cls, rule: DamageRule, bins: Mapping[str, Records], largest_effective_mpa: float
    ) -> Self:
        upper_mpa, mean_bins = bin_edge_mpa(bins["range_bin"] + 1), bins["mean_bin"]
        means_mpa = (mean_bins + 1) * MEAN_BIN_MPA
        effective_mpa = rule.effective_ranges(upper_mpa, means_mpa).clip(max=largest_effective_mpa)
        return cls(rule, bins["range_bin"], effective_mpa, bins["count"], bins["damage"], mean_bins)

    @classmethod
    def of_assessment(cls, assessment: Assessment) -> Self:
        bands = assessment.bands
        kept = (bands.counts > 0) & (bands.ranges_mpa > 0)
        range_bins = np.floor(np.log10(bands.ranges_mpa[kept]) * RANGE_BINS_A_DECADE).astype(int)
        columns = assessment.effective_ranges_mpa, bands.counts, assessment.band_damage
        return cls(assessment.rule, range_bins, *(column[kept] for column in columns))


def cycle_charts(spectrum: DrawnSpectrum, units: Units) -> list[Chart]:
    """Make the charts of a spectrum, with the matrix where the means are known."""
    makers = [_on_curve, _damage_by_range] + [_matrix] * (spectrum.mean_bins is not None)
    if not len(spectrum.counts):
        return without_cycles("No cycle was counted.")[: len(makers)]
    if not np.isfinite(spectrum.damage.sum()):
        return without_cycles("Some ranges are too large to be drawn: a sensor fault.")
    return [make(spectrum, units) for make in makers]


def without_cycles(reason: str) -> list[Chart]:
    return [Chart(kind, title, reason) for kind, title in TITLES.items()]


def exceedances(spectrum: DrawnSpectrum) -> tuple[Records, Records]:
    """Effective ranges from the largest down, and the cycles at or above each."""
    ranges_mpa, members = np.unique(spectrum.effective_mpa, return_inverse=True)
    return ranges_mpa[::-1], np.bincount(members, spectrum.counts)[::-1].cumsum()


def _on_curve(spectrum: DrawnSpectrum, units: Units) -> Chart:
    rule, curve = spectrum.rule, spectrum.rule.curve
    ranges_mpa, cycles = exceedances(spectrum)

    def draw(axes: Axes) -> None:
        fewest = min(cycles[0], 1) / 2
        most = max(3e8, 3 * cycles[-1], 3 * (curve.cutoff_cycles or 0))
        top_mpa = max(1.5 * ranges_mpa[0], curve.range_at(1e4))
        bottom_mpa = max(min(ranges_mpa[-1] / 1.3, curve.range_at(most) / 3), ranges_mpa[0] / 200)
        bottom_mpa = min(bottom_mpa, curve.range_at(most) / 1.5)
        log_axis(axes.xaxis, "Cycles", fewest, most, as_powers=True)
        bottom, top = units.of(bottom_mpa), units.of(top_mpa)
        log_axis(axes.yaxis, units.label("Effective stress range"), bottom, top)
        x = np.repeat(np.append(fewest, cycles), 2)[1:]
        y = units.of(np.append(np.repeat(ranges_mpa, 2), 0).clip(bottom_mpa / 2))
        area(axes, [np.c_[np.append(x, fewest), np.append(y, y[-1])]], PALE_BLUE, alpha=0.6)
        axes.plot(x, y, color=BLUE, lw=1.4, label="Cycles at or above a range")
        knees = [fewest, *curve.knee_cycles, *filter(None, [curve.cutoff_cycles]), most]
        strengths = [units.of(curve.range_at(each)) for each in knees]
        axes.plot(knees, strengths, color=INK, lw=1.4, label=f"Curve {curve.name}")
        if limit_mpa := curve.fatigue_limit_mpa:
            level(axes, units.of(limit_mpa), RED, "--", "Constant-amplitude limit")

    made = "the range, corrected for its mean," if rule.needs_means else "the range"
    made += f" × {rule.stress_factor:.4g} for the factors"
    caption = (
        f"The effective range is {made}; the curve is unfactored. The largest is "
        f"{units.stress(ranges_mpa[0])}. The damage sum decides, not whether the lines meet."
    )
    return Chart("spectrum", TITLES["spectrum"], caption, draw)


def _damage_by_range(spectrum: DrawnSpectrum, units: Units) -> Chart:
    kind, rule, total = "damage-by-range", spectrum.rule, spectrum.damage.sum()
    if not total:
        is_cut_off = spectrum.effective_mpa.max() <= rule.curve.cutoff_mpa
        limit = "cut-off" if is_cut_off else "constant-amplitude limit"
        limit_mpa = rule.curve.cutoff_mpa if is_cut_off else rule.curve.fatigue_limit_mpa
        under = f"the {limit} of {units.stress(limit_mpa)}"
        return Chart(kind, TITLES[kind], f"No damage: every effective range is under {under}.")
    bins, members = np.unique(spectrum.range_bins, return_inverse=True)
    shares = np.bincount(members, spectrum.damage / total)
    counts = np.bincount(members, spectrum.counts)
    from_above = shares[::-1].cumsum()[::-1]
    half, first = (np.flatnonzero(from_above >= least)[-1] for least in (0.5, 0.999))

    def draw(axes: Axes) -> None:
        low, high = (units.of(bin_edge_mpa(bins[first:] + side)) for side in (0.04, 0.96))
        log_axis(axes.xaxis, units.label("Stress range, unfactored"), low[0] / 1.5, high[-1] * 1.5)
        top = 110 * shares.max()
        linear_axis(axes.yaxis, "Share of the damage, %", 0, top)
        area(axes, boxes(low, high, 0, 100 * shares[first:]), BLUE)
        cutoff = units.of(rule.curve.cutoff_mpa / rule.stress_factor)
        if cutoff > low[0] / 1.5 and not rule.needs_means:
            label = "Cut-off, with the factors"
            axes.plot([cutoff] * 2, [0, top], color=GREY, ls="--", lw=1, label=label)

    caption = (
        f"Ranges of {units.stress(bin_edge_mpa(bins[half]))} and more do "
        f"{share(from_above[half])} of the damage, and are "
        f"{share(counts[half:].sum() / counts.sum())} of the cycles."
    )
    return Chart(kind, TITLES[kind], caption, draw)


def _matrix(spectrum: DrawnSpectrum, units: Units) -> Chart:
    assert spectrum.mean_bins is not None
    rows = spectrum.range_bins // _BINS_A_MATRIX_ROW
    lowest_row = rows.max() - 5 * RANGE_BINS_A_DECADE // (2 * _BINS_A_MATRIX_ROW)
    shown = rows >= lowest_row
    rows, mean_bins = rows[shown], spectrum.mean_bins[shown]
    width = math.ceil((np.ptp(mean_bins) + 1) / _MATRIX_COLUMNS)
    columns = mean_bins // width
    grid = np.zeros((np.ptp(rows) + 1, np.ptp(columns) + 1))
    np.add.at(grid, (rows - rows.min(), columns - columns.min()), spectrum.counts[shown])
    steps = next((each for each in _COUNT_STEPS if grid.max() < 3 * each[-1]), _COUNT_STEPS[-1])
    classes = np.searchsorted([0, *steps], grid, side="right") - 1 - (grid == 0)
    ranges = units.of(bin_edge_mpa((rows.min() + np.arange(len(grid) + 1)) * _BINS_A_MATRIX_ROW))
    means = units.of((columns.min() + np.arange(grid.shape[1] + 1)) * width * MEAN_BIN_MPA)

    def draw(axes: Axes) -> None:
        linear_axis(axes.xaxis, units.label("Mean stress"), *padded(means))
        log_axis(axes.yaxis, units.label("Stress range, unfactored"), ranges[0], ranges[-1] * 1.3)
        for index, colour in enumerate(_COUNT_COLOURS):
            # Neighbours in a row make one box.
            row, edge = np.nonzero(np.diff(classes == index, prepend=False, append=False))
            starts, ends, box_rows = edge[::2], edge[1::2], row[::2]
            cells = boxes(means[starts], means[ends], ranges[box_rows], ranges[box_rows + 1])
            label = f"{steps[index - 1]:,}+" if index else f"Under {steps[0]} cycles"
            area(axes, cells, colour, label, linewidth=0.2)

    caption = f"{display.count(spectrum.counts.sum())} cycles by range and mean."
    if hidden := spectrum.counts[~shown].sum():
        caption += f" {display.count(hidden)} of them are too small for the axis."
    return Chart("matrix", TITLES["matrix"], caption, draw)
