"""Choosing the stored history that `reprocess` recomputes."""

from dataclasses import dataclass
from typing import Self

from sqlalchemy import select

from strainwatch.analyses.details.subject import detail_subjects
from strainwatch.analyses.plan import Plan
from strainwatch.analyses.staleness import give_reason, mark_period
from strainwatch.analyses.subject import Subject
from strainwatch.record.segments import segment_lengths_ns
from strainwatch.schemas.period import Period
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
        """Choose the details named, or else the subjects of every analysis."""
        named = [each for name in details or () for each in detail_subjects(plan, name)]
        return cls(list(named or plan.subjects.values()), *Period.between(start, end))


def mark_history(store: Store, scope: Scope) -> None:
    """Make the scope stale, except for what an interrupted run has staged, so that it resumes."""
    with store.writing() as connection:
        lengths_ns = segment_lengths_ns(connection)
        for subject in scope.subjects:
            own = staged.c.subject == subject.key, staged.c.source == subject.source
            done = select(staged.c.segment_ns).where(*own)
            after_ns = max(scope.start_ns - lengths_ns.get(subject.source, 0), EARLIEST_NS)
            mark_period(connection, subject, after_ns, scope.end_ns, but=done)
        give_reason(connection, [subject.key for subject in scope.subjects], "reprocessed")
