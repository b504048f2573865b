"""The cells of a workbook, through calamine. Formulas and macros are never run."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from strainwatch.schemas.errors import InputError

_ERRORS = {"NA": "#N/A", "Div0": "#DIV/0!", "Name": "#NAME?"}


class Sheet(NamedTuple):
    name: str
    is_visible: bool
    # Arrow batches of the same cells. As text, numbers are rounded to nine decimals.
    texts: Any
    numbers: Any
    # Null for text, which `numbers` is not where the text looks like a number.
    truths: Any
    # The row, the column and the spelling of each cell that shows an error.
    errors: list[tuple[int, int, str]]


def read_sheets(path: Path, only: str | None) -> Iterator[list[str] | Sheet]:
    """Yield the sheets' names, then each sheet, or only the one named, in any letter case."""
    import fastexcel

    try:
        # By its bytes, as the name need not tell its kind.
        book = fastexcel.read_excel(path.read_bytes())
    except fastexcel.FastExcelError:
        raise InputError(
            "it is no workbook, is damaged or needs a password. Save it again as xlsx or CSV."
        ) from None
    yield book.sheet_names
    for name in book.sheet_names:
        if only is not None and name.casefold() != only.casefold():
            continue
        load: dict[str, Any] = {"header_row": None, "skip_rows": 0}
        sheet = book.load_sheet(name, dtypes="string", **load)
        if not (sheet.height and sheet.width):
            continue
        texts, faults = sheet.to_arrow_with_errors()
        errors = []
        for fault in faults.errors if faults else ():
            if kind := re.search(r"Error\((\w+)\)", fault.detail):
                row, column = fault.offset_position
                errors.append((row, column, _ERRORS.get(kind[1], f"#{kind[1].upper()}!")))
        is_visible = sheet.visible == "visible"
        del sheet
        numbers = book.load_sheet(name, dtypes="float", **load).to_arrow()
        truths = book.load_sheet(name, dtypes="boolean", **load).to_arrow()
        yield Sheet(name, is_visible, texts, numbers, truths, errors)
