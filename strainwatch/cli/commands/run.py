import argparse

from strainwatch.analyses.registry import load_plan
from strainwatch.cli.site_output import add_direct, add_site, finish_run
from strainwatch.flows.launch import run_monitor


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add_direct(parser)


def run(arguments: argparse.Namespace) -> int:
    plan = load_plan(arguments.site)
    return finish_run(plan, run_monitor(plan, arguments.direct))
