"""Recipes from plain dictionaries, and simulated records in microstrain."""

import numpy as np

from strainwatch.schemas.channel import Channel
from strainwatch.schemas.masks import SourceMasks
from strainwatch.schemas.stress import StressSettings
from strainwatch.schemas.times import EARLIEST_NS, LATEST_NS, SECOND_NS, to_iso
from strainwatch.signals.recipe import Recipe
from strainwatch.signals.stress import Series, make_stress

START_NS = 1_714_521_600 * SECOND_NS  # 2024-05-01


def at(seconds):
    return START_NS + round(seconds * SECOND_NS)


def iso(seconds):
    return to_iso(at(seconds))


def times(count, rate_hz):
    return START_NS + np.round(np.arange(count) * (SECOND_NS / rate_hz)).astype(np.int64)


def recipe_of(channels, masks=None, **settings):
    """A channel is in microstrain unless it says otherwise, and a microstrain is 0.2 MPa."""
    if not {"channels_", "hot_spot", "rosette"} & set(settings):
        settings.setdefault("channel", next(iter(channels)))
    if "channels_" in settings:
        settings["channels"] = settings.pop("channels_")
    return Recipe.for_stress(
        StressSettings(**{"youngs_modulus_mpa": 200_000, **settings}),
        {n: Channel(**{"source": "s", "unit": "ue", **keys}) for n, keys in channels.items()},
        {"s": SourceMasks(**masks or {}), "slow": SourceMasks()},
    )


def whole(recipe, **series):
    return make_stress(recipe, series, EARLIEST_NS, LATEST_NS)


def stress_of(values, rate_hz=100, channel=None, masks=None, status=None, **settings):
    series = Series(times(len(values), rate_hz), np.asarray(values, float), status)
    return whole(recipe_of({"A": channel or {}}, masks, **settings), A=series)


def flagged(stress):
    """Each flag as its kind and the positions of its first and last sample."""
    return [
        (flag.kind, *stress.time_ns.searchsorted([flag.start_ns, flag.end_ns]).tolist())
        for flag in stress.flags
    ]


def noise(count, deviation=0.5, seed=0):
    return np.random.default_rng(seed).normal(0, deviation, count)


def lorries(rate_hz, span_m, peak, shape="triangle", count=40, seed=0):
    """Five-axle lorries, 10 s apart, over an influence line of that length."""
    rng = np.random.default_rng(seed)
    time_s = np.arange(round(count * 10 * rate_hz)) / rate_hz
    strain = np.zeros(len(time_s))
    for arrival_s in 4 + 10 * np.arange(count) + rng.random(count):
        speed, weight = rng.uniform(18, 25), rng.uniform(0.3, 1)
        near = np.abs(time_s - arrival_s) < 4
        for behind_m, load in ((0, 70), (3.2, 150), (8.4, 90), (9.7, 90), (11, 90)):
            off = np.minimum(np.abs((time_s[near] - arrival_s) * speed - behind_m) / span_m * 2, 1)
            ordinate = 1 - off if shape == "triangle" else (1 + np.cos(np.pi * off)) / 2
            strain[near] += weight * load * ordinate
    return strain * peak / strain.max()


def sine_burst(rate_hz, frequency_hz, amplitude):
    time_s = np.arange(-5 * rate_hz, 15 * rate_hz) / rate_hz
    is_on = (time_s >= 0) & (time_s < 5 / frequency_hz)
    return amplitude * np.sin(2 * np.pi * frequency_hz * time_s) * is_on
