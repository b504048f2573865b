from datetime import date

import pytest
from pytest import approx

from strainwatch.fatigue import aashto
from strainwatch.fatigue.damage import DamageRule
from strainwatch.fatigue.life import YEAR_NS, YEAR_S
from strainwatch.schemas.errors import UsageError
from strainwatch.schemas.life import LifeSettings
from strainwatch.schemas.resistance import Resistance
from strainwatch.schemas.times import to_ns

KSI = 6.894757
RULE = DamageRule.from_settings(Resistance(curve="AASHTO:E"))
YEARLY = 365 * 1500


def evaluation(range_ksi=2.40004, largest_ksi=3, growth=2, age=58, opened="1960-01-01", **keys):
    settings = LifeSettings(in_service=opened, traffic_growth_percent=growth, aashto=keys)
    sums = aashto.retained_sums(RULE, [range_ksi * KSI], None, [YEARLY / 2])
    now_ns = to_ns(date(1960, 1, 1)) + round(age * YEAR_NS)
    return aashto.evaluate(RULE, settings, *sums, largest_ksi * KSI, YEAR_S / 2, now_ns)


def test_the_worked_case():
    result = evaluation(partial_load_factor=1)
    assert result.available_cycles == approx(79.568e6, abs=1e3)
    assert result.used_cycles == approx(19_242_012, abs=1)
    assert result.remaining_years == approx(58.11, abs=0.005)
    assert result.serviceability_index == approx(0.8 * 0.9 * 0.9 * 58.11 / 116.11, abs=1e-4)
    assert (result.verdict, result.rating) == ("finite-life", "moderate")


@pytest.mark.parametrize(("growth", "cap"), [(0, None), (2, None), (2, 1.02**20), (2, 100)])
def test_the_remaining_years_bring_the_remaining_cycles(growth, cap):
    result = evaluation(growth=growth, traffic_cap_ratio=cap, partial_load_factor=1)
    assert result.used_cycles == approx(sum(YEARLY / (1 + growth / 100) ** i for i in range(59)))
    cycles, year = result.used_cycles, 0
    while cycles < result.available_cycles:
        year += 1
        cycles += YEARLY * min((1 + growth / 100) ** year, cap or 1e9)
    assert year - 1 < result.remaining_years <= year


def test_small_ranges_leave_both_sums_and_the_sums_add():
    whole = aashto.retained_sums(RULE, [13.9, 14, 30], None, [1e6, 1, 0.5])
    assert whole == approx((1.5, 14**3 + 0.5 * 30**3))
    parts = [aashto.retained_sums(RULE, [r], None, n) for r, n in ((14, 1), (30, 0.5))]
    assert tuple(map(sum, zip(*parts, strict=True))) == approx(whole)


def test_levels():
    assert evaluation().effective_range_mpa == approx(0.85 * 2.40004 * KSI)
    mean = evaluation(level="mean")
    assert mean.available_cycles == approx(1.6 * 79.568e6, rel=1e-4)


def test_one_large_range_ends_the_infinite_life():
    assert evaluation(2.03, largest_ksi=4.4).verdict == "infinite-life"
    assert evaluation(2.03, largest_ksi=4.6).verdict == "finite-life"


def test_the_test_for_an_infinite_life_takes_no_partial_load_factor():
    # 2.2 × 2.1 ksi passes the threshold of 4.5 ksi, and 0.85 times that does not.
    assert evaluation(2.1, largest_ksi=2.1).verdict == "finite-life"


def test_an_overspent_life_is_critical():
    result = evaluation(8, largest_ksi=8)
    assert result.remaining_years < 0
    assert result.rating == "critical"


def test_what_is_not_known_is_not_given():
    assert aashto.evaluate(RULE, LifeSettings(), 0, 0, None, 0, None).verdict == "no-data"
    assert evaluation(1, largest_ksi=1).verdict == "no-ranges-retained"
    ageless = evaluation(3, opened=None).as_json()
    assert ageless["remaining_years"] is None
    assert "in_service" in ageless["warnings"][0]
    steel = DamageRule.from_settings(Resistance(curve="EN1993:71"))
    with pytest.raises(UsageError, match="categories A to E'"):
        aashto.evaluate(steel, LifeSettings(), 1, 1, 1, 1, 1)
