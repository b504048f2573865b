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
    from strainwatch.analyses.plan import load_plan
    from strainwatch.results.manifest import write_manifest
    from strainwatch.store.store import open_store

    plan = load_plan(arguments.site)
    with open_store(plan.site) as store, store.reading() as connection:
        write_manifest(store.folder, connection, plan, arguments.output)
    tell(f"Wrote views.sql and files.json in {arguments.output}")
    return 0
