"""A simulated arch dam, whose recorder keeps hourly rows and, when triggered, 100 a second."""

from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from strainwatch.cli.demo.bridge import DAYS
from strainwatch.schemas.times import DAY_NS, HOUR_NS, SECOND_NS, to_datetime, to_ns

RATE_HZ = 100
BURST_S = 45
MODULUS_MPA = 30_000
# When the recorder is triggered, and the largest dynamic stress in MPa.
EARTHQUAKES = {
    timedelta(days=2, hours=3, minutes=17, seconds=20): 4.9,
    timedelta(days=5, hours=14, minutes=42, seconds=5): 7.2,
}
MODES_HZ = (3.1, 4.4)
DAMPING = 0.05
# A place on the dam: direction, position, area of each face, static stress upstream and
# downstream, and the stress of each mode in stretching and in bending.
PLACES = {
    "crown": ("arch", (0, 350), 150, (-0.9, -0.6), (0.25, 0.0), (0.75, 0.0)),
    "left": ("arch", (-32, 345), 300, (-1.2, -1.0), (0.2, 0.1), (-0.2, 0.55)),
    "right": ("arch", (32, 345), 300, (-1.2, -1.0), (0.2, -0.1), (-0.2, -0.55)),
    "base": ("cantilever", (0, 305), 450, (-0.4, -2.6), (0.0, 0.0), (-0.4, 0.05)),
}
FACES = ("upstream", "downstream")

_DAM = """
[sources.dam]
path = "incoming/dam/*.csv"
timezone = "UTC"

[dams.main]
type = "arch"
compressive_strength_mpa = 30
allowable_tension_ratio = 1.3
"""

_POINT = """
[channels.{place}-{face}]
source = "dam"
unit = "microstrain"

[dams.main.points.{place}-{face}]
channel = "{place}-{face}"
youngs_modulus_mpa = {modulus_mpa}
static_stress_mpa = {static_mpa}
face = "{face}"
direction = "{direction}"
position_m = {position_m}
area_m2 = {area_m2}
opposite = "{place}-{other_face}"
"""

SITE = _DAM + "".join(
    _POINT.format(
        place=place,
        face=face,
        other_face=other_face,
        modulus_mpa=MODULUS_MPA,
        static_mpa=static_mpa,
        direction=direction,
        position_m=list(position_m),
        area_m2=area_m2,
    )
    for place, (direction, position_m, area_m2, statics_mpa, *_) in PLACES.items()
    for face, other_face, static_mpa in zip(FACES, FACES[::-1], statics_mpa, strict=True)
)


def simulate(first_day: date) -> Iterator[pl.DataFrame]:
    """The hourly rows, then each burst."""
    random = np.random.default_rng(2012)
    hours_ns = to_ns(first_day) + np.arange(24 * DAYS) * HOUR_NS
    yield _rows(random, hours_ns, np.zeros((len(MODES_HZ), len(hours_ns))))
    for after, peak_mpa in EARTHQUAKES.items():
        start_ns = to_ns(first_day) + after.days * DAY_NS + after.seconds * SECOND_NS
        time_ns = start_ns + np.arange(BURST_S * RATE_HZ) * (SECOND_NS // RATE_HZ)
        yield _rows(random, time_ns, peak_mpa * _modes(random))


def _modes(random: np.random.Generator) -> NDArray[np.float64]:
    """Each mode's sway, with a peak of 1, under white noise that swells and fades."""
    time_s = np.arange(BURST_S * RATE_HZ) / RATE_HZ
    shaking_s = np.maximum(time_s - 5, 0)
    ground = random.normal(size=len(time_s)) * shaking_s**2 * np.exp(-shaking_s / 1.6)
    omega = 2 * np.pi * np.array(MODES_HZ)[:, None]
    impulses = np.exp(-DAMPING * omega * time_s) * np.sin(omega * time_s)
    sway = np.array([np.convolve(ground, impulse)[: len(time_s)] for impulse in impulses])
    return sway / sway.max(axis=1, keepdims=True)


def _rows(
    random: np.random.Generator, time_ns: NDArray[np.int64], modes_mpa: NDArray[np.float64]
) -> pl.DataFrame:
    sun_mpa = -0.3 * np.sin(2 * np.pi * (time_ns % DAY_NS / DAY_NS - 0.37))
    columns = {"time": pl.Series(time_ns).cast(pl.Datetime("ns"))}
    for place, (*_, stretching, bending) in PLACES.items():
        for face, sign, sunlit in zip(FACES, (1, -1), (0.2, 1), strict=True):
            stress_mpa = (np.array(stretching) + sign * np.array(bending)) @ modes_mpa
            microstrain = (stress_mpa + sunlit * sun_mpa) / MODULUS_MPA * 1e6
            noise = random.normal(0, 0.3, len(time_ns))
            columns[f"{place}-{face}"] = pl.Series((microstrain + noise).round(1))
    return pl.DataFrame(columns)


def write_file(folder: Path, rows: pl.DataFrame) -> None:
    start = to_datetime(rows["time"].to_physical()[0])
    folder.mkdir(parents=True, exist_ok=True)
    rows.write_csv(folder / f"Dam_{start:%Y-%m-%d_%H%M%S}.csv", datetime_format="%F %T%.3f")
