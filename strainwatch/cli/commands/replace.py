import argparse

from strainwatch.cli.commands import withdraw
from strainwatch.cli.site_output import add_site

# To replace is to withdraw with a new file at hand.
run = withdraw.run


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add = parser.add_argument
    add("new", metavar="FILE", help="the right file, where its source finds it")
    add("old", metavar="OLD", nargs="*", help="the wrong ones, if they have other names")
