"""A first row of whole numbers that names the columns, as pandas and gauge numbers do."""

import re
from collections.abc import Sequence

import numpy as np

from strainwatch.connectors.readers.text.cells import kind_of
from strainwatch.connectors.reading import NeedsSetting

_LEAST_ROWS = 3


def is_numbered_header(
    row: Sequence[str], below: Sequence[Sequence[str]], line: int, notes: list[str]
) -> bool:
    """Whether a table's first row is its header. A doubt is noted, or refused where it matters."""
    first, *names = row
    if not all(re.fullmatch(r"\d{1,9}", cell) for cell in (first or "0", *names)):
        return False
    below = [each for each in below if len(each) == len(row) and kind_of(each[0]) == "number"]
    if len(set(names)) < len(names) or len(below) < _LEAST_ROWS:
        return False
    # A lone column has no times or row numbers before it.
    skipped, names = (1, names) if names else (0, [first])
    numbers, values = np.array(names, float), np.array([[*map(_number, each)] for each in below])
    low, high = np.fmin.reduce(values[:, skipped:]), np.fmax.reduce(values[:, skipped:])
    is_far = bool(((numbers < 2 * low - high) | (numbers > 2 * high - low)).all())
    has_decimals = not any(cell.lstrip("+-").isdigit() for each in below for cell in each[skipped:])
    is_rising = bool((np.diff(values[:, 0]) > 0).all())
    is_run = len(names) > 1 and bool((np.diff(numbers) == 1).all())
    is_positions = list(row) == [str(at) for at in range(len(row))]
    # The row has no place in a first column of times or row numbers.
    is_out_of_step = is_rising and (not first or int(first) >= values[0, 0])
    looks_named = is_far or has_decimals or is_run or not first
    is_names = (is_out_of_step and looks_named) or (is_positions and has_decimals and not is_rising)
    if is_names and skipped:
        notes.append(
            f"line {line} has only numbers, and is taken for the names. If it is a row of samples, "
            "set header_line = 0."
        )
        return True
    doubt = f"line {line}, {', '.join(row)[:40]!r}, may name the columns by numbers"
    if len(names) > 1 and is_run + is_far + has_decimals > 1:
        raise NeedsSetting(
            f"{doubt}. Set header_line = {line} if it does, or header_line = 0 if it is a row of "
            "samples.",
            "header_line",
        )
    if (
        is_run
        or (is_far and (has_decimals or len(names) > 1))
        or (has_decimals and (numbers.all() or is_names))
    ):
        notes.append(f"{doubt}, and is read as samples. If it does, set header_line = {line}.")
    return False


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return np.nan
