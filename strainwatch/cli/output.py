"""Printing: results to standard output, everything else to standard error."""

import json
import math
import os
import re
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

PIPE_COLUMNS = 100
LONGEST_LOG_BYTES = 10_000_000
_NARROWEST_TEXT = 12
_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\udc80-\udcff]")


def visible(text: str) -> str:
    """Show control characters as text, so that a file's content cannot steer the terminal."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1].replace("\\udc", "\\x"), text)


def print_json(document: Any) -> None:
    """Print strict JSON: NaN and infinity become null."""
    print(json.dumps(_finite(document), indent=2, allow_nan=False))


def _finite(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_table(
    title: str, header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1
) -> None:
    """Print cells as plain text; the columns after the first `text_columns` align right."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    names, cells = list(map(visible, header)), [list(map(visible, row)) for row in rows]
    screen = Console().width if sys.stdout.isatty() else PIPE_COLUMNS
    widths = _widths(names, cells, text_columns, screen)
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for index, (name, width) in enumerate(zip(names, widths, strict=True)):
        justify: Any = "left" if index < text_columns else "right"
        table.add_column(Text(name), justify=justify, overflow="fold", max_width=width)
    for row in cells:
        table.add_row(*map(Text, row))
    # A table of too many figures runs over, as a folded figure would be misread.
    console = Console(width=max(screen, sum(widths) + 3 * len(widths) - 3))
    if title:
        console.print(Text(visible(title), style="bold"))
    console.print(table)
    console.print()


def _widths(header: list[str], rows: list[list[str]], text_columns: int, screen: int) -> list[int]:
    """Narrow the widest columns until all fit: first between words, then within words of text."""
    from rich.cells import cell_len

    columns = [
        [name, *(row[at] for row in rows if at < len(row))] for at, name in enumerate(header)
    ]
    widths = [
        max(cell_len(line) for cell in cells for line in cell.split("\n")) or 1 for cells in columns
    ]
    words = [
        max((cell_len(w) for cell in cells for w in cell.split()), default=1) for cells in columns
    ]
    for at, cells in enumerate(columns[text_columns:], text_columns):
        figures = (cell for cell in cells[1:] if re.search(r"\d", cell) and len(cell.split()) < 4)
        words[at] = max(words[at], *map(cell_len, figures), 1)
    folded = [min(w, _NARROWEST_TEXT) if at < text_columns else w for at, w in enumerate(words)]
    excess = sum(widths) + 3 * (len(widths) - 1) - screen
    for floors in (words, folded):
        while excess > 0 and (loose := [at for at, w in enumerate(widths) if w > floors[at]]):
            widths[max(loose, key=widths.__getitem__)] -= 1
            excess -= 1
    return widths


def tell(message: str) -> None:
    print(visible(message), file=sys.stderr, flush=True)


def print_to_file(path: Path) -> None:
    """Append all that this process and its children print to a file, after setting a long one aside."""
    with suppress(OSError):
        if path.stat().st_size > LONGEST_LOG_BYTES:
            path.replace(path.with_name(f"{path.name}.old"))
    with path.open("ab") as log:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
    # The streams of a Windows console cannot write to a file.
    sys.stdout = sys.stderr = os.fdopen(2, "w", 1, "utf-8", "replace", closefd=False)
