import json
import math
from datetime import date

import numpy as np
import pytest
from pytest import approx

from strainwatch.fatigue.families import find_curve
from strainwatch.fatigue.life import estimate_life
from strainwatch.fatigue.reliability import Scatter, reliability_over_time
from strainwatch.schemas.life import LifeSettings, ReliabilitySettings
from strainwatch.schemas.times import DAY_NS, to_ns

START_NS = to_ns(date(2020, 1, 1))
FOUR_YEARS = 1461
DAILY = 0.01 / 365.25


def life(damage, covered_s=86400, under=None, **keys):
    damage = np.asarray(damage, dtype=float)
    return estimate_life(
        START_NS + DAY_NS * np.arange(damage.size),
        damage,
        np.broadcast_to(covered_s, damage.shape),
        LifeSettings(**keys),
        START_NS + DAY_NS * damage.size,
        under_fatigue_limit=under,
    )


def test_a_steady_rate():
    result = life([DAILY] * FOUR_YEARS, damage_before=0.16)
    assert result.damage_per_year == approx(0.01)
    assert result.damage_used == approx(0.2)
    assert result.remaining_years == approx(80)
    assert result.end_date in ("2104-01-01", "2104-01-02")
    assert result.remaining_interval_years == approx((80, 80))
    assert (result.verdict, result.warnings) == ("no-design-life", ())


def test_gaps_neither_dilute_the_rate_nor_pass_without_damage():
    share = np.ones(FOUR_YEARS)
    share[100:600], share[700:800] = 0, 0.25
    result = life(DAILY * share, 86400 * share)
    assert result.damage_per_year == approx(0.01)
    assert result.damage_in_gaps == approx(575 * DAILY)
    assert result.remaining_years == approx(96)
    kept = np.flatnonzero(share)[::-1]
    sparse = estimate_life(
        START_NS + DAY_NS * kept,
        DAILY * share[kept],
        86400 * share[kept],
        LifeSettings(),
        result.last_sample_ns,
    )
    assert sparse.remaining_years == approx(96)


