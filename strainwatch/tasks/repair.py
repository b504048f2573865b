"""The steps of a repair. They are called directly, as a person waits for them."""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path

from strainwatch.analyses.plan import Plan
from strainwatch.analyses.remaking import remake_files
from strainwatch.analyses.staleness import give_reason
from strainwatch.record.adoption import Adopted, Adoption
from strainwatch.record.mending import Mender
from strainwatch.record.rebuilding import decisions_of_other_store
from strainwatch.record.twins import join_recovered
from strainwatch.store.backup import copy_file
from strainwatch.store.faults import note_faults
from strainwatch.store.files import StoredFile, fault_of
from strainwatch.store.folder import Folder, LocalFolder
from strainwatch.store.garbage import ORIGINAL_KINDS
from strainwatch.store.store import Store


@dataclass
class Repaired:
    checked: int = 0
    from_backup: int = 0
    remade: int = 0
    is_rebuilt: bool = False
    # What came from the store's own files, and from those of another.
    adopted: Adopted | None = None
    taken_over: Adopted | None = None
    # Recovered inputs whose file is no longer in its source's folder.
    nameless: int = 0
    unknown_files: int = 0
    # Rows that nothing holds any more, and what else a lost catalog took with it.
    lost: list[str] = field(default_factory=list)
    lacks: list[str] = field(default_factory=list)
    # What was reported as missing, and is given up.
    accepted: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)


def copy_from_backup(
    store: Store, backup: Store, damaged: Sequence[StoredFile]
) -> list[StoredFile]:
    """Copy back the files that the backup has sound, and return the others."""
    left = []
    for file in damaged:
        if fault_of(backup.folder, file):
            left.append(file)
        else:
            copy_file(backup.folder, store.folder, file)
            with store.writing() as connection:
                note_faults(connection, {file.path: None})
    return left


def make_again(
    store: Store,
    plan: Plan,
    backup: Store | None,
    damaged: Sequence[StoredFile],
    accepts_loss: bool,
    done: Repaired,
) -> None:
    """Make samples again from what still has their rows, and the rest from the samples."""
    still_damaged = set()
    with tempfile.TemporaryDirectory(prefix="strainwatch-") as scratch:
        mender = Mender(plan.site, store.folder, LocalFolder(Path(scratch)), backup, accepts_loss)
        samples = groupby(
            (f for f in damaged if f.kind == "samples"), key=lambda f: (f.source, f.segment_ns)
        )
        for files in [
            *(list(own) for _, own in samples),
            *([f] for f in damaged if f.kind == "held"),
        ]:
            with store.writing() as connection:
                is_held = files[0].kind == "held"
                loss = (
                    mender.mend_held(connection, files[0])
                    if is_held
                    else mender.mend(connection, files)
                )
                if loss and accepts_loss:
                    give_reason(connection, plan.keys_on([files[0].source]), "samples lost")
            done.lost += [loss] if loss else []
            done.remade += 0 if loss else len(files)
            still_damaged |= {(f.source, f.segment_ns) for f in files if loss and not accepts_loss}
    # Without its samples a file cannot be made again, and taking it away would lower the figures.
    derived = [
        f
        for f in damaged
        if f.kind not in ORIGINAL_KINDS and (f.source, f.segment_ns) not in still_damaged
    ]
    with store.writing() as connection:
        remake_files(connection, derived)
    done.remade += len(derived)


def adopt_unknown_files(store: Store, plan: Plan) -> Adopted:
    with store.writing() as connection:
        return Adoption(connection, store.folder, plan.site, {}).adopt({})


def adopt_other_store(store: Store, plan: Plan, origin: Folder) -> Adopted:
    """Take in the rows that another store's folder has and this store lacks. That one is only read."""
    with store.writing() as connection:
        decisions = decisions_of_other_store(connection, origin)
        return Adoption(connection, store.folder, plan.site, decisions, origin).adopt({})


def join_recovered_inputs(store: Store) -> int:
    with store.writing() as connection:
        return join_recovered(connection, store.folder)
