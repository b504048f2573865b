"""Simulated records of a bridge, and what the status says of them."""

import numpy as np
import polars as pl

from tests.sites import peer_damage, stamps

DAY_S, YEAR_DAYS = 86_400, 365.25
# The records start on Wednesday 1 May 2024.
OLD = "in_service = 2004-05-01\ndesign_life_years = 100\n"
NEIGHBOUR = '[channels.n]\nsource = "logger"\nunit = "MPa"\n[details.near]\nchannel = "n"\ncurve = "EN1993:71"'


def write(site, seconds, name="a", **columns):
    table = pl.DataFrame({"time": stamps(seconds), **columns})
    table.write_parquet(site.incoming / f"{name}.parquet")


def cycle_damage(range_mpa):
    return peer_damage({(range_mpa, 0): 1})


def waves(days, period_s=300, range_mpa=60.0, step_s=10):
    seconds = np.arange(0, days * DAY_S, step_s)
    return seconds, range_mpa * np.sin(np.pi * seconds / period_s) ** 2


def lorries(days, seed=0, step_s=5):
    """600 lorries of 60 MPa on a weekday, from 05 to 20 h, and 120 on a day of the weekend."""
    rng, minutes = np.random.default_rng(seed), np.zeros((days, 1440))
    for day in range(days):
        count = 120 if (day + 2) % 7 >= 5 else 600
        minutes[day, 300 + rng.choice(900, count, replace=False)] = 60
    seconds = np.arange(0, days * DAY_S, step_s)
    noise = rng.normal(0, 0.02, len(seconds))
    return seconds, minutes.ravel()[seconds // 60] * np.sin(np.pi * seconds / 60) ** 2 + noise


def bursts(days):
    """Each hour, 36 s at 5 Hz with four cycles of 70 MPa."""
    within_s = np.arange(181) / 5
    seconds = (np.arange(24 * days)[:, None] * 3600 + 615 + within_s).ravel()
    return seconds, np.tile(70 * np.sin(4 * np.pi * within_s / 36) ** 2, 24 * days)


def life_of(site):
    site.run()
    return site.weld()["life"]


def outcomes(site):
    return {each["check"]: each["outcome"] for each in site.weld()["checks"]}


def sensor_alerts(site):
    return [each for each in site.status()["alerts"] if each["on"] == "suspect-sensor"]


def traffic(days, seed=0):
    """Dense traffic of mixed weights around the clock, with the gauge's noise apart."""
    rng, seconds = np.random.default_rng(seed), np.arange(0, days * DAY_S, 4)
    weights = rng.lognormal(np.log(45), 0.2, days * 1440) * (rng.random(days * 1440) < 0.6)
    return (
        seconds,
        weights[seconds // 60] * np.sin(np.pi * seconds / 60) ** 2,
        rng.normal(0, 0.1, len(seconds)),
    )
