"""What the page says, above all where something is wrong or unknown."""

import re
import shutil

import numpy as np
import pytest

from strainwatch.store import files as objects
from strainwatch.store import samples as record
from tests.conftest import ROOT
from tests.sites import OVERRULED, Site

KINDS = ["damage", "life", "spectrum", "damage-by-range", "matrix", "envelope", "worst-cycle"]
FIRST_DAY = "--from", "2024-05-01", "--to", "2024-05-02"
SWINGS = np.tile([0, 50, 10, 40], 36)
A_DAY = np.arange(144) * 600


def test_a_detail_has_every_chart_and_its_assumptions(week, report):
    page = report(week.path)
    assert page.drawn == KINDS
    for words in ("EN1993:71", "γMf 1.35", "gate 0 MPa", "No data", "by design", "400 MPa"):
        assert words in page.text
    assert "The data stop" in page.answer
    assert "83.3 % of the time" in page.answer


def test_nothing_from_after_the_period_is_shown(week, report):
    page = report(week.path, "--to", "2024-05-06")
    assert "Up to 2024-05-05 inclusive" in page.text
    assert "400 MPa" not in page.text
    assert "2024-05-06 2" not in page.text


def test_all_is_well_only_with_complete_data(site, report):
    site.add("a.csv", A_DAY, SWINGS)
    site.run()
    assert "The life of weld is not judged" in report(site.path, *FIRST_DAY).answer
    site.edit(detail=OVERRULED)
    assert report(site.path, *FIRST_DAY).answer.startswith("Nothing wrong was found")
    assert report(site.path).answer.startswith("The data leave questions open")
    assert "cover 50.0 %" in report(site.path, "--to", "2024-05-03").answer
    for flags in (
        ["--from", "2024-06-01", "--to", "2024-07-01"],
        ["--to", "2024-01-01"],
        ["--from", "2150-01-01"],
    ):
        assert report(site.path, *flags).answer.startswith("No data")


def test_a_short_life_is_pointed_out_without_a_design_life(site, report):
    site.edit(curve="AASHTO:E", detail=OVERRULED + "in_service = 2024-01-01")
    site.add("a.csv", A_DAY, 8 * SWINGS)
    site.run()
    answer = report(site.path, *FIRST_DAY).answer
    assert "Under 10 years of fatigue life are left at weld" in answer
    assert "The AASHTO evaluation leaves under 10 years" in answer


def test_an_empty_site_says_so_and_gets_no_store(site, report):
    page = report(site.path)
    assert page.answer.startswith("No data")
    assert "No run has finished yet" in page.answer
    assert page.drawn == []
    assert not (site.folder / "store").exists()


def test_a_missing_column_and_a_refused_file_are_on_the_first_screen(site, report):
    site.edit(
        more='[channels.t]\nsource = "logger"\nunit = "MPa"\n[details.dead]\nchannel = "t"\ncurve = "AASHTO:E"'
    )
    site.add("a.csv", A_DAY, SWINGS / 10)
    (site.incoming / "b.csv").write_bytes(b"\x00\x01\x02")
    site.run()
    page = report(site.path, *FIRST_DAY)
    for words in ("column 't'", "No valid sample in the period at dead", "1 refused file"):
        assert words in page.answer
    assert "under the cut-off of 28.7 MPa" in page.text


def test_results_behind_the_site_file_keep_their_own_settings(site, report):
    site.add("a.csv", A_DAY, SWINGS)
    site.run()
    site.edit(curve="EN1993:36", detail=OVERRULED)
    page = report(site.path, *FIRST_DAY)
    assert "The site file has changed" in page.answer
    assert "EN1993:71" in page.text
    assert "EN1993:36" not in page.text
    assert page.drawn == KINDS[:-1]


@pytest.mark.parametrize(
    ("kind", "lost"), [("bins", KINDS[2:5]), ("cycles", KINDS[6:]), ("samples", KINDS[6:])]
)
def test_a_damaged_file_is_named(site, report, kind, lost):
    site.edit(detail=OVERRULED)
    site.edit(source="segment_minutes = 1440")
    site.add("a.csv", A_DAY, SWINGS)
    site.run()
    (file,) = (site.folder / "store" / kind).rglob("*.parquet")
    file.write_bytes(file.read_bytes()[:-9] + b"x" * 9)
    page = report(site.path, status=1)
    assert f"{file.name} is damaged" in page.answer
    assert page.drawn == [each for each in KINDS if each not in lost]


