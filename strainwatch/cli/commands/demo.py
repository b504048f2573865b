import argparse
from pathlib import Path

from strainwatch.cli.demo.story import run_demo
from strainwatch.cli.site_output import add_direct


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", metavar="DIR", type=Path, nargs="?", default=Path("demo"), help="default: demo"
    )
    add_direct(parser)


def run(arguments: argparse.Namespace) -> int:

    return run_demo(arguments.folder, arguments.direct)
