"""`status --check`, and `status` for many sites."""

import json
from datetime import timedelta

import pytest

from strainwatch.results import overview
from tests.sites import OVERRULED, Site

VALUES = [0.0, 50, -10, 80, 5, 60, -30, 20]
HIGH = '[alerts.high]\non = "stress-range"\nabove = 100\nseverity = "{}"'


def make(folder, name, scale=1.0, **settings):
    site = Site(folder, detail=OVERRULED, **settings)
    site.path.write_text(site.path.read_text().replace('"Test"', json.dumps(name)))
    site.add("a.csv", range(8), [scale * each for each in VALUES])
    site.run()
    return site


def test_an_alert_needs_a_person_until_it_is_acknowledged(tmp_path, cli):
    site = make(tmp_path, "Mill Road", more=HIGH.format("warning"))
    assert cli("status", site.path).status == 0
    done = cli("status", site.path, "--check", "--json")
    assert done.status == 1 and "110 MPa" in done.err
    cli("alerts", site.path, "--ack", json.loads(done.out)["alerts"][0]["id"])
    assert cli("status", site.path, "--check").status == 0


@pytest.mark.parametrize(
    ("fault", "said"),
    [
        ("never run", "No run has finished"),
        ("refused", "1 file refused"),
        ("failed", "The last run failed"),
        ("absent input", "incoming"),
        ("site file", "EN1993:17"),
    ],
)
def test_what_else_needs_a_person(site, cli, fault, said):
    site.add("a.csv", range(8), VALUES)
    if fault == "refused":
        (site.incoming / "b.csv").write_bytes(b"\x1f\x8b\x08 broken")
    elif fault == "failed":
        site.edit(site='report = "absent/report.html"')
    if fault != "never run":
        site.run()
    if fault == "site file":
        site.edit(curve="EN1993:17")
    elif fault == "absent input":
        site.incoming.rename(site.folder / "elsewhere")
    done = cli("status", site.path, "--check")
    assert done.status == 1 and said in done.err


def test_runs_or_data_that_have_stopped(tmp_path, cli, monkeypatch):
    site, age = make(tmp_path, "Mill Road"), overview._age

    def check(hours, *flags):
        monkeypatch.setattr(overview, "_age", lambda iso: age(iso) + timedelta(hours=hours))
        return cli("status", site.path, "--check", *flags)

    assert check(24).status == 0
    assert "No run has finished since" in check(26).err
    assert check(1, "--max-age", "30m").status == 1
    assert check(47, "--max-age", "9d").status == 0
    assert "Nothing has come from logger" in check(49, "--max-age", "9d").err


def test_many_sites_the_worst_first(tmp_path, cli):
    make(tmp_path / "a", "Long life", 0.8)
    make(tmp_path / "b", "Short life", 2)
    make(tmp_path / "c", "Warned", more=HIGH.format("warning"))
    make(tmp_path / "d", "Typo").edit(curve="EN1993:17")
    overloaded = make(tmp_path / "e", "Over\x1b[2Jloaded", more=HIGH.format("critical"))
    assert cli("backup", overloaded.path, tmp_path / "f").status == 0

    listed = cli("status", tmp_path, "--json").json()
    assert [(each["site"][:4], each["state"]) for each in listed] == [
        ("Over", "critical"),
        ("Test", "stopped"),
        ("Warn", "warning"),
        ("Shor", "ok"),
        ("Long", "ok"),
    ]
    assert listed[0]["shortest_life_years"] == overloaded.weld()["life"]["remaining_years"]
    done = cli("status", tmp_path, "--check")
    assert done.status == 1 and "\x1b" not in done.out
    assert [line[:4] for line in done.out.splitlines()] == [
        "Site",
        "Over",
        "Test",
        "Warn",
        "Shor",
        "Long",
    ]
    assert cli("status", tmp_path / "a", "--check", tmp_path / "b" / "site.toml").status == 0
    assert cli("status", tmp_path / "a", tmp_path / "nowhere", "--check").status == 1
