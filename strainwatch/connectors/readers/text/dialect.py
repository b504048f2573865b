"""Splitting lines into cells, and telling which separator a file uses."""

import csv
import re
from collections.abc import Sequence
from itertools import islice, takewhile
from typing import overload

from strainwatch.connectors.readers.text.cells import TRIM, kind_of
from strainwatch.connectors.readers.text.header import COMMENT
from strainwatch.connectors.readers.text.summaries import is_summary
from strainwatch.connectors.reading import NeedsSetting
from strainwatch.schemas.reading import ReadSettings

SPACES = " "
# A separator that is not there.
_ONE_COLUMN = "\t"
_SPACED_CELL = re.compile(r'"[^"]*"|\S+')
_LINES_IN_A_CELL = 20


def split_line(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        cells = _SPACED_CELL.findall(line)
    elif '"' in line and len(line) < csv.field_size_limit():
        plain = line.replace("\r", "")
        cells = next(csv.reader([plain], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    return [cell.strip(TRIM) for cell in cells]


def join_quoted(lines: list[str], separator: str) -> list[str]:
    """Bring a quoted cell that runs over several lines onto the first, leaving the others empty."""
    opening = re.compile(rf'(^|{re.escape(separator)})"([^"]|"")*+$')
    lines = list(lines)
    for index, line in enumerate(lines):
        if '"' in line and line.count('"') % 2 and opening.search(line):
            following = lines[index + 1 : index + _LINES_IN_A_CELL]
            count = next((n for n, each in enumerate(following, 1) if each.count('"') % 2), 0)
            # Rows between two stray quotes must not vanish into a cell.
            inner = [each.partition('"')[0] for each in following[:count]]
            starts = (each.partition(separator)[0] for each in inner if separator in each)
            if count and all(kind_of(start) == "text" for start in starts):
                lines[index] = " ".join(each.rstrip("\r") for each in [line, *following[:count]])
                lines[index + 1 : index + 1 + count] = [""] * count
    return lines


class SplitLines(Sequence[list[str]]):
    """Lines as cells, split only when they are looked at."""

    def __init__(self, lines: list[str], separator: str) -> None:
        self._lines, self._separator = join_quoted(lines, separator), separator

    def __len__(self) -> int:
        return len(self._lines)

    @overload
    def __getitem__(self, index: int) -> list[str]: ...
    @overload
    def __getitem__(self, index: slice) -> list[list[str]]: ...
    def __getitem__(self, index: int | slice) -> list[str] | list[list[str]]:
        if isinstance(index, slice):
            return [split_line(line, self._separator) for line in self._lines[index]]
        return split_line(self._lines[index], self._separator)


def find_separator(lines: list[str], settings: ReadSettings) -> str:
    """The separator that turns most of the last lines' characters into numbers and stamps."""
    if settings.separator:
        return settings.separator
    rows = (line for line in reversed(lines) if re.search(r"\d", line) and not _is_aside(line))
    sample = list(islice(rows, 5))
    text = "\n".join(sample)
    candidates = [mark for mark in "\t;|, " if mark in text]
    # A mark that runs through the header and the rows alike is not there by chance.
    head = list(takewhile(lambda line: not re.match(r'[\s"]*[-+]?\d', line), lines[:50]))
    words = next((line for line in reversed(head) if line.lstrip('"# ')[:1].isalpha()), "")
    if any(mark in words and all(mark in line for line in sample) for mark in "\t;|,"):
        candidates = [mark for mark in candidates if mark != SPACES]
    if not candidates:
        return max(",\t;|", key="".join(lines[-1:]).count)
    if set(candidates) <= {",", SPACES} and all(len(line.split()) == 1 for line in sample[:2]):
        return _comma_or_one_column(lines, sample, settings)
    return max(candidates, key=lambda mark: _score(sample, mark))


def _is_aside(line: str) -> bool:
    return bool(COMMENT.match(line)) or is_summary(re.split(r"[\t;|,]|\s[-+]?\d", line[:80])[0])


def _score(sample: list[str], separator: str) -> int:
    cells = (cell for line in sample for cell in split_line(line, separator)[:50])
    return -sum(sum(map(str.isdigit, cell)) for cell in cells if kind_of(cell) == "text")


def _comma_or_one_column(lines: list[str], sample: list[str], settings: ReadSettings) -> str:
    """Decide whether lines such as 12,5 are two whole numbers or one with a decimal comma."""
    marked = [line.strip() for line in sample if "," in line]
    if not marked:
        return _ONE_COLUMN
    if any(kind_of(line) != "number" or line.endswith(",") or "." in line for line in marked):
        return ","
    if settings.decimal:
        return _ONE_COLUMN if settings.decimal == "," else ","
    first = next(index for index, line in enumerate(lines) if kind_of(line) == "number")
    above = [line for line in lines[:first] if line.strip() and not COMMENT.match(line)]
    if above:
        return "," if "," in above[-1] else _ONE_COLUMN
    if len(marked) < len(sample) or '"' in marked[0]:
        return _ONE_COLUMN
    raise NeedsSetting(
        f"line {first + 1}: {lines[first].strip()!r} could be two columns, or one with a decimal "
        'comma. Set decimal = "." for two, or decimal = "," for one.',
        "decimal",
        (".", ","),
    )
