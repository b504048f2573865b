"""The FILE arguments, and the flags on how to read them. Each is the source's key of that name."""

from __future__ import annotations

import argparse
import glob
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from strainwatch.cli.resistance_flags import settings_from_flags
from strainwatch.schemas.errors import InputError

if TYPE_CHECKING:
    from strainwatch.schemas.reading import ReadSettings

_FLAGS: dict[str, dict[str, Any]] = {
    "format": {"metavar": "NAME"},
    "member": {"metavar": "PATTERN", "help": "the files to read in a zip archive"},
    "sheet": {"metavar": "NAME", "help": "in a workbook"},
    "datasets": {"metavar": "PATTERN", "action": "append", "help": "in HDF5, MATLAB or TDMS"},
    "encoding": {"metavar": "NAME"},
    "separator": {"metavar": "CHAR", "help": "a character, tab or space"},
    "decimal": {"metavar": "CHAR"},
    "header_line": {"metavar": "N", "type": int, "help": "the line of names, or 0 for none"},
    "text_columns": {"metavar": "NAME", "action": "append", "help": "holds no readings"},
    "missing_text": {"metavar": "TEXT", "action": "append", "help": "means a missing reading"},
    "skip_bad_lines": {
        "action": "store_const",
        "const": True,
        "help": "leave them out, and say so",
    },
    "channel_column": {"metavar": "NAME", "help": "in a long table"},
    "value_column": {"metavar": "NAME", "help": "in a long table"},
    "time_column": {"metavar": "NAME", "action": "append", "help": "twice for date and time"},
    "date_order": {"metavar": "ORDER", "type": str.upper, "help": "YMD, DMY, MDY or YDM"},
    "time_format": {"metavar": "PATTERN", "help": "such as %%d.%%m.%%Y %%H:%%M:%%S"},
    "time_unit": {"metavar": "UNIT", "help": "of numeric times: ns, us, ms, s, min, h, d or excel"},
    "start_time": {"metavar": "TIME"},
    "time_in_name": {"metavar": "PATTERN", "help": "such as %%Y%%m%%d-%%H%%M%%S"},
    "sample_rate_hz": {"metavar": "HZ", "type": float},
    "timezone": {"metavar": "ZONE", "help": "such as Europe/Amsterdam, +01:00 or UTC"},
}


def add_input_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="logger files, or their folder")
    group = parser.add_argument_group("reading the files (needed only where a message asks)")
    for key, options in _FLAGS.items():
        group.add_argument(_flag(key), **options)


def read_settings_from(arguments: argparse.Namespace) -> ReadSettings:
    from strainwatch.schemas.reading import ReadSettings

    return settings_from_flags(ReadSettings, {key: getattr(arguments, key) for key in _FLAGS})


def paths_from(arguments: argparse.Namespace) -> list[Path]:
    from strainwatch.connectors.discovery import DATASET_INDEX

    paths = []
    for name in arguments.files:
        if Path(name, DATASET_INDEX).is_file():
            found = [Path(name, DATASET_INDEX)]
        elif Path(name).is_dir():
            found = sorted(p for p in Path(name).iterdir() if p.is_file() and p.name[0] != ".")
        elif Path(name).exists():
            found = [Path(name)]
        else:
            # A Windows shell leaves wildcards to the program.
            found = [Path(match) for match in sorted(glob.glob(name))]  # noqa: PTH207
        if not found:
            raise InputError(f"{name}: no such file.")
        if odd := [path for path in found if not path.is_file()]:
            raise InputError(f"{odd[0]}: not a regular file. Save the data to one first.")
        paths += found
    return paths


def in_flags(message: str, paths: list[Path]) -> str:
    """Spell the settings that a reader's message names as the flags for them."""
    compound = "|".join(key for key in _FLAGS if "_" in key)
    simple = "|".join(key for key in _FLAGS if "_" not in key)
    verbatim = "|".join([r"\B'[^']*'", *(re.escape(str(p)) for p in paths if str(p) in message)])
    after = "|".join(f"(?<={words} )" for words in ("[Ss]et", "or", ",", "Without", "Change"))
    pattern = rf"{verbatim}|\b({compound})\b|(?:{after})({simple})\b(?! mark)"
    message = re.sub(pattern, lambda m: _flag(m[0]) if m[1] or m[2] else m[0], message)
    return re.sub(r"(--[a-z-]+)( = true| =)", r"\1", message)


def _flag(key: str) -> str:
    return "--" + key.replace("_", "-")
