import html
import re
from datetime import date

import numpy as np
import pytest

from strainwatch.analyses.registry import load_plan
from strainwatch.cli.demo import dam as demo_dam
from strainwatch.flows.launch import run_monitor
from tests.servers import postgres  # noqa: F401
from tests.sites import OVERRULED, Site


@pytest.fixture(scope="session")
def week(tmp_path_factory):
    """Six days from 2024-05-01 in hourly segments, without the third; the last has a 400 MPa peak."""
    site = Site(
        tmp_path_factory.mktemp("week"),
        source="segment_minutes = 60",
        channel="quality = { checks = [] }",
        detail=OVERRULED
        + "gamma_mf = 1.35\ndesign_damage_per_year = 0.01\nin_service = 2000-01-01",
    )
    seconds = np.arange(0, 6 * 86_400, 120)
    seconds = seconds[seconds // 86_400 != 2]
    swing = 30 * np.sin(2 * np.pi * seconds / 86_400)
    values = (swing + np.random.default_rng(4).normal(0, 15, len(seconds))).round(3)
    values[-100] = 400
    site.add("week.csv", seconds, values)
    site.run()
    site.seconds, site.stress_mpa = seconds, values
    return site


@pytest.fixture(scope="session")
def dam(tmp_path_factory):
    """The demo's dam, with earthquakes on 2025-06-04 and 2025-06-07."""
    folder = tmp_path_factory.mktemp("dam")
    (folder / "site.toml").write_text(f'[site]\nname = "Dam"\n{demo_dam.SITE}')
    for rows in demo_dam.simulate(date(2025, 6, 2)):
        demo_dam.write_file(folder / "incoming" / "dam", rows)
    run_monitor(load_plan(folder), is_direct=True)
    return folder


class Page:
    def __init__(self, path):
        self.path, self.html = path, path.read_text(encoding="utf-8")
        body = self.html.partition("<body>")[2]
        self.text = self._words(body)
        self.answer = self._words(re.search(r'<div class="answer.*?</div>', body, re.S)[0])
        self.drawn = re.findall(r'<figure data-kind="([\w-]+)">\s*<h4>[^<]*</h4>\s*<svg', body)

    @staticmethod
    def _words(markup):
        return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).split())


@pytest.fixture
def report(cli, tmp_path):
    def write(site, *flags, status=0):
        outcome = cli("report", site, "-o", tmp_path / "report.html", *flags)
        assert outcome.status == status, outcome.err
        return Page(tmp_path / "report.html")

    return write
