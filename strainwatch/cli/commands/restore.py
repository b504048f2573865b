import argparse
from pathlib import Path

from strainwatch.analyses.registry import load_plan
from strainwatch.cli.commands import backup
from strainwatch.cli.output import tell
from strainwatch.store.backup import Backup
from strainwatch.store.restore import restore, restore_site_file

add_arguments = backup.add_arguments


def run(arguments: argparse.Namespace) -> int:
    saved = Backup(arguments.folder, Path.cwd())
    if restore_site_file(Path(arguments.site).absolute(), saved):
        tell("There was no site file, so the backup's was put in its place.")
    done = restore(load_plan(arguments.site).site, saved)
    return backup.finish(done, f"The store, as it was at {saved.whole_manifest()['made'][:19]}Z,")
