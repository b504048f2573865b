import argparse
from pathlib import Path

from strainwatch.analyses.registry import load_plan
from strainwatch.cli.commands import backup
from strainwatch.cli.output import tell
from strainwatch.record.earlier_stores import note_store
from strainwatch.record.input_states import note_decisions
from strainwatch.store.backup import Backup
from strainwatch.store.restore import restore, restore_site_file
from strainwatch.store.store import lock_store

add_arguments = backup.add_arguments


def run(arguments: argparse.Namespace) -> int:
    saved = Backup(arguments.folder, Path.cwd())
    if restore_site_file(Path(arguments.site).absolute(), saved):
        tell("There was no site file, so the backup's was put in its place.")
    site = load_plan(arguments.site).site
    done = restore(site, saved)
    with lock_store(site) as store:
        note_decisions(store)
        note_store(store, site)
    return backup.finish(done, f"The store, as it was at {saved.whole_manifest()['made'][:19]}Z,")
