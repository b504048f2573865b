"""What the commands that work on a site share: their arguments, and the printed status."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from strainwatch.cli.output import print_table, tell
from strainwatch.schemas.errors import UsageError

if TYPE_CHECKING:
    from strainwatch.analyses.plan import Plan
    from strainwatch.flows.supervision import Outcome


def add_site(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", metavar="SITE", help="the site file, or the folder of a site.toml")


def add_direct(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--direct", action="store_true", help="run the same steps with no Prefect server"
    )


def add_period(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--from",
        dest="start",
        metavar="TIME",
        help="a UTC date, 2024-05-01, or a time with its offset",
    )
    parser.add_argument("--to", dest="end", metavar="TIME", help="the end, which is not included")


def refuse_to_overwrite_input(plan: "Plan", target: Path) -> None:
    from strainwatch.connectors.discovery import list_matches
    from strainwatch.store.folder import S3_SCHEME

    if not target.exists():
        return
    site, resolved = plan.site, target.resolve()
    patterns = [
        each
        for source in site.sources.values()
        for each in source.path
        if not each.startswith(S3_SCHEME)
    ]
    is_input = any(
        target.samefile(site.folder / path) for path, _, _ in list_matches(patterns, site.folder)
    )
    is_stored = resolved.is_relative_to((site.folder / site.site.store).resolve())
    if is_input or is_stored or target.samefile(site.path):
        raise UsageError(f"{target} is one of the site's own files. Choose another name.")


def print_status(status: dict[str, Any]) -> None:
    from strainwatch.analyses.summary import when
    from strainwatch.report.summary import status_remarks, status_tables
    from strainwatch.schemas.words import plural

    ingested = plural(status["files"]["ingested"], "file")
    last_run = f", last run {when(status['last_run'])} UTC" if status["last_run"] else ""
    print(f"{status['site']}: {ingested} ingested{last_run}\n")
    for table in status_tables(status):
        print_table(*table)
    for remark in status_remarks(status):
        print(remark)


def tell_outcome(outcome: "Outcome") -> None:
    for path, reason in outcome.refused:
        tell(f"strainwatch: refused {path}: {reason}")
    for failure in outcome.failures:
        tell(f"strainwatch: {failure}")
    for error in outcome.undelivered:
        tell(f"strainwatch: alert not delivered: {error}")
    tell(str(outcome))


def finish_run(plan: "Plan", outcome: "Outcome") -> int:
    from strainwatch.results.status import read_status

    tell_outcome(outcome)
    print_status(read_status(plan))
    return outcome.exit_status
