"""Days of 16 gauges at 100 Hz as text: against scripts, through Prefect, weighed again, and in memory."""

import json
import math
import shutil
import sys
from collections.abc import Iterator
from functools import partial
from itertools import cycle
from pathlib import Path

from benchmarks import peer_scripts
from benchmarks.loggers import logger_files, write_files, write_site
from benchmarks.processes import (
    Row,
    duration,
    faster,
    medians,
    seconds,
    seconds_and_peak_mb,
    status_of,
    strainwatch,
    within,
)
from tests.servers import prefect_server

GAUGES, RATE_HZ, FILES_A_DAY = 16, 100, 144
VALUES_A_DAY = GAUGES * RATE_HZ * 86_400


def measure(folder: Path) -> Iterator[Row]:
    """The folder grows from one day to three, and then to ten."""
    write_site(folder, GAUGES)
    add_days(folder, 0, 1)
    afresh(folder, "--direct")
    day_mb = peak_afresh_mb(folder)
    add_days(folder, 1, 3)
    yield from against_scripts(folder)
    yield from idle(folder)
    yield as_one_file(folder, folder / "one-file")
    add_days(folder, 3, 10)
    peak_mb = peak_afresh_mb(folder)
    told = f"{peak_mb:.0f} MB", f"one day: {day_mb:.0f} MB", f"{peak_mb / day_mb:.2f} times as much"
    yield Row("Peak memory of `run` on ten days", *told)
    sizes = [megabytes(folder / "store" / kind) * 1e5 / VALUES_A_DAY for kind in ("samples", "")]
    told = f"{sizes[0]:.2f} bytes a value", f"the whole store: {sizes[1]:.2f}", ""
    yield Row("Stored samples, with their times", *told)
    yield from another_curve(folder, folder / "one-hour")


def add_days(folder: Path, first: int, stop: int) -> None:
    numbers = range(first * FILES_A_DAY, stop * FILES_A_DAY)
    write_files(folder, logger_files(numbers, GAUGES, RATE_HZ))


def forget(folder: Path) -> None:
    """Take away the store, and the note by which a run would look for its inputs."""
    shutil.rmtree(folder / "store", ignore_errors=True)
    (folder / ".site.toml.stores").unlink(missing_ok=True)


def afresh(folder: Path, *flags: str, env: dict[str, str] | None = None) -> float:
    forget(folder)
    return seconds(strainwatch("run", folder, *flags), env)


def peak_afresh_mb(folder: Path) -> float:
    forget(folder)
    return seconds_and_peak_mb(strainwatch("run", folder, "--direct"))[1]


def megabytes(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e6


def against_scripts(folder: Path) -> Iterator[Row]:
    script = [sys.executable, peer_scripts.__file__]
    timers = {kind: partial(seconds, [*script, kind, folder]) for kind in ("store", "count")}
    timers["run"] = partial(afresh, folder, "--direct")
    timers["reprocess"] = partial(seconds, strainwatch("reprocess", folder, "--direct"))
    took = medians(timers, runs=3)
    theirs = json.loads((folder / "damage.json").read_text())
    for name, detail in status_of(folder)["details"].items():
        if not math.isclose(detail["damage"], theirs[name], rel_tol=1e-9):
            raise AssertionError(f"{name}: damage {detail['damage']}, the script's {theirs[name]}")
    work = f"`run --direct`, three days ({megabytes(folder / 'incoming') / 1e3:.1f} GB of text)"
    yield faster(work, took["run"], "pandas and pyLife, writing Parquet", took["store"])
    work = "`reprocess --direct`, a full recount of them"
    yield faster(work, took["reprocess"], "that script, storing nothing", took["count"])
    with prefect_server(folder / "prefect") as server:
        flow_s = afresh(folder, env=server.env)
    yield within("The Prefect flow on them, server running", flow_s, "`--direct`", took["run"])


def idle(folder: Path) -> Iterator[Row]:
    commands = {
        "`run --direct` with nothing new": strainwatch("run", folder, "--direct"),
        "`status`": strainwatch("status", folder),
    }
    took = medians({work: partial(seconds, each) for work, each in commands.items()}, runs=5)
    yield from (Row(work, duration(time_s), "", "") for work, time_s in took.items())


def as_one_file(folder: Path, other: Path) -> Row:
    write_site(other, GAUGES)
    (other / "incoming").mkdir()
    with (other / "incoming" / "all.csv").open("wb") as joined:
        for index, path in enumerate(sorted((folder / "incoming").iterdir())):
            text = path.read_bytes()
            joined.write(text.partition(b"\n")[2] if index else text)
    time_s, peak_mb = seconds_and_peak_mb(strainwatch("run", other, "--direct"))
    if status_of(other)["details"] != status_of(folder)["details"]:
        raise AssertionError("one file gives other results than many")
    shutil.rmtree(other)
    return Row("The three days as one file", f"{duration(time_s)}, {peak_mb:.0f} MB", "", "")


def another_curve(folder: Path, small: Path) -> Iterator[Row]:
    """Each command's start-up is its time on a site with one file."""
    write_site(small, GAUGES)
    write_files(small, logger_files(range(1), GAUGES, RATE_HZ))
    afresh(small, "--direct")
    took = {}
    for site in (small, folder):
        text, curves = (site / "site.toml").read_text(), cycle(["EN1993:56", "EN1993:80"])

        def edited(site: Path = site, text: str = text, curves: Iterator[str] = curves) -> float:
            (site / "site.toml").write_text(text.replace("EN1993:71", next(curves)))
            return seconds(strainwatch("run", site, "--direct"))

        what_if = strainwatch("reprocess", site, "--dry-run", "--set", "curve=EN1993:36")
        timers = {"`run`": edited, "a what-if": partial(seconds, what_if)}
        timers["recount"] = partial(seconds, strainwatch("reprocess", site, "--direct"))
        took[site] = medians(timers, runs=3)
    net_s = {name: took[folder][name] - took[small][name] for name in took[folder]}
    recount_s = net_s.pop("recount")
    for name, time_s in net_s.items():
        work = f"Another curve on ten days, by {name}, less start-up"
        yield faster(work, time_s, "a full recount", recount_s)
