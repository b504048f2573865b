"""Remaining life from a daily damage ledger.

The damage rate is measured over the time really covered and grows with the traffic. Time that was
not measured, in gaps and before monitoring, is charged at that rate and never taken as harmless.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from strainwatch.schemas.life import LifeSettings
from strainwatch.schemas.times import DAY_NS, SECOND_NS, YEAR_DAYS, to_datetime, to_ns
from strainwatch.schemas.words import figure

YEAR_NS = YEAR_DAYS * DAY_NS
YEAR_S = YEAR_NS / SECOND_NS
CONFIDENCE = 0.9
RESAMPLES = 1000
FEWEST_BLOCKS = 5
LONGEST_DATED_YEARS = 1000

Floats = NDArray[np.float64]
Verdict = Literal[
    "no-data",
    "no-damage-measured",
    "infinite-life",
    "limit-reached",
    "meets-design-life",
    "short-of-design-life",
    "no-design-life",
]


class Projection(NamedTuple):
    """Damage from the last sample on. The band is None without a resampling interval."""

    years: Floats
    times: NDArray[np.datetime64]
    damage: Floats
    low: Floats | None
    high: Floats | None


@dataclass(frozen=True)
class Life:
    """A figure is None where the record cannot give it, and `verdict` says why."""

    settings: LifeSettings
    verdict: Verdict = "no-data"
    last_sample_ns: int | None = None
    covered_days: float = 0.0
    under_fatigue_limit: bool | None = None
    damage_per_year: float | None = None
    present_damage_per_year: float | None = None
    damage_measured: float | None = None
    damage_in_gaps: float | None = None
    damage_before: float | None = None
    damage_used: float | None = None
    remaining_years: float | None = None
    design_years_left: float | None = None
    rate_interval: tuple[float, float] | None = None
    # Time charged at the measured rate, in years of present traffic.
    unmeasured_years: float = 0.0
    warnings: tuple[str, ...] = ()

    @property
    def end_date(self) -> str | None:
        """The UTC day on which the damage limit will be reached."""
        return self.date_after(self.remaining_years or None)

    @property
    def remaining_interval_years(self) -> tuple[float, float] | None:
        if self.rate_interval is None or self.verdict == "infinite-life":
            return None
        low, high = self.rate_interval
        limit = self.settings.damage_limit
        return self.years_until(limit, high), self.years_until(limit, low)

    def date_after(self, years: float | None) -> str | None:
        if years is None or self.last_sample_ns is None or years > LONGEST_DATED_YEARS:
            return None
        return to_datetime(self.last_sample_ns + round(years * YEAR_NS)).date().isoformat()

    def damage_after(self, years: ArrayLike, rate: float | None = None) -> Floats:
        """The damage some years after the last sample, at the present rate or at another."""
        if self.damage_used is None or self.present_damage_per_year is None:
            return np.full(np.shape(years), np.nan)
        rate = self.present_damage_per_year if rate is None else rate
        used = self.damage_used + (rate - self.present_damage_per_year) * self.unmeasured_years
        return used + rate * _traffic_years(years, self.settings)

    def years_until(self, damage: float, rate: float | None = None) -> float:
        """Years from the last sample to a damage; 0 where it is already reached."""
        rate = self.present_damage_per_year if rate is None else rate
        left = damage - float(self.damage_after(0.0, rate))
        if left <= 0:
            return 0.0
        if not rate:
            return math.inf * left  # NaN without data
        growth = _growth(self.settings)
        return math.log1p(growth * left / rate) / growth if growth else left / rate

    def projection(self, points: int = 101) -> Projection | None:
        """Project the damage to its limit or the end of the design life; None without a rate."""
        if self.last_sample_ns is None or self.remaining_years in (None, math.inf):
            return None
        wanted = max(min(self.remaining_years or 0, 150), self.design_years_left or 0)
        years = np.linspace(0, max(1.05 * wanted, 1), points)
        seconds = self.last_sample_ns // SECOND_NS + (years * YEAR_S).astype(np.int64)
        low = high = None
        if self.rate_interval:
            low, high = (self.damage_after(years, rate) for rate in self.rate_interval)
        # Seconds, because nanoseconds end in the year 2262.
        times = seconds.astype("datetime64[s]")
        return Projection(years, times, self.damage_after(years), low, high)

    def as_json(self) -> dict[str, Any]:
        settings = self.settings
        design_rate, measured_rate = settings.design_damage_per_year, self.damage_per_year
        ratio = measured_rate / design_rate if design_rate and measured_rate is not None else None
        interval = None
        if remaining := self.remaining_interval_years:
            interval = {
                "confidence": CONFIDENCE,
                "block": settings.resample_block,
                "present_damage_per_year": list(self.rate_interval or ()),
                "remaining_years": [_finite(years) for years in remaining],
                "end_date": [self.date_after(years or None) for years in remaining],
            }
        return {
            "verdict": self.verdict,
            "covered_days": self.covered_days,
            "damage_per_year": measured_rate,
            "present_damage_per_year": self.present_damage_per_year,
            "design_damage_per_year": design_rate,
            "measured_to_design_ratio": ratio,
            "traffic_growth_percent": settings.traffic_growth_percent,
            "damage_measured": self.damage_measured,
            "damage_in_gaps": self.damage_in_gaps,
            "damage_before": self.damage_before,
            "damage_used": self.damage_used,
            "damage_limit": settings.damage_limit,
            "under_fatigue_limit": self.under_fatigue_limit,
            "remaining_years": _finite(self.remaining_years),
            "end_date": self.end_date,
            "design_life_years": settings.design_life_years,
            "design_years_left": self.design_years_left,
            "interval": interval,
            "warnings": list(self.warnings),
        }


def estimate_life(
    day_ns: ArrayLike,
    damage: ArrayLike,
    covered_s: ArrayLike,
    settings: LifeSettings,
    last_sample_ns: int | None,
    *,
    first_sample_ns: int | None = None,
    under_fatigue_limit: bool | None = None,
    interval: bool = True,
) -> Life:
    """The life of a detail from its ledger: each day's start, damage and covered time.

    Days may be missing and in any order. Without `first_sample_ns`, the first day's samples are
    taken to run up to its end. `under_fatigue_limit` is `DamageRule.is_under_fatigue_limit` of
    the whole record.
    """
    order = np.argsort(np.asarray(day_ns), kind="stable")
    days = np.asarray(day_ns, dtype=np.int64)[order]
    damages = np.asarray(damage, dtype=np.float64)[order]
    covered = np.asarray(covered_s, dtype=np.float64)[order] / YEAR_S
    if last_sample_ns is None or not covered.sum() > 0:
        return Life(settings, warnings=("There are no valid samples, so no life can be given.",))
    if not np.isfinite(damages).all():
        return Life(settings, warnings=("The damage of some days is not a finite number.",))

    # From here on, time is in years after the last sample.
    opens = (days - last_sample_ns) / YEAR_NS
    closes = np.minimum(opens + 1 / YEAR_DAYS, 0)
    if first_sample_ns is None:
        first = np.argmax(covered > 0)
        start = float(closes[first] - covered[first])
    else:
        start = (first_sample_ns - last_sample_ns) / YEAR_NS
    exposure = covered * np.exp(_growth(settings) * (np.maximum(opens, start) + closes) / 2)
    opening = start
    if settings.in_service:
        opening = (to_ns(settings.in_service) - last_sample_ns) / YEAR_NS
    since_start, since_opening = -_traffic_years([start, opening], settings)
    gap_years = max(float(since_start - exposure.sum()), 0.0)
    earlier_years = 0.0
    if settings.damage_before is None:
        earlier_years = max(float(since_opening - since_start), 0.0)

    measured = float(damages.sum())
    rate = measured / float(exposure.sum())
    before = (settings.damage_before or 0.0) + rate * earlier_years
    design_years = settings.design_life_years
    life = Life(
        settings,
        last_sample_ns=int(last_sample_ns),
        covered_days=float(covered.sum()) * YEAR_DAYS,
        under_fatigue_limit=under_fatigue_limit,
        damage_per_year=measured / float(covered.sum()),
        present_damage_per_year=rate,
        damage_measured=measured,
        damage_in_gaps=rate * gap_years,
        damage_before=before,
        damage_used=before + measured + rate * gap_years,
        design_years_left=None if design_years is None else design_years + opening,
        rate_interval=_resample(days, damages, exposure, settings) if interval and rate else None,
        unmeasured_years=gap_years + earlier_years,
    )
    verdict, remaining_years = _judge(life)
    life = replace(life, verdict=verdict, remaining_years=remaining_years)
    return replace(life, warnings=tuple(_warnings(life, interval)))


def _growth(settings: LifeSettings) -> float:
    return math.log1p(settings.traffic_growth_percent / 100)


def _traffic_years(years: ArrayLike, settings: LifeSettings) -> Floats:
    """How many years of present traffic pass between now and then; negative for the past."""
    years, growth = np.asarray(years, dtype=np.float64), _growth(settings)
    return np.expm1(growth * years) / growth if growth else years


def _resample(
    days: NDArray[np.int64], damages: Floats, exposure: Floats, settings: LifeSettings
) -> tuple[float, float] | None:
    """The interval of the present rate, from drawing whole blocks with replacement."""
    block_ns = DAY_NS * (7 if settings.resample_block == "week" else 1)
    covered_days = days[exposure > 0]
    _, firsts = np.unique((covered_days - covered_days[0]) // block_ns, return_index=True)
    if firsts.size < FEWEST_BLOCKS:
        return None
    # Damage booked on a day without coverage joins the block before it.
    blocks = np.maximum(np.searchsorted(covered_days[firsts], days, side="right") - 1, 0)
    block_damage, block_years = np.bincount(blocks, damages), np.bincount(blocks, exposure)
    draws = np.random.default_rng(0).integers(firsts.size, size=(RESAMPLES, firsts.size))
    rates = block_damage[draws].sum(axis=1) / block_years[draws].sum(axis=1)
    low, high = np.quantile(rates, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
    return float(low), float(high)


def _judge(life: Life) -> tuple[Verdict, float | None]:
    settings = life.settings
    unspent = (settings.damage_before or 0) < settings.damage_limit
    if settings.fatigue_limit_holds and life.under_fatigue_limit and unspent:
        return "infinite-life", math.inf
    remaining_years = life.years_until(settings.damage_limit)
    if remaining_years == 0:
        return "limit-reached", 0.0
    if not life.damage_per_year:
        return "no-damage-measured", None
    if life.design_years_left is None:
        return "no-design-life", remaining_years
    enough = remaining_years >= life.design_years_left
    return "meets-design-life" if enough else "short-of-design-life", remaining_years


def _warnings(life: Life, interval: bool) -> Iterator[str]:
    settings = life.settings
    remaining, needed = life.remaining_interval_years, life.design_years_left
    if life.covered_days < settings.short_record_days * (1 - 1e-6):
        days = f"{figure(life.covered_days)} days, under {settings.short_record_days:g}"
        yield f"The record covers only {days}: it may not be typical of the traffic."
    if life.verdict == "no-damage-measured":
        yield "No damaging cycle was measured. That gives no rate, and does not show an infinite life."
    if settings.in_service is None and settings.damage_before is None:
        yield "Damage before monitoring is taken as 0. Set in_service or damage_before."
    if settings.in_service is None and needed is not None:
        yield "The design life is counted from the first sample. Set in_service."
    if needed is not None and needed < 0:
        yield "The design life has already run out."
    if interval and life.damage_per_year and life.rate_interval is None:
        yield f"An interval needs samples in at least {FEWEST_BLOCKS} {settings.resample_block}s."
    if remaining and needed is not None and remaining[0] < needed <= remaining[1]:
        yield "The end of the design life lies within the interval of the remaining life."
    if settings.fatigue_limit_holds and life.under_fatigue_limit is False:
        yield "fatigue_limit_holds is set, but a range has reached the constant-amplitude limit."


def _finite(years: float | None) -> float | None:
    return None if years == math.inf else years
