"""Suspect data through the whole pipeline."""

import shutil

import numpy as np
import pytest

from tests.conftest import ROOT
from tests.sites import Site


def test_the_almere_fault_is_flagged_and_one_setting_removes_it(tmp_path, real_data, cli):
    path = tmp_path / "site.toml"
    shutil.copy(ROOT / "examples" / "almere" / "site.toml", path)
    shutil.copytree(real_data / "almere-fault", tmp_path / "incoming")
    shown = cli("run", path, "--direct").out
    found = cli("status", path, "--json").json()["details"]["midspan"]
    assert (found["samples"], found["cycles"]) == (35_998, 10_167.5)
    assert found["max_range_mpa"] == pytest.approx(3036.6 * 0.21)
    assert found["suspect_damage_share"] > 0.99
    assert "B-S-04, 2022-04-14 11:19:42" in shown  # other channels fail from 11:17:36

    path.write_text(
        path.read_text().replace("[sources.fbg]", '[sources.fbg]\nstatus_column = "Error status"')
    )
    cli("run", path, "--direct")
    clean = cli("status", path, "--json").json()["details"]["midspan"]
    assert (clean["samples"], clean["cycles"], clean["flags"]) == (29_499, 8_174.5, [])
    assert clean["max_range_mpa"] == pytest.approx(17.6 * 0.21)
    assert sum(clean["masked"].values()) == 35_998 - 29_499


@pytest.mark.parametrize("at", [590, 599, 600, 601])
@pytest.mark.parametrize("fault", ["spike", "step"])
def test_a_fault_near_a_border_is_found_as_anywhere(tmp_path, at, fault):
    seconds = np.arange(1800) / 10
    values = np.round(20 * np.sin(seconds) + np.random.default_rng(0).normal(0, 0.2, 1800), 2)
    values[at : at + 1 if fault == "spike" else None] += 400
    found = []
    for minutes in (1, 1440):
        site = Site(
            tmp_path / str(minutes), source=f"segment_minutes = {minutes}", detail="low_pass_hz = 2"
        )
        for part in (slice(600, None), slice(0, 600)):
            site.add(f"{part.start}.csv", seconds[part], values[part])
            site.run()
        weld = site.weld()
        found.append((weld["damage"], weld["suspect_damage_share"], weld["cycles"]))
        assert [flag["kind"] for flag in weld["flags"]] == [fault]
        assert site.tables.flags().collect()["start_utc"].min().timestamp() % 3600 == pytest.approx(
            at / 10, abs=3
        )
    assert found[0] == pytest.approx(found[1])
    assert found[0][1] > 0.5


def test_a_range_beyond_yield_is_counted_and_flagged(site):
    site.edit(detail="yield_strength_mpa = 235")
    site.add("a.csv", np.arange(200), 200 * np.sin(np.arange(200) / 10))
    site.run()
    weld = site.weld()
    assert weld["max_range_mpa"] == pytest.approx(400, abs=1)
    assert 0.9 < weld["suspect_damage_share"] < 1
    assert "352" in weld["warnings"][0]


@pytest.mark.parametrize("minutes", [10, 1440])
def test_a_coarse_gauge_that_is_still_at_night_is_not_stuck(tmp_path, minutes):
    seconds = np.arange(3 * 3600.0)
    is_day = (seconds > 3000) & (seconds < 8000)
    lorries = np.interp(seconds % 400, [0, 3, 6], [0, 40, 0]) * is_day
    site = Site(tmp_path, source=f"segment_minutes = {minutes}")
    site.add("a.csv", seconds, np.round(lorries + np.random.default_rng(0).normal(0, 0.1, 10_800)))
    site.run()
    assert (site.weld()["flags"], site.weld()["coverage"]) == ([], pytest.approx(1))


@pytest.mark.parametrize(
    ("minutes", "order"), [(1440, (0, 1, 2)), (10, (0, 1, 2)), (10, (2, 1, 0))]
)
def test_a_frozen_gauge_stays_flagged_across_segments_runs_and_an_outage(tmp_path, minutes, order):
    seconds = np.arange(7200.0)
    values = np.round(np.random.default_rng(0).normal(0, 1, 7200), 1)
    # After a second outage it rests at another value, of which nothing is known.
    values[1000:], values[6000:] = 7.0, 3.0
    site = Site(tmp_path, source=f"segment_minutes = {minutes}")
    files = [slice(0, 2000), np.r_[2000:2500, 4100:5000], slice(6000, None)]
    for index in order:
        site.add(f"{index}.csv", seconds[files[index]], values[files[index]])
        site.run()
    (flag,) = site.weld()["flags"]
    assert (flag["kind"], flag["start"][11:19], flag["end"][11:19]) == (
        "stuck",
        "00:21:40",
        "01:23:19",
    )
