import argparse
from pathlib import Path

from strainwatch.analyses.registry import load_plan
from strainwatch.cli.output import tell
from strainwatch.cli.site_output import add_site
from strainwatch.schemas.words import figure, plural
from strainwatch.store.backup import Backup, Copied, back_up
from strainwatch.store.store import open_store


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site_and_folder(parser)
    meaning = "write over a backup that has what this store lacks"
    parser.add_argument("--accept-loss", action="store_true", help=meaning)


def add_site_and_folder(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument("folder", metavar="DIR", help="the backup's folder, or s3://BUCKET/PREFIX")


def run(arguments: argparse.Namespace) -> int:
    site, backup = load_plan(arguments.site).site, Backup(arguments.folder, Path.cwd())
    with open_store(site) as store:
        done = back_up(store, site, backup, accepts_loss=arguments.accept_loss)
    return finish(done, f"The backup in {backup.place}")


def finish(done: Copied, what: str) -> int:
    for fault in done.faults:
        tell(f"strainwatch: {fault}")
    state = (
        f"is NOT whole: {plural(len(done.faults), 'part')} could not be copied"
        if done.faults
        else "is whole"
    )
    copied = f"{done.new_files:,} of them copied now ({figure(done.new_bytes / 1e6)} MB)"
    print(f"{what} {state}. Checked {plural(done.files, 'file')}, {copied}.")
    return 1 if done.faults else 0
