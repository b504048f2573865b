"""`withdraw` and `replace`."""

import argparse
from typing import Any

from strainwatch.cli.output import tell
from strainwatch.cli.site_output import add_site, finish_run


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser("withdraw", help="take a file's samples out of the results")
    add_site(parser)
    parser.add_argument("old", metavar="FILE", nargs="+")
    parser.set_defaults(run=run, new=None)
    parser = subparsers.add_parser(
        "replace",
        help="let a corrected file replace what was stored, or bring back a withdrawn one",
    )
    add_site(parser)
    parser.add_argument("new", metavar="FILE", help="the right file, where its source finds it")
    parser.add_argument(
        "old", metavar="OLD", nargs="*", help="the wrong ones, if they have other names"
    )
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    from strainwatch.analyses.registry import load_plan
    from strainwatch.flows.reprocessing import change_inputs
    from strainwatch.flows.runner import direct_runner
    from strainwatch.schemas.words import moment, plural

    plan = load_plan(arguments.site)
    outcome, withdrawn = change_inputs(plan, direct_runner(plan.site), arguments.new, arguments.old)
    for row in withdrawn:
        period = f"{moment(row.first_ns)} to {moment(row.last_ns)}"
        tell(f"Withdrew {plural(row.rows, 'row')} read from {row.path}, {period}.")
    return finish_run(plan, outcome)
