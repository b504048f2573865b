import math

import numpy as np
import pytest
from pytest import approx

from strainwatch.fatigue.damage import DamageRule
from strainwatch.fatigue.families import FAMILIES, find_curve
from strainwatch.schemas.errors import UsageError
from strainwatch.schemas.resistance import Resistance

NAMES = [f"{family.name}:{label}" for family in FAMILIES for label in family.classes]


def pairs(labels, values):
    return list(zip(labels.split(), values, strict=True))


@pytest.mark.parametrize(
    ("name", "limit", "cutoff"),
    [
        ("EN1993:160", 117.9, 64.8),
        ("EN1993:112", 82.5, 45.3),
        ("EN1993:71", 52.3, 28.7),
        ("EN1993:36", 26.5, 14.6),
        ("EN1993:36*", 23.4, 14.8),
        ("EN1993:45*", 29.2, 18.4),
        ("EN1993:56*", 36.8, 23.2),
        ("EN1993-shear:100", 45.7, 45.7),
        ("EN1993-2025:100", 73.7, 40.5),
        ("EN1993-2025:50", 29.25, 18.45),
        ("EN1993-2025-light-notch:100", 100, 64.7),
        ("EN1993-2025-sharp-notch:100", 100, 45.7),
        ("EN1993-2025-lattice:100", 72.5, 56.1),
        ("EN1999:32-3.4", 24.44, 14.03),
        ("EN1999:71-7", 71, 40.6),
    ],
)
def test_eurocode_limits(name, limit, cutoff):
    curve = find_curve(name)
    assert (curve.fatigue_limit_mpa, curve.cutoff_mpa) == approx((limit, cutoff), abs=0.06)


@pytest.mark.parametrize(
    ("family", "cycles", "strengths"),
    [
        ("AASHTO", 2e6, pairs("A B B' C C' D E E'", [160, 125.3, 100, 89.7, 89.7, 71.2, 56.5, 40])),
        ("BS7608", 2e6, pairs("B C D E F", [150, 123.8, 91.2, 80.3, 68.1])),
        ("BS7608", 1e7, pairs("F2 G W T S", [35.1, 29.1, 25.1, 52.6, 82.2])),
        ("DNV", 1e7, pairs("B1 B2 C C1 C2 D E", [106.97, 93.59, 73.1, 65.5, 58.48, 52.63, 46.78])),
        ("DNV-cp", 1e7, pairs("F F1 F3 G W1 W3", [41.52, 36.84, 32.75, 29.24, 26.32, 21.05])),
        ("DNV-2024", 2e6, pairs("B1 B2 C C1 C2 D", [160, 140, 125, 112, 100, 90])),
        ("IIW", 1e7, [("100", 58.48)]),
        ("EN1992", 1e6, [("bar", 162.5), ("tendon-coupler", 80)]),
        ("EN1992", 1e7, [("welded-bar", 58.5)]),
    ],
)
def test_tabulated_strengths(family, cycles, strengths):
    for label, strength in strengths:
        assert find_curve(f"{family}:{label}").range_at(cycles) == approx(strength, abs=0.06)


@pytest.mark.parametrize(
    ("name", "range_mpa", "endurance"),
    [
        ("DNV:D", 100, 10**12.164 / 100**3),
        ("DNV:D", 10, 10**15.606 / 10**5),
        ("DNV-cp:D", 100, 10**11.764 / 100**3),
        ("DNV-cp:D", 70, 10**15.606 / 70**5),
        ("DNV-free:B1", 10, 10**12.436 / 10**3),
        ("AASHTO:E", 6.894757, 11e8),
        ("AASHTO:stud", 68.94757, 1040e8 / 10**5),
        ("EN1993-stud:90", 45, 2e6 * 2**8),
        ("EN1993-cable:parallel-wire", 320, 2e6 / 2**4),
        ("EN1993-cable:parallel-wire", 80, 2e6 * 2**6),
        ("EN1992:bar", 81.25, 1e6 * 2**9),
        ("IIW-constant:100", 50, 1e7 * (2 * 0.2 ** (1 / 3)) ** 22),
        ("BS7608-mean:D", 100, 10**12.6007 / 100**3),
    ],
)
def test_endurance_follows_the_printed_equation(name, range_mpa, endurance):
    assert find_curve(name).endurance(range_mpa) == approx(endurance, rel=1e-9)


def test_steel_agrees_with_fatpack():
    fatpack = pytest.importorskip("fatpack")
    ranges = np.linspace(29, 400, 500)
    expected = fatpack.TriLinearEnduranceCurve(71).get_endurance(ranges)
    assert find_curve("EN1993:71").endurance(ranges) == approx(expected, rel=1e-12)


def test_every_curve_falls_steadily_and_can_be_written_as_a_table():
    cycles = np.geomspace(1e4, 9.9e7, 60)
    for name in NAMES:
        curve = find_curve(name)
        ranges = np.array([curve.range_at(n) for n in cycles])
        assert (np.diff(ranges) < 0).all(), name
        assert curve.endurance(ranges) == approx(cycles, rel=1e-9), name
        own = DamageRule.from_settings(Resistance(curve=curve.as_table())).curve
        assert own.damage(ranges) == approx(1 / cycles, rel=1e-9, abs=0), name
        assert own.fatigue_limit_mpa == curve.fatigue_limit_mpa


def test_dnv_lines_cross_at_the_printed_knees():
    for name in NAMES:
        if name.startswith("DNV") and "free" not in name:
            revised = "2024" in name and name.partition(":")[2][0] in "BC"
            knee = 1e6 if "-cp" in name else 5e6 if revised else 1e7
            assert find_curve(name).knee_cycles == approx((knee,), rel=0.02), name


def test_the_cutoff_itself_counts_and_nan_is_not_zero():
    curve = find_curve("EN1993:71")
    at, under, zero, nan = curve.damage([curve.cutoff_mpa, curve.cutoff_mpa - 1e-9, 0, math.nan])
    assert (at, under, zero) == (approx(1e-8, rel=1e-9, abs=0), 0, 0)
    assert math.isnan(nan)
    assert curve.damage([]).size == 0


def test_names_are_forgiving():
    assert find_curve("en 1993: 71").name == "EN1993:71"
    assert find_curve("aashto:e′").name == "AASHTO:E'"


@pytest.mark.parametrize(
    ("name", "hint"),
    [
        ("EN1993:70", "'EN1993:71'"),
        ("EN1933:71", "'EN1993:71'"),
        ("71", "'EN1993:71'"),
        ("DNV", "DNV has B1"),
        ("EN1999:32-34", "slope of 3.2"),
        ("EN1993-2025:0", "Any category"),
        ("", "strainwatch curves"),
    ],
)
def test_an_unknown_name_gets_a_hint(name, hint):
    with pytest.raises(UsageError, match=hint):
        find_curve(name)
