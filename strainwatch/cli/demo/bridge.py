"""A simulated steel road bridge: lorries, a daily temperature swing and noise, as a logger saves them."""

import gzip
from collections.abc import Iterator
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from strainwatch.schemas.times import SECOND_NS, to_datetime, to_ns

DAYS = 7
RATE_HZ = 4
FILE_HOURS = 2
MODULUS_MPA = 210_000
LORRIES_A_DAY = (420, 450, 440, 460, 400, 150, 60)
# Column: MPa for a lorry of 40 t, seconds that it takes to pass, MPa per kelvin of restraint.
GAUGES = {"girder": (42.0, 4.0, 2.2), "cross_beam": (30.0, 2.5, 0.9)}

SITE = """
[sources.bridge]
path = "incoming/bridge/*.dat.gz"
timezone = "UTC"
segment_minutes = 240

[channels.girder]
source = "bridge"
unit = "microstrain"

[channels.cross_beam]
source = "bridge"
unit = "microstrain"

[details.girder-stiffener]
channel = "girder"
youngs_modulus_mpa = 210000
curve = "EN1993:80"
gamma_mf = 1.35
in_service = 1994-09-01
design_life_years = 100
design_damage_per_year = 0.008

[details.cross-beam-cope]
channel = "cross_beam"
youngs_modulus_mpa = 210000
curve = "EN1993:71"
gamma_mf = 1.15
in_service = 1994-09-01
design_life_years = 100
"""

_HEADER = """\
"TOA5","Simulated","CR6","1","CR6.Std","CPU:demo.CR6","0","Strain"
"TIMESTAMP","RECORD","girder","cross_beam","steel_temperature"
"TS","RN","microstrain","microstrain","degC"
"","","Smp","Smp","Smp"
"""


def simulate(first_day: date) -> Iterator[pl.DataFrame]:
    """The rows of one file after another."""
    random = np.random.default_rng(1993)
    rows = 86_400 * RATE_HZ
    for day in range(DAYS):
        record = day * rows + np.arange(rows)
        time_days = record / rows
        swing_k = 9 + 3 * np.sin(time_days * 1.1)
        warming_k = swing_k * np.sin(2 * np.pi * (time_days - 0.37)) + 3 * np.sin(time_days * 0.7)
        at = (random.beta(3, 3, LORRIES_A_DAY[day]) * rows).astype(int)
        tonnes = np.clip(random.normal(29, 10, len(at)), 8, 62)
        time_ns = to_ns(first_day) + record * (SECOND_NS // RATE_HZ)
        columns = {"time": pl.Series(time_ns).cast(pl.Datetime("ns")), "record": record}
        for name, (lorry_mpa, passing_s, restraint_mpa) in GAUGES.items():
            traffic_mpa = _traffic(rows, at, tonnes / 40 * lorry_mpa, passing_s)
            stress_mpa = traffic_mpa + restraint_mpa * warming_k
            columns[name] = (stress_mpa / MODULUS_MPA * 1e6 + random.normal(0, 0.5, rows)).round(1)
        columns["steel_temperature"] = (19 + warming_k).round(1)
        yield from pl.DataFrame(columns).iter_slices(FILE_HOURS * 3600 * RATE_HZ)


def _traffic(
    rows: int, at: NDArray[np.int64], peaks_mpa: NDArray[np.float64], passing_s: float
) -> NDArray[np.float64]:
    """Each lorry bends the member once, and leaves it ringing a little."""
    time_s = np.arange(0, passing_s + 6, 1 / RATE_HZ)
    after_s = np.maximum(time_s - passing_s, 0)
    shape = np.sin(np.pi * np.minimum(time_s / passing_s, 1)) ** 2
    shape -= 0.1 * np.exp(-after_s / 1.5) * np.sin(2 * np.pi * 0.7 * after_s)
    return np.convolve(np.bincount(at, peaks_mpa, rows), shape)[:rows].astype(np.float64)


def write_file(folder: Path, rows: pl.DataFrame) -> Path:
    start = to_datetime(rows["time"].to_physical()[0])
    path = folder / f"Strain_{start:%Y-%m-%d_%H%M}.dat.gz"
    body = rows.write_csv(
        include_header=False, datetime_format="%Y-%m-%d %H:%M:%S%.f", quote_style="non_numeric"
    )
    folder.mkdir(parents=True, exist_ok=True)
    path.write_bytes(gzip.compress((_HEADER + body).encode(), compresslevel=1))
    return path
