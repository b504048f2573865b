"""A fitted model, and what it expects at any time."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from strainwatch.behaviour.drivers import Course, Driver, Habit, Marks, Times, Values, as_ns
from strainwatch.behaviour.terms import BEND, SEASON_DAYS, Basis, Range, Term
from strainwatch.schemas.times import DAY_NS, YEAR_DAYS

PARTS = ("water", "temperature", "rain", "time")
# The band reaches so many standard errors of a forecast to either side of the expected value.
BAND_SIGMAS = 2
# A driver is outside the conditions of the fit once it has left their range by this share of it.
_RANGE_SLACK = 0.01
# Beyond that range its further effect is taken to be uncertain by this share. The water's
# effect curves, and is continued as a straight line.
_EXTRAPOLATION_SHARES = {"level": 0.25, "temperature": 0.1, "rain": 0.25}
# A lag that is extrapolated, or a gap, is marked once it may move the value by this share of sigma.
_NOTABLE_SHARE = 0.5
# A straight line across a longer gap would miss a season.
_LONGEST_BRIDGE_DAYS = 92
# In a season that the fit has not seen, sigma is so many times as large.
_UNSEEN_SEASON_FACTOR = 2
# Days this near to those of the fit are of the same season.
_SEASON_SLACK_NS = 15 * DAY_NS


class Expected(NamedTuple):
    """What a model expects at some times. `value` is the constant plus the four parts.

    Where there is no expected value, it and the parts are NaN and `reason` says why.
    """

    value: Values
    constant: float
    # These three average zero over the fit.
    water: Values
    temperature: Values
    rain: Values
    # The drift since the fit's first reading.
    time: Values
    # Texts; empty where there is a value.
    reason: NDArray[np.object_]
    # By driver, or "season": where it lies outside the conditions of the fit.
    outside: dict[str, Marks]
    # The standard error of the value: the fit's sigma, and more far ahead, outside its conditions,
    # or for `doubt`.
    sigma: Values
    # How far the times at which drivers were not read may move the value, and by driver where they do.
    doubt: Values
    bridged: dict[str, Marks]
    # By driver, where its usual season stands in for it.
    seasonal: dict[str, Marks]

    @classmethod
    def nothing(cls, count: int, reason: str) -> Self:
        value, water, temperature, rain, time, sigma, doubt = np.full((7, count), np.nan)
        reasons = np.full(count, reason, object)
        return cls(value, np.nan, water, temperature, rain, time, reasons, {}, sigma, doubt, {}, {})

    @property
    def is_outside(self) -> Marks:
        return self._any(self.outside)

    @property
    def is_bridged(self) -> Marks:
        return self._any(self.bridged)

    def _any(self, marks: Mapping[str, Marks]) -> Marks:
        return np.any([np.zeros(len(self.value), bool), *marks.values()], axis=0)


@dataclass(frozen=True)
class Fit:
    """A model of one instrument. Its figures are in the unit of the readings."""

    # The start of the fitting period, and the first and the last reading that were fitted.
    from_ns: int
    first_ns: int
    last_ns: int
    readings: int
    # The typical root mean square error of trial forecasts within the fitting period.
    sigma: float
    # The residual standard deviation of the fit itself, which is smaller than errors to come.
    fit_sigma: float
    # How far the candidates disagree on the drift over as long again as the fit.
    drift_sigma: float
    # The times of the readings that were left out as outliers.
    outliers_ns: list[int]
    # Those that lie as far off, and stayed in the fit because they look like behaviour.
    episodes_ns: list[int]
    # By group of terms, the share of the averaged models that have it.
    weights: dict[str, float]
    habits: dict[str, Habit]
    ranges: dict[str, Range]
    # By driver, the range of the part that it belongs to, within the fit.
    effects: dict[str, float]
    constant: float
    terms: list[Term]
    coefficients: list[float]
    # What is taken off each term before it is multiplied.
    centres: list[float]
    # The lowest and the highest value of each term in the fit.
    bounds: list[list[float]]
    # The drivers at the readings that were not left out. `ranges` also scales the terms.
    seen: dict[str, Range]
    # The standard deviation of the readings past a bend, which is the least sigma there.
    bend_sigma: float = 0

    @property
    def has_every_season(self) -> bool:
        return self.last_ns - self.first_ns >= SEASON_DAYS * DAY_NS

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        typed: dict[str, Any] = {
            "habits": {name: Habit(*each) for name, each in stored["habits"].items()},
            "ranges": {name: Range(*each) for name, each in stored["ranges"].items()},
            "seen": {k: Range(*each) for k, each in stored["seen"].items()},
            "terms": [Term(*each) for each in stored["terms"]],
        }
        return cls(**{**stored, **typed})

    def expect(self, times: Any, drivers: Mapping[str, Driver]) -> Expected:
        """What the instrument should read at some times, given the whole record of its drivers."""
        at_ns = as_ns(times)
        courses = {
            name: Course(habit, drivers[name].readings, at_ns)
            for name, habit in self.habits.items()
        }
        basis = Basis(self.first_ns, self.last_ns, self.ranges, courses, at_ns)
        parts = {part: np.zeros(len(at_ns)) for part in PARTS}
        # By driver, the effect of its lags beyond their ranges in the fit.
        lags_beyond = {name: np.zeros(len(at_ns)) for name in courses}
        for term, coefficient, centre, (low, high) in zip(
            self.terms, self.coefficients, self.centres, self.bounds, strict=True
        ):
            column = basis.column(term)
            parts[term.part] += coefficient * (column - centre)
            if term.driver and (term.lag_days or term.shape == BEND):
                lags_beyond[term.driver] += coefficient * (column - column.clip(low, high))
        used = {name: courses[name] for name in courses if name in {t.driver for t in self.terms}}
        reason = self._reasons(at_ns, used)
        is_known = reason == ""
        outside, variance = self._outside(at_ns, courses, lags_beyond)
        variance += basis.is_past_bend(self.terms) * max(self.bend_sigma**2 - self.sigma**2, 0)
        doubts = {name: self._doubt(name, basis) for name in used}
        doubt = np.sqrt(sum((each**2 for each in doubts.values()), np.zeros(len(at_ns))))
        sigma = np.sqrt(variance + doubt**2)
        for values in (*parts.values(), sigma, doubt):
            values[~is_known] = np.nan
        return Expected(
            self.constant + np.sum(list(parts.values()), axis=0),
            self.constant,
            **parts,
            reason=reason,
            outside={name: marks & is_known for name, marks in outside.items()},
            sigma=sigma,
            doubt=doubt,
            bridged={
                name: is_known & (used[name].is_unknown | (each > _NOTABLE_SHARE * self.sigma))
                for name, each in doubts.items()
            },
            seasonal={name: is_known & each.is_seasonal for name, each in used.items()},
        )

    def _reasons(self, at_ns: Times, courses: Mapping[str, Course]) -> NDArray[np.object_]:
        reason = np.full(len(at_ns), "", object)
        for name, course in courses.items():
            is_lost = course.gap_ns > _LONGEST_BRIDGE_DAYS * DAY_NS
            reason[is_lost] = f"{name} has a gap of more than {_LONGEST_BRIDGE_DAYS} days"
            reason[course.is_late] = f"{name} has no reading that late"
            reason[course.is_early] = f"{name} has no reading that early"
        reason[at_ns < self.from_ns] = "before the fitting period"
        return reason

    def _doubt(self, name: str, basis: Basis) -> Values:
        """How far the value may be off for the times at which a driver was not read."""
        slopes: dict[float, Any] = defaultdict(float)
        for term, coefficient in zip(self.terms, self.coefficients, strict=True):
            if term.driver == name:
                slopes[term.lag_days] += coefficient * basis.slope(term, name)
        effects = [slope * basis.courses[name].doubt(lag) for lag, slope in slopes.items()]
        # Lags of opposite signs cancel only if the driver was steadily off.
        return np.maximum(abs(np.sum(effects, axis=0)), np.linalg.norm(effects, axis=0))

    def _outside(
        self, at_ns: Times, courses: Mapping[str, Course], lags_beyond: Mapping[str, Values]
    ) -> tuple[dict[str, Marks], Values]:
        """Where the conditions are not those of the fit, and the variance that allows for that and for drift."""
        # It stops growing, or an old model would in the end find nothing.
        ahead = np.clip((at_ns - self.last_ns) / (self.last_ns - self.first_ns), 0, 1)
        found, variance = {}, self.sigma**2 + (self.drift_sigma * ahead) ** 2
        if not self.has_every_season:
            since_ns = at_ns - self.first_ns + _SEASON_SLACK_NS
            seen_ns = self.last_ns - self.first_ns + 2 * _SEASON_SLACK_NS
            found["season"] = since_ns % round(YEAR_DAYS * DAY_NS) > seen_ns
            variance[found["season"]] *= _UNSEEN_SEASON_FACTOR**2
        for name, course in courses.items():
            (low, high, _), whole = self.seen[name], self.ranges[name]
            beyond = np.maximum(low - course.values, course.values - high) * ~course.is_late
            found[name] = beyond > _RANGE_SLACK * (high - low) + 1e-9 * abs(high)
            if name in self.effects:
                further = found[name] * beyond / (whole.highest - whole.lowest)
                share = _EXTRAPOLATION_SHARES[course.habit.role]
                lagged = abs(lags_beyond[name])
                variance += (share * np.maximum(self.effects[name] * further, lagged)) ** 2
                found[name] |= lagged > _NOTABLE_SHARE * self.sigma
        return found, variance
