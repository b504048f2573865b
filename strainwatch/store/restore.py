"""Putting a backup into the store that a site file names."""

from pathlib import Path
from typing import Any

from sqlalchemy import select

from strainwatch.schemas.errors import StoreError, UsageError
from strainwatch.schemas.site import Site
from strainwatch.store import database
from strainwatch.store.backup import SITE_FILE_NAME, Backup, Copied, copy_file, inboxes
from strainwatch.store.copying import copy_tables
from strainwatch.store.faults import note_faults
from strainwatch.store.files import IN_USE, fault_of, find_files
from strainwatch.store.folder import LocalFolder, read_if_there, write_durably
from strainwatch.store.notes import BACKUPS_NAME, CHANNELS_NAME, write_note
from strainwatch.store.schema import header, inputs
from strainwatch.store.store import Store, lock_place
from strainwatch.store.succession import note_backup


def restore_site_file(path: Path, backup: Backup) -> bool:
    """Write the backup's site file if none is at the path, and return whether it did."""
    backup.whole_manifest()
    path = path if path.is_file() or path.suffix == ".toml" else path / SITE_FILE_NAME
    if path.exists():
        return False
    write_durably(path, backup.folder.read(SITE_FILE_NAME))
    return True


def restore(site: Site, backup: Backup) -> Copied:
    """Fill a store that has no inputs. The catalog comes last, so a broken-off restore can be repeated."""
    manifest, done = backup.whole_manifest(), Copied()
    with backup.opened() as saved, saved.reading() as source, lock_place(site) as store:
        _refuse_other_site(site, source.scalar(select(header.c.owner)), manifest)
        is_ready = _refuse_store_in_use(store, manifest["store_id"])
        faults = {}
        for file in find_files(source, states=IN_USE):
            done.files += 1
            if not fault_of(store.folder, file):
                continue
            if fault_of(backup.files, file):
                faults[file.path] = fault_of(store.folder, file)
                done.faults.append(
                    f"{backup.files.address(file.path)} is damaged or missing. Run `strainwatch repair`."
                )
            else:
                copy_file(backup.files, store.folder, file)
                done.new_files += 1
                done.new_bytes += file.bytes
        done.faults += _restore_inboxes(site, backup, manifest["inboxes"])
        with store.writing() as target:
            if not is_ready:
                database.create_catalog(target)
            copy_tables(source, target)
            note_faults(target, faults)
            target.execute(header.update().values(owner=None, has_noted_decisions=False))
            write_note(store.folder, CHANNELS_NAME, manifest.get("channels", {}))
            store.folder.delete(BACKUPS_NAME)
            store.mark(manifest["store_id"])
        note_backup(store, backup.place, manifest.get("made_ns"))
        store.take_over(site)
    return done


def _refuse_other_site(site: Site, owner: dict[str, Any] | None, manifest: dict[str, Any]) -> None:
    if manifest["site"] != site.name and (owner or {}).get("path") != str(site.path.resolve()):
        raise UsageError(
            f"{site.path}: site.name: the backup is of {manifest['site']!r}, not of {site.name!r}. "
            "If it is the same site, restore it under that name and rename it afterwards."
        )


def _refuse_store_in_use(store: Store, store_id: str) -> bool:
    """Refuse to write over any history, and return whether there is an empty catalog."""
    own_ids = {None, store_id}
    if is_ready := store.is_ready():
        with store.reading() as connection:
            own_ids.add(connection.scalar(select(header.c.store_id)))
            if connection.execute(select(inputs.c.id).limit(1)).first():
                raise StoreError(
                    f"{store.folder.address('')}: the store has a history, which a restore would "
                    "replace. Move it aside, or name an empty store and catalog. To mend it from "
                    "the backup, use `strainwatch repair`."
                )
    if store.marker() not in own_ids:
        raise StoreError(
            f"{store.folder.address('')}: these files belong to another store. Name an empty one."
        )
    return is_ready


def _restore_inboxes(site: Site, backup: Backup, saved: dict[str, Any]) -> list[str]:
    roots = {
        each: root
        for name, root in inboxes(site).items()
        for each in (name, *site.sources[name].was)
    }
    faults = []
    for name, entries in saved.items():
        if entries and name not in roots:
            faults.append(
                f"The inbox of {name!r} stays in the backup: the site file has no such stream."
            )
            continue
        for path, entry in entries.items():
            folder = LocalFolder(roots[name])
            try:
                data = backup.part(entry["sha256"], f"{path} of the inbox of {name!r}")
            except StoreError as error:
                faults.append(str(error))
                continue
            # What the listener has written since is newer.
            there = read_if_there(folder, path)
            if there is None or (there != data and data.startswith(there)):
                folder.write(path, data)
    return faults
