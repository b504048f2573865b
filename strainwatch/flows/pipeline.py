"""The one pipeline: take what is new, recompute what is stale, fold from the earliest change."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import TypeVar

from strainwatch.flows.progress import progress
from strainwatch.flows.runner import Runner
from strainwatch.schemas.words import plural
from strainwatch.store.plan import Plan
from strainwatch.store.status import missing_columns
from strainwatch.store.store import Store, lock_store
from strainwatch.tasks.discover import Arrival, discover
from strainwatch.tasks.publish import publish
from strainwatch.tasks.stale import (
    Work,
    follow_site_file,
    segment_lengths_ns,
    stale_work,
    unmerged_segments,
)

T = TypeVar("T")

# A batch is one task and one transaction: about a second or more of work, and little to lose.
BATCH_BYTES = 128_000_000
BATCH_VALUES = 48_000_000
BATCH_ITEMS = 200


@dataclass
class Outcome:
    files: int = 0
    rows: int = 0
    segments: int = 0
    # Refused in this run: path and reason.
    refused: list[tuple[str, str]] = field(default_factory=list)
    # What kept results from being made.
    failures: list[str] = field(default_factory=list)

    @property
    def exit_status(self) -> int:
        return 1 if self.refused or self.failures else 0

    def __str__(self) -> str:
        taken = f"Took {plural(self.rows, 'row')} from {plural(self.files, 'file')}"
        refused = f", refused {plural(len(self.refused), 'file')}" if self.refused else ""
        if not (self.files or self.refused or self.segments):
            return "Nothing new."
        return f"{taken}{refused}, computed {plural(self.segments, 'segment')}."


def monitor_site(plan: Plan, runner: Runner) -> Outcome:
    outcome = Outcome()
    with lock_store(plan.site) as store:
        take_new_files(store, plan, runner, outcome)
        bring_up_to_date(store, plan, runner, outcome)
    return outcome


def take_new_files(store: Store, plan: Plan, runner: Runner, outcome: Outcome) -> None:
    arrivals = runner.call(discover, store, plan.site)
    if not arrivals:
        return
    # Each stage loads its libraries only when it has work, so that an idle run is quick.
    from strainwatch.tasks.ingest import ingest_files
    from strainwatch.tasks.register import register_ingested

    with progress("Reading files", len(arrivals)) as advance:
        for wave in _waves(store, arrivals):
            batches = in_batches(wave, lambda arrival: arrival.size, BATCH_BYTES, runner.workers)
            for batch in runner.map(ingest_files, plan.site, batches):
                taken = runner.call(register_ingested, store, plan.site, batch)
                outcome.files += len(taken)
                outcome.rows += sum(each.new_rows for each in taken)
                outcome.refused += [
                    (each.arrival.path, each.refusal) for each in batch if each.refusal
                ]
                advance(len(batch))


def _waves(store: Store, arrivals: Sequence[Arrival]) -> Iterator[list[Arrival]]:
    """A source's files go one by one until one has rows and so fixes the grid of segments."""
    rest = []
    gridded: set[str] = set()
    for arrival in arrivals:
        if arrival.source not in gridded:
            with store.reading() as connection:
                gridded = set(segment_lengths_ns(connection))
        if arrival.source in gridded:
            rest.append(arrival)
        else:
            yield [arrival]
    yield rest


def bring_up_to_date(store: Store, plan: Plan, runner: Runner, outcome: Outcome) -> None:
    runner.call(follow_site_file, store, plan)
    if unmerged := unmerged_segments(store):
        from strainwatch.tasks.merge import commit_merged, merge_segments

        with progress("Merging segments", len(unmerged)) as advance:
            batches = in_batches(unmerged, lambda _: 1, BATCH_ITEMS, runner.workers)
            for merged in runner.map(merge_segments, plan, batches):
                runner.call(commit_merged, store, plan, merged)
                outcome.failures += [each.failure for each in merged if each.failure]
                advance(len(merged))
    if work := stale_work(store):
        from strainwatch.tasks.analyse import analyse_segments, stage_results

        with progress("Counting segments", len(work)) as advance:
            for analysed in runner.map(analyse_segments, plan, work_batches(work, runner.workers)):
                runner.call(stage_results, store, analysed)
                outcome.segments += sum(each.failure is None for each in analysed)
                outcome.failures += [each.failure for each in analysed if each.failure]
                advance(len(analysed))
    runner.call(publish, store, plan)
    with store.reading() as connection:
        outcome.failures = list(
            dict.fromkeys([*outcome.failures, *missing_columns(connection, plan)])
        )


def work_batches(work: Sequence[Work], workers: int) -> Iterator[list[Work]]:
    for _, own in groupby(work, key=lambda each: each.source):
        yield from in_batches(
            list(own), lambda each: each.rows * len(each.subjects), BATCH_VALUES, workers
        )


def in_batches(
    items: Sequence[T], weight: Callable[[T], int], most_weight: int, workers: int
) -> Iterator[list[T]]:
    """Consecutive items, in batches of about equal weight that keep every worker busy."""
    total = sum(map(weight, items))
    rounds = max(-(-total // (most_weight * workers)), 1)
    share = total / (rounds * workers)
    batch: list[T] = []
    load = 0.0
    for item in items:
        batch.append(item)
        load += weight(item)
        if load >= share > 0 or len(batch) == BATCH_ITEMS:
            yield batch
            batch, load = [], load % share if load >= share > 0 else 0
    if batch:
        yield batch
