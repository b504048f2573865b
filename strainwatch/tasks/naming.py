"""How a task is shown in Prefect: the name of each of its runs, and its line in the log."""

from collections.abc import Callable, Iterable
from itertools import groupby
from typing import Any, NamedTuple, TypeVar

from strainwatch.record.discover import Arrival
from strainwatch.schemas.times import to_datetime
from strainwatch.schemas.words import some

F = TypeVar("F", bound=Callable[..., Any])


class Naming(NamedTuple):
    # The first takes the task's last argument, and the second its result.
    run_name: Callable[[Any], str]
    log_line: Callable[[Any], str] | None


NAMINGS: dict[Callable[..., Any], Naming] = {}


def task(
    run_name: Callable[[Any], str], log_line: Callable[[Any], str] | None = None
) -> Callable[[F], F]:
    """Mark a function as a task, which a `Runner` can run."""

    def mark(function: F) -> F:
        NAMINGS[function] = Naming(run_name, log_line)
        return function

    return mark


def files_named(arrivals: Iterable[Arrival]) -> str:
    """Name files by source, as in "deck: a.csv to f.csv (6 files)"."""
    parts = []
    for source, own in groupby(arrivals, key=lambda arrival: arrival.source):
        first, *rest = (arrival.path.rpartition("/")[2] for arrival in own)
        more = f" to {rest[-1]} ({len(rest) + 1:,} files)" if rest else ""
        parts.append(f"{source}: {first}{more}")
    return some(parts)


def segments_named(segments: Iterable[Any]) -> str:
    """Name the segments of anything with `source` and `segment_ns` by their first and last start."""
    parts = []
    for source, own in groupby(segments, key=lambda each: each.source):
        first, *rest = (f"{to_datetime(each.segment_ns):%Y-%m-%d %H:%M}" for each in own)
        parts.append(f"{source}: {first}" + (f" to {rest[-1]}" if rest else ""))
    return some(parts or ["nothing"])
