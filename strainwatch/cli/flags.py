"""What the flags of several commands share: `--plot`, and those that are keys of the site file."""

import argparse
import re
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from strainwatch.schemas.errors import UsageError, problem_text
from strainwatch.schemas.section import Section

SectionT = TypeVar("SectionT", bound=Section)


def flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def settings_from_flags(section: type[SectionT], given: dict[str, Any]) -> SectionT:
    """Check flags against a table of the site file. Those that are None take its defaults."""
    try:
        return section(**{key: value for key, value in given.items() if value is not None})
    except ValidationError as invalid:
        error = invalid.errors()[0]
        place = " ".join(flag(str(p)) if i == 0 else str(p) for i, p in enumerate(error["loc"]))
        message = keys_as_flags(problem_text(error), given)
        raise UsageError(f"{place}: {message}" if place else message) from None


def keys_as_flags(message: str, given: dict[str, Any]) -> str:
    """Spell the keys in a message as the flags that the user typed."""
    keys = r"^\w+(?=:)|\w+_\w+"
    return re.sub(keys, lambda word: flag(word[0]) if word[0] in given else word[0], message)


def add_plot_flag(parser: argparse._ActionsContainer) -> None:
    meaning = "draw it too: .png, .svg or .pdf"
    parser.add_argument("--plot", type=_picture, metavar="FILE", help=meaning)


def _picture(text: str) -> Path:
    """Check the picture's name before the work, which may be long."""
    path = Path(text)
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise argparse.ArgumentTypeError(f"{text}: the name must end in .png, .svg or .pdf")
    if not path.parent.is_dir():
        raise argparse.ArgumentTypeError(f"there is no folder {path.parent}. Make it first")
    return path


def number_list(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError("give numbers; for words use --missing-text") from None
