"""One channel on its own time axis: masked, calibrated and checked."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import polars as pl
from numpy.typing import NDArray

from strainwatch.schemas.channel import FlagKind
from strainwatch.schemas.masks import Dated
from strainwatch.schemas.series import INFINITE_READING
from strainwatch.signals import limits
from strainwatch.signals.calibration import calibrate
from strainwatch.signals.flats import find_flat_tops, find_stuck
from strainwatch.signals.freezes import find_frozen, find_standing_at_start
from strainwatch.signals.jumps import find_jumps
from strainwatch.signals.recipe import Input
from strainwatch.signals.sampling import Marks, Positions, Spacing, Times, Values
from strainwatch.signals.status import bad_status
from strainwatch.signals.transients import add_transients

MarkKind = FlagKind | Literal["standing", "out-of-range"]


@dataclass(frozen=True)
class Series:
    """One channel as logged. Times increase; NaN is a missing reading."""

    time_ns: Times
    values: Values
    status: pl.Series | None = None
    # Of these very times, where it is at hand.
    spacing: Spacing | None = None


@dataclass(frozen=True)
class Axis:
    time_ns: Times
    step_ns: int
    gaps: Positions
    # The stretches that no gap or break cuts run from each of these positions to the next.
    borders: Positions

    @classmethod
    def of(cls, series: Series, breaks_ns: tuple[int, ...]) -> "Axis":
        spacing = series.spacing or Spacing(series.time_ns)
        time_ns, step_ns, gaps = series.time_ns, spacing.step_ns, spacing.gaps
        cuts = time_ns.searchsorted(np.array(breaks_ns, np.int64))
        borders = np.array(sorted({0, len(time_ns), *gaps.tolist(), *cuts.tolist()}), np.intp)
        return cls(time_ns, step_ns, gaps, borders)

    def during(self, period: Dated) -> slice:
        return slice(*self.time_ns.searchsorted([period.start_ns, period.end_ns]))


@dataclass
class Cleaned:
    """A channel's values, with what was masked and flagged in them."""

    # They may be the caller's own array, so they are replaced and never written to.
    values: Values
    # In the order applied: a sample counts under the first reason that holds.
    masks: list[tuple[str, Marks]] = field(default_factory=list)
    flags: dict[MarkKind, Marks] = field(default_factory=dict)

    def mask(self, reason: str, is_bad: Marks | None) -> None:
        if is_bad is not None and is_bad.any():
            self.masks.append((reason, is_bad))
            self.values = np.where(is_bad, np.nan, self.values)

    def mask_non_finite(self, reason: str) -> None:
        values = self.values
        if not max(values.max(initial=0), -values.min(initial=0)) < INFINITE_READING:
            self.masks.append((reason, ~(abs(values) < INFINITE_READING)))
            self.mask(reason, abs(values) >= INFINITE_READING)


def clean(item: Input, series: Series, axis: Axis) -> Cleaned:
    logged = np.ascontiguousarray(series.values, np.float64)
    cleaned = Cleaned(logged)
    _mask(cleaned, item, series.status, axis)
    if item.channel.calibrations:
        _calibrate(cleaned, item, axis)
    quality = item.channel.quality
    for kind, marks in _check(cleaned.values, logged, item, axis).items():
        if kind in (*quality.checks, limits.STANDING) and marks is not None and marks.any():
            cleaned.flags[kind] = marks
    for kind in quality.remove:
        cleaned.mask(f"removed as {kind}", cleaned.flags.get(kind))
    return cleaned


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """Give a contiguous read-only view, as numba compiles anew for a writable array."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


def _as_logged(number: float) -> set[float]:
    """Give a number both as it is and as a float32 format holds it."""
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
        # What is masked already is NaN, and so not beyond it.
        if (is_beyond := (cleaned.values < min(low)) | (cleaned.values > max(high))).any():
            cleaned.flags[limits.OUT_OF_RANGE] = is_beyond
            cleaned.mask("outside the valid range", is_beyond)


def _calibrate(cleaned: Cleaned, item: Input, axis: Axis) -> None:
    values = np.full(len(cleaned.values), np.nan)
    for calibration in item.channel.calibrations:
        during = axis.during(calibration)
        values[during] = calibrate(cleaned.values[during], item.channel.unit, calibration)
    cleaned.values = values
    cleaned.mask_non_finite("no valid calibration")


def _check(values: Values, logged: Values, item: Input, axis: Axis) -> dict[MarkKind, Marks | None]:
    values, logged, time_ns = map(read_only, (values, logged, axis.time_ns))
    checks = item.channel.quality.checks
    found: dict[MarkKind, Marks | None] = {}
    if item.min_jump and ("spike" in checks or "step" in checks):
        jumps = find_jumps(values, axis.borders, item.min_jump)
        found.update(
            add_transients(jumps, values, axis.borders, axis.step_ns, item.min_jump).items()
        )
    if limit_ns := limits.stuck_ns(item.channel, axis.step_ns):
        hole_ns = limits.stuck_hole_ns(limit_ns, axis.step_ns)
        found["stuck"] = find_stuck(values, time_ns, axis.borders, axis.step_ns, limit_ns, hole_ns)
        if limits.stuck_needs_noise(item.channel):
            found[limits.STANDING] = find_standing_at_start(values)
            if (has_stood := found["stuck"]) is not None:
                within_ns = limit_ns + hole_ns
                found["stuck"] = find_frozen(values, time_ns, axis.borders, has_stood, within_ns)
    if item.min_jump and "clipped" in checks:
        min_flank = limits.FLANK_SHARE * item.min_jump
        found["clipped"] = find_flat_tops(values, logged, time_ns, axis.borders, min_flank)
    for end in item.channel.valid_range or ():
        for spelling in _as_logged(end):
            if (is_at_end := logged == spelling).any():
                is_at_end &= ~np.isnan(values)
                so_far = found.get("clipped")
                found["clipped"] = is_at_end if so_far is None else is_at_end | so_far
    return found
