"""The criteria on plain arrays, against closed forms, published figures and a brute-force count."""

from itertools import pairwise

import numpy as np
import pytest

from strainwatch.dams.analysis import assess_dam
from strainwatch.dams.limits import Limits
from strainwatch.dams.records import Scan
from strainwatch.dams.scan import Scanner
from strainwatch.dams.shaking import REACH_NS
from strainwatch.schemas.dam import Criteria
from strainwatch.schemas.errors import UsageError
from tests.dams.histories import brute_force, burst, wild_record

T = np.arange(0, 20, 0.005)
LONG = np.arange(0, 600, 0.01)
ARCH = {"type": "arch", "tensile_strength_mpa": 3.0}
NONLINEAR, SUSTAINED = "needs-nonlinear-analysis", "sustained-tension"


def assess(time_s, stress, **settings):
    histories = stress if isinstance(stress, dict) else {"a": stress}
    return assess_dam(time_s, histories, **(ARCH | settings))


def only_event(time_s, stress, **settings):
    (event,) = assess(time_s, stress, **settings).events
    return event


def verdicts(analysis):
    return [event["verdict"] for event in analysis.events]


def limits_of(**keys):
    return Limits.of(Criteria(type="arch", **keys))


@pytest.mark.parametrize("period_s", [0.2, 0.24, 0.25, 0.5])
@pytest.mark.parametrize("start_s", [2.0, 2.0017])
def test_sine_bursts_match_the_closed_form(period_s, start_s):
    event = only_event(T, burst(T, start_s, 6.0, period_s=period_s))
    curve = event["duration_curve"]
    ratios = np.array(curve["ratios"][:16])
    assert (ratios[0], ratios[-1]) == (1, 1.75)
    exact_s = 5 * period_s * np.arccos(ratios / 2) / np.pi
    assert curve["duration_s"][:16] == pytest.approx(exact_s, rel=0.01)
    assert (event["most_excursions"], event["failed"]) == (5, ["duration"])


@pytest.mark.parametrize("frequency_hz", [1, 2.5, 4, 8])
@pytest.mark.parametrize("hysteresis", [0.0, 0.06])
def test_el_centro_agrees_with_a_brute_force_count(real_data, frequency_hz, hysteresis):
    signal = pytest.importorskip("scipy.signal")
    path = real_data / "earthquakes" / "elcentro_chopra.csv"
    time_s, omega = np.arange(0, 40, 0.005), 2 * np.pi * frequency_hz
    ground = np.interp(time_s, *np.loadtxt(path, delimiter=",", skiprows=1, unpack=True), right=0)
    sway = signal.lsim(([1], [1, 0.1 * omega, omega**2]), ground, time_s)[1]
    dynamic = 9 * sway / np.abs(sway).max()
    points = {"a": {"static_stress_mpa": -1.0}}
    analysis = assess(time_s, dynamic, points=points, hysteresis_mpa=hysteresis)
    expected = brute_force(time_s, dynamic - 1, 3.0, hysteresis)
    keys = ("start_s", "end_s", "peak_mpa", "duration_s")
    assert len(expected) > 2
    found = [[row[key] for key in keys] for row in analysis.excursions]
    np.testing.assert_allclose(found, expected, atol=1e-8)
    (event,) = analysis.events
    curve = event["duration_curve"]
    durations_s = [
        sum(each[3] for each in brute_force(time_s, dynamic - 1, 3 * r)) for r in curve["ratios"]
    ]
    assert curve["duration_s"] == pytest.approx(durations_s, abs=1e-7)


def test_the_allowable_stresses_of_sv_petka():
    def of(**keys):
        return limits_of(compressive_strength_mpa=30, **keys)

    assert of().tensile_strength_mpa == of().allowable_tension_mpa == 3.0
    assert of(allowable_tension_ratio=1.3).allowable_tension_mpa == 3.9
    loads = ("usual", "unusual", "extreme")
    assert [of(static_load=x).allowable_static_compression_mpa for x in loads] == [7.5, 12, 20]
    assert [of(earthquake=x).allowable_compression_mpa for x in ("usual", "extreme")] == [15.6, 26]
    assert of(tensile_strength_rule="raphael").tensile_strength_mpa == pytest.approx(
        3.13, abs=0.005
    )


