"""Time the report on a year of 100 details: python -m benchmarks.report

The store is built through the pipeline from simulated logger files: one source with a gauge for
each detail, a row every 15 minutes, segments of a day. Each reading is a daily and a yearly swing
plus a random load, so a detail has about 11,000 cycles a year. Ten days are missing.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from strainwatch.flows.launch import run_monitor
from strainwatch.store.plan import load_plan

DETAILS = 100
DAYS = 365
ROWS_A_DAY = 96
MISSING_DAYS = range(200, 210)

_SITE = """
[site]
name = "Simulated viaduct"

[sources.logger]
path = "incoming/*.csv"
timezone = "UTC"
segment_minutes = 1440

[alerts.half-used]
on = "damage"
above = 0.5
"""

_DETAIL = """
[channels.g{index}]
source = "logger"
unit = "MPa"

[details.weld-{index}]
channel = "g{index}"
curve = "EN1993:71"
gamma_mf = 1.35
in_service = 1990-01-01
design_life_years = 100
design_damage_per_year = 0.008
"""


def build_site(folder: Path, details: int = DETAILS, days: int = DAYS) -> None:
    random = np.random.default_rng(7)
    row = np.arange(days * ROWS_A_DAY)
    row = row[~np.isin(row // ROWS_A_DAY, MISSING_DAYS)]
    swing_mpa = 8 * np.sin(2 * np.pi * row / ROWS_A_DAY) + 15 * np.sin(
        2 * np.pi * row / ROWS_A_DAY / 365
    )
    time = np.datetime64("2024-01-01", "ms") + row * np.timedelta64(86_400 // ROWS_A_DAY, "s")
    gauges = {
        f"g{index}": (swing_mpa + random.rayleigh(load_mpa, len(row))).round(1)
        for index, load_mpa in enumerate(np.linspace(10, 40, details))
    }
    (folder / "incoming").mkdir(parents=True)
    table = pl.DataFrame({"time": time, **gauges})
    table.write_csv(folder / "incoming" / "year.csv", datetime_format="%F %T")
    text = _SITE + "".join(_DETAIL.format(index=index) for index in range(details))
    (folder / "site.toml").write_text(text, encoding="utf-8")
    outcome = run_monitor(load_plan(folder), is_direct=True)
    if outcome.exit_status:
        raise RuntimeError(f"the store could not be built: {outcome.failures or outcome.refused}")


def time_report(folder: Path, work: str) -> dict[str, Any]:
    """The whole command, with its start-up. Windows does not give a child's processor time."""
    target = folder / "report.html"
    command = [sys.executable, "-m", "strainwatch", "report", str(folder), "-o", str(target)]
    started_s, before = time.perf_counter(), os.times()
    subprocess.run(command, check=True, capture_output=True)
    seconds, after = time.perf_counter() - started_s, os.times()
    return {
        "work": work,
        "seconds": seconds,
        "processor_seconds": sum(after[2:4]) - sum(before[2:4]) or None,
        "megabytes": target.stat().st_size / 1e6,
        "charts": target.read_text(encoding="utf-8").count('role="img"'),
    }


def measure(details: int = DETAILS, days: int = DAYS) -> list[dict[str, Any]]:
    with tempfile.TemporaryDirectory(prefix="strainwatch-") as scratch:
        build_site(folder := Path(scratch), details, days)
        return [time_report(folder, f"report of {details} details and {days} days")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--details", type=int, default=DETAILS)
    parser.add_argument("--days", type=int, default=DAYS)
    arguments = parser.parse_args()
    print(json.dumps(measure(arguments.details, arguments.days), indent=2))


if __name__ == "__main__":
    main()
