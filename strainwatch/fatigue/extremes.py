"""Return levels of block maxima, by the Gumbel and the generalised extreme-value (GEV) law.

SciPy fits both by likelihood. The intervals are those of the profile likelihood, which follow the
skew of a far return level where a symmetric interval would be too low.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from strainwatch.schemas.errors import UsageError

Floats = NDArray[np.float64]
Law = Literal["gumbel", "gev"]

FEWEST_MAXIMA = 20
# Under this shape the likelihood has no regular maximum, and so gives no interval.
LOWEST_SHAPE = -0.5
# An upper end of an interval that lies more standard deviations away than this is unbounded.
FARTHEST_END = 1e4
_IMPOSSIBLE = 1e12


class Level(NamedTuple):
    """The level that is passed once in a period on average, and its interval."""

    years: float
    level: float
    low: float
    # Infinite where the maxima set no bound.
    high: float


class Fit(NamedTuple):
    law: Law
    location: float
    scale: float
    # ξ, positive for a heavy tail. SciPy's c is its negative.
    shape: float
    log_likelihood: float = math.nan
    levels: tuple[Level, ...] = ()

    def at(self, passings: ArrayLike) -> Floats:
        """The level that is passed so many times in a block on average."""
        return self.location + self.scale * _reach(self.shape, passings)

    def as_json(self) -> dict[str, Any]:
        levels = [
            each._asdict() | {"high": each.high if each.high < math.inf else None}
            for each in self.levels
        ]
        return self._asdict() | {"levels": levels}


class ReturnLevels(NamedTuple):
    gumbel: Fit
    # None where the maxima end too sharply for it, which the Gumbel law errs above.
    gev: Fit | None

    @property
    def fits(self) -> list[Fit]:
        return [self.gumbel, *([self.gev] if self.gev else [])]


def fit_return_levels(
    maxima: Floats, blocks_per_year: float, periods_years: Sequence[float], confidence: float
) -> ReturnLevels:
    """Fit both laws to finite maxima, or raise UsageError if they are too few or too alike."""
    if len(maxima) < FEWEST_MAXIMA:
        raise UsageError(f"a fit needs {FEWEST_MAXIMA} maxima, and there are {len(maxima)}")
    mean, spread = float(maxima.mean()), float(maxima.std())
    values = (maxima - mean) / (spread or 1)
    # Many equal values at the lower end let the GEV's likelihood grow without bound.
    ties = np.unique(values.round(6), return_counts=True)[1]
    if spread <= 1e-5 * abs(mean) or len(ties) < 5 or ties[0] > len(values) / 4:
        raise UsageError(
            "the maxima hardly differ, or many are equal. Check the gauge's range and resolution"
        )
    from scipy import optimize, stats

    def closely(function: Any, start: Any, args: Any = (), disp: int = 0) -> Any:
        return optimize.fmin(function, start, args, 1e-7, 1e-9, maxfun=2000, disp=disp)

    location, scale = stats.gumbel_r.fit(values)
    c, *rest = stats.genextreme.fit(values, 0.0, loc=location, scale=scale, optimizer=closely)
    drop = stats.chi2.ppf(confidence, 1) / 2

    def finished(law: Law, location: float, scale: float, shape: float) -> Fit:
        fit = Fit(law, location, scale, shape, -_misfit(values, location, scale, shape))
        levels = []
        for years in periods_years:
            passings = passings_a_block(years, blocks_per_year)
            ends = (_interval_end(values, fit, passings, drop, side) for side in (-1, 1))
            own = (mean + spread * each for each in (float(fit.at(passings)), *ends))
            levels.append(Level(years, *own))
        likelihood = fit.log_likelihood - len(values) * math.log(spread)
        figures = map(float, (mean + spread * location, spread * scale, shape, likelihood))
        return Fit._make([law, *figures, tuple(levels)])

    gev = finished("gev", rest[0], rest[1], -c) if -c > LOWEST_SHAPE else None
    return ReturnLevels(finished("gumbel", location, scale, 0.0), gev)


def _reach(shape: float, passings: ArrayLike) -> Floats:
    """How many scales a level lies above the location."""
    reduced = -np.log(np.asarray(passings, dtype=float))
    return np.expm1(shape * reduced) / shape if abs(shape) > 1e-12 else reduced


def passings_a_block(years: float, blocks_per_year: float) -> float:
    """How often the level of a return period is passed in one block, on average."""
    return -math.log1p(-1 / years) / blocks_per_year


def _misfit(values: Floats, location: float, scale: float, shape: float) -> float:
    """The negative log-likelihood, written out because a profile asks for it thousands of times."""
    if not (scale > 0 and shape > -1):
        return _IMPOSSIBLE
    reduced = (values - location) / scale
    if abs(shape) > 1e-12:
        if (shape * reduced).min() <= -1:
            return _IMPOSSIBLE
        reduced = np.log1p(shape * reduced) / shape
    tail = np.exp(np.minimum(-reduced, 25)).sum()
    return float(len(values) * math.log(scale) + (1 + shape) * reduced.sum() + tail)


def _interval_end(values: Floats, fit: Fit, passings: float, drop: float, side: int) -> float:
    """The level on one side at which the best likelihood has fallen by `drop`."""
    from scipy import optimize

    excess = _profile(values, fit, passings, drop)
    inner = best = float(fit.at(passings))
    step = 0.05 * (best - fit.location)
    while inner - best < FARTHEST_END:
        # A level lies above the location, so the way down is taken in halves.
        outer = inner + step if side > 0 else inner - min(step, (inner - values.min()) / 2)
        if excess(outer) > 0:
            return float(optimize.brentq(excess, inner, outer, xtol=1e-4, rtol=1e-4))
        if outer - values.min() < 1e-6:
            return float(outer)
        inner, step = outer, 2 * step
    return math.inf


def _profile(values: Floats, fit: Fit, passings: float, drop: float) -> Callable[[float], float]:
    """Give, for a level, by how much the best fit through it is worse than the interval allows."""
    from scipy import optimize

    best = float(fit.at(passings))
    # By level: the excess, and the location and shape that gave it.
    known = {best: (-drop, fit.location, fit.shape)}

    def excess(level: float) -> float:
        def misfit(free: Any) -> float:
            shape = free[1] if fit.law == "gev" else 0.0
            scale = (level - free[0]) / float(_reach(shape, passings))
            return _misfit(values, free[0], scale, shape)

        if level not in known:
            _, location, shape = known[min(known, key=lambda each: abs(each - level))]
            shapes = [0.0, *(shape + np.linspace(-0.3, 0.3, 13))] if fit.law == "gev" else [0.0]
            starts = ((at, own) for at in (location, min(location, level - 0.1)) for own in shapes)
            start = np.array(min(starts, key=misfit))[: 2 if fit.law == "gev" else 1]
            simplex = np.vstack([start, start + 0.03 * np.eye(len(start))])
            options = {"initial_simplex": simplex, "xatol": 1e-3, "fatol": 1e-5}
            found = optimize.minimize(misfit, start, method="Nelder-Mead", options=options)
            known[level] = found.fun + fit.log_likelihood - drop, found.x[0], found.x[-1]
        return float(known[level][0])

    return excess
