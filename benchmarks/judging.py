"""How far a judged damage rate can be trusted, on a simulated bridge whose true rate is known.

`python -m benchmarks.judging [RECORDS]` prints the figures of docs/checks.md.
"""

import sys
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

import strainwatch
from strainwatch.fatigue.rate import estimate_rate

MONDAY = np.datetime64("2024-04-01T00:00:00", "s")
DAY_S, SLOT_S, CROSSING_S = 86_400, 60, 40
# The chance of a lorry in each minute of the week: 600 on a weekday and 120 on a weekend day.
_BY_HOUR = np.where((np.arange(24) >= 5) & (np.arange(24) < 20), 38.0, 10 / 3)
CHANCES = np.repeat(np.concatenate([_BY_HOUR * share for share in [1] * 5 + [0.2] * 2]) / 60, 60)
MEDIAN_MPA, LOG_SPREAD = 45.0, 0.25
SITE = """
site.name = "Simulated"
sources.logger = {{ path = "*.parquet"{recording} }}
channels.a = {{ source = "logger", unit = "MPa" }}
channels.b = {{ source = "logger", unit = "MPa" }}
details.weld = {{ channel = "a", curve = "EN1993:71" }}
"""
NEIGHBOUR = 'details.other = { channel = "b", curve = "EN1993:71" }'

# Each way of logging, and whether it leaves a record that ought to be judged.
RATES = {
    "2 s": True,
    "1 s": True,
    "1 s, then 2 s": True,
    "10 s": False,
    "30 s": False,
    "600 s": False,
    "2 s, then 600 s": False,
}
TRIGGERS = {"none": True, "declared": True, "with slow rows": True, "undeclared": False}
HOURS = {
    "all": True,
    "half of each hour": True,
    "nights": False,
    "weekends": False,
    "weekdays": False,
}
OUTAGES = {"none": True, "some hours": True, "a weekday": True, "half the record": False}
GAUGES = {"sound": True, "freezes": False, "noise only": False, "fades": False, "loses half": False}


class Trial(NamedTuple):
    ways: dict[str, str]
    days: int
    is_sound: bool
    verdict: str
    # Of the rate that was given, as a share of the true one.
    error: float
    reasons: list[str]


def damage_of(ranges_mpa):
    """EN 1993-1-9 for category 71, written out."""
    knee_mpa = 71 * 0.4 ** (1 / 3)
    below = (ranges_mpa / knee_mpa) ** 5 / 5e6 * (ranges_mpa >= knee_mpa * 0.05**0.2)
    return np.where(ranges_mpa >= knee_mpa, (ranges_mpa / 71) ** 3 / 2e6, below)


def true_damage_per_year() -> float:
    z = np.linspace(-8, 8, 40_001)
    lorry = np.average(damage_of(MEDIAN_MPA * np.exp(LOG_SPREAD * z)), weights=np.exp(-(z**2) / 2))
    return float(lorry * CHANCES.sum() * 365.25 / 7)


def _pick(rng, ways, plain_share):
    names = list(ways)
    return names[0] if rng.random() < plain_share else str(rng.choice(names[1:]))


