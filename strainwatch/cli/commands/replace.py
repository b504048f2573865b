import argparse

from strainwatch.cli.commands import withdraw
from strainwatch.cli.site_output import add_site


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add = parser.add_argument
    add(
        "new",
        metavar="FILE",
        nargs="?",
        help="the right file, where its source finds it, or its id",
    )
    add("old", metavar="OLD", nargs="*", help="the wrong files or ids, if they have other names")
    withdraw.add_choice(parser)


def run(arguments: argparse.Namespace) -> int:
    names = [*filter(None, [arguments.new]), *arguments.old, *arguments.late_names]
    # With no file at hand, it brings back what the period or the source names.
    return withdraw.change(arguments, names[0] if names else None, names[1:], undoes=not names)
