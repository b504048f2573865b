"""A simulated bridge with one lone overload in three hours."""

import json

import numpy as np

from tests.sites import OVERRULED, Site

PEAK_S, PEAK_MPA = 7000.5, 187.25
MORE = """
[channels.t]
source = "logger"
unit = "degC"
[alerts.high]
on = "stress-range"
above = 100
{rule}
[[notes]]
time = 2024-05-01T01:00:00Z
text = {note}
"""


def bridge(folder, name="Mill Road", note="Bearing replaced", rule="", site=""):
    more = MORE.format(note=json.dumps(note), rule=rule)
    made = Site(folder, detail=OVERRULED, channel="quality.checks = []", more=more, site=site)
    made.path.write_text(made.path.read_text().replace('"Test"', json.dumps(name)), "utf-8")
    seconds = np.r_[np.arange(0, 4000, 0.5), np.arange(5000, 10_800, 0.5)]
    s = np.where(seconds == PEAK_S, PEAK_MPA, (10 * np.sin(seconds / 3)).round(2))
    made.add("a.csv", seconds, s, t=(seconds / 1000).round(2))
    made.run()
    return made
