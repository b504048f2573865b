"""Checking a whole store. It only reads, so it may run beside a monitor."""

from dataclasses import dataclass, field

from strainwatch.analyses.details.recount import recount
from strainwatch.analyses.details.subject import DetailSubject
from strainwatch.analyses.plan import Plan, read_site
from strainwatch.analyses.staleness import why_behind
from strainwatch.flows.batches import in_batches
from strainwatch.flows.progress import progress
from strainwatch.flows.runner import Runner
from strainwatch.record.segments import segment_starts_ns
from strainwatch.schemas.errors import StoreError
from strainwatch.store.checks import catalog_faults, check_files
from strainwatch.store.files import IN_USE, find_files


@dataclass
class Verified:
    files: int = 0
    recounted: list[str] = field(default_factory=list)
    # Why no detail was recounted.
    not_recounted: str | None = None
    faults: list[str] = field(default_factory=list)


def verify_store(plan: Plan, runner: Runner, details: list[DetailSubject]) -> Verified:
    """Check the catalog and every file, and recount some details against the ledger."""
    with read_site(plan) as data:
        done = Verified(faults=catalog_faults(data.connection))
        files = find_files(data.connection, states=IN_USE)
        with progress("Checking files", len(files)) as advance:
            batches = in_batches(files, lambda file: file.bytes, 32_000_000, runner.workers)
            for faults in runner.map(check_files, plan.site, batches):
                done.faults += filter(None, faults)
                done.files += len(faults)
                advance(len(faults))
        done.not_recounted = why_behind(data.connection, plan)
        for source in () if done.not_recounted else dict.fromkeys(each.source for each in details):
            own = [each for each in details if each.source == source]
            segments_ns = segment_starts_ns(data.connection, source)
            with progress("Recounting", len(segments_ns)) as advance:
                try:
                    done.faults += recount(data, own, segments_ns, advance)
                    done.recounted += [each.name for each in own]
                except StoreError as error:
                    done.faults.append(str(error))
    done.faults = list(dict.fromkeys(done.faults))
    return done
