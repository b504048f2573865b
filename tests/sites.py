"""Small sites for tests, and the independent count that their results are held against."""

from collections import Counter
from pathlib import Path

import numpy as np
import polars as pl
import rainflow

import strainwatch
from strainwatch.analyses.registry import load_plan
from strainwatch.flows.launch import run_monitor

START = np.datetime64("2024-05-01T00:00:00", "ns")

TEMPLATE = """
[site]
name = "Test"
{site}
[sources.logger]
path = "incoming/*"
timezone = "UTC"
{source}
[channels.s]
source = "logger"
unit = "MPa"
{channel}
[details.weld]
channel = "s"
curve = "{curve}"
gate_mpa = {gate}
{detail}
{more}
"""

# For tests whose few made-up samples could never support a life.
OVERRULED = 'overrule = ["sampling", "hours", "extrapolation", "readings"]\n'


def stamps(seconds):
    return START + np.round(np.asarray(seconds, float) * 1e9).astype("timedelta64[ns]")


def as_text(seconds, header=True, **columns):
    table = pl.DataFrame(
        {"time": stamps(seconds), **{k: np.asarray(v) for k, v in columns.items()}}
    )
    return table.write_csv(include_header=header, datetime_format="%Y-%m-%dT%H:%M:%S%.3f")


class Site:
    """One source, channel `s` in MPa, detail `weld`. The keywords add lines to its tables."""

    def __init__(self, folder, **settings):
        self.folder = Path(folder)
        self.path = self.folder / "site.toml"
        self.incoming = self.folder / "incoming"
        self.incoming.mkdir(parents=True, exist_ok=True)
        self._settings = dict.fromkeys(("site", "source", "channel", "detail", "more"), "")
        self.edit(**{"curve": "EN1993:71", "gate": 0, **settings})

    def edit(self, **settings):
        self._settings |= settings
        self.path.write_text(TEMPLATE.format(**self._settings), encoding="utf-8")

    def add(self, name, seconds, s=None, **columns):
        path = self.incoming / name
        path.write_text(as_text(seconds, **({} if s is None else {"s": s}), **columns))
        return path

    def run(self):
        return run_monitor(load_plan(self.path), is_direct=True)

    @property
    def tables(self):
        return strainwatch.open_site(self.path)

    def status(self):
        return self.tables.status()

    def weld(self):
        return self.status()["details"]["weld"]

    def values(self, column="s"):
        return self.tables.samples().collect()[column].to_list()

    def cycles(self, detail="weld"):
        table = self.tables.cycles(detail).collect()
        return summed(table.select("stress_range_mpa", "stress_mean_mpa", "count").rows())


def summed(cycles):
    counts = Counter()
    for size, mean, count in cycles:
        counts[size, mean] += count
    return dict(counts)


def peer_cycles(values, gate=0.0):
    """What the `rainflow` package counts in one pass. It needs three samples and no NaN."""
    values = [value for value in values if not np.isnan(value)]
    found = rainflow.extract_cycles(values[:1] + values + values[-1:])
    return summed((size, mean, n) for size, mean, n, *_ in found if size > 0 and size >= gate)


def peer_damage(cycles, category=71.0):
    """EN 1993-1-9, written out from its formulas."""
    knee = category * (2 / 5) ** (1 / 3)
    damage = 0.0
    for (size, _), count in cycles.items():
        if size >= knee:
            damage += count / (2e6 * (category / size) ** 3)
        elif size >= knee * (5 / 100) ** (1 / 5):
            damage += count / (5e6 * (knee / size) ** 5)
    return damage