def test_one_peak_as_in_the_design_earthquake_is_acceptable():
    stress = burst(T, 2, 5.616, cycles=1, period_s=0.2)
    points = {"up": {"opposite": "down"}, "down": {"static_stress_mpa": -1.0}}
    analysis = assess(
        T, {"up": stress, "down": -stress / 2}, points=points, allowable_tension_mpa=3.9
    )
    (row,) = analysis.excursions
    assert verdicts(analysis) == ["acceptable"]
    keys = ("peak_mpa", "peak_time_s", "peak_dcr", "opposite_mpa")
    assert [row[key] for key in keys] == pytest.approx([5.616, 2.05, 1.872, -3.808])


@pytest.mark.parametrize(
    ("peak", "cycles", "settings", "failed"),
    [
        (3.1, 7, {}, []),
        (6.2, 1, {"duration_limit_s": 5}, ["ratio"]),
        (6.2, 1, {"ratio_limit": 3}, []),
        (4.0, 6, {}, []),
        (4.0, 6, {"type": "gravity"}, ["duration"]),
        (4.0, 1, {"allowable_compression_mpa": 3.5}, ["compression"]),
    ],
)
def test_the_verdict_names_what_failed(peak, cycles, settings, failed):
    event = only_event(T, burst(T, 2, peak, cycles), **settings)
    assert (event["verdict"], event["failed"]) == (NONLINEAR if failed else "acceptable", failed)
    assert (event["most_excursions"], event["meets_excursion_limit"]) == (cycles, cycles <= 5)


def test_tension_under_the_allowable_is_an_event_only_if_it_lasts():
    assert assess(T, burst(T, 2, 3.8, 2), allowable_tension_mpa=3.9).events == []
    event = only_event(T, burst(T, 2, 3.8, 20), allowable_tension_mpa=3.9)
    assert (event["most_excursions"], event["failed"]) == (0, ["duration"])
    exact_s = 20 * 0.25 * np.arccos(3 / 3.8) / np.pi
    assert event["points"]["a"]["cumulative_duration_s"] == pytest.approx(exact_s, rel=0.01)


def test_area_counts_each_spot_once_and_only_with_data():
    stress = {"arch": burst(T, 2, 4, 1), "cantilever": burst(T, 2, 4, 1), "calm": 0 * T}
    stress["dead"] = T * np.nan
    spot = {"area_m2": 10, "face": "upstream", "position_m": (0, 350)}
    for calm_m2, failed in ((40, []), (39, ["area"])):
        points = {"arch": spot, "cantilever": spot, "calm": {"area_m2": calm_m2}}
        event = only_event(T, stress, points=points | {"dead": {"area_m2": 1000}})
        assert event["overstressed_share"] == pytest.approx(10 / (10 + calm_m2))
        assert event["failed"] == failed
        assert (event["points"]["calm"]["excursions"], event["points"]["dead"]["excursions"]) == (
            0,
            None,
        )
    assert only_event(T, stress)["overstressed_share"] is None


def test_the_hysteresis_joins_ripples_and_adds_no_time():
    stress = [0, 3.5, 2.97, 3.5, 2.9, 3.001, 0, 0]
    time_s = np.arange(8) / 100
    with_it, without = assess(time_s, stress), assess(time_s, stress, hysteresis_mpa=0)
    assert [len(each.excursions) for each in (with_it, without)] == [2, 3]
    assert with_it.events[0]["duration_curve"] == without.events[0]["duration_curve"]
    expected = [each[3] for each in brute_force(time_s, stress, 3, 0.06)]
    assert [row["duration_s"] for row in with_it.excursions] == pytest.approx(expected, abs=1e-8)


def test_excursions_on_any_points_within_the_event_gap_are_one_event():
    stress = {"a": burst(LONG, 100, 4, 1) + burst(LONG, 200, 4, 1), "b": burst(LONG, 150, 4, 1)}
    assert len(assess(LONG, stress).events) == 1
    assert len(assess(LONG, stress, event_gap_s=45).events) == 3


def test_compression_alone_is_an_event_and_counts_on_an_unshaken_point():
    event = only_event(T, burst(T, 2, 14) - 13, compressive_strength_mpa=30)
    assert (event["failed"], event["most_excursions"]) == (["compression"], 0)
    event = only_event(T, {"a": burst(T, 2, 4, 1), "b": 0 * T - 27}, compressive_strength_mpa=30)
    assert event["points"]["b"]["failed"] == event["failed"] == ["compression"]


