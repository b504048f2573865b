import argparse

from strainwatch.analyses.registry import load_plan
from strainwatch.cli.output import print_json
from strainwatch.cli.site_output import add_site, print_status
from strainwatch.results.status import read_status


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument("--json", action="store_true", help="print everything, as JSON")


def run(arguments: argparse.Namespace) -> int:
    plan = load_plan(arguments.site)
    if arguments.json:
        print_json(read_status(plan))
    else:
        print_status(plan)
    return 0
