"""The `report` key of the site file."""

import os
import subprocess
import sys
import time

import pytest

ALERT = '[alerts.any]\non = "damage"\nabove = 0'


@pytest.fixture
def page(site):
    """Among the logger's files, where the source's pattern matches it."""
    site.edit(site='report = "incoming/report.html"', more=ALERT)
    site.add("a.csv", range(4), [0, 90, 0, 50])
    assert site.run().exit_status == 0
    return site.incoming / "report.html"


def is_rewritten(site, page, age_s=60):
    then = time.time() - age_s
    os.utime(page, (then, then))
    assert site.run().exit_status == 0
    return page.stat().st_mtime > then + 30


def test_it_is_written_only_where_there_is_a_reason(site, page, cli):
    assert "1 open alert" in page.read_text(encoding="utf-8")
    assert not is_rewritten(site, page)
    assert is_rewritten(site, page, age_s=3700)
    site.add("b.csv", range(4, 8), [0, 90, 0, 50])
    assert is_rewritten(site, page)
    site.edit(detail="design_life_years = 50")
    assert is_rewritten(site, page)
    assert cli("alerts", site.path, "--ack", site.status()["alerts"][0]["id"]).status == 0
    assert is_rewritten(site, page)
    page.unlink()
    site.run()
    assert page.exists()
    files = site.status()["files"]
    assert (files["ingested"], files["refused"]) == (2, [])


def test_an_idle_run_does_not_load_matplotlib(site, page):
    code = (
        "import sys; from strainwatch.cli.main import main; "
        "sys.exit(main(['run', sys.argv[1], '--direct']) or 'matplotlib' in sys.modules)"
    )
    assert (
        subprocess.run([sys.executable, "-c", code, site.path], capture_output=True).returncode == 0
    )


def test_a_failure_is_reported_and_the_work_stands(site, cli):
    site.edit(site='report = "missing/report.html"', more=ALERT)
    site.add("a.csv", range(4), [0, 90, 0, 50])
    outcome = cli("run", site.path, "--direct")
    assert (outcome.status, "The report was not written" in outcome.err) == (1, True)
    assert site.weld()["damage"] > 0
    assert [alert["rule"] for alert in site.status()["alerts"]] == ["any"]


def test_it_cannot_name_a_logger_file(site, cli):
    site.edit(site='report = "incoming/a.csv"')
    outcome = cli("run", site.path, "--direct")
    assert (outcome.status, "ends in .html" in outcome.err) == (2, True)
