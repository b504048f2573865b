"""Keeping the store tidy: few files, and none that nothing refers to."""

import time
from dataclasses import dataclass, field

from strainwatch.analyses.day_sums import days_to_sum
from strainwatch.analyses.plan import Plan
from strainwatch.flows.batches import in_batches
from strainwatch.flows.progress import progress
from strainwatch.flows.runner import Runner
from strainwatch.flows.supervision import send_alerts
from strainwatch.record.segments import scattered_segments
from strainwatch.schemas.errors import StrainwatchError
from strainwatch.schemas.times import DAY_NS, HOUR_NS
from strainwatch.store.backup import Backup, last_backup
from strainwatch.store.garbage import last_compacted_ns
from strainwatch.store.store import Store
from strainwatch.tasks.segments import commit_segments, pack_segments
from strainwatch.tasks.upkeep import back_up_store, commit_days, delete_unused_files, sum_days

# A run that compacts unasked stays short, and leaves a reader or a backup a day for its files.
UNASKED_SEGMENTS = 200
UNASKED_KEEP_NS = DAY_NS


@dataclass
class Compacted:
    segments: int = 0
    deleted_files: int = 0
    deleted_bytes: int = 0
    unknown_files: int = 0
    failures: list[str] = field(default_factory=list)


def compact_store(
    store: Store,
    plan: Plan,
    runner: Runner,
    keep_ns: int,
    most_segments: int | None = None,
    deletes_unknown: bool = False,
) -> Compacted:
    """Merge small files, sum finished days, and delete what has been out of use for `keep_ns`."""
    done, scattered = Compacted(), scattered_segments(store)[:most_segments]
    with progress("Merging small files", len(scattered)) as advance:
        batches = in_batches(scattered, lambda _: 1, 20, runner.workers)
        for merged in runner.map(pack_segments, plan.site, batches):
            runner.call(commit_segments, store, plan, False, merged)
            done.failures += [each.failure for each in merged if each.failure]
            done.segments += sum(each.failure is None for each in merged)
            advance(len(merged))
    days = list(days_to_sum(store, plan))[:most_segments]
    with progress("Summing days", len(days)) as advance:
        for written in runner.map(sum_days, plan, in_batches(days, len, 500, runner.workers)):
            runner.call(commit_days, store, written)
            advance(len(written))
    collected = runner.call(delete_unused_files, store, plan, deletes_unknown, keep_ns)
    done.deleted_files, done.deleted_bytes, done.unknown_files = collected
    return done


def compact_when_due(store: Store, plan: Plan, runner: Runner) -> list[str]:
    """Compact a little if the site's interval has passed, and return what failed."""
    if time.time_ns() - last_compacted_ns(store) < plan.site.site.compact_every_hours * HOUR_NS:
        return []
    # Tidying must not hold an alert up.
    send_alerts(store, plan, runner)
    return compact_store(store, plan, runner, UNASKED_KEEP_NS, UNASKED_SEGMENTS).failures


def back_up_when_due(store: Store, plan: Plan, runner: Runner) -> list[str]:
    """Make the backup that the site file asks for if its interval has passed, and return what failed."""
    header = plan.site.site
    if header.backup is None:
        return []
    place, made_ns = last_backup(store)
    is_fresh = 0 <= time.time_ns() - made_ns < header.backup_every_hours * HOUR_NS
    if is_fresh and place == Backup(header.backup, plan.site.folder).place:
        return []
    send_alerts(store, plan, runner)
    try:
        faults = runner.call(back_up_store, store, plan.site, header.backup).faults
    except (StrainwatchError, OSError) as error:
        return [f"The backup failed: {error}"]
    return [f"The backup lacks a file: {fault}" for fault in faults]