def _sample_times(rng, ways, start_s, end_s, crossing):
    first_s, _, later_s = ways["rate"].replace(" s", "").partition(", then ")
    switch_s = start_s + (end_s - start_s) * rng.uniform(0.3, 0.7) if later_s else end_s
    parts = (
        np.arange(start_s, switch_s, int(first_s)),
        np.arange(switch_s + 1, end_s, int(later_s or 1)),
    )
    time_s = np.concatenate(parts).astype(np.int64)
    is_kept = np.ones(len(time_s), bool)
    if ways["trigger"] != "none":
        is_slow_row = np.diff(time_s // 60, prepend=-1) > 0
        is_kept = crossing[time_s // SLOT_S] | (is_slow_row & (ways["trigger"] == "with slow rows"))
    hour, is_weekend = time_s // 3600 % 24, time_s // DAY_S % 7 >= 5
    is_kept &= {
        "all": True,
        "half of each hour": time_s % 3600 < 1800,
        "nights": (hour < 5) | (hour >= 20),
        "weekends": is_weekend,
        "weekdays": ~is_weekend,
    }[ways["hours"]]
    weekdays = [day for day in range(start_s // DAY_S + 1, end_s // DAY_S - 1) if day % 7 < 5]
    length_s = {"none": 0, "some hours": 3600 * rng.uniform(1, 12), "a weekday": DAY_S}
    length_s = length_s.get(ways["outage"], (end_s - start_s) / 2)
    out_s = rng.choice(weekdays) * DAY_S + (ways["outage"] != "a weekday") * rng.uniform(
        0, DAY_S / 2
    )
    return time_s[is_kept & ((time_s < out_s) | (time_s >= out_s + length_s))]


def run_trial(seed: int, folder: Path, lengths_days=(7, 10, 14, 28)) -> Trial:
    """Log the bridge in a random mixture of ways, and compare the rate with the true one."""
    rng = np.random.default_rng(seed)
    kinds = {"rate": RATES, "trigger": TRIGGERS, "hours": HOURS, "outage": OUTAGES, "gauge": GAUGES}
    ways = {kind: _pick(rng, choices, 0.65) for kind, choices in kinds.items()}
    # A logger that is told of loads keeps no half-hourly schedule besides.
    if ways["trigger"] != "none" and ways["hours"] == "half of each hour":
        ways["hours"] = "all"
    days, start_s = int(rng.choice(lengths_days)), int(rng.integers(7 * DAY_S))
    end_s = start_s + days * DAY_S
    slots = end_s // SLOT_S + 1
    crossing = rng.random(slots) < np.resize(CHANCES, slots)
    ranges_mpa = crossing * MEDIAN_MPA * np.exp(LOG_SPREAD * rng.standard_normal(slots))
    delays_s = rng.uniform(2, SLOT_S - CROSSING_S - 2, slots)
    time_s = _sample_times(rng, ways, start_s, end_s, crossing)
    slot = time_s // SLOT_S
    phase = ((time_s % SLOT_S - delays_s[slot]) / CROSSING_S).clip(0, 1)
    stress_mpa = ranges_mpa[slot] * np.sin(np.pi * phase) ** 2
    since = (time_s - start_s) / (end_s - start_s) - rng.uniform(0.15, 0.85)
    gain = {
        "sound": 1,
        "fades": np.exp(-4 * since.clip(min=0)),
        "loses half": 1 - 0.5 * (since > 0),
    }
    gain = gain.get(ways["gauge"], since <= 0)
    noise_mpa = rng.normal(0, 0.05, (2, len(time_s)))
    own_mpa = gain * stress_mpa + noise_mpa[0] * ((since <= 0) | (ways["gauge"] != "freezes"))
    stamps = pl.Series((MONDAY + time_s).astype("datetime64[ms]")).dt.replace_time_zone("UTC")
    columns = {
        "time": stamps,
        "a": own_mpa.round(2),
        "b": (0.7 * stress_mpa + noise_mpa[1]).round(2),
    }
    pl.DataFrame(columns).write_parquet(folder / "log.parquet")
    recording = ', recording = "triggered"' * (ways["trigger"] == "declared")
    (folder / "site.toml").write_text(SITE.format(recording=recording) + NEIGHBOUR * (seed % 2))
    with warnings.catch_warnings(action="ignore"):
        strainwatch.run(folder)
    life = strainwatch.open_site(folder).status()["details"]["weld"]["life"]
    is_sound = all(kinds[kind][way] for kind, way in ways.items())
    error = (life["damage_per_year"] or 0) / true_damage_per_year() - 1
    return Trial(ways, days, is_sound, life["verdict"], error, life["reasons"])


def interval_coverage(traffic: str, days: int, block_days: int, records: int = 500) -> float:
    """The share of simulated records whose 90 % interval holds the true rate."""
    rng, hour, held = np.random.default_rng(days), np.arange(24 * days), 0
    pattern = np.ones(168) if traffic == "independent days" else CHANCES[::60] / CHANCES.mean()
    for _ in range(records):
        at = hour + 24 * rng.integers(364)
        expected = pattern[at % 168] * np.repeat(rng.gamma(25, 1 / 25, days), 24)
        if traffic == "and a season of ±20 %":
            expected *= 1 + 0.2 * np.sin(2 * np.pi * at / (24 * 364))
        damage = rng.poisson(20 * expected) / 20
        if traffic == "a monthly heavy load with 30 % of the damage":
            damage = 0.7 * damage + 0.3 * 730 * (rng.random(len(hour)) < 1 / 730)
        rate = estimate_rate(damage, np.ones(len(hour)), hour // (24 * block_days), at % 168)
        held += rate.interval[0] <= 1 <= rate.interval[1]
    return held / records


def main(records: int = 600) -> None:
    kinds = ("independent days", "weekly pattern", "and a season of ±20 %")
    for traffic in (*kinds, "a monthly heavy load with 30 % of the damage"):
        shares = [
            interval_coverage(traffic, *size) for size in ((7, 1), (28, 1), (91, 7), (364, 7))
        ]
        print(f"| {traffic} | {' | '.join(f'{100 * share:.0f}' for share in shares)} |")
    trials = []
    for seed in range(records):
        with tempfile.TemporaryDirectory() as folder:
            trials.append(trial := run_trial(seed, Path(folder)))
        is_judged = trial.verdict == "no-design-life"
        if (is_judged and abs(trial.error) > 0.15) or (trial.is_sound and not is_judged):
            print(seed, trial, flush=True)
    judged = [trial for trial in trials if trial.verdict == "no-design-life"]
    sound = [trial for trial in trials if trial.is_sound]
    print(
        f"{len(judged)} of {records} judged, the worst {max(abs(each.error) for each in judged):.1%} off"
    )
    print(f"{sum(each in judged for each in sound)} of {len(sound)} sound records judged")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