def test_only_the_samples_around_the_worst_cycle_are_read(week, report, monkeypatch):
    read = set()
    monkeypatch.setattr(
        record, "read_bytes", lambda *file: read.add(file[1].path) or objects.read_bytes(*file)
    )
    report(week.path)
    assert 0 < len(read) <= 10 < len(list((week.folder / "store" / "samples").rglob("*.parquet")))


@pytest.mark.parametrize(
    "values",
    [
        [5.0],
        [5.0] * 9,
        [0, 1e-9, 0],
        [0, 1e30, 0, 3, 0],
        [-1e6, 1e6] * 4,
        [0, np.nan, 60, np.nan, 0],
    ],
)
def test_odd_records_are_drawn(site, report, values):
    site.edit(detail='mean_stress_correction = "goodman"\nultimate_strength_mpa = 500')
    site.add("a.csv", np.arange(len(values)), values)
    site.run()
    page = report(site.path)
    assert "weld" in page.text
    assert "nan" not in page.html.partition("<body>")[2].lower()


def test_a_dam_event_has_its_criteria_faces_and_traces(dam, report):
    page = report(dam, "--units", "us")
    assert page.answer.startswith("Action is needed")
    assert "needs nonlinear analysis" in page.answer
    assert page.drawn == ["duration", "upstream-face", "downstream-face", *["trace"] * 8] * 2
    assert "Tensile strength 0.435 ksi" in page.text
    assert "Elevation, ft" in page.text

    before = report(dam, "--to", "2025-06-06")
    assert "nonlinear" not in before.text
    assert "about a time after the period" in before.answer


def test_tension_that_outlasts_the_period_is_marked(site, report):
    site.edit(
        more='[dams.d]\ntype = "gravity"\ntensile_strength_mpa = 2\n[dams.d.points.heel]\nchannel = "s"'
    )
    hours = np.arange(96)
    site.add("a.csv", hours * 3600, 3 * np.sin(np.pi * hours / 96))
    site.run()
    page = report(site.path, "--to", "2024-05-03")
    assert "sustained tension (judged with data from after the period)" in page.answer
    assert page.drawn.count("envelope") == 2


def test_the_real_sensor_fault_is_called_suspect(real_data, tmp_path, report):
    site = Site(tmp_path / "almere")
    shutil.copy(ROOT / "examples" / "almere" / "site.toml", site.path)
    shutil.copytree(
        real_data / "almere-fault", site.incoming, dirs_exist_ok=True, copy_function=shutil.copyfile
    )
    site.run()
    page = report(site.path)
    assert "100.0 % of the damage rests on suspect data" in page.answer
    assert "10,167.5 cycles" in page.text
    assert "Flagged as suspect" in page.text


def test_a_postgresql_catalog_gives_the_same_charts(week, postgres, site, report):
    text = week.path.read_text().replace("[site]", f'[site]\ncatalog = "{postgres()}"')
    site.path.write_text(text)
    shutil.copy(week.incoming / "week.csv", site.incoming)
    site.run()
    own, other = (
        re.findall("<figure.*?</figure>", report(each.path).html, re.S) for each in (site, week)
    )
    assert len(own) == len(KINDS)
    assert own == other


def test_mistakes_are_explained_and_overwrite_nothing(week, cli, tmp_path):
    target = tmp_path / "r.html"
    for flags, words in (
        (["-o", target, "--from", "2024-05-01T10:00:00Z"], "2024-05-01 or 2024-05-02"),
        (["-o", target, "--from", "2024-06-01", "--to", "2024-05-01"], "after its start"),
        (["-o", week.incoming / "week.csv"], "site's own files"),
        (["-o", tmp_path / "no" / "r.html"], "no folder"),
        (["-o", tmp_path / "r.pdf"], "print it from a browser"),
    ):
        outcome = cli("report", week.path, *flags)
        assert (outcome.status, words in outcome.err) == (2, True)
    assert list(tmp_path.iterdir()) == []
