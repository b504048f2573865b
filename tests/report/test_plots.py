"""Figures for notebooks, and `--plot`."""

import sys
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest

from strainwatch.dams.analysis import assess_dam
from strainwatch.report.plots import dam_figure, detail_figures, event_figures
from strainwatch.schemas.errors import UsageError
from tests.sites import as_text

NAME = "$\\frac{a$ <b> 橋"


def texts(path):
    return " ".join(" ".join(ElementTree.parse(path).getroot().itertext()).split())


def test_figures_leave_matplotlib_as_it_was(week, dam):
    before, had_pyplot = dict(dict.items(matplotlib.rcParams)), "matplotlib.pyplot" in sys.modules
    figures = detail_figures(week.path, "weld", start="2024-05-04")
    assert len(figures) == 7
    assert figures["envelope"]._repr_png_().startswith(b"\x89PNG")
    (event,) = event_figures(dam, "main", start="2025-06-07")
    assert "needs nonlinear analysis" in event.texts[0].get_text()
    assert dict(dict.items(matplotlib.rcParams)) == before
    assert ("matplotlib.pyplot" in sys.modules) == had_pyplot
    with pytest.raises(UsageError, match="Did you mean 'weld'"):
        detail_figures(week.path, "wled")


def test_an_excursion_is_shaded_from_crossing_to_crossing():
    time_s = np.arange(0, 1, 0.005)
    analysis = assess_dam(
        time_s, {"a": 6 * np.sin(4 * np.pi * time_s)}, type="arch", tensile_strength_mpa=3
    )
    (shade,) = dam_figure(analysis).axes[-1].patches
    edges_s = np.unique(shade.get_path().vertices[:, 0])
    assert edges_s == pytest.approx(np.array([1, 5, 13, 17]) / 24, abs=1e-3)


def test_count_draws_what_it_prints(cli, tmp_path):
    path, plot = tmp_path / "a.csv", tmp_path / "a.svg"
    path.write_text(as_text(range(5), **{NAME: [0, 100, 20, 60, 0]}), encoding="utf-8")
    command = "count", path, "--column", NAME, "--unit", "MPa", "--curve", "EN1993:71", "--json"
    command += "--gamma-mf", 1.35
    assert cli(*command, "--plot", plot).json() == cli(*command).json()
    assert NAME in texts(plot)
    assert "The largest is 135 MPa" in texts(plot)
    assert cli(*command, "--gate-mpa", 500, "--plot", plot).status == 0
    assert "No cycle was counted" in texts(plot)
    assert cli(*command, "--plot", path).status == 2


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("PDF", b"%PDF")])
def test_assess_spectrum_writes_the_format_named(cli, tmp_path, suffix, start):
    table, plot = tmp_path / "s.csv", tmp_path / f"s.{suffix}"
    table.write_text("stress_range_mpa,count\n71,2e4\n0,5\n")
    assert cli("assess", "spectrum", table, "--curve", "EN1993:71", "--plot", plot).status == 0
    assert plot.read_bytes().startswith(start)


def test_assess_traffic_and_dam_draw_their_results(cli, tmp_path):
    table, plot = tmp_path / "t.csv", tmp_path / "t.svg"
    table.write_text("position_m,stress_mpa_per_kn\n0,0\n10,0.01\n20,0\n")
    flags = "--model", 3, "--category", 2, "--curve", "EN1993:71", "--plot", plot
    assert cli("assess", "traffic", "--influence-line", table, *flags).status == 0
    assert "safe life not judged" in texts(plot)
    assert "No damage" in texts(plot)

    table.write_text(f"time,{NAME}\n0,0\n0.01,1\n0.02,-1\n", encoding="utf-8")
    flags = "--type", "arch", "--tensile-strength-mpa", 3, "--plot", plot
    assert cli("assess", "dam", table, *flags).status == 0
    assert "No event" in texts(plot)
    assert f"Stress at {NAME}" in texts(plot)
