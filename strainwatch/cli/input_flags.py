"""The FILE arguments, and the flags on how to read them. Each is the source's key of that name."""

import argparse
import re
from pathlib import Path
from typing import Any

from strainwatch.cli.flags import flag, settings_from_flags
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
    "time_column": {
        "metavar": "NAME",
        "action": "append",
        "help": "once for each part of the time",
    },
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
    add_reading_flags(parser)


def add_reading_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading the files (needed only where a message asks)")
    for key, options in _FLAGS.items():
        group.add_argument(flag(key), **options)


def read_settings_from(arguments: argparse.Namespace) -> ReadSettings:
    return settings_from_flags(ReadSettings, {key: getattr(arguments, key) for key in _FLAGS})


def in_flags(message: str, paths: list[Path]) -> str:
    """Spell the settings that a reader's message names as the flags for them."""
    compound = "|".join(key for key in _FLAGS if "_" in key)
    simple = "|".join(key for key in _FLAGS if "_" not in key)
    verbatim = "|".join([r"\B'[^']*'", *(re.escape(str(p)) for p in paths if str(p) in message)])
    after = "|".join(f"(?<={words} )" for words in ("[Ss]et", "or", ",", "Without", "Change"))
    pattern = rf"{verbatim}|\b({compound})\b|(?:{after})({simple})\b(?! mark)"
    message = re.sub(pattern, lambda m: flag(m[0]) if m[1] or m[2] else m[0], message)
    return re.sub(r"(--[a-z-]+)( = true| =)", r"\1", message)


def as_advice(message: str, path: Path) -> str:
    """Word a reader's message for `assess`, which has flags and no site file."""
    worded = re.sub(
        r"\b([Ss])et (?=--)",
        lambda m: "Give " if m[1] == "S" else "give ",
        in_flags(message, [path]),
    )
    return worded.replace("add it to --", "give it as --")
