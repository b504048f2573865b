"""The fatigue evaluation of the AASHTO Manual for Bridge Evaluation, from measured ranges."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from strainwatch.fatigue.damage import DamageRule
from strainwatch.fatigue.life import YEAR_NS, YEAR_S
from strainwatch.schemas.errors import UsageError
from strainwatch.schemas.life import LifeSettings
from strainwatch.schemas.times import to_ns

LEVELS = ("minimum", "evaluation-1", "evaluation-2", "mean")
RESISTANCE_FACTORS = {
    "AASHTO:A": (1.0, 1.5, 2.2, 2.9),
    "AASHTO:B": (1.0, 1.3, 1.7, 2.0),
    "AASHTO:B'": (1.0, 1.3, 1.6, 1.9),
    "AASHTO:C": (1.0, 1.3, 1.7, 2.1),
    "AASHTO:C'": (1.0, 1.3, 1.7, 2.1),
    "AASHTO:D": (1.0, 1.3, 1.7, 2.0),
    "AASHTO:E": (1.0, 1.2, 1.4, 1.6),
    "AASHTO:E'": (1.0, 1.3, 1.6, 1.9),
}
RATINGS = ((0.5, "excellent"), (0.35, "good"), (0.2, "moderate"), (0.1, "fair"), (0.0, "poor"))


@dataclass(frozen=True)
class Evaluation:
    level: str
    resistance_factor: float
    partial_load_factor: float
    threshold_mpa: float
    retained_from_mpa: float
    retained_cycles: float
    verdict: Literal["no-data", "no-ranges-retained", "infinite-life", "finite-life"] = "no-data"
    cycles_per_year: float | None = None
    effective_range_mpa: float | None = None
    maximum_range_mpa: float | None = None
    available_cycles: float | None = None
    age_years: float | None = None
    used_cycles: float | None = None
    remaining_years: float | None = None
    serviceability_index: float | None = None
    rating: str | None = None
    warnings: tuple[str, ...] = ()

    def as_json(self) -> dict[str, Any]:
        return asdict(self) | {"warnings": list(self.warnings)}


def applies(rule: DamageRule) -> bool:
    """Whether the detail is in one of the categories A to E'."""
    return isinstance(rule.settings.curve, str) and rule.curve.name in RESISTANCE_FACTORS


def retained_sums(
    rule: DamageRule, ranges_mpa: ArrayLike, means_mpa: ArrayLike | None, counts: ArrayLike = 1.0
) -> tuple[float, float]:
    """Give Σn and Σn·Δσ³ of the retained effective ranges, or zeros off the AASHTO curves.

    Both add over any division of the cycles.
    """
    if not applies(rule):
        return 0.0, 0.0
    ranges = rule.effective_ranges(ranges_mpa, means_mpa)
    kept = ranges >= _limits_mpa(rule)[1]
    weights = np.broadcast_to(np.asarray(counts, dtype=np.float64), ranges.shape)[kept]
    return float(weights.sum()), float((weights * ranges[kept] ** 3).sum())


def evaluate(
    rule: DamageRule,
    settings: LifeSettings,
    retained_cycles: float,
    cube_sum_mpa3: float,
    largest_effective_range_mpa: float | None,
    covered_s: float,
    last_sample_ns: int | None,
) -> Evaluation:
    """The evaluation from the `retained_sums` of the whole record."""
    if not applies(rule):
        raise UsageError(f"the AASHTO evaluation is for categories A to E', not {rule.curve.name}")
    options = settings.aashto
    tabulated = RESISTANCE_FACTORS[rule.curve.name][LEVELS.index(options.level)]
    resistance = options.resistance_factor or tabulated
    load = options.partial_load_factor or (1.0 if options.level == "mean" else 0.85)
    result = Evaluation(options.level, resistance, load, *_limits_mpa(rule), retained_cycles)
    if last_sample_ns is None or not covered_s > 0:
        return result
    if not retained_cycles:
        largest_mpa = largest_effective_range_mpa
        return replace(result, verdict="no-ranges-retained", maximum_range_mpa=largest_mpa)

    measured_mpa = (cube_sum_mpa3 / retained_cycles) ** (1 / 3)
    effective_mpa = result.partial_load_factor * measured_mpa
    # The test for an infinite life takes no partial load factor.
    expected_mpa = options.maximum_range_factor * measured_mpa
    maximum_mpa = max(largest_effective_range_mpa or 0, expected_mpa)
    yearly = retained_cycles / covered_s * YEAR_S
    result = replace(result, effective_range_mpa=effective_mpa, maximum_range_mpa=maximum_mpa)
    result = replace(result, cycles_per_year=yearly)
    if maximum_mpa <= result.threshold_mpa:
        return replace(result, verdict="infinite-life")

    available = result.resistance_factor * float(rule.curve.endurance(effective_mpa))
    result = replace(result, verdict="finite-life", available_cycles=available)
    if settings.in_service is None:
        return replace(result, warnings=("The remaining life needs the age: set in_service.",))

    age = max((last_sample_ns - to_ns(settings.in_service)) / YEAR_NS, 0.0)
    growth = settings.traffic_growth_percent / 100
    past = settings.growth_before_percent / 100
    used = yearly * (1 + ((1 - (1 + past) ** -age) / past if past else age))
    remaining = _remaining_years((available - used) / yearly, growth, options.traffic_cap_ratio)
    weight = options.load_path_factor * options.redundancy_factor * options.importance_factor
    index = weight * remaining / max(age + remaining, 100)
    rating = next((word for lowest, word in RATINGS if index >= lowest), "critical")
    result = replace(result, age_years=age, used_cycles=used, remaining_years=remaining)
    return replace(result, serviceability_index=index, rating=rating)


def _limits_mpa(rule: DamageRule) -> tuple[float, float]:
    """The constant-amplitude threshold, and the smallest range that is retained."""
    threshold_mpa = rule.curve.fatigue_limit_mpa or 0.0
    return threshold_mpa, rule.settings.aashto_cutoff_share * threshold_mpa


def _remaining_years(present_years: float, growth: float, cap_ratio: float | None) -> float:
    """How long growing traffic takes to bring so many years of the present one."""
    if not growth:
        return present_years
    years = math.log1p(growth / (1 + growth) * present_years) / math.log1p(growth)
    if cap_ratio is None or years <= (capped_at := math.log(cap_ratio) / math.log1p(growth)):
        return years
    until_cap = (cap_ratio - 1) * (1 + growth) / growth
    return capped_at + (present_years - until_cap) / cap_ratio
