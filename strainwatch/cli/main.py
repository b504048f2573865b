"""The entry point: finds the commands and turns errors into messages and exit statuses."""

import argparse
import logging
import os
import pkgutil
import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any

from strainwatch.cli import commands
from strainwatch.cli.output import tell
from strainwatch.schemas.errors import StrainwatchError
from strainwatch.schemas.version import __version__

INTERRUPTED = 130


class _CommandParser(argparse.ArgumentParser):
    """Lets a command add its arguments only once it is chosen, where they need heavy imports."""

    add_arguments_later: Callable[[argparse.ArgumentParser], None] | None = None

    def parse_known_args(self, *arguments: Any, **named: Any) -> Any:
        if add := vars(self).pop("add_arguments_later", None):
            add(self)
        return super().parse_known_args(*arguments, **named)


def build_parser() -> argparse.ArgumentParser:
    parser = _CommandParser(
        prog="strainwatch",
        description="Fatigue damage of bridges and tensile excursions in dams, from logger files.",
        epilog="New here? Try: strainwatch demo",
    )
    parser.add_argument("--version", action="version", version=f"strainwatch {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in pkgutil.iter_modules(commands.__path__):
        import_module(f"{commands.__name__}.{module.name}").add_parser(subparsers)
    return parser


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


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        # A Windows pipe has a legacy code page, which lacks the engineers' symbols.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    arguments = build_parser().parse_args(argv)
    _show_own_logs()
    try:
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
