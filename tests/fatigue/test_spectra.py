from itertools import pairwise

import numpy as np
import pytest
import rainflow
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from strainwatch.fatigue import spectra
from strainwatch.fatigue.families import find_curve
from strainwatch.schemas.errors import UsageError

ASTM = [-2, 1, -3, 5, -1, 3, -4, 4, -2]


def counted(history):
    """Ranges, means, counts and directions from the `rainflow` package."""
    cycles = rainflow.extract_cycles(history)
    rows = [(size, mean, n, history[end] > history[start]) for size, mean, n, start, end in cycles]
    return np.array(rows).reshape(-1, 4).T


def cells(matrix):
    keys = zip(matrix.row_bins.tolist(), matrix.column_bins.tolist(), strict=True)
    return dict(zip(keys, matrix.counts, strict=True))


def test_the_upper_edge_is_closed_despite_rounding():
    assert spectra.bin_index([0.4 - 0.1, 0.3, 0.30001, 0, -0.1], 0.1).tolist() == [3, 3, 4, 0, -1]


def test_range_spectrum():
    ranges, _, counts, _ = counted(ASTM)
    spectrum = spectra.range_spectrum(ranges, counts, 5, slope=3)
    assert spectrum.upper_edges_mpa.tolist() == [5, 10]
    assert spectrum.counts.tolist() == [2, 2]
    assert spectrum.exceedances.tolist() == [4, 2]
    assert spectrum.largest_mpa.tolist() == [4, 9]
    assert spectrum.counts @ spectrum.equivalent_mpa**3 == approx(1094)


def test_both_simplifications_are_safe_on_a_bent_curve():
    curve, ranges = find_curve("DNV:D"), np.random.default_rng(0).exponential(20, 5000)
    spectrum = spectra.range_spectrum(ranges, 1, 15, slope=5)
    by_equivalent = spectrum.counts @ curve.damage(spectrum.equivalent_mpa)
    by_largest = spectrum.counts @ curve.damage(spectrum.largest_mpa)
    assert curve.damage(ranges).sum() <= by_equivalent <= by_largest


def test_matrices():
    ranges, means, counts, rising = counted(ASTM)
    assert cells(spectra.from_to_matrix(ranges, means, counts, rising, 1)) == {
        (-2, 1): 0.5, (1, -3): 0.5, (-1, 3): 1, (-3, 5): 0.5, (5, -4): 0.5, (-4, 4): 0.5,
        (4, -2): 0.5,
    }  # fmt: skip
    assert cells(spectra.range_mean_matrix(ranges, means, counts, 5)) == {
        (1, 0): 1, (1, 1): 1, (2, 0): 0.5, (2, 1): 1.5,
    }  # fmt: skip


def test_level_crossings_of_the_astm_example():
    history = [-0.8, 1.3, 0.7, 3.4, 0.7, 2.5, -1.4, -0.5, -2.3, -2.2, -2.6, -2.4, -3.3, 1.5, 0.6]
    crossings = spectra.level_crossings(*counted([*history, 3.4, -0.5]), 1)
    assert crossings.levels_mpa.tolist() == [-3, -2, -1, 0, 1, 2, 3]
    assert [*crossings.downward[:3], *crossings.upward[3:]] == [1, 1, 2, 2, 5, 3, 2]


@given(st.lists(st.integers(-9, 9), min_size=3, max_size=40))
def test_level_crossings_are_those_of_the_history(history):
    crossings = spectra.level_crossings(*counted(history), 2)
    found = zip(crossings.levels_mpa, crossings.upward, crossings.downward, strict=True)
    by_level = {level: (up, down) for level, up, down in found}
    for level in range(-10, 11, 2):
        up = sum(a < level <= b for a, b in pairwise(history))
        down = sum(b < level <= a for a, b in pairwise(history))
        assert by_level.get(level, (0, 0)) == (up, down)


def test_damage_equivalent_range():
    ranges, _, counts, _ = counted(ASTM)
    assert spectra.damage_equivalent_range(ranges, counts, 3, 10) == approx(109.4 ** (1 / 3))


def test_no_cycles_give_empty_summaries():
    assert spectra.range_spectrum([], [], 1, 3).counts.size == 0
    assert cells(spectra.range_mean_matrix([], [], [], 1)) == {}
    assert spectra.level_crossings([], [], [], [], 1).levels_mpa.size == 0
    assert spectra.damage_equivalent_range([], [], 3, 2e6) == 0


def test_unusable_bins_are_refused():
    with pytest.raises(UsageError, match="above 0"):
        spectra.range_spectrum([1], [1], 0, 3)
    with pytest.raises(UsageError, match="not finite"):
        spectra.range_spectrum([np.nan], [1], 1, 3)
    with pytest.raises(UsageError, match="larger one"):
        spectra.level_crossings([1e9], [0], [1], [True], 1)
