"""The tasks that keep the store tidy. None changes a result."""

from collections.abc import Sequence

from strainwatch.analyses.day_sums import file_kinds, write_day_sums
from strainwatch.analyses.plan import Plan
from strainwatch.schemas.words import plural
from strainwatch.store.files import StoredFile, register
from strainwatch.store.garbage import delete_garbage
from strainwatch.store.store import Store
from strainwatch.tasks.naming import segments_named, task


@task(lambda days: f"sum {segments_named(files[0] for files in days)}")
def sum_days(plan: Plan, days: Sequence[list[StoredFile]]) -> list[StoredFile]:
    """Sum the segment files of each finished day into one."""
    return write_day_sums(plan, days)


@task(lambda written: f"commit sums of {segments_named(written)}")
def commit_days(store: Store, written: Sequence[StoredFile]) -> None:
    """Commit the summed days."""
    with store.writing() as connection:
        register(connection, written, "live")


@task(lambda _: "delete unused files", lambda gone: f"Deleted {plural(gone[0], 'unused file')}.")
def delete_unused_files(store: Store, plan: Plan, keep_ns: int) -> tuple[int, int]:
    """Delete the files that nothing refers to any more, and return their number and bytes."""
    kinds = file_kinds(plan)
    return delete_garbage(store, [*kinds, *(f"day-{kind}" for kind in kinds)], keep_ns)
