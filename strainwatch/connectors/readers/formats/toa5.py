"""Campbell Scientific TOA5: a line on the logger, then names, units and processing."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from strainwatch.connectors.files import InputFile
from strainwatch.connectors.readers.formats.delimited import read_body
from strainwatch.connectors.readers.table import read_columns
from strainwatch.connectors.readers.text.cells import kind_of
from strainwatch.connectors.readers.text.dialect import SplitLines
from strainwatch.connectors.readers.text.header import make_layout, trim
from strainwatch.connectors.readers.text.lines import Text
from strainwatch.connectors.reading import Reading, Rows
from strainwatch.schemas.reading import ReadSettings


def read(file: InputFile, settings: ReadSettings) -> Reading:
    reading = Reading("toa5", iter(()))
    text = Text(file, settings.encoding)
    lines = list(chain(*text.head()))
    separator = settings.separator or max(",;\t|", key="".join(lines[:4]).count)
    rows = SplitLines(lines, separator)
    filled = [index for index, row in enumerate(rows[:16]) if any(row)]
    # Going by content keeps the first rows of a file from which header lines were deleted.
    data = [i for i in filled[2:] if kind_of(rows[i][0]) in ("stamp", "number")]
    first = min([*data[:1], *filled[4:5]], default=None)
    if first is None:
        return reading
    units = rows[filled[2]] if filled[2] < first else []
    sample = [rows[index] for index in data if len(rows[index]) >= len(trim(rows[filled[1]]))]
    layout = make_layout(trim(rows[filled[1]]), units, rows[:first], sample)
    layout.heading = [rows[filled[1]], *([units] if units else [])]

    # The logger quotes its text, which may well be digits, and never a number.
    cells = lines[first].split(separator)
    if len(cells) == len(layout.names) and not all(cell.startswith('"') for cell in cells):
        quoted = [name for name, cell in zip(layout.names, cells, strict=True) if _is_text(cell)]
        settings = settings.model_copy(update={"text_columns": (*settings.text_columns, *quoted)})
    if settings.channel_column is None:
        settings = settings.model_copy(update={"channel_column": ""})
    batches = read_body(text, layout, separator, file, settings, reading)
    reading.batches = read_columns(note_restarts(batches, file, reading), file, settings, reading)
    return reading


def _is_text(cell: str) -> bool:
    is_number = "," in cell or cell.strip('"').upper() in ("NAN", "INF", "-INF", "")
    return cell.startswith('"') and not is_number


def note_restarts(batches: Iterator[Rows], file: InputFile, reading: Reading) -> Iterator[Rows]:
    for rows in batches:
        cells = rows.columns.get_column("RECORD", default=None)
        if cells is not None and cells.dtype.is_numeric() and len(rows):
            records = cells.to_numpy().astype(np.float64)
            steps = np.diff(records, prepend=file.state.get("record", records[0]))
            # Steps of one back are a file that is written newest first.
            for index in np.flatnonzero(steps < -1)[:3]:
                reading.note(f"{rows.place(index)}RECORD starts again at {records[index]:.0f}.")
            file.state["record"] = float(np.nan_to_num(records[-1]))
        yield rows
