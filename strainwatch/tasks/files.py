"""The tasks on input files: finding, reading, registering and withdrawing them."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from strainwatch.alerts.review import ON_INPUT, review_alerts
from strainwatch.analyses.plan import Plan
from strainwatch.analyses.rules import Review
from strainwatch.analyses.staleness import give_reason
from strainwatch.record.discover import Arrival, Arrivals, discover
from strainwatch.schemas.site import Site
from strainwatch.schemas.words import plural, some
from strainwatch.store.disk import FileInUse
from strainwatch.store.store import Store
from strainwatch.tasks.naming import files_named, task

if TYPE_CHECKING:
    from strainwatch.record.ingest import Ingested
    from strainwatch.record.withdraw import Change, Withdrawal


@task(
    lambda site: f"discover {some([*site.sources] or ['nothing'])}",
    lambda found: f"Found {plural(len(found), 'file')} to read.",
)
def discover_files(store: Store, site: Site) -> Arrivals:
    """List the files that are new, changed, or to be tried again."""
    return discover(store, site)


@task(lambda batch: f"ingest {files_named(batch)}")
def ingest_files(site: Site, batch: Sequence[Arrival]) -> list[Ingested]:
    """Read files, and write their new rows as Parquet."""
    from strainwatch.record.ingest import read_arrivals

    return read_arrivals(site, batch)


@task(
    lambda batch: f"register {files_named(each.arrival for each in batch)}",
    lambda taken: (
        f"Took {plural(sum(each.new_rows for each in taken), 'row')} from {plural(len(taken), 'file')}."
    ),
)
def register_files(store: Store, plan: Plan, batch: Sequence[Ingested]) -> list[Ingested]:
    """Commit what was read, with the alerts on refused files and held rows."""
    from strainwatch.record.register import register_ingested
    from strainwatch.record.twins import join_recovered

    with store.writing() as connection:
        taken, copies = register_ingested(connection, plan.site, batch)
        starts_ns = {each.input["first_ns"] for each in taken if each.input and not each.continues}
        join_recovered(connection, store.folder, starts_ns - {None})
        revised = {
            old.source
            for each in taken
            for old in each.supersedes
            if old.is_outdated and old.read_with != (each.input or {})["read_with"]
        }
        give_reason(connection, plan.keys_on(revised), "settings changed")
        if any(each.refusal or each.held for each in batch):
            review_alerts(Review(connection, store.folder, plan), ON_INPUT)
    for file in copies:
        # It is not registered, so compaction collects one that is left.
        with suppress(FileInUse):
            store.folder.delete(file.path)
    return [each for each in taken if each.new_rows]


@task(lambda name: f"look again at {name}")
def look_again_at(store: Store, site: Site, name: str) -> None:
    """Have a file read though it seems unchanged."""
    from strainwatch.record.withdraw import look_again

    with store.writing() as connection:
        look_again(connection, site, name)


@task(lambda change: f"withdraw {some(change.old.names or ['inputs'])}")
def withdraw_inputs(store: Store, plan: Plan, change: Change) -> Withdrawal:
    """Take inputs out of the record or bring them back, and let a new one win every conflict."""
    from strainwatch.record.withdraw import change_record

    with store.writing() as connection:
        done = change_record(connection, plan.site, change)
        for source, reason in done.reasons.items():
            give_reason(connection, plan.keys_on([source]), reason)
    return done
