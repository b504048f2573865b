"""Dividing work among the workers. A batch is one task and one transaction."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import TypeVar

from strainwatch.analyses.staleness import Work

T = TypeVar("T")

# About a second or more of work, and little to lose in a crash.
BATCH_BYTES = 128_000_000
BATCH_VALUES = 48_000_000
BATCH_ITEMS = 200


def work_batches(work: Sequence[Work], workers: int) -> Iterator[list[Work]]:
    for _, own in groupby(work, key=lambda each: each.source):
        yield from in_batches(
            list(own), lambda each: each.rows * len(each.subjects), BATCH_VALUES, workers
        )


def in_batches(
    items: Sequence[T], weight: Callable[[T], int], most_weight: int, workers: int
) -> Iterator[list[T]]:
    """Group consecutive items in batches of about equal weight that keep every worker busy."""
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
