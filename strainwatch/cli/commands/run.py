import argparse
from typing import Any

from strainwatch.cli.site_output import add_direct, add_site, finish_run


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser("run", help="take a site's new files and update its results")
    add_site(parser)
    add_direct(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    from strainwatch.analyses.registry import load_plan
    from strainwatch.flows.launch import run_monitor

    plan = load_plan(arguments.site)
    return finish_run(plan, run_monitor(plan, arguments.direct))
