import argparse
from pathlib import Path

from strainwatch.analyses.registry import load_plan
from strainwatch.cli.output import tell
from strainwatch.cli.site_output import add_site
from strainwatch.connectors.outputs import refuse_to_overwrite_input
from strainwatch.report.display import units_named
from strainwatch.report.page import write_report
from strainwatch.schemas.errors import UsageError
from strainwatch.schemas.period import Period


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add = parser.add_argument
    add("-o", "--output", type=Path, required=True, metavar="FILE", help="such as report.html")
    add("--from", dest="start", metavar="DATE", help="the first UTC day, as in 2024-05-01")
    add("--to", dest="end", metavar="DATE", help="the end, which is not included: 2024-06-01")
    add("--units", choices=["si", "us"], default="si", help="MPa and m, or ksi and ft (default si)")


def run(arguments: argparse.Namespace) -> int:
    period, target = Period.of_days(arguments.start, arguments.end), arguments.output
    plan = load_plan(arguments.site)
    refuse_to_overwrite_input(plan.site, target)
    if target.suffix.lower() == ".pdf":
        raise UsageError(
            f"{target}: the report is HTML. Write a .html file, and print it from a browser."
        )
    snapshot = write_report(plan, target, period, units_named(arguments.units))
    for problem in snapshot.faults + snapshot.problems:
        tell(f"Problem: {problem}")
    tell(f"Wrote {target}")
    return 1 if snapshot.faults else 0
