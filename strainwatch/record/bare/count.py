"""Cycles and damage of one column, straight from files."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from strainwatch.connectors.reading import NeedsSetting
from strainwatch.fatigue.counting_methods import CountingMethod, count_history
from strainwatch.fatigue.damage import DamageRule, Floats, impossible_range
from strainwatch.fatigue.rainflow import RainflowCounter
from strainwatch.fatigue.residue import ResidueRule
from strainwatch.fatigue.tally import bin_ranges
from strainwatch.record.bare.coverage import CoverageMeter
from strainwatch.record.bare.series import FileSeries
from strainwatch.schemas.errors import InputError
from strainwatch.schemas.reading import ReadSettings
from strainwatch.schemas.series import INFINITE_READING
from strainwatch.schemas.units import stress_per_unit_mpa
from strainwatch.schemas.words import figure, percent, plural

# What loggers write for a missing reading. Counted as a reading, one would outweigh all else.
MISSING_CODES = (-6999, -7999, 7999, -9999, 9999, -99999, 99999, -999999, -1000000)
_FIGURES = (
    *("damage", "damage_closed", "damage_residue", "cycles", "max_range_mpa", "residue_mpa"),
    *("samples", "missing", "repeats", "coverage", "warnings"),
)


@dataclass(frozen=True)
class Request:
    column: str
    unit: str
    rule: DamageRule
    youngs_modulus_mpa: float | None = None
    gate_mpa: float = 0.0
    residue: ResidueRule = "half"
    method: CountingMethod = "four-point"
    missing_values: Sequence[float] = ()
    keeps_bins: bool = False

    @property
    def residue_rule(self) -> ResidueRule:
        """The rule that acts: the reservoir method takes every history as repeating."""
        return "repeated" if self.method == "reservoir" else self.residue


@dataclass(repr=False)
class Count:
    """The figures of one counted record. `cycles` and `damage` include the residue's."""

    request: Request
    damage_closed: float = 0.0
    damage_residue: float = 0.0
    cycles: float = 0.0
    max_range_mpa: float = 0.0
    residue_mpa: list[float] = field(default_factory=list)
    samples: int = 0
    missing: int = 0
    repeats: int = 0
    coverage: float | None = None
    warnings: list[str] = field(default_factory=list)
    # For figures only, and only where the request asks for them.
    bins: list[dict[str, Floats]] = field(default_factory=list)
    max_effective_range_mpa: float = 0.0

    @property
    def damage(self) -> float:
        return self.damage_closed + self.damage_residue

    @property
    def counting(self) -> str:
        """The method, gate and residue rule in words."""
        request = self.request
        gate = f"gate {request.gate_mpa:g} MPa"
        return f"{request.method} counting, {gate}, residue rule {request.residue_rule}"

    def __repr__(self) -> str:
        figures = (
            f"{self.request.column}: damage {figure(self.damage, 4)}, cycles {self.cycles:,.12g}, "
            f"samples {self.samples:,}, coverage {percent(self.coverage)}"
        )
        return "\n".join([figures, f"Curve {self.request.rule}", self.counting, *self.warnings])

    def add(self, ranges_mpa: Floats, means_mpa: Floats, counts: Floats) -> float:
        """Take in cycles, and return their damage."""
        if not len(ranges_mpa):
            return 0.0
        damages = counts * self.request.rule.damage(ranges_mpa, means_mpa)
        self.cycles += float(counts.sum())
        self.max_range_mpa = max(self.max_range_mpa, float(ranges_mpa.max()))
        if self.request.keeps_bins:
            self.bins.append(bin_ranges(ranges_mpa, means_mpa, counts, damages))
            largest_mpa = float(self.request.rule.effective_ranges(ranges_mpa, means_mpa).max())
            self.max_effective_range_mpa = max(self.max_effective_range_mpa, largest_mpa)
        return float(damages.sum())

    def as_json(self) -> dict[str, Any]:
        request = self.request
        return {
            **{key: getattr(self, key) for key in _FIGURES},
            "equivalent_range_mpa": request.rule.equivalent_range_mpa(self.damage),
            "column": request.column,
            "unit": request.unit,
            "youngs_modulus_mpa": request.youngs_modulus_mpa,
            "gate_mpa": request.gate_mpa,
            "residue_rule": request.residue_rule,
            "method": request.method,
            **request.rule.describe(),
        }


def count_record(paths: Sequence[Path], settings: ReadSettings, request: Request) -> Count:
    """Count files as one record. Where day and month are ambiguous, every order is tried."""
    try:
        return _count(paths, settings, request)
    except NeedsSetting as doubt:
        if doubt.setting != "date_order" or settings.date_order:
            raise
        counts, errors = [], []
        for order in doubt.choices:
            ordered = settings.model_copy(update={"date_order": order})
            try:
                counts.append(_count(paths, ordered, request))
            except InputError as error:
                errors.append(error)
        if not counts:
            raise errors[0] from None
        best = min(counts, key=lambda count: len(count.warnings))
        if any((c.damage, c.residue_mpa) != (best.damage, best.residue_mpa) for c in counts):
            raise
        if any(count.coverage != best.coverage for count in counts):
            return replace(best, coverage=None, warnings=[*best.warnings, f"No coverage: {doubt}"])
        return best


def _count(paths: Sequence[Path], settings: ReadSettings, request: Request) -> Count:
    per_unit_mpa = stress_per_unit_mpa(request.unit, request.youngs_modulus_mpa)
    record = FileSeries(paths, settings, request.column, request.unit)
    counter, coverage = RainflowCounter(request.gate_mpa), CoverageMeter(settings.sample_rate_hz)
    count, damages, infinite = Count(request), [], 0
    suspects: set[float] = set()
    for time_ns, values in record.samples():
        infinite += int((abs(values) >= INFINITE_READING).sum())
        is_valid = (abs(values) < INFINITE_READING) & ~np.isin(values, request.missing_values)
        values = np.where(is_valid, values, np.nan)
        suspects |= {np.fmin.reduce(values), np.fmax.reduce(values)} & set(MISSING_CODES)
        closed = counter.feed(values * per_unit_mpa)
        damages.append(count.add(closed.ranges, closed.means, np.ones(len(closed.ranges))))
        count.samples += closed.samples
        count.missing += closed.missing
        if record.is_timed and time_ns is not None:
            coverage.add(time_ns, is_valid)
    if not count.samples:
        raise InputError(f"every reading in column {request.column!r} is missing.")

    # The methods agree on every closed cycle, and differ only in how they pair what is left.
    rest = count_history(counter.residue, request.method, request.residue, request.gate_mpa)
    count.damage_closed = math.fsum(damages)
    count.damage_residue = count.add(rest.ranges, rest.means, rest.counts)
    count.residue_mpa = counter.residue.tolist()
    count.coverage = coverage.share() if record.is_timed else None
    count.repeats, count.warnings = record.repeats, record.notes
    if infinite:
        count.warnings.append(f"{plural(infinite, 'infinite reading')} taken as missing.")
    count.warnings += [
        f"The reading {code:.0f} is counted, but looks like a code for a missing one. If it is, "
        f"add missing_values=[{code:.0f}]"
        for code in sorted(suspects)
    ]
    if not suspects:
        count.warnings += impossible_range(count.max_range_mpa)
    return count
