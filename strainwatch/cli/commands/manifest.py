import argparse
from pathlib import Path

from strainwatch.analyses.plan import read_site
from strainwatch.analyses.registry import load_plan
from strainwatch.cli.output import tell
from strainwatch.cli.site_output import add_site
from strainwatch.results.manifest import write_manifest


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="DIR")


def run(arguments: argparse.Namespace) -> int:
    with read_site(load_plan(arguments.site)) as data:
        write_manifest(data, arguments.output)
    tell(f"Wrote views.sql and files.json in {arguments.output}")
    return 0
