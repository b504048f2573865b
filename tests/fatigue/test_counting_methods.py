from collections import Counter

import numpy as np
import pytest
import rainflow
from hypothesis import given, settings

from strainwatch.fatigue.counting_methods import count_history
from strainwatch.schemas.errors import UsageError
from tests.fatigue.counting_cases import (
    ASTM_E1049,
    FIFTEEN_POINTS,
    assert_positions_fit,
    gates,
    histories,
    peer_tally,
    spectrum,
    tally,
)

METHODS = ["four-point", "three-point", "reservoir"]


def drain(values):
    """The reservoir method as by hand: fill, open the lowest wet point, note the drop, repeat."""
    bed = np.roll(values, -values.argmax())
    bed = np.append(bed, bed[0])
    water, cycles = np.full(len(bed), bed[0]), Counter()
    while (water > bed).any():
        plug = np.where(water > bed, bed, np.inf).argmin()
        cycles[water[plug] - bed[plug], (water[plug] + bed[plug]) / 2] += 1
        left, right = np.maximum.accumulate(bed[plug::-1]), np.maximum.accumulate(bed[plug:])
        water = np.minimum(water, np.r_[left[:0:-1], right])
    return cycles


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("residue", ["half", "repeated"])
def test_every_method_gives_the_seven_published_cycles(method, residue):
    published = [(46, 11), (13, -7.5), (13, 8.5), (10, 26), (24, 26), (39, 25.5), (83, 8.5)]
    assert tally(count_history(FIFTEEN_POINTS, method, residue)) == dict.fromkeys(published, 1)


def test_three_point_follows_the_astm_table_row_by_row():
    cycles = count_history(ASTM_E1049, "three-point")
    assert cycles.ranges.tolist() == [3, 4, 4, 8, 9, 8, 6]
    assert cycles.means.tolist() == [-0.5, -1, 1, 1, 0.5, 0, 1]
    assert cycles.counts.tolist() == [0.5, 0.5, 1, 0.5, 0.5, 0.5, 0.5]
    assert cycles.starts.tolist() == [0, 1, 4, 2, 3, 6, 7]


@pytest.mark.parametrize("method", METHODS)
def test_astm_repeating_history(method):
    assert spectrum(count_history(ASTM_E1049, method, "repeated")) == {3: 1, 4: 1, 7: 1, 9: 1}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("values", [[], [np.nan], [7], [5, 5, 5]])
def test_nothing_to_count(method, values):
    assert len(count_history(values, method).ranges) == 0


def test_three_point_gives_the_rows_of_the_rainflow_package():
    values = np.random.default_rng(0).normal(size=2000)
    cycles = count_history(values, "three-point")
    rows = np.c_[cycles.ranges, cycles.means, cycles.counts, cycles.starts, cycles.ends]
    np.testing.assert_array_equal(rows, list(rainflow.extract_cycles(values)))


@settings(max_examples=300)
@given(histories, gates)
def test_three_point_agrees_with_the_rainflow_package(values, gate):
    cycles = count_history(values, "three-point", gate=gate)
    assert tally(cycles) == peer_tally(values, gate)
    assert_positions_fit(values, cycles)


@settings(max_examples=400)
@given(histories, gates)
def test_reservoir_equals_repeated_rainflow(values, gate):
    expected = tally(count_history(values, "four-point", "repeated", gate))
    for method, residue in [("reservoir", "half"), ("three-point", "repeated")]:
        cycles = count_history(values, method, residue, gate)
        assert tally(cycles) == expected
        assert_positions_fit(values, cycles)


@given(histories)
def test_reservoir_equals_draining_by_hand(values):
    valid = np.r_[0, values[~np.isnan(values)]]
    assert tally(count_history(valid, "reservoir")) == drain(valid)


@pytest.mark.parametrize("method", METHODS)
def test_a_long_growing_oscillation(method):
    values = np.arange(1.0, 200_001) * (-1) ** np.arange(200_000)
    ranges = np.sort(count_history(values, method, "repeated").ranges)
    np.testing.assert_array_equal(ranges, np.arange(3, 400_000, 4))


def test_unknown_names_are_refused():
    with pytest.raises(UsageError, match="Did you mean 'reservoir'"):
        count_history([0, 1], "resevoir")
    with pytest.raises(UsageError, match="residue rule"):
        count_history([0, 1], "reservoir", "none")