@pytest.mark.parametrize("step_s", [1, 60, 3600])
def test_a_cold_spell_is_sustained_tension(step_s):
    time_s = np.arange(0, 4 * 86_400, step_s)
    noise = np.random.default_rng(0).normal(0, 0.03, len(time_s))
    event = only_event(time_s, 4 * np.sin(np.pi * time_s / time_s[-1]) + noise)
    assert (event["verdict"], event["failed"]) == (SUSTAINED, [])
    exact_s = time_s[-1] * 2 * np.arccos(3 / 4) / np.pi
    assert event["points"]["a"]["cumulative_duration_s"] == pytest.approx(exact_s, rel=0.02)


def test_sustained_tension_past_the_ratio_limit_says_so():
    event = only_event(np.arange(5) * 3600, [0, 4, 6.5, 4, 0])
    assert (event["verdict"], event["failed"]) == (SUSTAINED, ["ratio"])
    assert "ratio limit" in event["warnings"][0] and "too slow" in event["warnings"][1]


def test_an_earthquake_on_sustained_tension_is_judged_by_itself():
    analysis = assess(LONG, 4.5 + burst(LONG, 300, 1.0, cycles=20))
    assert verdicts(analysis) == [SUSTAINED, NONLINEAR]
    slow, quake = (event["points"]["a"] for event in analysis.events)
    assert 5 <= quake["cumulative_duration_s"] <= 9
    assert slow["cumulative_duration_s"] + quake["cumulative_duration_s"] == pytest.approx(LONG[-1])
    assert (slow["peak_mpa"], quake["peak_mpa"]) == pytest.approx((4.5, 5.5), abs=0.01)
    assert analysis.excursions[1]["start_kind"] == "continued"


def test_an_earthquake_during_another_points_sustained_tension():
    analysis = assess(LONG, {"slow": 0 * LONG + 3.5, "quake": burst(LONG, 300, 4, 2)})
    assert verdicts(analysis) == [SUSTAINED, "acceptable"]
    assert analysis.events[1]["warnings"][0].startswith("slow: in sustained tension")


def test_a_burst_among_hourly_rows():
    hours_s = np.arange(12) * 3600.0
    time_s = np.sort(np.append(hours_s, 20_000 + T))
    stress = np.where(np.isin(time_s, hours_s[1:4]), 3.5, burst(time_s, 19_999.95, 4))
    slow, quake = assess(time_s, stress).events
    assert slow["points"]["a"]["cumulative_duration_s"] == pytest.approx(7200 + 2 * 3600 / 7)
    assert (quake["start_s"], quake["most_excursions"]) == (20_000, 5)
    assert quake["points"]["a"]["cumulative_duration_s"] < 0.3
    assert any("already past" in warning for warning in quake["warnings"])


@pytest.mark.parametrize("is_nan", [False, True])
def test_no_time_is_counted_across_a_gap(is_nan):
    stress = np.where((T > 1.9999) & (T < 7.0001), 4.0, 0)
    is_lost = (T > 2.1001) & (T < 6.8999)
    history = (T, np.where(is_lost, np.nan, stress)) if is_nan else (T[~is_lost], stress[~is_lost])
    analysis = assess(*history)
    point = analysis.events[0]["points"]["a"]
    assert (point["cumulative_duration_s"], point["has_gap"]) == (pytest.approx(0.2025), True)
    kinds = [(row["start_kind"], row["end_kind"]) for row in analysis.excursions]
    assert kinds == [("crossing", "no-data"), ("no-data", "crossing")]


def test_excursions_at_either_end_of_the_data():
    analysis = assess(T[:201], 4 * np.cos(2 * np.pi * T[:201]))
    first, last = analysis.excursions
    assert (first["start_s"], first["start_kind"], first["is_open"]) == (0, "no-data", False)
    assert (last["end_s"], last["is_open"], analysis.events[0]["is_open"]) == (1, True, True)
    assert only_event(T, np.where(T > 19.9, 4.0, 0))["verdict"] == "acceptable"


