"""Frozen gauges against still ones, and faults behind an anti-alias filter against loads."""

import itertools

import numpy as np
import pytest

from tests.signals.helpers import flagged, lorries, noise, stress_of


def filtered(strain, rate_hz, kind="butter", order=4):
    """What a logger with a 20 Hz anti-alias filter writes of a strain that is given at 1000 Hz."""
    signal = pytest.importorskip("scipy.signal")
    if kind == "fir":
        smooth = np.convolve(strain, signal.firwin(50 * order + 1, 20, fs=1000), "same")
    else:
        smooth = signal.sosfilt(getattr(signal, kind)(order, 20, fs=1000, output="sos"), strain)
    return smooth[:: 1000 // rate_hz]


FILTERS = [("butter", 2), ("butter", 4), ("butter", 8), ("bessel", 4), ("fir", 8)]


@pytest.mark.parametrize("rate_hz", [50, 100, 200, 1000])
def test_a_glitch_and_a_zero_shift_behind_a_filter_are_flagged(rate_hz):
    time_s = np.arange(20_000) / 1000
    traffic = lorries(1000, 20, 100, count=2)
    faults = [
        ("spike", 3000.0 * ((time_s >= 10) & (time_s < 10.01))),
        ("spike", -3000.0 * ((time_s >= 10) & (time_s < 10.03))),
        ("step", 500.0 * (time_s >= 10)),
        ("step", -3000.0 * (time_s >= 10)),
    ]
    for design, (kind, fault) in itertools.product(FILTERS, faults):
        strain = np.round(filtered(traffic + fault, rate_hz, *design) + noise(20 * rate_hz), 1)
        flags = flagged(stress_of(strain, rate_hz))
        if design[0] == "bessel" and kind == "spike" and np.abs(strain).max() < 900:
            continue  # Without ringing and under three jumps, it cannot be told from an axle.
        assert kind in [each[0] for each in flags], (design, kind)
        first, last = min(each[1] for each in flags), max(each[2] for each in flags)
        assert 9.8 * rate_hz <= first <= np.abs(np.diff(strain)).argmax() + 1
        assert np.abs(np.diff(strain)).argmax() <= last <= 10.4 * rate_hz


@pytest.mark.parametrize("rate_hz", [100, 500])
def test_lorries_and_trains_behind_a_filter_are_loads(rate_hz):
    position_m = np.arange(-3000, 8000) / 1000 * 55
    axles_m = [26 * coach + axle for coach in range(8) for axle in (0, 2.5, 19, 21.5)]
    for span_m, peak in itertools.product([0.8, 3, 20], [400, 1200]):
        train = sum(np.maximum(1 - np.abs(position_m - at) / span_m * 2, 0) for at in axles_m)
        for load in (peak * train / train.max(), lorries(1000, span_m, peak, count=10)):
            for strain in (load[:: 1000 // rate_hz], filtered(load, rate_hz)):
                assert stress_of(strain + noise(len(strain)), rate_hz).flags == [], (span_m, peak)


@pytest.mark.parametrize("deviation", [0, 0.1, 0.2])
@pytest.mark.parametrize("rate_hz", [5, 20])
def test_a_gauge_that_comes_to_rest_is_not_stuck(rate_hz, deviation):
    time_s = np.arange(400 * rate_hz) / rate_hz
    loads = [
        np.interp(time_s, [20, 21, 22], [0, 60, 0]),
        30 * np.sin(2 * np.pi * 1.1 * time_s) * (time_s < 60),
        30 * np.sin(2 * np.pi * 2.1 * time_s) * np.exp(-0.3 * time_s),
    ]
    strain = np.concatenate([0 * time_s, *loads])
    assert stress_of(np.round(strain + noise(len(strain), deviation)), rate_hz).flags == []


@pytest.mark.parametrize("seed", range(10))
def test_a_noisy_gauge_that_freezes_is_stuck(seed):
    strain = np.round(noise(5000, 1.5, seed))
    strain[1000:] = 9
    assert flagged(stress_of(strain, 10)) == [("stuck", 1000 + 1800, 4999)]


@pytest.mark.parametrize("quality", [{"stuck_s": 180}, {"remove": ["stuck"]}])
def test_on_request_the_length_alone_makes_a_value_stuck(quality):
    assert flagged(stress_of(np.zeros(2000), 10, {"quality": quality})) == [("stuck", 1800, 1999)]
