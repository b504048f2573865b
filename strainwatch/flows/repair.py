"""Repairing a store: its catalog first, then its files, and then the results that follow."""

from contextlib import ExitStack
from pathlib import Path

from strainwatch.analyses.plan import Plan
from strainwatch.flows.pipeline import bring_up_to_date, take_new_files
from strainwatch.flows.progress import progress
from strainwatch.flows.runner import Runner
from strainwatch.flows.supervision import Outcome, supervised
from strainwatch.record.earlier_readings import accept_earlier_readings
from strainwatch.record.losses import accept_losses
from strainwatch.record.rebuilding import rebuild_catalog, set_damaged_catalog_aside
from strainwatch.schemas.errors import StoreError, StrainwatchError, UsageError
from strainwatch.store.backup import Backup, last_backup
from strainwatch.store.faults import note_faults
from strainwatch.store.files import IN_USE, StoredFile, fault_of, find_files
from strainwatch.store.folder import Folder, open_folder, place_of, read_if_there
from strainwatch.store.garbage import ORIGINAL_KINDS, unknown_samples
from strainwatch.store.notes import CHANNELS_NAME, read_note
from strainwatch.store.store import MARKER_NAME, Store, lock_place
from strainwatch.store.succession import backup_places
from strainwatch.tasks import repair
from strainwatch.tasks.repair import Repaired


def repair_site(
    plan: Plan,
    runner: Runner,
    backup_place: str | None,
    adopts: bool,
    accepts_loss: bool,
    other_store: str | None = None,
) -> tuple[Outcome, Repaired]:
    """Make damaged or missing parts again. Rows that nothing holds are given up only if asked."""
    site, done = plan.site, Repaired()
    origin = None if other_store is None else _other_store(other_store, plan)
    with ExitStack() as stack:
        store = stack.enter_context(lock_place(site))
        if aside := set_damaged_catalog_aside(store):
            done.lacks.append(f"the damaged catalog, which is kept as {aside}")
        is_ready = store.is_ready()
        backup = _open_backup(stack, store, plan, backup_place, is_ready, done)
        if not is_ready:
            done.adopted, lacks = rebuild_catalog(store, site, backup)
            done.is_rebuilt, done.lacks = True, done.lacks + lacks
        store.take_over(site, may_lack_files=True)
        with supervised(plan, runner, store) as (_, outcome):
            if adopts and is_ready:
                done.adopted = repair.adopt_unknown_files(store, plan)
            # Files that have moved are found, and those with outdated rows are read again.
            take_new_files(store, plan, runner, outcome)
            if origin:
                done.taken_over = repair.adopt_other_store(store, plan, origin)
            damaged = _damaged_files(store, done)
            left = repair.copy_from_backup(store, backup, damaged) if backup else damaged
            done.from_backup = len(damaged) - len(left)
            repair.make_again(store, plan, backup, left, accepts_loss, done)
            done.nameless = repair.join_recovered_inputs(store)
            if accepts_loss:
                accept_earlier_readings(store)
                # What an edit takes from the results shows only once they follow it.
                bring_up_to_date(store, plan, runner, Outcome())
                done.accepted = accept_losses(store, site)
            bring_up_to_date(store, plan, runner, outcome)
            with store.reading() as connection:
                done.unknown_files = len(unknown_samples(connection, store.folder))
    return outcome, done


def _other_store(place: str, plan: Plan) -> Folder:
    site = plan.site
    folder, own = open_folder(place, Path.cwd()), open_folder(site.site.store, site.folder)
    if place_of(folder) == place_of(own):
        raise UsageError(f"--adopt-from: {place} is the site's own store. For that, use --adopt.")
    if not any(next(folder.walk(kind), None) for kind in ORIGINAL_KINDS):
        raise UsageError(
            f"--adopt-from: {place} has no samples. Give a store's folder, which has `samples` in it."
        )
    name = read_note(folder, CHANNELS_NAME).get("site", site.name)
    if name != site.name and read_if_there(folder, MARKER_NAME) != read_if_there(own, MARKER_NAME):
        raise UsageError(
            f"--adopt-from: {place} is a store of the site {name!r}, not of {site.name!r}. If it is "
            "the same site, adopt it under that name and rename it afterwards."
        )
    return folder


def _open_backup(
    stack: ExitStack, store: Store, plan: Plan, asked: str | None, is_ready: bool, done: Repaired
) -> Store | None:
    """The backup that was asked for, or else the latest that is there of those known."""
    last = last_backup(store)[0] if is_ready else None
    known = filter(None, [*backup_places(store.folder), last, plan.site.site.backup])
    backups = (
        [Backup(asked, Path.cwd())] if asked else [Backup(at, plan.site.folder) for at in known]
    )
    for backup in {each.place: each for each in backups}.values():
        try:
            if store.marker() not in (None, backup.whole_manifest()["store_id"]):
                raise StoreError(f"{backup.place} holds the backup of another store.")
            return stack.enter_context(backup.opened())
        except StrainwatchError as error:
            if asked:
                raise
            done.remarks.append(f"A backup could not be used: {error}")
    return None


def _damaged_files(store: Store, done: Repaired) -> list[StoredFile]:
    with store.reading() as connection:
        files = find_files(connection, states=IN_USE)
    faults = {}
    with progress("Checking files", len(files)) as advance:
        for file in files:
            faults[file.path] = fault_of(store.folder, file)
            advance(1)
    with store.writing() as connection:
        note_faults(connection, faults)
    done.checked = len(files)
    return [file for file in files if faults[file.path]]
