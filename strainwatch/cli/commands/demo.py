import argparse
from pathlib import Path
from typing import Any

from strainwatch.cli.site_output import add_direct


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser("demo", help="simulate a site and monitor it")
    parser.add_argument(
        "folder", metavar="DIR", type=Path, nargs="?", default=Path("demo"), help="default: demo"
    )
    add_direct(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    from strainwatch.cli.demo.story import run_demo

    return run_demo(arguments.folder, arguments.direct)
