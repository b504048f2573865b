"""`strainwatch assess`: verdicts from a table, with no site and no store."""

import pkgutil
from importlib import import_module
from typing import Any

from strainwatch.cli import assess


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "assess",
        help="judge a spectrum, a traffic model or a dam's computed stresses",
        description="Assess from a table, with no site and no store.",
    )
    subjects = parser.add_subparsers(title="what to assess", metavar="SUBJECT", required=True)
    for module in pkgutil.iter_modules(assess.__path__):
        import_module(f"{assess.__name__}.{module.name}").add_parser(subjects)
