"""The figures shown beside a verdict bear it out."""

import re

import numpy as np
import pytest

from strainwatch.analyses.dams.summary import ratio_text

SITE = """
[site]
name = "Dam"
[sources.s]
path = "rows.csv"
[channels.C]
source = "s"
unit = "MPa"
[dams.main]
type = "arch"
tensile_strength_mpa = 3.0
[dams.main.points.crown]
channel = "C"
"""


def monitor(cli, folder, time_s, stress_mpa):
    times = np.datetime64("2024-01-01") + np.rint(time_s * 1000).astype("timedelta64[ms]")
    rows = (f"{time}Z,{value:.6f}\n" for time, value in zip(times, stress_mpa, strict=True))
    (folder / "rows.csv").write_text("time,C\n" + "".join(rows))
    (folder / "site.toml").write_text(SITE)
    return cli("run", folder / "site.toml", "--direct").out


@pytest.mark.parametrize(
    ("ratio", "text"),
    [(2.0, "2.00"), (2.003, "2.003"), (1.996, "1.996"), (1.0002, "1.0002"), (1.304, "1.30")],
)
def test_a_ratio_is_not_rounded_onto_a_limit(ratio, text):
    assert ratio_text(ratio) == text


def test_a_failed_duration_is_shown_where_it_fails(cli, report, tmp_path):
    # Under the 0.4 s allowed at a ratio of 1, and over the 0.04 s at 1.9.
    time_s = np.arange(2000) / 1000
    monitor(cli, tmp_path, time_s, np.where((time_s >= 1) & (time_s < 1.2), 5.8, 0))
    assert re.search(r"duration at a ratio of 1.9 \W*Fails 0.199 s 0.0400 s", report(tmp_path).text)


def test_the_worst_of_many_days_in_tension_is_not_hidden_by_later_ones(cli, report, tmp_path):
    hours = np.arange(14 * 24)
    stress_mpa = np.where(hours < 24, 4.8, 3.3) * np.sin(np.pi * hours / 24) ** 2
    printed = monitor(cli, tmp_path, hours * 3600, stress_mpa)
    assert re.search(r"sustained tension +1 +1\.60", printed)
    assert printed.count("sampling is too slow") == 1
    assert "sustained tension. The peak ratio is 1.60" in report(tmp_path).answer
