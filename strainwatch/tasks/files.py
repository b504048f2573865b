"""The tasks on input files: finding, reading, registering and withdrawing them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from strainwatch.alerts.review import ON_INPUT, review_alerts
from strainwatch.analyses.plan import Plan
from strainwatch.analyses.rules import Review
from strainwatch.analyses.staleness import give_reason
from strainwatch.record.discover import Arrival, discover
from strainwatch.schemas.site import Site
from strainwatch.schemas.words import plural, some
from strainwatch.store.store import Store
from strainwatch.tasks.naming import files_named, task

if TYPE_CHECKING:
    from strainwatch.record.ingest import Ingested
    from strainwatch.record.withdraw import Withdrawal


@task(
    lambda site: f"discover {some([*site.sources] or ['nothing'])}",
    lambda found: f"Found {plural(len(found), 'file')} to read.",
)
def discover_files(store: Store, site: Site) -> list[Arrival]:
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

    with store.writing() as connection:
        taken, copies = register_ingested(connection, plan.site, batch)
        if any(each.refusal or each.held for each in batch):
            review_alerts(Review(connection, store.folder, plan), ON_INPUT)
    for file in copies:
        store.folder.delete(file.path)
    return taken


@task(lambda old: f"withdraw {some(old or ['earlier contents'])}")
def withdraw_inputs(store: Store, plan: Plan, new: str | None, old: list[str]) -> Withdrawal:
    """Take the old files out of the record, and let the new one, if any, win every conflict."""
    from strainwatch.record.withdraw import replace_file, withdraw_files

    with store.writing() as connection:
        if new is None:
            done = withdraw_files(connection, plan.site, old)
        else:
            done = replace_file(connection, plan.site, new, old)
        for source, reason in done.reasons.items():
            readers = [key for key, each in plan.subjects.items() if source in each.sources]
            give_reason(connection, readers, reason)
    return done
