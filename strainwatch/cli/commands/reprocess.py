import argparse
import tomllib
from typing import Any

from strainwatch.analyses.details.state import load_detail
from strainwatch.analyses.details.subject import detail_subjects
from strainwatch.analyses.plan import Plan, read_site
from strainwatch.analyses.registry import load_plan
from strainwatch.cli.output import print_json, print_table
from strainwatch.cli.site_output import add_direct, add_period, add_site, tell_outcome
from strainwatch.flows.launch import run_reprocess
from strainwatch.flows.runner import direct_runner
from strainwatch.flows.what_if import what_if
from strainwatch.schemas.errors import UsageError
from strainwatch.schemas.words import figure

Figures = dict[str, dict[str, Any]]
KEYS = ("curve", "damage", "cycles", "max_range_mpa")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add_direct(parser)
    add = parser.add_argument
    add("--detail", action="append", metavar="D", help="may be repeated; default: everything")
    add_period(parser)
    add("--dry-run", action="store_true", help="show the damage; change nothing, alert nobody")
    tried = (
        "with --dry-run: try a detail's key without editing the site file, as in curve=EN1993:56"
    )
    add("--set", action="append", default=[], metavar="KEY=VALUE", help=tried)
    add("--json", action="store_true")


def run(arguments: argparse.Namespace) -> int:
    if arguments.set and not arguments.dry_run:
        raise UsageError("--set goes with --dry-run. To keep a setting, put it in the site file")
    if arguments.dry_run and (arguments.start or arguments.end):
        raise UsageError("--dry-run answers for the whole record; leave out --from and --to")
    plan = load_plan(arguments.site)
    asked = arguments.detail or [None]
    names = [each.name for name in asked for each in detail_subjects(plan, name)]
    if arguments.dry_run and not names:
        raise UsageError(f"{plan.site.path} has no details, and --dry-run leaves dams out")
    before, status = _figures(plan, names), 0
    if arguments.dry_run:
        after = _tried(plan, names, arguments.set)
    else:
        outcome = run_reprocess(
            plan, arguments.direct, arguments.detail, arguments.start, arguments.end
        )
        tell_outcome(outcome)
        after, status = _figures(plan, names), outcome.exit_status
    sides = {"before": before, "after": after}
    changes = {
        name: {side: {key: found[name][key] for key in KEYS} for side, found in sides.items()}
        for name in names
    }
    if arguments.json:
        print_json({"dry_run": arguments.dry_run, "details": changes})
    elif changes:
        title = "Not all was reprocessed: see above" if status else "Reprocessed"
        title = "Dry run: the store is unchanged" if arguments.dry_run else title
        header = ["Detail", "Curve", "Damage before", "Damage after", "Change"]
        print_table(title, header, [_row(name, **change) for name, change in changes.items()], 2)
    return status


def _figures(plan: Plan, names: list[str]) -> Figures:
    with read_site(plan) as data:
        return {name: load_detail(data.connection, plan, name).figures() for name in names}


def _tried(plan: Plan, names: list[str], assignments: list[str]) -> Figures:
    changes = dict(map(_parse, assignments))
    plan = load_plan(plan.site.path, dict.fromkeys(names, changes))
    details = [subject for subject in detail_subjects(plan) if subject.name in names]
    return {each.name: each.figures() for each in what_if(plan, direct_runner(plan.site), details)}


def _parse(assignment: str) -> tuple[str, Any]:
    key, equals, text = (part.strip() for part in assignment.partition("="))
    if not equals:
        raise UsageError(f"--set {assignment}: write KEY=VALUE, as in gamma_mf=1.35")
    try:
        return key, tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return key, text


def _row(name: str, before: dict[str, Any], after: dict[str, Any]) -> list[str]:
    curves = " to ".join(dict.fromkeys((before["curve"], after["curve"])))
    old, new = before["damage"], after["damage"]
    change = f"{(new / old - 1) * 100:+.1f} %" if old and new is not None else "-"
    damages = ["no data" if each is None else figure(each, 4) for each in (old, new)]
    return [name, curves, *damages, change]
