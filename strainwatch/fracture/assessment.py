"""A crack under a spectrum: its critical size, the years to it, and the interval of inspections."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from strainwatch.fatigue.damage import LARGEST_RANGE_MPA
from strainwatch.fracture.crack import ENDS_OF_VALIDITY, LIMIT_WORDS, USUAL_ASPECT, Crack
from strainwatch.fracture.growth import Paths, first_reaching, trace_paths
from strainwatch.fracture.inspection import Method, Population, method_of, scatter_of
from strainwatch.fracture.laws import LAWS, Floats, Spectrum
from strainwatch.schemas.crack import CrackModel
from strainwatch.schemas.errors import UsageError, placed_problem
from strainwatch.schemas.words import figure

NO_GROWTH = "That does not show an infinite life: a larger range or a larger crack would grow."
# An own law is held against the named ones at this ΔK, and may lie this many times outside them.
_USUAL_DELTA_K, _MOST_LAW_RATIO = 500.0, 10
# A smaller threshold is likely to be in MPa√m.
_LEAST_OWN_THRESHOLD = 10.0


def assess_crack(ranges_mpa: ArrayLike, counts: ArrayLike, **keys: Any) -> "CrackAssessment":
    """Grow a crack under a spectrum.

    Args:
        ranges_mpa: The stress ranges, those under the cut-off of the S-N curve included.
        counts: The cycles of each in a year.
        **keys: The keys of `[details.NAME.crack]`, without `found` and `inspections`.

    Example:
        >>> ranges, counts = [80, 40, 20], [1e4, 2e5, 2e6]
        >>> crack = assess_crack(ranges, counts, geometry="through", initial_mm=1, critical_mm=20)
        >>> round(crack.years_to_critical, 1), round(crack.inspection_interval_years, 1)
        (23.7, 6.7)
    """
    try:
        crack = Crack(CrackModel(**keys))
    except ValidationError as invalid:
        raise UsageError(placed_problem(invalid.errors()[0])) from None
    return CrackAssessment(crack, Spectrum(crack.law, ranges_mpa, counts), crack.initial)


@dataclass(frozen=True)
class CrackAssessment:
    """Years are infinite where the crack does not get there under this spectrum."""

    crack: Crack
    spectrum: Spectrum
    size: Floats

    @cached_property
    def path(self) -> Paths:
        return trace_paths(self.crack, self.spectrum, self.size[:, None])

    @cached_property
    def limits_mm(self) -> dict[str, float | None]:
        """The size at which each limit is reached, the first first. None beyond the formula for Y."""
        usage = self.crack.usage(self.path.sizes)
        places = {name: float(first_reaching(used)[0]) for name, used in usage.items()}
        last = min(places.get(name, math.inf) for name in ENDS_OF_VALIDITY) + 1e-6
        return {
            name: float(self.path.size_at(at)[0]) if at <= last and at < math.inf else None
            for name, at in sorted(places.items(), key=lambda item: round(item[1], 6))
            if name not in ENDS_OF_VALIDITY or at <= last < math.inf
        }

    @property
    def is_critical(self) -> bool:
        return bool(self.crack.most_used(self.size) >= 1)

    @cached_property
    def _to_limit(self) -> "CrackAssessment":
        """Itself, or where it is critical already, a tiny crack of its shape that is not yet."""
        if not self.is_critical:
            return self
        tiny = self.size * min(1e-3 / self.size[0], 1)
        return CrackAssessment(self.crack, Spectrum(self.crack.law, [], []), tiny)

    @property
    def governed_by(self) -> str:
        return next(iter(self._to_limit.limits_mm))

    @property
    def critical_size(self) -> Floats:
        path = self._to_limit.path
        return path.size_at(path.critical_at[0])

    @property
    def years_to_critical(self) -> float:
        return 0.0 if self.is_critical else float(self.path.years_to_critical()[0])

    @property
    def verdict(self) -> str:
        if self.is_critical:
            return "critical"
        return "growing" if self.years_to_critical < math.inf else "no-growth"

    @property
    def method(self) -> Method:
        return method_of(self.crack.model)

    @property
    def years_detectable(self) -> float:
        return self.years_detectable_by(self.method)

    def detectable_at(self, method: Method) -> float:
        """The place on the path from which a method finds the crack reliably, or infinity."""
        seen_mm = method.seen_mm(self.crack, self.path.sizes)
        return float(first_reaching(seen_mm / method.detectable_mm)[0])

    def years_detectable_by(self, method: Method) -> float:
        """From the detectable size, or from the present one if that is larger, to the critical one."""
        if self.is_critical:
            return 0.0
        return float(self.path.years_to_critical(self.detectable_at(method))[0])

    @property
    def inspection_interval_years(self) -> float:
        return min(self.years_detectable / 2, self.crack.model.longest_interval_years or math.inf)

    @property
    def grows_from_mm(self) -> float | None:
        """The smallest size from which this spectrum would take it to the critical one."""
        steps = self.path.step_years[: math.ceil(self.path.critical_at[0]), 0]
        stalled = np.flatnonzero(np.isinf(steps))
        start = stalled[-1] + 1 if len(stalled) else 0
        return float(self.path.size_at(start)[0]) if start < len(steps) else None

    def smallest_growing_range_mpa(self, size: Floats) -> float:
        return self.crack.law.threshold / float(self.crack.unit_k(size).max())

    @cached_property
    def population(self) -> Population:
        return Population(self.crack, self.spectrum)

    def failure_probability(self, years: ArrayLike, nothing_found: Sequence[float] = ()) -> Floats:
        """The probability of being critical after so many years, given inspections in some years."""
        return self.population.failed_by(years, [(at, self.method) for at in nothing_found])

    def no_growth_words(self) -> str:
        words = "No range passes the threshold"
        if self.path.step_years[0, 0] < math.inf:
            words = "The crack stops growing before it is critical"
        start = self.grows_from_mm
        larger = f" A crack of {figure(start)} mm would grow to the critical size." if start else ""
        return f"{words}. {NO_GROWTH}{larger}"

    def warnings(self) -> list[str]:
        return [*self.input_warnings(), *[self.no_growth_words()] * (self.verdict == "no-growth")]

    def input_warnings(self) -> Iterator[str]:
        model = self.crack.model
        yield from self._unit_warnings()
        lacking = ["width"] * (model.width_mm is None)
        lacking += ["thickness"] * (model.geometry == "surface" and model.thickness_mm is None)
        if lacking:
            yield (
                f"No {' or '.join(lacking)} is given, so the plate is taken as infinite. "
                "In a real plate the crack grows faster."
            )
        if model.geometry == "surface" and model.half_length_mm is None:
            yield f"No half length is given, so a/c is taken as {USUAL_ASPECT}. A longer crack grows faster."
        if self.governed_by in ENDS_OF_VALIDITY:
            yield f"The critical size is taken as {LIMIT_WORDS[self.governed_by]}."
        yield from self.method_warnings()

    def method_warnings(self) -> Iterator[str]:
        if not self.is_critical and not self.years_detectable:
            yield (
                f"The method {self.method.name} finds a crack reliably only from "
                f"{figure(self.method.detectable_mm)} mm, and this one is critical before that. "
                "No interval is safe: choose a better method."
            )

    def _unit_warnings(self) -> Iterator[str]:
        law = self.crack.law
        if (largest_mpa := self.spectrum.ranges_mpa.max(initial=0)) > LARGEST_RANGE_MPA:
            yield f"No metal bears a range of {figure(largest_mpa)} MPa. Check that the stresses are in MPa."
        rate = float(law.rate(max(_USUAL_DELTA_K, 1.01 * law.threshold)))
        named = [float(each.rate(_USUAL_DELTA_K)) for each in LAWS.values()]
        if not min(named) / _MOST_LAW_RATIO < rate < max(named) * _MOST_LAW_RATIO:
            yield (
                f"This law is far {'slower' if rate < min(named) else 'faster'} than any for steel or "
                "aluminium. Check that paris_a is for mm a cycle, with ΔK in MPa√mm."
            )
        if 0 < law.threshold < _LEAST_OWN_THRESHOLD:
            yield (
                f"A threshold of {law.threshold:g} is very low in MPa√mm. "
                "Check the units of the law: 1 MPa√m is 31.62 MPa√mm."
            )

    def _point(self, size: Floats) -> dict[str, Any]:
        return {
            "size_mm": float(size[0]),
            "half_length_mm": float(size[1]) if len(size) > 1 else None,
            "y": self.crack.factors(size).tolist(),
            "delta_k_per_mpa": self.crack.unit_k(size).tolist(),
            "smallest_growing_range_mpa": self.smallest_growing_range_mpa(size),
            "growth_mm_per_year": float(self.spectrum.yearly_mm(self.crack.unit_k(size))[0]),
            "usage": {name: float(used) for name, used in self.crack.usage(size).items()},
        }

    def basis(self) -> dict[str, Any]:
        """The inputs, and the figures between them and the result."""
        crack, spectrum = self.crack, self.spectrum
        return {
            "geometry": crack.model.geometry,
            "critical_mm": float(self.critical_size[0]),
            "governed_by": self.governed_by,
            "limits_mm": self._to_limit.limits_mm,
            "law": crack.law.as_json(),
            "load_factor": crack.load_factor,
            "residual_stress_mpa": crack.residual_stress_mpa,
            "method": self.method._asdict() | {"detectable_mm": self.method.detectable_mm},
            "cycles_per_year": float(spectrum.counts.sum()),
            "cubes_per_year_mpa3": float(spectrum.counts @ spectrum.ranges_mpa**3),
            "at_present": self._point(self.size),
            "at_critical": self._point(self.critical_size),
            "inputs": crack.model.model_dump(mode="json", exclude_none=True),
        }

    def as_json(self) -> dict[str, Any]:
        years = self.years_to_critical
        return {
            "verdict": self.verdict,
            "years_to_critical": finite(years),
            "cycles_to_critical": finite(years * float(self.spectrum.counts.sum())),
            "inspection_interval_years": finite(self.inspection_interval_years),
            "years_detectable": finite(self.years_detectable),
            "grows_from_mm": self.grows_from_mm,
            **self.basis(),
        }


def unconfirmed(crack: Crack, with_probability: bool) -> list[str]:
    """The constants in use that are defaults, and could not be confirmed against a standard."""
    model, law = crack.model, crack.law
    found = ["the interval as half the time from the detectable to the critical size"]
    if not law.is_confirmed:
        found.append(f"the constants of the law {law.name}")
    if model.toughness_mpa_sqrt_m and model.residual_stress_mpa is None:
        found.append("a residual stress equal to the yield strength")
    if with_probability:
        scatter = scatter_of(crack)._asdict()
        found += [f"{key} = {x:g}" for key, x in scatter.items() if getattr(model, key) is None]
    return found


def finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None
