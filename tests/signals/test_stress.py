from collections import Counter
from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from strainwatch.schemas.errors import UsageError
from strainwatch.schemas.times import SECOND_NS
from strainwatch.signals.stress import Series, make_stress
from tests.signals.helpers import (
    at,
    flagged,
    iso,
    noise,
    recipe_of,
    sine_burst,
    stress_of,
    times,
    whole,
)

COMPENSATED = {"compensation": {"channel": "T", "apparent_per_degc": 10, "reference_degc": 0}}


def test_each_masked_sample_has_one_reason_and_lowers_the_coverage():
    values = np.array([1, np.nan, np.inf, -99.99, 5000, 2, 3, np.nan, 4], np.float32)
    stress = stress_of(
        values,
        1,
        {
            "valid_range": [-3000, 3000],
            "exclude": [{"start": iso(6), "end": iso(8), "reason": "x"}],
        },
        {"missing_values": [-99.99], "status_column": "state"},
        pl.Series([0, 0, 0, 1, 0, 4, 0, 0, None]),
    )
    assert stress.masked == {
        "excluded: x": 2,
        "missing": 3,
        "bad status": 1,
        "outside the valid range": 1,
    }
    assert np.flatnonzero(~np.isnan(stress.stress_mpa)).tolist() == [0, 8]
    assert stress.covered_ns == 2 * SECOND_NS


@pytest.mark.parametrize(
    ("status", "good"),
    [
        (["0;0", "OK", "0;1", None], None),
        ([None, None, "fault", ""], None),
        ([False, False, True, False], None),
        ([0.0, -0.0, 2.0, np.nan], None),
        (["192", " Good", "0", "192.0"], [192, "good"]),
        ([192, 1, 0, 1], ["192", 1]),
        (np.array([0.1, 0.1, 0.2, 0.1], np.float32), [0.1]),
    ],
)
def test_a_status_is_text_or_a_number(status, good):
    masks = {"status_column": "state", "good_status": good}
    stress = stress_of([1, 2, 3, 4], masks=masks, status=pl.Series(status))
    assert np.isnan(stress.stress_mpa).tolist() == [False, False, True, False]


def test_an_absent_status_column_is_noted():
    assert "'state' is not among" in stress_of([1], masks={"status_column": "state"}).notes[0]


@pytest.mark.parametrize("counts", [(0, 0), (0, 3), (3, 0), (1, 1)])
def test_empty_and_read_only_series(counts):
    series = {n: Series(times(c, 10), np.ones(c)) for n, c in zip("AT", counts, strict=True)}
    for one in series.values():
        one.values.flags.writeable = one.time_ns.flags.writeable = False
    stress = whole(recipe_of({"A": COMPENSATED, "T": {"unit": "degC"}}, low_pass_hz=2), **series)
    assert len(stress.stress_mpa) == counts[0]
    assert stress.masked == ({"no reading of T": 3} if counts == (3, 0) else {})


def test_a_slower_temperature_is_interpolated_within_its_largest_gap():
    recipe = recipe_of(
        {"A": COMPENSATED, "T": {"unit": "°F", "source": "slow", "max_gap_s": 20}}, breaks=[iso(7)]
    )
    seconds = np.array([2, 12, 17, 22, 50, 60])
    fahrenheit = np.where(seconds == 17, np.nan, 32 + 1.8 * seconds)
    stress = whole(
        recipe,
        A=Series(times(70, 1), 5 + 10 * np.arange(70.0)),
        T=Series(at(0) + seconds * SECOND_NS, fahrenheit),
    )
    known = [*range(2, 23), *range(50, 61)]
    assert stress.stress_mpa[known] == pytest.approx(1)
    assert stress.masked == {"no reading of T": 70 - len(known)}


def test_a_second_gauge_is_not_interpolated_over_masked_samples_and_brings_its_flags():
    recipe = recipe_of({"A": {}, "B": {"source": "slow"}}, channels_={"A": 1, "B": 1})
    slow = np.arange(0.0, 100, 2)
    slow[10], slow[30] = np.nan, 1000
    stress = whole(recipe, A=Series(times(99, 10), np.zeros(99)), B=Series(times(50, 5), slow))
    assert np.flatnonzero(np.isnan(stress.stress_mpa)).tolist() == [19, 20, 21]
    assert stress.stress_mpa[:19] == pytest.approx(0.2 * np.arange(19))
    assert (flagged(stress), stress.flags[0].channel) == ([("spike", 59, 61)], "B")


def test_the_low_pass_is_a_hamming_window_filter():
    signal = pytest.importorskip("scipy.signal")
    strain = noise(3000, 20)
    expected = np.convolve(0.2 * strain, signal.firwin(81, 10, fs=100), "valid")
    assert stress_of(strain, low_pass_hz=10).stress_mpa[40:-40] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("frequency_hz", "gain", "within"),
    [(2, 1, 0.005), (8, 1, 0.01), (10, 0.5, 0.01), (12, 0, 0.01), (40, 0, 0.005)],
)
def test_the_gain_of_the_low_pass(frequency_hz, gain, within):
    wave = 5 * np.cos(2 * np.pi * frequency_hz * np.arange(1000) / 100)
    assert stress_of(wave, low_pass_hz=10).stress_mpa[500] == pytest.approx(gain, abs=within)


