import argparse
import sys

from strainwatch.alerts.outbox import check_targets
from strainwatch.alerts.stoppages import load_or_tell
from strainwatch.analyses.registry import load_plan
from strainwatch.cli.site_output import add_direct, add_site, finish_run
from strainwatch.flows.launch import run_monitor
from strainwatch.flows.time_limit import time_limited


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add_direct(parser)


def run(arguments: argparse.Namespace) -> int:
    # At a terminal, whoever made a slip in the site file sees it.
    plan = load_plan(arguments.site) if sys.stderr.isatty() else load_or_tell(arguments.site)
    with time_limited(plan.site):
        outcome = run_monitor(plan, arguments.direct)
    outcome.notes += [] if outcome.undelivered else check_targets(plan.site)
    return finish_run(plan, outcome)
