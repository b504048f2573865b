"""One channel on its own time axis: masked, calibrated and checked."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from strainwatch.schemas.channel import FlagKind
from strainwatch.schemas.masks import Period
from strainwatch.signals.calibration import calibrate
from strainwatch.signals.recipe import Input
from strainwatch.signals.sampling import (
    Marks,
    Positions,
    Times,
    Values,
    find_gaps,
    typical_step_ns,
)
from strainwatch.signals.status import bad_status


@dataclass(frozen=True)
class Series:
    """One channel as logged. Times increase; NaN is a missing reading."""

    time_ns: Times
    values: Values
    status: pl.Series | None = None


@dataclass(frozen=True)
class Axis:
    time_ns: Times
    step_ns: int
    gaps: Positions
    # The stretches that no gap or break cuts run from each of these positions to the next.
    borders: Positions

    @classmethod
    def of(cls, time_ns: Times, breaks_ns: tuple[int, ...]) -> "Axis":
        step_ns = typical_step_ns(time_ns)
        gaps = find_gaps(time_ns, step_ns)
        cuts = time_ns.searchsorted(np.array(breaks_ns, np.int64))
        borders = np.unique(np.concatenate(([0, len(time_ns)], gaps, cuts)))
        return cls(time_ns, step_ns, gaps, borders)

    def during(self, period: Period) -> slice:
        return slice(*self.time_ns.searchsorted([period.start_ns, period.end_ns]))


@dataclass
class Cleaned:
    """The values may be the caller's own array, so they are replaced and never written to."""

    values: Values
    # In the order applied: a sample counts under the first reason that holds.
    masks: list[tuple[str, Marks]] = field(default_factory=list)
    flags: dict[FlagKind, Marks] = field(default_factory=dict)

    def mask(self, reason: str, is_bad: Marks | None) -> None:
        if is_bad is not None and is_bad.any():
            self.masks.append((reason, is_bad))
            self.values = np.where(is_bad, np.nan, self.values)

    def mask_non_finite(self, reason: str) -> None:
        is_finite = np.isfinite(self.values)
        if not is_finite.all():
            self.mask(reason, ~is_finite)


def clean(item: Input, series: Series, axis: Axis) -> Cleaned:
    logged = np.ascontiguousarray(series.values, np.float64)
    cleaned = Cleaned(logged)
    _mask(cleaned, item, series.status, axis)
    if item.channel.calibrations:
        _calibrate(cleaned, item, axis)
    return cleaned


def _as_logged(number: float) -> set[float]:
    """A number, and what it becomes in a format that holds float32."""
    with np.errstate(over="ignore"):
        return {number, float(np.float32(number))}


def _mask(cleaned: Cleaned, item: Input, status: pl.Series | None, axis: Axis) -> None:
    logged = cleaned.values
    for period in item.masks.exclude + item.channel.exclude:
        during = axis.during(period)
        if during.stop > during.start:
            is_excluded = np.zeros(len(logged), bool)
            is_excluded[during] = True
            cleaned.mask(f"excluded: {period.reason}", is_excluded)
    cleaned.mask_non_finite("missing")
    for code in item.masks.missing_values:
        for spelling in _as_logged(code):
            cleaned.mask("missing", logged == spelling)
    if item.masks.status_column and status is not None:
        cleaned.mask("bad status", bad_status(status, item.masks.good_status))
    if item.channel.valid_range:
        low, high = map(_as_logged, item.channel.valid_range)
        cleaned.mask("outside the valid range", (logged < min(low)) | (logged > max(high)))


def _calibrate(cleaned: Cleaned, item: Input, axis: Axis) -> None:
    values = np.full(len(cleaned.values), np.nan)
    for calibration in item.channel.calibrations:
        during = axis.during(calibration)
        values[during] = calibrate(cleaned.values[during], item.channel.unit, calibration)
    cleaned.values = values
    cleaned.mask_non_finite("no valid calibration")
