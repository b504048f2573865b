"""What a kind of alert rule is given to look at, and what it reports back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from strainwatch.analyses.plan import SiteData
from strainwatch.analyses.stored import load_timeline
from strainwatch.record.extent import Extent
from strainwatch.schemas.alert import AlertRule, RuleKeys
from strainwatch.schemas.times import EARLIEST_NS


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


class Found(NamedTuple):
    findings: list[Finding]
    # They are complete from this time on, so a later alert without one no longer holds.
    since_ns: int = EARLIEST_NS


@dataclass
class Review(SiteData):
    """The store as a transaction leaves it, and what that transaction changed."""

    # By key of a subject or a dam: the time from which its results are new.
    changed_from_ns: Mapping[str, int] = field(default_factory=dict)
    failure: str | None = None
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

    def since_ns(self, review: Review, *keys: str) -> int | None:
        """The time from which it must look at these results again, or None if they are unchanged."""
        changes = (review.changed_from_ns[key] for key in keys if key in review.changed_from_ns)
        return EARLIEST_NS if self.is_new else min(changes, default=None)


class RuleKind(NamedTuple):
    """One kind of alert rule."""

    keys: RuleKeys
    # Returns what holds, or None to leave the alerts on record as they are.
    find: Callable[[Review, Watch], Found | None]
    # If given, a rule of this name watches whatever the site file's rules of this kind do not.
    standing_name: str | None = None
