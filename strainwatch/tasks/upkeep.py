"""The tasks that keep the store tidy. None changes a result."""

from collections.abc import Sequence

from strainwatch.analyses.day_sums import file_kinds, write_day_sums
from strainwatch.analyses.plan import Plan
from strainwatch.schemas.errors import StoreError
from strainwatch.schemas.site import Site
from strainwatch.schemas.words import plural
from strainwatch.store.backup import SCHEDULED_SHARE, Backup, Copied, back_up, last_backup
from strainwatch.store.files import StoredFile, register
from strainwatch.store.garbage import Collected, delete_garbage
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
def delete_unused_files(store: Store, plan: Plan, deletes_unknown: bool, keep_ns: int) -> Collected:
    """Delete the files that nothing refers to any more."""
    kinds = file_kinds(plan)
    return delete_garbage(
        store, [*kinds, *(f"day-{kind}" for kind in kinds)], keep_ns, deletes_unknown
    )


@task(lambda place: f"back up to {place}", lambda done: f"Copied {plural(done.new_files, 'file')}.")
def back_up_store(store: Store, site: Site, place: str) -> Copied:
    """Bring the site's scheduled backup up to date."""
    backup = Backup(place, site.folder)
    if last_backup(store)[0] == backup.place and backup.manifest() is None:
        raise StoreError(
            f"the backup in {backup.place} is gone. Mount its disk, or start it anew with `strainwatch backup`."
        )
    return back_up(store, site, backup, SCHEDULED_SHARE)
