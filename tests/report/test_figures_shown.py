"""What the charts are drawn from, held against the `rainflow` package and the samples."""

import numpy as np
import pytest
import rainflow

from strainwatch.analyses.registry import load_plan
from strainwatch.report import display
from strainwatch.report.colours import PALE_GREY, SKY
from strainwatch.report.cycle_charts import exceedances
from strainwatch.report.details.section import detail_charts, drawn_spectrum
from strainwatch.report.plots import detail_figures
from strainwatch.report.stress_charts import thinned
from strainwatch.report.svg import Easel
from strainwatch.results.snapshot import take_snapshot
from strainwatch.schemas.period import Period
from tests.sites import peer_damage, stamps

PERIODS = [(None, None), ("2024-05-02", "2024-05-06"), ("2024-05-05", None), (None, "2024-05-02")]


def snapshot_of(site, start=None, end=None):
    return take_snapshot(load_plan(site.path), Period.of_days(start, end))


def peer_cycles_in(site, period):
    """Range, count and damage of each cycle that ends in the period."""
    time_ns = stamps(site.seconds).astype(np.int64)
    return np.array(
        [
            (size, count, peer_damage({(1.35 * size, 0): count}))
            for size, _, count, _, end in rainflow.extract_cycles(site.stress_mpa)
            if period.holds(time_ns[end])
        ]
    ).T


@pytest.mark.parametrize(("start", "end"), PERIODS)
def test_a_period_has_the_cycles_that_end_in_it(week, start, end):
    snapshot = snapshot_of(week, start, end)
    view = snapshot.views["details"]["weld"]
    sizes, counts, damages = peer_cycles_in(week, snapshot.period)
    assert view.part.damage == pytest.approx(damages.sum(), rel=1e-9)
    assert drawn_spectrum(view).damage.sum() == pytest.approx(damages.sum(), rel=1e-9)
    assert drawn_spectrum(view).counts.sum() == counts.sum()
    assert view.worst["damage"] == pytest.approx(np.sort(damages)[::-1][:6], rel=1e-9)

    effective_mpa, cycles = exceedances(drawn_spectrum(view))
    assert effective_mpa[0] == pytest.approx(1.35 * sizes.max())
    for drawn_mpa, drawn in zip(effective_mpa, cycles, strict=True):
        # Never fewer than there are, and never more than one bin further down.
        assert counts[1.35 * sizes >= drawn_mpa].sum() <= drawn
        assert drawn <= counts[1.35 * sizes >= drawn_mpa / 1.06].sum()


@pytest.mark.parametrize(("start", "end"), PERIODS)
def test_the_envelope_and_the_trace_are_the_samples(week, start, end):
    snapshot = snapshot_of(week, start, end)
    view, time_ns = snapshot.views["details"]["weld"], stamps(week.seconds).astype(np.int64)
    cells = view.signal.envelope.cells
    assert cells["covered_ns"].sum() == view.part.extent.covered_ns
    for cell in cells:
        own = week.stress_mpa[(time_ns >= cell["first_ns"]) & (time_ns < cell["end_ns"])]
        assert (cell["lowest_mpa"], cell["highest_mpa"]) == (own.min(), own.max())
    assert view.windows
    for window in view.windows:
        trace = snapshot.traces[window]
        assert trace.stress_mpa.tolist() == week.stress_mpa[window[1].holds(time_ns)].tolist()
        assert trace.time_ns.max() < snapshot.period.end_ns


def test_coverage_is_of_the_period_and_life_stops_at_its_end(week):
    view = snapshot_of(week, "2024-04-30", "2024-05-05").views["details"]["weld"]
    assert view.signal.coverage == pytest.approx(3 / 5, abs=1e-3)
    assert display.day(view.life.last_sample_ns) == "2024-05-04"
    assert view.life.damage_measured == pytest.approx(view.part.damage)
    assert view.to_date.total.max_range_mpa < 250


def test_the_curve_and_the_spectrum_are_in_the_same_terms(week):
    axes = detail_figures(week.path, "weld", units="us")["spectrum"].axes[0]
    spectrum, curve, _ = axes.lines
    sizes = peer_cycles_in(week, Period())[0]
    assert spectrum.get_ydata().max() == pytest.approx(1.35 * sizes.max() / 6.894757)
    at_two_million = np.exp(np.interp(np.log(2e6), *np.log(curve.get_data())))
    assert at_two_million == pytest.approx(71 / 6.894757)
    assert axes.get_ylabel() == "Effective stress range, ksi"


def test_reused_axes_keep_nothing_of_the_last_chart(week):
    first = detail_charts(snapshot_of(week), "weld", display.units_named("us"))
    second = detail_charts(snapshot_of(week, *PERIODS[3]), "weld", display.SI)
    used, fresh = Easel(), Easel()
    for chart in first:
        used.paint(chart)
    assert [used.paint(chart) for chart in second] == [fresh.paint(chart) for chart in second]


def test_thinning_keeps_every_peak_and_every_gap():
    x = np.r_[0:50_000, 60_000:100_000].astype(float)
    y = np.random.default_rng(1).normal(size=len(x))
    y[[777, 70_001]], y[20_000:21_000] = (50, -60), np.nan
    thin_x, thin_y = thinned(x, y)
    assert len(thin_x) <= 802
    assert (np.nanmax(thin_y), np.nanmin(thin_y)) == (50, -60)
    assert thin_x[np.flatnonzero(np.isnan(thin_y)) + 1] == pytest.approx([21_000, 60_000], abs=250)


def test_a_change_of_rate_is_no_gap():
    x = np.r_[0:7201:3600, 8000 + np.arange(10) / 100, 10_800:18_001:3600]
    assert not np.isnan(thinned(x, np.ones(len(x)))[1]).any()


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0, "0"),
        (4e-5, "4.00 × 10⁻⁵"),
        (-0.5, "−0.500"),
        (99.96, "100"),
        (2e5, "200,000"),
        (None, "–"),
    ],
)
def test_digits(value, text):
    assert " ".join(display.number(value).split()) == text


def test_gaps_are_not_painted_over_the_samples(week, report):
    chart = report(week.path).html.partition('data-kind="envelope"')[2]
    assert (
        chart.index(f'fill="{PALE_GREY}"') < chart.index(f'fill="{SKY}"') < chart.index("</figure>")
    )
