"""The cells of a workbook, through calamine. Formulas and macros are never run."""

import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from strainwatch.connectors import limits
from strainwatch.schemas.errors import InputError

_SEARCHED_BYTES = 2 << 20
_FILLED_CELL = re.compile(rb'c r="([A-Z]{1,3})(\d{1,9})"[^<>/]*>')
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
    # Whether its dates count from 1904.
    is_1904: bool = False


def _check_area(height: int, width: int, size: int, far: str) -> None:
    most = limits.SHEET_CELLS + limits.SHEET_CELLS_PER_BYTE * size
    if height * width > most:
        raise InputError(
            f"a sheet reaches to {far}, and so spans more cells than the limit of {most:,}. "
            "Delete what lies outside the table, or save it as CSV."
        )


def _survey(path: Path, only: str | None) -> bool:
    """Refuse a stray cell far from the table before the sheet is laid out, and tell if dates count from 1904."""
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        sheets = [
            each
            for each in archive.infolist()
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", each.filename)
        ]
        # A large sheet is judged once it is loaded, as searching it would double the work.
        for entry in (
            each
            for each in sheets
            if each.file_size < _SEARCHED_BYTES and not (only and sheets[1:])
        ):
            cells = _FILLED_CELL.findall(archive.read(entry))
            if cells:
                lowest = max(cells, key=lambda cell: int(cell[1]))
                widest = max(cells, key=lambda cell: (len(cell[0]), cell[0]))
                width = sum(
                    (letter - 64) * 26**power for power, letter in enumerate(widest[0][::-1])
                )
                far = " and ".join(
                    dict.fromkeys(b"".join(cell).decode() for cell in (lowest, widest))
                )
                _check_area(int(lowest[1]), width, path.stat().st_size, f"cell {far}")
        is_xlsx = "xl/workbook.xml" in archive.namelist()
        return is_xlsx and bool(re.search(rb"date1904=.(1|true)", archive.read("xl/workbook.xml")))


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
    is_1904 = _survey(path, only)
    yield book.sheet_names
    for name in book.sheet_names:
        if only is not None and name.casefold() != only.casefold():
            continue
        load: dict[str, Any] = {"header_row": None, "skip_rows": 0}
        sheet = book.load_sheet(name, dtypes="string", **load)
        if not (sheet.height and sheet.width):
            continue
        far = f"row {sheet.height:,} and column {sheet.width:,}"
        _check_area(sheet.height, sheet.width, path.stat().st_size, far)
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
        yield Sheet(name, is_visible, texts, numbers, truths, errors, is_1904)
