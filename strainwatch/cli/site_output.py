"""What the commands that work on a site share: their arguments, and the printed status."""

import argparse
from typing import TYPE_CHECKING

from strainwatch.analyses.plan import Plan
from strainwatch.cli.output import print_table, tell, visible
from strainwatch.report.summary import status_remarks, status_tables
from strainwatch.results.status import read_status
from strainwatch.schemas.words import plural, when

if TYPE_CHECKING:
    # It loads Polars, which `status` does without.
    from strainwatch.flows.supervision import Outcome


def add_site(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", metavar="SITE", help="the site file, or the folder of a site.toml")


def add_direct(parser: argparse.ArgumentParser) -> None:
    meaning = "run the same steps with no Prefect server"
    parser.add_argument("--direct", action="store_true", help=meaning)


def add_period(parser: argparse.ArgumentParser) -> None:
    forms = "a UTC date, 2024-05-01, or a time with its offset"
    parser.add_argument("--from", dest="start", metavar="TIME", help=forms)
    parser.add_argument("--to", dest="end", metavar="TIME", help="the end, which is not included")


def print_status(plan: Plan) -> None:
    status = read_status(plan)
    ingested = plural(status["files"]["ingested"], "file")
    last_run = f", last run {when(status['last_run'])} UTC" if status["last_run"] else ""
    print(f"{visible(status['site'])}: {ingested} ingested{last_run}\n")
    for table in status_tables(plan, status):
        print_table(*table)
    for remark in status_remarks(plan, status):
        print(visible(remark))


def tell_outcome(outcome: "Outcome") -> None:
    for path, reason in outcome.refused:
        tell(f"strainwatch: refused {path}: {reason}")
    for failure in (*outcome.notes, *outcome.warnings, *outcome.failures):
        tell(f"strainwatch: {failure}")
    for error in outcome.undelivered:
        tell(f"strainwatch: alert not delivered: {error}")
    tell(str(outcome))


def finish_run(plan: Plan, outcome: "Outcome") -> int:
    tell_outcome(outcome)
    print_status(plan)
    return outcome.exit_status


def unknown_files_remark(count: int) -> str:
    return (
        f"Unknown to the catalog, and kept: {plural(count, 'sample file')}. A run that was killed or is "
        "under way leaves such files, and so does a catalog older than its files. `strainwatch repair "
        "--adopt` takes their rows in; `strainwatch compact` deletes those that are mere copies."
    )