@pytest.mark.parametrize("first_sample_ns", [None, START_NS + DAY_NS // 2])
def test_twenty_minutes_are_scaled_by_their_own_length(first_sample_ns):
    last_ns = START_NS + DAY_NS // 2 + 1200 * 10**9
    result = estimate_life(
        [START_NS], [DAILY / 72], [1200], LifeSettings(), last_ns, first_sample_ns=first_sample_ns
    )
    assert result.damage_per_year == approx(0.01)
    assert result.damage_in_gaps == approx(0, abs=1e-15)
    assert result.as_json()["interval"] is None
    assert "covers only 0.0139 days" in result.warnings[0]


def test_growth_agrees_with_adding_up_every_day():
    days = np.arange(-20 * 365 - 5, 200 * 365)  # from 2000-01-01
    daily = DAILY * 1.03 ** ((days + 0.5) / 365.25)
    monitored = (days >= 0) & (days < FOUR_YEARS)
    result = life(daily[monitored], traffic_growth_percent=3, in_service="2000-01-01")
    assert result.damage_before == approx(daily[days < 0].sum())
    assert result.present_damage_per_year == approx(0.01 * 1.03**4)
    last_day = days[np.searchsorted(daily.cumsum(), 1)]
    assert result.remaining_years * 365.25 == approx(last_day + 0.5 - FOUR_YEARS, abs=0.5)
    assert result.damage_after(result.remaining_years) == approx(1)


@pytest.mark.parametrize(
    ("keys", "verdict", "remaining"),
    [
        ({"design_life_years": 99}, "meets-design-life", 76),
        ({"design_life_years": 101}, "short-of-design-life", 76),
        ({"design_life_years": 99, "damage_limit": 0.5}, "short-of-design-life", 26),
        ({"design_life_years": 101, "damage_before": 0}, "meets-design-life", 96),
        ({"damage_before": 0.99}, "limit-reached", 0),
    ],
)
def test_verdicts(keys, verdict, remaining):
    result = life([DAILY] * FOUR_YEARS, in_service="2000-01-01", **keys)
    assert (result.verdict, result.remaining_years) == (verdict, approx(remaining))


@pytest.mark.parametrize(
    ("damage", "covered_s", "verdict"),
    [
        ([], 0, "no-data"),
        ([0, 0], 0, "no-data"),
        ([math.nan], 86400, "no-data"),
        ([0] * 40, 86400, "no-damage-measured"),
    ],
)
def test_nothing_measured_never_reads_as_a_life(damage, covered_s, verdict):
    result = life(damage, covered_s, design_life_years=100, damage_before=0)
    document = json.loads(json.dumps(result.as_json(), allow_nan=False))
    assert document["verdict"] == verdict
    assert document["remaining_years"] is document["end_date"] is None
    assert document["warnings"]
    assert result.projection() is None
    assert reliability_over_time(result, find_curve("EN1993:71")) is None


def test_the_life_is_infinite_only_where_the_fatigue_limit_is_said_to_hold():
    damage = [DAILY] * 40
    assert life(damage, under=True).remaining_years < 100
    holding = life(damage, under=True, fatigue_limit_holds=True)
    assert (holding.verdict, holding.remaining_years) == ("infinite-life", math.inf)
    assert holding.damage_measured == approx(40 * DAILY)
    crossed = life(damage, under=False, fatigue_limit_holds=True)
    assert crossed.remaining_years < 100
    assert "has reached" in crossed.warnings[-1]
    spent = life(damage, under=True, fatigue_limit_holds=True, damage_before=1)
    assert spent.verdict == "limit-reached"


def test_a_very_long_life_has_no_date():
    result = life([1e-30] * 10)
    assert result.remaining_years > 1e20
    assert result.as_json()["end_date"] is None


def test_the_interval_is_repeatable_and_as_wide_as_the_standard_error():
    damage = np.random.default_rng(1).gamma(4, DAILY / 4, 400)
    low, high = life(damage).rate_interval
    assert (low, high) == life(damage).rate_interval
    assert high - low == approx(2 * 1.645 * 365.25 * damage.std() / 20, rel=0.1)
    assert low < life(damage).damage_per_year < high


def test_week_blocks_keep_the_weekly_pattern_whole():
    damage = np.tile([1, 1, 1, 1, 1, 0.2, 0], 10) * DAILY
    low, high = life(damage, resample_block="week").rate_interval
    assert low == approx(high)
    low, high = life(damage).rate_interval
    assert high > 1.1 * low


def test_the_projection_passes_the_limit_within_its_band():
    result = life(np.random.default_rng(2).gamma(4, DAILY, 60), in_service="2015-01-01")
    projection = result.projection()
    assert projection.times[0] == np.datetime64("2020-03-01")
    assert (projection.low < projection.damage).all()
    assert (projection.damage < projection.high).all()
    assert np.interp(1, projection.damage, projection.years) == approx(result.remaining_years)
    earliest, _ = result.remaining_interval_years
    assert np.interp(1, projection.high, projection.years) == approx(earliest)


@pytest.mark.parametrize(("name", "slope"), [("AASHTO:E", 3), ("EN1993:71", 5)])
@pytest.mark.parametrize("damage", [0.5, 1, 3])
def test_failure_probability_against_monte_carlo(name, slope, damage):
    random, size = np.random.default_rng(3), 400_000

    def lognormal(cov):
        draws = random.lognormal(0, math.sqrt(math.log(1 + cov**2)), size)
        return draws / draws.mean()

    endurance = 10 ** random.normal(2 * 0.2, 0.2, size)
    failed = (damage * lognormal(0.1) ** slope / endurance >= lognormal(0.3)).mean()
    scatter = Scatter.from_settings(find_curve(name), ReliabilitySettings())
    assert scatter.failure_probability(damage) == approx(failed, abs=4 * math.sqrt(failed / size))


def test_a_mean_curve_has_no_margin():
    settings = ReliabilitySettings(miner_cov=0, stress_cov=0)
    assert Scatter.from_settings(find_curve("BS7608:D"), settings).index(1) == approx(2)
    assert Scatter.from_settings(find_curve("BS7608-mean:D"), settings).index(1) == approx(0)


def test_reliability_over_time():
    scatter = {"miner_cov": 0, "stress_cov": 0, "target_index": 2}
    result = life([DAILY] * FOUR_YEARS, design_life_years=100, reliability=scatter)
    document = reliability_over_time(result, find_curve("EN1993:71"))
    assert document["years_to_target"] == approx(96)
    assert document["at_design_life"]["failure_probability"] == approx(0.02275, abs=1e-5)
    assert document["now"]["index"] == approx(2 - math.log10(0.04) / 0.2)
