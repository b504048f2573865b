import numpy as np
import pytest
from pydantic import ValidationError
from pytest import approx

from strainwatch.fatigue.damage import DamageRule
from strainwatch.schemas.errors import UsageError
from strainwatch.schemas.resistance import Resistance

RANGES, COUNTS = [100, 60, 40, 20], [1e5, 1e6, 1e7, 1e8]
GOODMAN = {"mean_stress_correction": "goodman", "ultimate_strength_mpa": 500}
GERBER = {"mean_stress_correction": "gerber", "ultimate_strength_mpa": 500}
WALKER = {"mean_stress_correction": "walker", "walker_exponent": 0.7}
SWT = {"mean_stress_correction": "swt"}


def rule(curve="EN1993:71", **keys):
    return DamageRule.from_settings(Resistance(curve=curve, **keys))


def test_miner_sum_worked_by_hand():
    endurance = rule().curve.endurance(RANGES)
    assert endurance == approx([715_822, 3_313_991, 19_130_593, np.inf], abs=0.5)
    damage = rule().damage(RANGES) @ COUNTS
    assert damage == approx(0.96417, abs=5e-6)
    assert rule().equivalent_range_mpa(damage) == approx(70.14, abs=0.005)


@pytest.mark.parametrize(
    "keys", [{"gamma_mf": 1.35}, {"gamma_ff": 1.35}, {"strength_factor": 1 / 1.35}]
)
def test_factors_scale_the_stress_and_not_the_damage(keys):
    assert rule(**keys).damage(RANGES) @ COUNTS == approx(3.28590, abs=5e-6)


@pytest.mark.parametrize("curve", ["EN1993:71", "EN1993-shear:80", "DNV-cp:D", "EN1992:bar"])
def test_the_equivalent_range_of_a_damage_of_one_does_that_damage(curve):
    factored = rule(curve, gamma_mf=1.35, gamma_ff=1.1)
    assert 2e6 * factored.damage(factored.equivalent_range_mpa(1)) == approx(1)


@pytest.mark.parametrize(
    ("curve", "keys", "factor"),
    [
        ("EN1993:71", {"thickness_mm": 50}, 0.5**0.2),
        ("EN1993:71", {"thickness_mm": 12}, 1),
        ("DNV:F", {"thickness_mm": 50}, 0.5**0.25),
        ("DNV:B1", {"thickness_mm": 50}, 1),
        (
            "EN1993:50",
            {"thickness_mm": 60, "reference_thickness_mm": 30, "thickness_exponent": 0.25},
            0.5**0.25,
        ),
    ],
)
def test_thickness_effect(curve, keys, factor):
    assert rule(curve, **keys).effective_ranges(100) == approx(100 / factor)
    assert rule(curve, **keys).describe()["thickness_factor"] == approx(factor)


def test_sixty_percent_rule_in_tension_across_zero_and_in_compression():
    effective = rule(compression_factor=0.6).effective_ranges([100] * 4, [80, 0, -25, -80])
    assert effective == approx([100, 80, 70, 60])


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        (GOODMAN, 100 / 0.8),
        (GERBER, 100 / 0.96),
        (SWT, 2 * (150 * 50) ** 0.5),
        (WALKER, 2 * 150**0.3 * 50**0.7),
    ],
)
def test_mean_stress_corrections(keys, expected):
    assert rule(**keys).effective_ranges([100, 100], [100, 0]) == approx([expected, 100])


@pytest.mark.parametrize("keys", [GOODMAN, GERBER])
def test_a_mean_at_the_ultimate_strength_is_a_failure(keys):
    ranges, means = [1, 1, 1, 1], [500 - 1e-9, 500, 900, 0]
    assert rule(**keys).damage(ranges, means) == approx([1, 1, 1, 0])
    assert rule(**keys).undefined(ranges, means).tolist() == [False, True, True, False]


@pytest.mark.parametrize("keys", [SWT, WALKER, WALKER | {"walker_exponent": 1}])
def test_a_wholly_compressive_cycle_keeps_its_range(keys):
    assert rule(**keys).effective_ranges([100, 100], [-50, -300]).tolist() == [100, 100]


def test_a_correction_without_means_is_refused():
    with pytest.raises(UsageError, match="mean"):
        rule(**SWT).damage([100])


def test_the_fatigue_limit_is_unknown_without_a_limit_or_a_cycle():
    assert [rule().is_under_fatigue_limit(r) for r in (52, 53, 0, None)] == [
        True,
        False,
        None,
        None,
    ]
    assert rule("DNV:D").is_under_fatigue_limit(1) is None


@pytest.mark.parametrize(
    ("keys", "start"),
    [
        ({"curve": "EN1993:70"}, "curve: "),
        ({"curve": "IIW:90", "thickness_mm": 40}, "thickness_mm: "),
        ({"curve": "EN1993-shear:80", "compression_factor": 0.6}, "compression_factor: "),
        ({"curve": "EN1993-shear:80", **SWT}, "mean_stress_correction: "),
    ],
)
def test_a_complaint_starts_with_its_key(keys, start):
    with pytest.raises(UsageError, match=f"^{start}"):
        rule(**keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"curve": 71}, "write a name"),
        ({"curve": {"range_mpa": 71, "slopes": [3, 5]}}, "one knee"),
        ({"curve": {"range_mpa": 71, "slopes": [3, 5], "knee_cycles": [1e6]}}, "first branch"),
        ({"curve": {"range_mpa": 71, "slopes": [3, 5, 7], "knee_cycles": [1e8, 1e7]}}, "rise"),
        ({"mean_stress_correction": "goodman"}, "needs ultimate_strength_mpa"),
        ({"walker_exponent": 0.5}, "no effect"),
        ({"thickness_exponent": 0.2}, "no effect"),
        ({"compression_factor": 0.6, **SWT}, "keep one"),
    ],
)
def test_settings_that_cannot_be_meant(keys, message):
    with pytest.raises(ValidationError, match=message):
        rule(**keys)
