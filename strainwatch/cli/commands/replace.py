import argparse

from strainwatch.cli.commands import withdraw
from strainwatch.cli.site_output import add_site

# To replace is to withdraw with a new file at hand. With none, it brings back what is named.
run = withdraw.run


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
    parser.set_defaults(undo=True)
