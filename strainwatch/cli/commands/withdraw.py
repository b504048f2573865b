import argparse

from strainwatch.analyses.registry import load_plan
from strainwatch.cli.output import tell
from strainwatch.cli.site_output import add_site, finish_run
from strainwatch.flows.reprocessing import change_inputs
from strainwatch.flows.runner import direct_runner
from strainwatch.schemas.words import moment, plural


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument("old", metavar="FILE", nargs="+")
    parser.set_defaults(new=None)


def run(arguments: argparse.Namespace) -> int:
    plan = load_plan(arguments.site)
    outcome, withdrawn = change_inputs(plan, direct_runner(plan.site), arguments.new, arguments.old)
    for row in withdrawn:
        period = f"{moment(row.first_ns)} to {moment(row.last_ns)}"
        tell(f"Withdrew {plural(row.rows, 'row')} read from {row.path}, {period}.")
    return finish_run(plan, outcome)
