import itertools

import numpy as np
import pytest

from tests.signals.helpers import flagged, iso, lorries, noise, sine_burst, stress_of

REMOVING = {"quality": {"remove": ["spike", "stuck"]}}


def assert_untouched(strain, rate_hz, case):
    stress = stress_of(strain, rate_hz, REMOVING)
    assert flagged(stress) == [], case
    np.testing.assert_array_equal(stress.stress_mpa, 0.2 * strain)


@pytest.mark.parametrize(
    ("rate_hz", "span_m"), [(5, 30), (20, 4), (50, 2), (100, 0.8), (100, 20), (200, 0.6), (500, 4)]
)
def test_lorries_are_neither_flagged_nor_removed(rate_hz, span_m):
    for shape, peak in itertools.product(["triangle", "bell"], [60, 400, -800]):
        load = lorries(rate_hz, span_m, peak, shape)
        for deviation, rest in itertools.product([0, 0.2, 1], [0, -300]):
            strain = np.round(rest + load + noise(len(load), deviation))
            assert_untouched(strain, rate_hz, (shape, peak, deviation, rest))


@pytest.mark.parametrize("pulse", [[0.5, 1, 0.5], [0.9, 0.9], [0.2, 1, 0.2], [0.4, 0.9, 0.9, 0.4]])
def test_a_lone_short_axle_pulse_is_a_load(pulse):
    strain = np.zeros(200)
    strain[100 : 100 + len(pulse)] = 800 * np.array(pulse)
    assert_untouched(strain, 100, pulse)


def test_two_equal_axles_give_a_flat_top_that_is_not_clipping():
    position_m = np.arange(-400, 400) * 0.2
    strain = sum(200 * np.maximum(1 - np.abs(position_m - axle) / 5, 0) for axle in (0, 3))
    assert_untouched(np.round(strain), 100, "quantised")


def test_sine_bursts_are_loads():
    for rate_hz, frequency_hz, amplitude in itertools.product(
        [50, 200, 1000], [0.5, 2, 4, 10], [30, 200, 1200]
    ):
        strain = sine_burst(rate_hz, frequency_hz, amplitude)
        for logged in (strain, np.round(strain), np.round(strain + noise(len(strain)), 1)):
            assert_untouched(logged, rate_hz, (rate_hz, frequency_hz, amplitude))


def test_a_load_test_in_stages_is_a_load():
    stages = np.repeat([0, 350, 700, 350, 0], 120)
    strain = np.convolve(stages, np.ones(3) / 3, "same") + noise(600)
    assert_untouched(strain, 1, "stages")


def test_hourly_readings_of_a_dam_may_stand_still():
    hours = np.arange(24 * 400)
    assert_untouched(np.round(80 * np.sin(2 * np.pi * hours / 8766)), 1 / 3600, "a year")


def test_a_spike_is_flagged_and_removed_only_on_request():
    strain = noise(1000)
    strain[300] += 400
    strain[600:603] -= 2000
    kept, cleaned = stress_of(strain), stress_of(strain, channel=REMOVING)
    assert flagged(kept) == flagged(cleaned) == [("spike", 300, 300), ("spike", 600, 602)]
    assert [flag.is_removed for flag in kept.flags + cleaned.flags] == [False, False, True, True]
    assert (kept.masked, cleaned.masked) == ({}, {"removed as spike": 4})
    assert np.nanmax(np.abs(cleaned.stress_mpa)) < 1 < kept.stress_mpa[300]


def test_a_spike_on_a_lorry_goes_and_the_lorry_stays():
    load = lorries(100, 20, 400, count=3)
    strain, top = load.copy(), load.argmax()
    strain[top - 5] += 1000
    stress = stress_of(strain, channel=REMOVING)
    assert flagged(stress) == [("spike", top - 5, top - 5)]
    assert np.nanmax(stress.stress_mpa) == pytest.approx(80)


def test_the_smallest_jump_is_a_setting_and_follows_the_unit():
    strain = noise(200)
    strain[100] += 100
    assert flagged(stress_of(strain)) == []
    assert flagged(stress_of(strain, channel={"quality": {"min_jump": 50}})) == [
        ("spike", 100, 100)
    ]
    assert flagged(stress_of(strain, channel={"unit": "MPa"})) == [("spike", 100, 100)]
    assert flagged(stress_of(strain, channel={"unit": "MPa", "quality": {"checks": []}})) == []


def test_a_step_is_flagged_unless_declared():
    strain = noise(400) + np.repeat([0, 500], 200)
    assert flagged(stress_of(strain)) == [("step", 199, 200)]
    assert flagged(stress_of(strain, breaks=[iso(2)])) == []
    assert flagged(stress_of(strain, channel={"breaks": [iso(1.995)]})) == []


@pytest.mark.parametrize("rate_hz", [1, 50])
def test_missing_values_do_not_hide_a_flat_line(rate_hz):
    values = np.full(6 * rate_hz + 1, 7.0)
    values[1::2] = np.nan
    stress = stress_of(values, rate_hz, {"quality": {"stuck_s": 4}})
    assert flagged(stress) == [("stuck", 4 * rate_hz, 6 * rate_hz)]
    assert stress.masked == {"missing": 3 * rate_hz}
    removed = stress_of(values, rate_hz, {"quality": {"stuck_s": 4, "remove": ["stuck"]}})
    assert removed.masked == {"missing": 3 * rate_hz, "removed as stuck": rate_hz + 1}


def test_a_frozen_gauge_is_flagged_after_three_minutes():
    strain = noise(12000)
    strain[1000:9000] = strain[1000]
    assert flagged(stress_of(strain, 20)) == [("stuck", 1000 + 3600, 8999)]


@pytest.mark.parametrize("deviation", [0, 0.5])
def test_flat_topped_peaks_are_clipped(deviation):
    strain = sine_burst(200, 3, 200)
    strain = np.clip(np.round(strain + noise(len(strain), deviation), 1), -150, 150)
    flags = flagged(stress_of(strain, 200))
    assert [kind for kind, _, _ in flags] == ["clipped"] * 10
    assert sum(last - first + 1 for _, first, last in flags) == np.sum(np.abs(strain) == 150)


def test_one_clipped_lorry_in_a_noisy_record():
    load = lorries(100, 20, 400, count=1)
    strain = np.minimum(np.round(load + noise(len(load)), 1), 300)
    cut = np.flatnonzero(strain == 300)
    assert flagged(stress_of(strain)) == [("clipped", cut[0], cut[-1])]


def test_the_end_of_the_valid_range_is_clipped_and_beyond_it_masked():
    values = np.array([0, 99.9, 3, 120, 5], np.float32)
    stress = stress_of(values, channel={"valid_range": [-99.9, 99.9]})
    assert flagged(stress) == [("clipped", 1, 1), ("out-of-range", 3, 3)]
    assert stress.masked == {"outside the valid range": 1}
