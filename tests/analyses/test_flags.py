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
