"""The shapes of data that break designs, each at two sizes to show how the cost grows."""

import shutil
from collections.abc import Callable, Iterator
from itertools import count
from pathlib import Path

import numpy as np

from benchmarks import folding
from benchmarks.loggers import as_text, logger_files, write_files, write_site
from benchmarks.processes import (
    Row,
    duration,
    medians,
    seconds,
    seconds_and_peak_mb,
    strainwatch,
    within,
)

FILES_A_DAY = 144
# A year at 100 Hz would be 300 GB. This has its files and segments, but few samples in each.
THIN = {"gauges": 4, "rate_hz": 1 / 20}
HOURLY = "segment_minutes = 60"


def growth(work: str, smaller: str, small_s: float, large_s: float, memory: str = "") -> Row:
    ratio = large_s / small_s
    result = f"{ratio:.1f} times as long"
    return Row(work, duration(large_s) + memory, f"{smaller}: {duration(small_s)}", result)


def at_two_sizes(
    folder: Path, work: str, smaller: str, size: int, build: Callable[[int], None]
) -> Row:
    measured = []
    for each in (size // 5, size):
        shutil.rmtree(folder, ignore_errors=True)
        build(each)
        measured.append(seconds_and_peak_mb(strainwatch("run", folder, "--direct")))
    return growth(work, smaller, measured[0][0], measured[1][0], f", {measured[1][1]:.0f} MB")


def measure(folder: Path) -> Iterator[Row]:
    def wide(gauges: int) -> None:
        write_site(folder, gauges)
        write_files(folder, logger_files(range(6), gauges, 100))

    def slow(years: int) -> None:
        write_site(folder, 4)
        write_files(folder, logger_files(range(12 * years), 4, 1 / 600, file_s=4383 * 600))

    def oscillation(direction: int) -> Callable[[int], None]:
        def build(rows: int) -> None:
            values = (
                np.arange(1, rows + 1) * (-1) ** np.arange(rows) * 0.1
                + 10 * (-1) ** np.arange(rows)
            )[::direction]
            write_site(folder, 1)
            write_files(folder, iter([("all.csv", as_text(0, 1 / 10, values[None]))]))

        return build

    yield at_two_sizes(folder, "An hour of 500 gauges at 100 Hz", "100 gauges", 500, wide)
    yield at_two_sizes(folder, "Ten years of 10-minute readings, 4 gauges", "two years", 10, slow)
    for name, direction in (("growing", 1), ("dying", -1)):
        work = f"A {name} oscillation: a residue of 2.5 million points over 290 days"
        yield at_two_sizes(folder, work, "half a million points", 2_500_000, oscillation(direction))


def measure_history(folder: Path) -> Iterator[Row]:
    """All the input files stay in their one folder."""
    first_s, late_s, next_number = {}, {}, {}
    for days in (1, 36, 365):
        site = folder / str(days)
        write_site(site, THIN["gauges"], HOURLY)
        write_files(site, logger_files(range(1, days * FILES_A_DAY), **THIN))
        first_s[days] = seconds(strainwatch("run", site, "--direct"))
        write_files(site, logger_files(range(1), **THIN))
        late_s[days] = seconds(strainwatch("run", site, "--direct"))
        next_number[days] = count(days * FILES_A_DAY)

    def one_more(days: int) -> float:
        number = next(next_number[days])
        write_files(folder / str(days), logger_files(range(number, number + 1), **THIN))
        return seconds(strainwatch("run", folder / str(days), "--direct"))

    took = medians({"day": lambda: one_more(1), "year": lambda: one_more(365)}, runs=7)
    yield within(
        "One new 10-minute file, on a year of history", took["year"], "on a day", took["day"]
    )
    each_ms = 1000 * (first_s[365] - first_s[1]) / (364 * FILES_A_DAY)
    yield Row("A small file of 30 rows and 4 gauges, less start-up", f"{each_ms:.1f} ms", "", "")
    yield growth(
        f"{365 * FILES_A_DAY:,} files in one folder, first run",
        "those of 36 days",
        first_s[36],
        first_s[365],
    )
    yield growth(
        "A late file at the start of that year", "at the start of 36 days", late_s[36], late_s[365]
    )
    yield folding.measure(folder / "365")
