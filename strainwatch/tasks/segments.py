"""The tasks on segments: merging their files, and analysing them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from strainwatch.alerts.review import ON_INPUT, review_alerts
from strainwatch.analyses.plan import Plan
from strainwatch.analyses.rules import Review
from strainwatch.analyses.staleness import Work, mark_changed
from strainwatch.record.segments import Segment
from strainwatch.schemas.site import Site
from strainwatch.schemas.words import plural
from strainwatch.store.store import Store
from strainwatch.tasks.naming import segments_named, task

if TYPE_CHECKING:
    from strainwatch.analyses.analyse import Analysed
    from strainwatch.record.merge import Merged


@task(lambda batch: f"merge {segments_named(batch)}")
def merge_segments(site: Site, batch: Sequence[Segment]) -> list[Merged]:
    """Make each segment's files into one record without repeats."""
    from strainwatch.record.merge import merge_batch

    return merge_batch(site, batch)


@task(lambda batch: f"pack {segments_named(batch)}")
def pack_segments(site: Site, batch: Sequence[Segment]) -> list[Merged]:
    """Write each segment's record as one file."""
    from strainwatch.record.merge import merge_batch

    return merge_batch(site, batch, most_files=1)


@task(lambda batch: f"commit {segments_named(batch)}")
def commit_segments(
    store: Store, plan: Plan, has_new_samples: bool, batch: Sequence[Merged]
) -> None:
    """Commit merged segments with the alerts on their conflicts, and make stale what reads them."""
    from strainwatch.record.merge import register_merged

    done = [each for each in batch if each.failure is None]
    with store.writing() as connection:
        register_merged(connection, plan.site, done)
        if any(each.conflicts for each in done):
            review_alerts(Review(connection, store.folder, plan), ON_INPUT)
        if has_new_samples:
            mark_changed(connection, plan, [(each.source, each.segment_ns) for each in done])


@task(
    lambda batch: f"analyse {segments_named(batch)}",
    lambda done: f"Computed {plural(sum(each.failure is None for each in done), 'segment')}.",
)
def analyse_segments(plan: Plan, batch: Sequence[Work]) -> list[Analysed]:
    """Compute the stale subjects of each segment."""
    from strainwatch.analyses.analyse import analyse_batch

    return analyse_batch(plan, batch)


@task(lambda batch: f"stage {segments_named(each.work for each in batch)}")
def stage_segments(store: Store, batch: Sequence[Analysed]) -> None:
    """Commit the segments' results, which readers see once they are published."""
    from strainwatch.analyses.analyse import stage_results

    stage_results(store, batch)
