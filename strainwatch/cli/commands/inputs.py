import argparse

from strainwatch.analyses.plan import read_site
from strainwatch.analyses.registry import load_plan
from strainwatch.cli.output import print_json, print_table
from strainwatch.cli.site_output import add_period, add_site
from strainwatch.results.inputs import list_inputs
from strainwatch.schemas.period import Period
from strainwatch.schemas.words import when


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add_period(parser)
    parser.add_argument("--source", metavar="S", help="only the inputs of this source")
    parser.add_argument("--json", action="store_true", help="print them as JSON")


def run(arguments: argparse.Namespace) -> int:
    plan, period = load_plan(arguments.site), Period.between(arguments.start, arguments.end)
    with read_site(plan) as data:
        listed = list_inputs(data.connection, plan.site, arguments.source, period)
    if arguments.json:
        print_json(listed)
        return 0
    rows = [
        [
            *(str(each[key]) for key in ("id", "source", "path")),
            each["state"] + ", outdated" * each["is_outdated"],
            *(when(each[key]) for key in ("start", "end")),
            *(f"{each[key]:,}" for key in ("rows", "held_rows")),
        ]
        for each in listed
    ]
    print_table(
        "", ["Id", "Source", "File", "State", "From, UTC", "To, UTC", "Rows", "Held"], rows, 6
    )
    return 0
