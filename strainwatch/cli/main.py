"""The entry point: loads the chosen command and turns errors into messages and exit statuses."""

import argparse
import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from strainwatch.cli.output import print_to_file, tell
from strainwatch.schemas.errors import StrainwatchError, suggest
from strainwatch.schemas.manual import pointer
from strainwatch.schemas.version import __version__

INTERRUPTED = 130

# Each is the module of that name in `cli/commands`, with `add_arguments` and `run`.
COMMANDS = {
    "alerts": "list and acknowledge alerts, or send a test",
    "assess": "judge a spectrum, a traffic model, a crack, a member or a dam's computed stresses",
    "backup": "make or update a checked copy of a site's store",
    "compact": "merge the store's small files and delete unused ones",
    "count": "count cycles and damage straight from files",
    "curves": "list the S-N curves and the orthotropic deck details",
    "dashboard": "serve the live view: all sites, their traces and their alerts",
    "demo": "simulate a site and monitor it",
    "deploy": "write the files that run sites as a service",
    "export": "write a table as Parquet, CSV or an Excel workbook",
    "init": "write a site file from what logger files hold",
    "inputs": "list what has been read, with ids, periods, rows and states",
    "ledger": "damage and equivalent ranges for any period",
    "listen": "receive the sites' MQTT messages",
    "manifest": "list the store's files for DuckDB or pandas",
    "manual": "list the pages of the manual, or show one",
    "repair": "make damaged or missing parts of the store again",
    "replace": "let a corrected file replace what was stored, or bring back a withdrawn one",
    "report": "write the report as one HTML file",
    "reprocess": "recompute history from the stored samples, or try other settings on it",
    "restore": "put a backup into the store that the site file names",
    "run": "take a site's new files and update its results",
    "schema": "write the site file's JSON Schema, with which an editor checks and explains its keys",
    "serve": "monitor sites on a schedule until stopped",
    "sheet": "write the calculation sheets of details and dam events, to print and sign",
    "status": "show where everything stands",
    "verify": "check the store's files and recount against the ledger",
    "withdraw": "take a file's samples out of the results",
}
# Those of `assess`, in `cli/assess`.
SUBJECTS = {
    "alloy": "stress, loops and dissipated energy of a superelastic alloy, from its strain",
    "crack": "years until a crack is critical under a spectrum, and the interval of inspections",
    "dam": "tensile excursions and verdicts from a dam's stress histories",
    "patch": "resistance of a girder's web to a patch load, by EN 1993-1-5",
    "rod": "fatigue strength of a rod, by the rheological-dynamical analogy",
    "spectrum": "damage and safe life from a table of stress ranges and counts",
    "traffic": "damage and safe life under the lorries or trains of EN 1991-2, or your own",
}


def build_parser(argv: Sequence[str] = ()) -> argparse.ArgumentParser:
    """List the commands that `argv` may mean. Only the one that it names is imported, as some are slow."""
    parser = argparse.ArgumentParser(
        prog="strainwatch",
        description="Fatigue damage of bridges and tensile excursions in dams, from logger files.",
        epilog=f"New here? Try `strainwatch demo`, then read {pointer('tutorial')}.",
    )
    parser.add_argument("--version", action="version", version=f"strainwatch {__version__}")
    is_plain = bool(argv) and argv[0] in COMMANDS and argv[0] != "assess"
    listed = {argv[0]: COMMANDS[argv[0]]} if is_plain else COMMANDS
    commands, subjects = _add_choices(parser, "commands", "COMMAND", listed), {}
    if assess := commands.get("assess"):
        assess.description = "Assess from a table or from given values. No site is needed."
        subjects = _add_choices(assess, "what to assess", "SUBJECT", SUBJECTS)
    match [word for word in argv if not word.startswith("-")]:
        case ["assess", name, *_] if name in subjects:
            _load(f"assess.{name}", subjects[name])
        case [name, *_] if name in commands and name != "assess":
            _load(f"commands.{name}", commands[name])
    return parser


def _add_choices(
    parser: argparse.ArgumentParser, title: str, metavar: str, helps: dict[str, str]
) -> dict[str, argparse.ArgumentParser]:
    choices = parser.add_subparsers(title=title, metavar=metavar, required=True)
    return {
        name: choices.add_parser(name, help=text, description=f"{text[0].upper()}{text[1:]}.")
        for name, text in helps.items()
    }


def _load(module: str, parser: argparse.ArgumentParser) -> None:
    command = import_module(f"strainwatch.cli.{module}")
    command.add_arguments(parser)
    parser.set_defaults(run=command.run, parser=parser)


class _ToStandardError(logging.Handler):
    """Logs to standard error as it is at the time, which a progress bar may have replaced."""

    def emit(self, record: logging.LogRecord) -> None:
        tell(record.getMessage())


def _show_own_logs() -> None:
    log = logging.getLogger("strainwatch")
    if not log.handlers:
        log.addHandler(_ToStandardError())
        log.setLevel(logging.INFO)
        log.propagate = False


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = build_parser(argv)
    if argv and not argv[0].startswith("-") and argv[0] not in COMMANDS:
        hint = suggest(argv[0], COMMANDS)
        parser.error(f"there is no command {argv[0]!r}.{hint} `strainwatch --help` lists them.")
    arguments, rest = parser.parse_known_args(argv)
    # Where a command's names are optional, argparse leaves over those that follow a flag.
    if "late_names" in arguments and not any(word.startswith("-") for word in rest):
        arguments.late_names = rest
    elif rest:
        vars(arguments).get("parser", parser).error(f"unrecognized arguments: {' '.join(rest)}")
    return arguments


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        # A Windows pipe has a legacy code page, which lacks the engineers' symbols.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    argv = sys.argv[1:] if argv is None else argv
    _show_own_logs()
    try:
        arguments = _parse(argv)
        if getattr(arguments, "log", None):
            print_to_file(arguments.log)
        return int(arguments.run(arguments))
    except StrainwatchError as error:
        tell(f"strainwatch: {error}")
        return error.exit_status
    except BrokenPipeError:
        # The reader left, as `head` does. Keep Python from complaining when it flushes.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        tell(f"strainwatch: {place}{error.strerror or error}")
        return 1
    except KeyboardInterrupt:
        tell("strainwatch: interrupted. Nothing that was stored is lost.")
        return INTERRUPTED
