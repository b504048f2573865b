"""Checking a whole store. It only reads, so it may run beside a monitor."""

from dataclasses import dataclass, field

from sqlalchemy import Connection, func, select

from strainwatch.analyses.details.recount import check_files, recount
from strainwatch.analyses.plan import Plan
from strainwatch.analyses.subject import DetailSubject
from strainwatch.flows.batches import in_batches
from strainwatch.flows.progress import progress
from strainwatch.flows.runner import Runner
from strainwatch.results.status import why_behind
from strainwatch.schemas.errors import StoreError
from strainwatch.store.files import find_files
from strainwatch.store.schema import objects, segments
from strainwatch.store.store import Store, open_store


@dataclass
class Verified:
    files: int = 0
    recounted: list[str] = field(default_factory=list)
    # Why no detail was recounted.
    not_recounted: str | None = None
    faults: list[str] = field(default_factory=list)


def verify_store(plan: Plan, runner: Runner, details: list[DetailSubject]) -> Verified:
    done = Verified()
    with open_store(plan.site) as store, store.reading() as connection:
        if connection.dialect.name == "sqlite":
            findings = connection.exec_driver_sql("PRAGMA integrity_check").scalars()
            done.faults += [f"The catalog is damaged: {each}" for each in findings if each != "ok"]
        files = find_files(connection, objects.c.state != "retired")
        with progress("Checking files", len(files)) as advance:
            batches = in_batches(files, lambda file: file.bytes, 32_000_000, runner.workers)
            for faults in runner.map(check_files, plan, batches):
                done.faults += filter(None, faults)
                done.files += len(faults)
                advance(len(faults))
        done.not_recounted = why_behind(connection, plan)
        if done.not_recounted is None:
            for source in dict.fromkeys(subject.source for subject in details):
                _recount(
                    store,
                    connection,
                    plan,
                    [each for each in details if each.source == source],
                    done,
                )
    done.faults = list(dict.fromkeys(done.faults))
    return done


def _recount(
    store: Store, connection: Connection, plan: Plan, details: list[DetailSubject], done: Verified
) -> None:
    total = connection.execute(
        select(func.count()).where(segments.c.source == details[0].source)
    ).scalar_one()
    with progress("Recounting", total) as advance:
        try:
            for fault in recount(store.folder, connection, plan, details):
                done.faults += [fault] if fault else []
                advance(fault is None)
        except StoreError as error:
            done.faults.append(str(error))
        else:
            done.recounted += [subject.name for subject in details]
