import argparse
from datetime import timedelta
from typing import Any

from strainwatch.analyses.registry import load_plan
from strainwatch.cli.output import print_json, tell, visible
from strainwatch.cli.site_output import add_sites, duration, print_status, site_names
from strainwatch.results.overview import LONGEST_PAUSE, overview, read_overview, worst_first
from strainwatch.results.status import read_status
from strainwatch.schemas.errors import UsageError
from strainwatch.schemas.site_file import names_one_site, site_paths
from strainwatch.schemas.words import when

MOST_REASONS = 5
LONGEST_REASON = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_sites(parser)
    parser.add_argument("--json", action="store_true", help="print everything, as JSON")
    parser.add_argument("--check", action="store_true", help="exit with 1 if a person is needed")
    meaning = "after this long without a run, such as 30m, a site counts as stopped (25h)"
    parser.add_argument("--max-age", metavar="TIME", help=meaning)


def run(arguments: argparse.Namespace) -> int:
    names, age = site_names(arguments), arguments.max_age
    longest_pause = LONGEST_PAUSE if age is None else duration("--max-age", age)[0]
    if names_one_site(names):
        return _one_site(names[0], arguments, longest_pause)
    entries = worst_first(read_overview(path, longest_pause) for path in site_paths(names))
    if arguments.json:
        print_json(entries)
    else:
        _print_lines(entries)
    return int(arguments.check and any(each["reasons"] for each in entries))


def _one_site(name: str, arguments: argparse.Namespace, longest_pause: timedelta) -> int:
    try:
        plan = load_plan(name)
        status = read_status(plan)
    except UsageError as error:
        # To a watchdog, a site file with a mistake is a site that needs a person.
        error.exit_status = 1 if arguments.check else error.exit_status
        raise
    if arguments.json:
        print_json(status)
    else:
        print_status(plan, status)
    reasons = overview(plan, status, longest_pause)["reasons"] if arguments.check else []
    for reason in reasons[:MOST_REASONS]:
        tell(f"strainwatch: a person is needed: {reason}")
    return int(bool(reasons))


def _print_lines(entries: list[dict[str, Any]]) -> None:
    """One line a site, never folded, so that it can be searched."""
    rows = [
        ["Site", "State", "Alerts", "Shortest life", "Dam", "Data until", "Last run, UTC", "Why"]
    ]
    for each in entries:
        why = " ".join("".join(each["reasons"][:1]).split())
        if len(why) > LONGEST_REASON:
            why = why[: LONGEST_REASON - 3] + "..."
        more = len(each["reasons"]) - 1
        rows.append(
            [
                " ".join(each["site"].split()),
                each["state"],
                "-" if each["open_alerts"] is None else f"{each['open_alerts']:,}",
                each.get("life") or "-",
                (each.get("dam_verdict") or "-").replace("-", " ").strip() or "-",
                *(when(each[key])[:16] for key in ("last_row", "last_run")),
                why + f" (and {more:,} more)" * (more > 0),
            ]
        )
    rows = [list(map(visible, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
