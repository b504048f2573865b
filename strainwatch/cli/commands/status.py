import argparse
from typing import Any

from strainwatch.cli.output import print_json
from strainwatch.cli.site_output import add_site, print_status


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser("status", help="show where everything stands")
    add_site(parser)
    parser.add_argument("--json", action="store_true", help="print everything, as JSON")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    from strainwatch.analyses.registry import load_plan
    from strainwatch.results.status import read_status

    plan = load_plan(arguments.site)
    if arguments.json:
        print_json(read_status(plan))
    else:
        print_status(plan)
    return 0
