"""Summing a finished day's segment files into one, so that a report of years reads few."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import groupby

from strainwatch.analyses.plan import Plan
from strainwatch.schemas.errors import StoreError
from strainwatch.schemas.times import DAY_NS, day_of
from strainwatch.store.files import StoredFile, find_files, read_file, write_file
from strainwatch.store.store import Store, open_store


def file_kinds(plan: Plan) -> dict[str, tuple[str, ...]]:
    """Every kind of segment file, with the columns by which a day of it is summed."""
    files = (item for each in plan.analyses for item in each.segment_files().items())
    return {kind: file.summed_by for kind, file in files}


def days_to_sum(store: Store, plan: Plan) -> Iterator[list[StoredFile]]:
    """The files of each finished day that has several of one kind, and no sum yet."""
    for kind in (kind for kind, summed_by in file_kinds(plan).items() if summed_by):
        with store.reading() as connection:
            files = find_files(connection, (kind, f"day-{kind}"))
        latest_day = {file.source: file.segment_ns // DAY_NS for file in files}
        days = groupby(files, key=lambda file: (file.source, file.segment_ns // DAY_NS))
        finished = (list(own) for (source, day), own in days if day < latest_day[source])
        yield from (own for own in finished if len(own) > 1 and all(f.kind == kind for f in own))


def write_day_sums(plan: Plan, days: Sequence[list[StoredFile]]) -> list[StoredFile]:
    import polars as pl

    written = []
    with open_store(plan.site) as store:
        for files in days:
            kind, source, day_ns = files[0].kind, files[0].source, day_of(files[0].segment_ns)
            # The day then stays as it is, and whoever reads the damaged file names it.
            with suppress(StoreError):
                rows = pl.concat(read_file(store.folder, file) for file in files)
                summed = rows.group_by(file_kinds(plan)[kind], maintain_order=True).sum()
                written.append(write_file(store.folder, f"day-{kind}", source, day_ns, summed))
    return written
