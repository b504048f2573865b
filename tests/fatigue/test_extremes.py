"""Return levels, against published values, SciPy's own densities and known laws."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

from strainwatch import StrainwatchError
from strainwatch.api import return_levels
from strainwatch.fatigue.extremes import Fit, passings_a_block

EVEN = np.arange(0.5, 400) / 400


def test_the_sea_levels_of_port_pirie_give_the_published_fit(real_data):
    maxima = np.loadtxt(real_data / "port-pirie" / "portpirie.csv", delimiter=",", skiprows=1)[:, 1]
    gev = return_levels(maxima, blocks_per_year=1).gev
    assert gev[1:4] == approx((3.87475, 0.19804, -0.05011), abs=2e-5)
    assert [each.level for each in gev.levels] == approx([4.296, 4.688], abs=5e-4)
    # Coles (2001) gives these, the interval as read from a plot.
    assert (gev.log_likelihood, *gev.levels[1][2:]) == approx((4.34, 4.50, 5.27), abs=0.011)


def test_a_level_counts_the_blocks_of_a_year():
    assert Fit("gumbel", 100, 5, 0).at(passings_a_block(100, 250)) == approx(150.608, abs=5e-4)
    expected = stats.genextreme(-0.1, 100, 5).ppf(0.99 ** (1 / 250))
    assert Fit("gev", 100, 5, 0.1).at(passings_a_block(100, 250)) == approx(expected)


@pytest.mark.parametrize("shape", [-0.2, 0.1])
def test_a_known_law_is_found_and_the_interval_ends_where_the_likelihood_has_fallen(shape):
    law = stats.genextreme(-shape, 40, 3)
    maxima, chance = law.ppf(EVEN), 0.99 ** (1 / 365)
    gev = return_levels(maxima, blocks_per_year=365, periods_years=[100]).gev
    assert gev[1:4] == approx((40, 3, shape), abs=0.01)
    assert gev.levels[0].low < law.ppf(chance) < gev.levels[0].high
    for end in gev.levels[0][2:]:

        def misfit(free, end=end):
            scale = (end - free[0]) / stats.genextreme.ppf(chance, free[1])
            return stats.genextreme.nnlf((free[1], free[0], scale), maxima)

        best = optimize.minimize(misfit, [40, -shape - 0.01], method="Nelder-Mead").fun
        assert best + gev.log_likelihood == approx(3.841 / 2, abs=0.01)


def test_maxima_that_end_sharply_have_only_a_gumbel_fit():
    with pytest.warns(UserWarning, match="too sharply"):
        found = return_levels(EVEN**0.3, blocks_per_year=365)
    assert found.gev is None and found.gumbel.levels[0].low > 1


@pytest.mark.parametrize(
    ("maxima", "keys", "words"),
    [
        (EVEN[:19], {}, "needs 20"),
        ([3.0] * 50, {}, "hardly differ"),
        ([40.0] * 30 + [41, 42, 43, 44, 45], {}, "many are equal"),
        ([EVEN, EVEN], {}, "one column"),
        ("abc", {}, "one column"),
        (EVEN, {"periods_years": [1]}, "periods_years"),
        (EVEN, {"confidence": 95}, "confidence"),
    ],
)
def test_what_cannot_be_fitted_is_refused(maxima, keys, words):
    with pytest.raises(StrainwatchError, match=words):
        return_levels(maxima, blocks_per_year=365, **keys)
