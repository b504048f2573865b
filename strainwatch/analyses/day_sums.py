"""Summing a finished day's bins into one file, so that a report of years reads few."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import groupby

from strainwatch.analyses.plan import Plan
from strainwatch.schemas.errors import StoreError
from strainwatch.schemas.times import DAY_NS
from strainwatch.store.files import StoredFile, find_files, read_file, register, write_file
from strainwatch.store.schema import objects
from strainwatch.store.store import Store, open_store


def days_to_sum(store: Store) -> list[list[StoredFile]]:
    """The bins files of each such day. A source's latest day is still filling."""
    with store.reading() as connection:
        live = objects.c.kind.in_(("bins", "day-bins")), objects.c.state == "live"
        files = find_files(connection, *live)
    latest_day = {file.source: file.segment_ns // DAY_NS for file in files}
    days = groupby(files, key=lambda file: (file.source, file.segment_ns // DAY_NS))
    finished = (list(own) for (source, day), own in days if day < latest_day[source])
    return [own for own in finished if len(own) > 1 and all(file.kind == "bins" for file in own)]


def sum_days(plan: Plan, days: Sequence[list[StoredFile]]) -> list[StoredFile]:
    import polars as pl

    written = []
    with open_store(plan.site) as store:
        for files in days:
            # The day then stays as it is, and whoever reads the damaged file names it.
            with suppress(StoreError):
                bins = pl.concat(read_file(store.folder, file) for file in files)
                summed = bins.group_by("detail", "range_bin", "mean_bin", maintain_order=True).sum()
                day_ns = files[0].segment_ns // DAY_NS * DAY_NS
                written.append(
                    write_file(store.folder, "day-bins", files[0].source, day_ns, summed)
                )
    return written


def commit_days(store: Store, written: Sequence[StoredFile]) -> None:
    with store.writing() as connection:
        register(connection, written, "live")
