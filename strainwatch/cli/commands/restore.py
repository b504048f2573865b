import argparse
from pathlib import Path

from strainwatch.analyses.registry import load_plan
from strainwatch.cli.commands import backup
from strainwatch.cli.output import tell
from strainwatch.record.earlier_stores import missing_stores, note_older_catalog
from strainwatch.record.input_states import note_decisions
from strainwatch.store.backup import Backup
from strainwatch.store.restore import restore, restore_site_file
from strainwatch.store.store import lock_store

add_arguments = backup.add_site_and_folder


def run(arguments: argparse.Namespace) -> int:
    saved = Backup(arguments.folder, Path.cwd())
    if restore_site_file(Path(arguments.site).absolute(), saved):
        tell("There was no site file, so the backup's was put in its place.")
    site = load_plan(arguments.site).site
    done = restore(site, saved)
    with lock_store(site) as store:
        note_decisions(store)
        note_older_catalog(store, site)
        with store.reading() as connection:
            missed = dict(missing_stores(connection, site))
    tell(
        "What was withdrawn, replaced or acknowledged after the backup is undone. The next run reads "
        "the logger's later files again, if they are still there."
    )
    for sentence in missed.values():
        tell(f"strainwatch: {sentence}")
    return backup.finish(done, f"The store, as it was at {saved.whole_manifest()['made'][:19]}Z,")