@pytest.mark.parametrize(("rate_hz", "warns"), [(1, True), (20, True), (40, False)])
def test_slow_sampling_is_warned_of(rate_hz, warns):
    time_s = np.arange(20 * rate_hz) / rate_hz
    event = only_event(time_s, burst(time_s, 2, 4, cycles=2, period_s=4))
    assert any("too slow" in warning for warning in event["warnings"]) == warns


@pytest.mark.parametrize("seed", range(80))
def test_scans_of_any_windows_join_to_the_scan_of_the_whole(seed):
    random = np.random.default_rng(seed)
    time_s, histories = wild_record(random, 1)
    time_ns, stress = np.rint(time_s * 1e9).astype(np.int64), histories["a"]
    limits = limits_of(
        tensile_strength_mpa=3,
        allowable_tension_mpa=random.choice([2.8, 3, 3.9]),
        allowable_compression_mpa=5,
        event_gap_s=random.choice([1, 60]),
    )
    scanner = Scanner(limits, 1.75, sorted(random.integers(0, time_ns[-1], random.integers(2))))
    stored = []
    cuts = np.cumsum(random.choice([1, 2, 4, 6, 11, 150], 40))
    for start, stop in pairwise([0, *cuts[cuts < len(stress)], len(stress)]):
        first, last = time_ns.searchsorted(
            [time_ns[start] - REACH_NS, time_ns[stop - 1] + REACH_NS]
        )
        inside = slice(start - first, stop - first)
        stored.append(
            scanner.scan(time_ns[first:last], stress[first:last], inside, np.sin).to_bytes()
        )
    whole = scanner.join(scanner.scan(time_ns, stress, opposite=np.sin))
    for cut, uncut in zip(scanner.join(Scan.from_bytes(stored)), whole, strict=True):
        for field in cut.dtype.names:
            np.testing.assert_array_equal(cut[field], uncut[field], field)


@pytest.mark.parametrize(
    ("level", "noise", "most_bytes"),
    [(0, 0.05, 500), (4, 0.05, 1000), (3, 0.05, 1000), (2.94, 0.02, 1000), (3, 1, 5000)],
)
def test_an_hour_at_100_hz_leaves_a_small_scan(level, noise, most_bytes):
    stress = np.random.default_rng(0).normal(level, noise, 360_000)
    scan = Scanner(limits_of(tensile_strength_mpa=3), 1.75).scan(np.arange(360_000) * 10**7, stress)
    assert len(scan.to_bytes()) < most_bytes


@pytest.mark.parametrize(
    ("time_s", "stress", "settings", "said"),
    [
        ([0, 1, 1], [0, 0, 0], {}, "row 3 has 1 s after 1 s"),
        ([0, np.nan], [0, 0], {}, "row 2"),
        ([0, 1], [0], {}, "1 values for 2 times"),
        ([0, 1], [0, np.inf], {}, "infinite"),
        ([0, 1], [0, 0], {"tensile_strength_mpa": 3000}, "tensile_strength_mpa"),
        ([0, 1], [0, 0], {"tensile_strength_mpa": None}, "compressive_strength_mpa"),
        ([0, 1], [0, 0], {"points": {"a": {"opposite": "b"}}}, "no such point"),
        ([0, 1], [0, 0], {"points": {"b": {}}}, "no history"),
    ],
)
def test_mistakes_are_named(time_s, stress, settings, said):
    with pytest.raises(UsageError, match=said):
        assess(time_s, stress, **settings)


def test_endless_shaking_shares_a_row_and_keeps_its_count():
    analysis = assess(LONG, burst(LONG, 0, 4, 2001) + burst(LONG, 590, 4, 2))
    assert [row["count"] for row in analysis.excursions] == [2001, 1, 1]


@pytest.mark.parametrize(
    ("static_mpa", "change_mpa", "expected"), [(-1.0, 4.9, []), (-2.8, 8.8, ["acceptable"])]
)
def test_a_peak_on_a_limit_does_not_pass_it_by_rounding(static_mpa, change_mpa, expected):
    assert static_mpa + change_mpa > round(static_mpa + change_mpa, 1)
    pulse = np.interp(T, [0, T[400], T[405], T[410]], [0, 0, change_mpa, 0])
    points = {"a": {"static_stress_mpa": static_mpa}}
    assert verdicts(assess(T, pulse, points=points, allowable_tension_mpa=3.9)) == expected
