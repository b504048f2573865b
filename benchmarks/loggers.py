"""Simulated logger files and their site file."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

START = np.datetime64("2024-01-01T00:00:00", "ns")
MODULUS_MPA = 210_000


def strains(number: int, rows: int, gauges: int, rate_hz: float) -> np.ndarray:
    """One file of traffic in microstrain, to 0.1: a three-second crossing every half minute on
    average, a daily swing of 10 MPa, and noise of 1 microstrain."""
    random = np.random.default_rng(abs(number))
    seconds = (number * rows + np.arange(rows)) / rate_hz
    crossing = (
        np.sin(np.pi * (np.arange(max(int(3 * rate_hz), 1)) + 0.5) / max(3 * rate_hz, 1)) ** 2
    )
    lorries = np.where(
        random.random(rows) < min(1 / (30 * rate_hz), 0.3), random.lognormal(2.7, 0.5, rows), 0
    )
    stress_mpa = np.zeros(rows + len(crossing))
    for at in np.flatnonzero(lorries):
        stress_mpa[at : at + len(crossing)] += lorries[at] * crossing
    shares = np.linspace(0.6, 1.4, gauges)[:, None]
    stress_mpa = shares * stress_mpa[:rows] + 5 * np.sin(2 * np.pi * seconds / 86_400)
    return np.round(stress_mpa / MODULUS_MPA * 1e6 + random.standard_normal((gauges, rows)), 1)


def names(gauges: int) -> list[str]:
    return [f"g{index}" for index in range(gauges)]


def as_text(first_row: int, rate_hz: float, values: np.ndarray) -> bytes:
    rows = first_row + np.arange(values.shape[1])
    time = START + (rows * round(1e9 / rate_hz)).astype("timedelta64[ns]")
    table = pl.DataFrame({"time": time, **dict(zip(names(len(values)), values, strict=True))})
    return table.write_csv(datetime_format="%Y-%m-%d %H:%M:%S%.3f", float_precision=1).encode()


def logger_files(
    numbers: range, gauges: int, rate_hz: float, file_s: int = 600
) -> Iterator[tuple[str, bytes]]:
    rows = round(file_s * rate_hz)
    for number in numbers:
        yield (
            f"{number:06}.csv",
            as_text(number * rows, rate_hz, strains(number, rows, gauges, rate_hz)),
        )


def write_files(folder: Path, files: Iterator[tuple[str, bytes]]) -> None:
    (folder / "incoming").mkdir(parents=True, exist_ok=True)
    for name, text in files:
        (folder / "incoming" / name).write_bytes(text)


def write_site(folder: Path, gauges: int, source_keys: str = "") -> Path:
    """A detail on each gauge, with default settings: a gate of 1 MPa and all quality checks."""
    lines = [
        '[site]\nname = "Benchmark"\n[sources.logger]\npath = "incoming/*.csv"\ntimezone = "UTC"',
        source_keys,
    ]
    for name in names(gauges):
        lines.append(f'[channels.{name}]\nsource = "logger"\nunit = "microstrain"')
        lines.append(
            f'[details.{name}]\nchannel = "{name}"\nyoungs_modulus_mpa = {MODULUS_MPA}\ncurve = "EN1993:71"'
        )
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "site.toml").write_text("\n".join(lines))
    return folder / "site.toml"