def test_the_low_pass_stops_at_gaps_breaks_and_masked_samples():
    strain = np.repeat([0.0, 100, -50, np.nan, 200, np.nan, 70], [200, 200, 200, 1, 3, 1, 195])
    time_ns = times(800, 100) + np.repeat([0, SECOND_NS], [400, 400])
    stress = whole(recipe_of({"A": {}}, low_pass_hz=5, breaks=[iso(2)]), A=Series(time_ns, strain))
    assert stress.stress_mpa == pytest.approx(0.2 * strain, nan_ok=True)
    ramp = stress_of(np.arange(300), low_pass_hz=5)
    assert ramp.stress_mpa == pytest.approx(0.2 * np.arange(300))


def test_a_flag_widens_with_the_filter_unless_the_sample_is_removed():
    strain = noise(400)
    strain[200] = 900
    assert flagged(stress_of(strain, low_pass_hz=10)) == [("spike", 160, 240)]
    removed = stress_of(strain, channel={"quality": {"remove": ["spike"]}}, low_pass_hz=10)
    assert flagged(removed) == [("spike", 200, 200)]


def test_a_cut_off_that_does_not_suit_the_rate():
    stress = stress_of([0, 5, 0, 5], 20, low_pass_hz=10)
    assert stress.stress_mpa.tolist() == [0, 1, 0, 1]
    assert "less than half the rate, 10 Hz" in stress.notes[0]
    with pytest.raises(UsageError, match=r"low_pass_hz: .* at least 0\.02"):
        stress_of([0, 5, 0, 5], 100, low_pass_hz=0.001)


def troubled_record(seed):
    """Two minutes at 20 Hz with every kind of fault, a second gauge and a slow temperature."""
    rng = np.random.default_rng(seed)
    strain = noise(2400, seed=seed)
    for first in rng.integers(0, 2000, 2):
        strain[first : first + 400] += sine_burst(20, 1, 100)
    strain = np.clip(strain, -70, 70)
    for first in rng.integers(0, 2400, 8):
        strain[first : first + rng.choice([1, 1, 3, 9, 2400])] += rng.choice([-1500, 400, 1500])
    for first in rng.integers(0, 2400, 2):
        strain[first : first + 150] = strain[first]
    strain[rng.integers(0, 2400, 15)] = np.nan
    is_kept = np.ones(2400, bool)
    for first in rng.integers(0, 2400, 4):
        is_kept[first : first + rng.integers(1, 60)] = False
    other, heat = noise(1200, seed=seed + 1), noise(40, seed=seed + 2)
    other[rng.integers(0, 1200, 3)], heat[rng.integers(0, 40, 6)] = 700, np.nan
    return {
        "A": Series(times(2400, 20)[is_kept], strain[is_kept]),
        "B": Series(times(1200, 10) + 7_000_000, other),
        "T": Series(times(40, 1 / 3), heat),
    }


def flagged_samples(stress):
    return {
        (flag.kind, flag.channel, time_ns)
        for flag, (_, first, last) in zip(stress.flags, flagged(stress), strict=True)
        for time_ns in stress.time_ns[first : last + 1].tolist()
    }


@settings(max_examples=120)
@given(
    seed=st.integers(0, 10_000),
    cuts_s=st.sets(st.integers(1, 2399).map(lambda row: row / 20), min_size=3, max_size=10),
    low_pass_hz=st.sampled_from([None, 3]),
    remove=st.sampled_from([[], ["spike", "stuck"]]),
    is_alone=st.booleans(),
)
def test_the_inside_does_not_depend_on_the_cuts(seed, cuts_s, low_pass_hz, remove, is_alone):
    quality = {"stuck_s": 3, "remove": remove}
    recipe = recipe_of(
        {
            "A": {"quality": quality, **({} if is_alone else COMPENSATED)},
            "B": {"source": "slow", "quality": quality, "max_gap_s": 1},
            "T": {"source": "slow", "unit": "degC", "max_gap_s": 7},
        },
        {"exclude": [{"start": iso(30), "end": iso(31), "reason": "work"}]},
        channels_={"A": 1} if is_alone else {"A": 1, "B": -2},
        low_pass_hz=low_pass_hz,
        breaks=[iso(77.7)],
    )
    record = troubled_record(seed)
    reach_ns = recipe.reach_ns(SECOND_NS // 20)
    borders_ns = [at(seconds) for seconds in (0, *sorted(cuts_s), 121)]
    parts = []
    for start_ns, end_ns in pairwise(borders_ns):
        window = {}
        for name, series in record.items():
            rows = slice(*series.time_ns.searchsorted([start_ns - reach_ns, end_ns + reach_ns]))
            window[name] = Series(series.time_ns[rows], series.values[rows])
        parts.append(make_stress(recipe, window, start_ns, end_ns))
    uncut = whole(recipe, **record)
    joined = np.concatenate([part.stress_mpa[part.inside] for part in parts])
    np.testing.assert_array_equal(joined, uncut.stress_mpa)
    assert sum(part.covered_ns for part in parts) == uncut.covered_ns
    assert sum((Counter(part.masked) for part in parts), Counter()) == uncut.masked
    assert sum(uncut.masked.values()) == np.isnan(joined).sum()
    assert set().union(*map(flagged_samples, parts)) == flagged_samples(uncut)
