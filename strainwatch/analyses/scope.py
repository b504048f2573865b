"""Choosing the stored history that `reprocess` recomputes."""

from dataclasses import dataclass
from typing import Self

from sqlalchemy import Connection, select

from strainwatch.analyses.history import give_reason
from strainwatch.analyses.plan import Plan
from strainwatch.analyses.staleness import mark_period, segment_lengths_ns
from strainwatch.analyses.subject import Subject
from strainwatch.schemas.section import period_ns
from strainwatch.schemas.times import EARLIEST_NS
from strainwatch.store.schema import staged
from strainwatch.store.store import Store


@dataclass(frozen=True)
class Scope:
    subjects: list[Subject]
    start_ns: int
    end_ns: int

    @classmethod
    def of(cls, plan: Plan, details: list[str] | None, start: str | None, end: str | None) -> Self:
        """Without details named: every detail, dam point and watched level."""
        named: list[Subject] = [each for name in details or () for each in plan.details_named(name)]
        return cls(named or list(plan.subjects.values()), *period_ns(start, end))

    def segment_starts_ns(self, connection: Connection, subject: Subject) -> tuple[int, int]:
        """The segments that touch the period start between these two times."""
        length_ns = segment_lengths_ns(connection).get(subject.source, 0)
        return max(self.start_ns - length_ns, EARLIEST_NS), self.end_ns


def mark_history(store: Store, scope: Scope) -> None:
    """What an interrupted run has staged is fresh already, so a second start resumes."""
    with store.writing() as connection:
        for subject in scope.subjects:
            done = select(staged.c.segment_ns).where(
                staged.c.subject == subject.key, staged.c.source == subject.source
            )
            mark_period(
                connection, subject, *scope.segment_starts_ns(connection, subject), but=done
            )
        give_reason(connection, [subject.key for subject in scope.subjects], "reprocessed")
