"""A day of 16 gauges at 100 Hz as text: against scripts, through Prefect, and in memory."""

import json
import math
import shutil
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks import peer_scripts
from benchmarks.loggers import logger_files, write_files, write_site
from benchmarks.processes import (
    Row,
    faster,
    medians,
    output_of,
    seconds,
    seconds_and_peak_mb,
    status_of,
    strainwatch,
    within,
)
from tests.servers import prefect_server

GAUGES, RATE_HZ, FILES_A_DAY = 16, 100, 144
VALUES_A_DAY = GAUGES * RATE_HZ * 86_400


def afresh(folder: Path, *flags: str, env: dict[str, str] | None = None) -> float:
    shutil.rmtree(folder / "store", ignore_errors=True)
    return seconds(strainwatch("run", folder, *flags), env)


def megabytes(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e6


def measure(folder: Path) -> Iterator[Row]:
    write_site(folder, GAUGES)
    write_files(folder, logger_files(range(FILES_A_DAY), GAUGES, RATE_HZ))
    script = [sys.executable, peer_scripts.__file__]
    afresh(folder, "--direct")
    theirs = json.loads(output_of([*script, "count", folder]))
    for name, detail in status_of(folder)["details"].items():
        if not math.isclose(detail["damage"], theirs[name], rel_tol=1e-9):
            raise AssertionError(
                f"{name}: damage {detail['damage']}, and the script's {theirs[name]}"
            )

    timers = {
        kind: partial(seconds, [*script, kind, folder]) for kind in ("store", "count", "parse")
    }
    timers["run"] = partial(afresh, folder, "--direct")
    timers["reprocess"] = partial(seconds, strainwatch("reprocess", folder, "--direct"))
    took = medians(timers, runs=3)
    work = f"`run --direct`, a day ({megabytes(folder / 'incoming'):.0f} MB of text)"
    yield faster(work, took["run"], "pandas and pyLife, writing Parquet", took["store"], 1.5)
    yield within("The same", took["run"], "Polars only parsing", took["parse"], 2)
    yield faster(
        "`reprocess --direct` of that day",
        took["reprocess"],
        "that script, storing nothing",
        took["count"],
        6,
    )

    idle = medians(
        {
            "run": partial(seconds, strainwatch("run", folder, "--direct")),
            "status": partial(seconds, strainwatch("status", folder)),
            "prefect": partial(seconds, [sys.executable, "-c", "from prefect import flow, task"]),
        },
        runs=7,
    )
    yield within(
        "`run --direct` with nothing new", idle["run"], "importing Prefect", idle["prefect"], 1.5
    )
    yield within("`status`", idle["status"], "importing Prefect", idle["prefect"], 1)

    with prefect_server(folder / "prefect") as server:
        env = server.env
        flow = medians({"flow": partial(afresh, folder, env=env), "direct": timers["run"]}, runs=3)
    yield within(
        "The Prefect flow on that day, server running",
        flow["flow"],
        "`--direct`",
        flow["direct"],
        1.2,
    )

    sizes = {
        kind: megabytes(folder / "store" / kind) * 1e6 / VALUES_A_DAY for kind in ("samples", "")
    }
    whole = f"the whole store: {sizes['']:.2f}"
    yield Row(
        "Stored samples, with their times",
        f"{sizes['samples']:.2f} bytes a value",
        whole,
        "",
        "2",
        sizes["samples"] <= 2,
    )


def measure_memory(folder: Path) -> Iterator[Row]:
    """Ten times the data, as ten-minute files and then as a single one."""
    write_site(folder, GAUGES)
    files, peaks_mb = 84, []
    for numbers in (range(files), range(files, 10 * files)):
        write_files(folder, logger_files(numbers, GAUGES, RATE_HZ))
        shutil.rmtree(folder / "store", ignore_errors=True)
        peaks_mb.append(seconds_and_peak_mb(strainwatch("run", folder, "--direct"))[1])
    ratio, size_gb = peaks_mb[1] / peaks_mb[0], megabytes(folder / "incoming") / 1e3
    is_met = ratio <= 1.2 and peaks_mb[1] < 1000
    told = (
        f"{peaks_mb[1]:.0f} MB",
        f"a tenth of it: {peaks_mb[0]:.0f} MB",
        f"{ratio:.2f} times as much",
    )
    yield Row(f"Peak memory of `run` on {size_gb:.1f} GB", *told, "1.2, and 1 GB", is_met)

    expected = status_of(folder)["details"]
    with (folder / "all.csv").open("wb") as joined:
        for index, path in enumerate(sorted((folder / "incoming").iterdir())):
            text = path.read_bytes()
            joined.write(text.partition(b"\n")[2] if index else text)
            path.unlink()
    (folder / "all.csv").rename(folder / "incoming" / "all.csv")
    shutil.rmtree(folder / "store")
    time_s, peak_mb = seconds_and_peak_mb(strainwatch("run", folder, "--direct"))
    if status_of(folder)["details"] != expected:
        raise AssertionError("one file gives other results than many")
    yield Row(
        "The same as one file", f"{peak_mb:.0f} MB, {time_s:.0f} s", "", "", "1 GB", peak_mb < 1000
    )
