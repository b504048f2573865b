"""Names of files: their order, and their spelling where they are not UTF-8."""

import os
import re
from pathlib import Path


def in_natural_order(name: str) -> tuple[list[tuple[str, int]], str]:
    """A key that sorts run2 before run10, and both before Run11."""
    parts = re.findall(r"(\D*)(\d{0,30})", name.casefold())
    return [(text, int(digits or -1)) for text, digits in parts], name


def spelled(name: str) -> str:
    r"""A name that can be stored and printed: a byte that is not UTF-8 becomes such as \xfc."""
    if name.isascii():
        return name
    return re.sub("[\udc80-\udcff]", lambda byte: f"\\x{ord(byte[0]) - 0xDC00:02x}", name)


def on_this_disk(path: str, base: Path) -> str:
    """Undo `spelled`, unless a file has that very name."""
    if "\\x" not in path or os.name == "nt" or (base / path).exists():
        return path
    return re.sub(r"\\x([89a-f][0-9a-f])", lambda byte: chr(0xDC00 + int(byte[1], 16)), path)
