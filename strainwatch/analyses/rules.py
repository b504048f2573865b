"""What a rule is given to look at, and what it reports back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from sqlalchemy import Connection

from strainwatch.analyses.details.state import DetailState, daily_extents, load_detail
from strainwatch.analyses.plan import Plan
from strainwatch.record.extent import Extent
from strainwatch.schemas.alert import AlertRule
from strainwatch.schemas.times import EARLIEST_NS
from strainwatch.store.folder import Folder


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
class Review:
    """The store as a transaction leaves it, and what that transaction changed."""

    connection: Connection
    folder: Folder
    plan: Plan
    # By subject, and by dam: the time from which results are new.
    changed_from_ns: Mapping[str, int] = field(default_factory=dict)
    judged_from_ns: Mapping[str, int] = field(default_factory=dict)
    failure: str | None = None
    _details: dict[str, DetailState] = field(default_factory=dict)

    def detail(self, name: str) -> DetailState:
        if name not in self._details:
            self._details[name] = load_detail(self.connection, self.plan, name)
        return self._details[name]

    def extent(self, key: str) -> Extent:
        return Extent.total(daily_extents(self.connection, key).values())


@dataclass(frozen=True)
class Watch:
    """One rule on one of the things it watches."""

    name: str
    rule: AlertRule
    subject: str
    # A new or edited rule looks at all of history.
    is_new: bool

    def since_ns(self, changes: Mapping[str, int], *keys: str) -> int | None:
        """None where nothing has changed."""
        return (
            EARLIEST_NS
            if self.is_new
            else min((changes[key] for key in keys if key in changes), default=None)
        )
