"""What a kind of alert rule is given to look at, and what it reports back."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sqlalchemy import Row, select

from strainwatch.analyses.plan import SiteData
from strainwatch.analyses.stored import load_timeline
from strainwatch.record.extent import Extent
from strainwatch.schemas.alert import AlertRule, RuleKeys
from strainwatch.schemas.times import EARLIEST_NS, MINUTE_NS
from strainwatch.store.alert_schema import alerts

# How far a logger's clock may run ahead before its rows count as lying in the future.
CLOCK_ALLOWANCE_NS = 10 * MINUTE_NS
# A gauge whose last readings are so many equal ones may be dead, and so ends no state.
STANDING_ROWS = 8


def present_ns() -> int:
    """The latest stamp that can tell of the present, and so can end a state."""
    return time.time_ns() + CLOCK_ALLOWANCE_NS


class Scale(NamedTuple):
    """When a figure is materially worse than one that was told."""

    # A quarter more stress range does about twice the damage.
    factor: float = 1.25
    # It is measured from here.
    origin: float = 0.0
    # It is worse the smaller it is, as a life is.
    is_falling: bool = False
    # A rise by more than this is material whatever the factor, and none to less than `least` is.
    step: float = math.inf
    least: float = 0.0
    # The step grows by this share of what was told.
    step_share: float = 0.0

    def size(self, value: float | None) -> float:
        if self.is_falling:
            return 1 / value if value and value > 0 else math.inf
        return abs((value or 0.0) - self.origin)

    def is_worse(self, value: float | None, told: float | None) -> bool:
        if value is None or told is None:
            return False
        before = self.size(told)
        step = self.step + (self.step_share and self.step_share * before)
        return self.size(value) > max(min(before * self.factor, before + step), self.least)


# A count is worse once it has doubled.
COUNT = Scale(factor=1.999)


class Swing(NamedTuple):
    """The swings that a peak is an end of."""

    # Since then the stress has been on its way to the peak.
    rose_from_ns: int
    # The later end of each, which is all that the catalog knows of a swing.
    ends_ns: tuple[int, ...]
    # When the peak was, before it moved on.
    was_ns: int | None = None


@dataclass(frozen=True)
class Finding:
    """Something that holds. It is the alert with the same key whose span of time it touches."""

    summary: str
    start_ns: int
    end_ns: int
    # The moment to tell the reader.
    time_ns: int
    key: str = ""
    value: float | None = None
    threshold: float | None = None
    coverage: float | None = None
    is_suspect: bool | None = None
    # A state, not an event: it is also any alert with its key that is still open.
    lasts: bool = False
    # It happened and has ended, so its alert is sent and resolved at once.
    is_over: bool = False
    # New findings with a weight make one alert together, which tells of the heaviest.
    weight: float | None = None
    # Critical, unless the rule states its own severity.
    is_grave: bool = False
    # An alert is told again when its value gets worse on this scale, or it gains a cause.
    scale: Scale = field(default_factory=Scale)
    causes: tuple[str, ...] = ()
    # It is also held against its own earlier value, as it may be the lesser of its alert's findings.
    may_grow: bool = False
    # When it had its value, if that was not at `time_ns`.
    worst_ns: int | None = None
    # Given for a peak, which a higher one or a revision may move. Its alert's time then follows.
    swing: Swing | None = None
    # The path of the file that it is about, and what to keep of that file until the alert ends.
    file: tuple[str, list[int]] | None = None

    @property
    def told_at_ns(self) -> int:
        """The start under which it was last told."""
        return (self.swing and self.swing.was_ns) or self.start_ns

    @property
    def worst_at_ns(self) -> int:
        return self.time_ns if self.worst_ns is None else self.worst_ns


class Found(NamedTuple):
    findings: list[Finding]
    # They are complete from this time on, so a later alert without one no longer holds.
    since_ns: int = EARLIEST_NS
    # Some of the data could not be used, so no alert is resolved, and new ones are provisional.
    is_partial: bool = False
    # What is wrong with the stored files that could not be read, by path.
    faults: Mapping[str, str] = {}
    # By id of an alert that ends without being mended, what is told in place of an all-clear.
    endings: Mapping[str, str] = {}


@dataclass
class Review(SiteData):
    """The store as a transaction leaves it, and what that transaction changed."""

    # By key of a subject or a dam: the time from which its results are new.
    changed_from_ns: Mapping[str, int] = field(default_factory=dict)
    failure: str | None = None
    # The sources whose new results could not be published.
    blocked: set[str] = field(default_factory=set)
    # For what several rules read, such as a detail's state.
    loaded: dict[str, Any] = field(default_factory=dict)

    def extent(self, key: str) -> Extent:
        return load_timeline(self.connection, self.plan, key).extent


@dataclass(frozen=True)
class Watch:
    """One rule on one of the things it watches."""

    name: str
    rule: AlertRule
    subject: str
    # A new or edited rule looks at all of history.
    is_new: bool
    # It does so because it could not see all of it before, and not because anything was revised.
    is_resumed: bool = False

    def since_ns(self, review: Review, *keys: str) -> int | None:
        """The time from which it must look at these results again, or None if they are unchanged."""
        changes = (review.changed_from_ns[key] for key in keys if key in review.changed_from_ns)
        return EARLIEST_NS if self.is_new else min(changes, default=None)

    def open_alerts(self, review: Review) -> Sequence[Row]:
        """Its alerts that are not resolved, but for those that a later one has taken over."""
        own = alerts.c.rule == self.name, alerts.c.subject == self.subject
        is_open = alerts.c.resolved_ns.is_(None), alerts.c.followed_by.is_(None)
        query = select(alerts).where(*own, alerts.c.kind == self.rule.on, *is_open)
        return review.connection.execute(query).all()


class RuleKind(NamedTuple):
    """One kind of alert rule."""

    keys: RuleKeys
    # Returns what holds, or None to leave the alerts on record as they are.
    find: Callable[[Review, Watch], Found | None]
    # If given, a rule of this name watches whatever the site file's rules of this kind do not.
    standing_name: str | None = None
    # It tells of a state and not of events, so its end is told as an all-clear.
    is_state: bool = False
