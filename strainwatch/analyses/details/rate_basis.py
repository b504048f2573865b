"""Which hours of a detail's record its damage rate rests on."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from strainwatch.record import response
from strainwatch.record.timeline import HOUR_S, Timeline
from strainwatch.schemas.period import Period
from strainwatch.signals.sampling import Marks, Values

Logging = Literal[
    "continuous", "triggered", "on a schedule", "with slow rows", "in unexplained bursts"
]

# Rows that are this many times further apart than those which caught the damage do not see it.
SLOWER_RATIO = 8
# An hour that fast rows fill less than this was logged in bursts.
BURST_FILL = 0.85
# Shorter pauses, in steps, are lost rows.
SHORTEST_PAUSE_STEPS = 20
# Regular windows of this length are a schedule's. A triggered burst is shorter, or irregular.
SCHEDULED_WINDOW_S = 300
# Rows this far apart see no vehicle, and no pattern within the day.
BLIND_STEP_S = 300


@dataclass(frozen=True)
class RateBasis:
    timeline: Timeline
    # The damage that recurs, for each hour of the timeline.
    recurring_damage: Values
    once: Sequence[Period]
    # Whether the site file says `recording = "continuous"`, and does not only default to it.
    is_stated_continuous: bool
    # The timelines of details on other gauges.
    neighbours: Sequence[Timeline]

    @cached_property
    def step_s(self) -> float:
        """The usual step of the samples that caught the damage, or 0 if it is not known."""
        return self.timeline.usual_step_s(self.recurring_damage) or 0.0

    @cached_property
    def _is_fast(self) -> Marks:
        steps_s = self.timeline.steps_s
        return (steps_s > 0) & (steps_s <= SLOWER_RATIO * self.step_s)

    @cached_property
    def _fast_s(self) -> Values:
        timeline = self.timeline
        return self._is_fast * np.minimum(
            timeline.hours["samples"] * timeline.steps_s, timeline.logged_s
        )

    @cached_property
    def logging(self) -> Logging:
        """How the logger decides when to record, as declared or as the record shows it."""
        timeline, at = self.timeline, np.flatnonzero(self._is_fast)
        if timeline.watching.is_triggered:
            return "triggered"
        if len(at) < 3 or self.step_s >= BLIND_STEP_S:
            return "continuous"
        fast_s, pauses = self._fast_s[at], timeline.hours["pauses"][at].clip(min=1)
        pause_s = np.median((HOUR_S - fast_s) / pauses)
        if np.median(fast_s) >= BURST_FILL * HOUR_S or pause_s < SHORTEST_PAUSE_STEPS * self.step_s:
            return "continuous"
        if self.is_stated_continuous:
            return "on a schedule"
        is_even = np.mean(np.abs(fast_s / np.median(fast_s) - 1) < 0.1) > 0.8
        has_cadence = np.mean(np.diff(at) == np.median(np.diff(at))) > 0.8
        is_scheduled = is_even and has_cadence and np.median(fast_s / pauses) >= SCHEDULED_WINDOW_S
        if np.median(timeline.logged_s[at] - fast_s) < np.median(HOUR_S - fast_s) / 4:
            return "on a schedule" if is_scheduled else "in unexplained bursts"
        # Nearly every burst of a triggered logger holds a load, and many of a schedule's do not.
        has_loads = (
            np.mean(timeline.is_loaded[at][timeline.covered_s[at] > 0].tolist() or [0]) >= 0.75
        )
        return "with slow rows" if has_loads and not is_scheduled else "in unexplained bursts"

    @cached_property
    def neighbour_levels(self) -> Values | None:
        """The other gauges' median response on each day, as a share of their first."""
        shares = [
            self.timeline.aligned(each, response.as_shares(each.levels), np.nan)
            for each in self.neighbours
            if len(each.hours)
        ]
        return np.ma.median(np.ma.masked_invalid(shares), axis=0).filled(np.nan) if shares else None

    @cached_property
    def fading(self) -> response.Fading | None:
        if not self.timeline.watching.expects_loads:
            return None
        is_fast_day = self._is_fast.reshape(-1, 24).any(axis=1)
        levels = np.where(is_fast_day, self.timeline.levels, np.nan)
        return response.find_fading(levels, self.neighbour_levels)

    @property
    def faded_hours(self) -> slice:
        return (
            slice(24 * self.fading.days.start, 24 * self.fading.days.stop)
            if self.fading
            else slice(0, 0)
        )

    @cached_property
    def seen_s(self) -> Values:
        """The time in each hour that is typical, and in which a sound gauge was read fast enough."""
        timeline = self.timeline
        seen_s = timeline.covered_s.copy()
        if not timeline.is_hourly:
            return seen_s
        if self.logging == "with slow rows":
            # Between bursts that come thick and fast, the slow rows are too few to cover the time.
            has_samples = np.pad(timeline.hours["samples"] > 0, 1)
            seen_s[has_samples[:-2] & has_samples[2:] & (seen_s > 0)] = HOUR_S
        if self.logging in ("triggered", "with slow rows"):
            is_burst = self._is_fast & timeline.is_loaded
            for silence in response.find_silences(is_burst, seen_s, timeline.week_hours):
                seen_s[silence.hours] = 0
        elif self.logging == "on a schedule":
            seen_s = np.minimum(seen_s, self._fast_s)
        else:
            seen_s *= self._is_fast
        seen_s[self.faded_hours] = 0
        seen_s *= 1 - timeline.shares(self.once)
        # Where nothing is left the checks fail, and the figures are those of all the time covered.
        return seen_s if seen_s.any() else timeline.covered_s

    @cached_property
    def damage(self) -> Values:
        """The recurring damage of the hours that were seen."""
        return np.where(self.seen_s > 0, self.recurring_damage, 0.0)
