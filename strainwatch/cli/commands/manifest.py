import argparse
from pathlib import Path
from typing import Any

from strainwatch.cli.output import tell
from strainwatch.cli.site_output import add_site


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser("manifest", help="list the store's files for DuckDB or pandas")
    add_site(parser)
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="DIR")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    from strainwatch.analyses.plan import read_site
    from strainwatch.analyses.registry import load_plan
    from strainwatch.results.manifest import write_manifest

    with read_site(load_plan(arguments.site)) as data:
        write_manifest(data, arguments.output)
    tell(f"Wrote views.sql and files.json in {arguments.output}")
    return 0
