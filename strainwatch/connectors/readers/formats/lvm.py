"""NI LabVIEW measurement text: a file header, then segments that each start with their own."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from strainwatch.connectors import limits
from strainwatch.connectors.files import InputFile
from strainwatch.connectors.readers.formats.delimited import takes_last_line
from strainwatch.connectors.readers.text.dialect import split_line
from strainwatch.connectors.readers.text.header import Layout, make_layout, trim
from strainwatch.connectors.readers.text.lines import Text
from strainwatch.connectors.readers.text.parser import Parser
from strainwatch.connectors.readers.time.starts import Start, parse_start, stated_start
from strainwatch.connectors.readers.time.timing import count_from, elapsed_ns
from strainwatch.connectors.reading import Reading, Rows
from strainwatch.schemas.errors import InputError
from strainwatch.schemas.reading import ReadSettings
from strainwatch.schemas.times import SECOND_NS

# Every line of a header starts with a word or a star, and no line of data does.
_HEADER_LINE = re.compile(rb'(?m)^"?(?!NaN|Inf)[A-Za-z*].*\n')
_LONGEST_BARE_HEADER = 30


def read(file: InputFile, settings: ReadSettings) -> Reading:
    return Reading.of("lvm", lambda reading: _Measurement(file, settings, reading).batches())


@dataclass
class _Measurement:
    file: InputFile
    settings: ReadSettings
    reading: Reading
    separator: str = "\t"
    # The latest header lines by their first cell. A channel's values stand at its own column.
    header: dict[str, list[str]] = field(default_factory=dict)
    layout: Layout | None = None
    parser: Parser | None = None
    is_special: bool = False
    rows_in_segment: int = 0
    starts: dict[str, Start] = field(default_factory=dict)

    def batches(self) -> Iterator[Rows]:
        text = Text(self.file, self.settings.encoding)
        found = re.search(r'Separator"?([\t,;])', "\n".join(text.head()[0][:20]))
        self.separator = self.settings.separator or (found[1] if found else "\t")
        for block in text.blocks():
            start, line = 0, block.first_line
            for match in _HEADER_LINE.finditer(block.data):
                data = block.data[start : match.start()]
                yield from self._data(data, line)
                self._header_line(split_line(match[0].decode().rstrip("\r\n"), self.separator))
                start, line = match.end(), line + data.count(b"\n") + 1
            data = block.data[start:]
            if self.parser and takes_last_line(block, self.parser, self.file, self.reading):
                data += block.rest.encode() + b"\n"
            yield from self._data(data, line)
        if self.layout is None and line > _LONGEST_BARE_HEADER:
            raise InputError("the line of names (X_Value ...) is not found.")

    def _header_line(self, cells: list[str]) -> None:
        key = cells[0]
        if key in ("***Start_Special***", "***End_Special***"):
            self.is_special = "Start" in key
        elif key == "X_Value" and not self.is_special:
            self._name_columns(cells)
        elif not self.is_special and len(self.header) < limits.HEADER_LINES:
            self.header[key] = cells
            if key == "Channels":
                self.rows_in_segment = 0

    def _name_columns(self, cells: list[str]) -> None:
        names = list(trim(cells))
        units = ["", *self.header.get("Y_Unit_Label", [""])[1:]]
        layout = make_layout(names, units)
        layout.needed -= names[-1] == "Comment"
        for name, unit in layout.units.items():
            self.reading.state_unit(name, unit)
        if self.layout is None or layout.names != self.layout.names:
            texts = (*self.settings.text_columns, "Comment")
            settings = self.settings.model_copy(update={"text_columns": texts})
            self.layout = layout
            self.parser = Parser(layout, self.separator, settings, self.reading, {})

    def _stated(self, key: str, column: int) -> str:
        cells = self.header.get(key, [])
        return next(filter(None, [*cells[column : column + 1], *cells[1:2]]), "")

    def _seconds(self, key: str, column: int) -> float:
        try:
            seconds = float(self._stated(key, column).replace(",", "."))
        except ValueError:
            seconds = np.nan
        if not abs(seconds) < 4e9:
            raise InputError(f"the header has no usable {key}.")
        return seconds

    def _start(self, column: int) -> Start | None:
        """The time of the segment's first sample."""
        if not self._stated("Date", column):
            return stated_start(self.settings, self.file.name)
        text = f"{self._stated('Date', column)} {self._stated('Time', column)}"
        if text not in self.starts:
            self.starts[text] = parse_start(text, self.settings, self.file.name)
        own = self.starts[text]
        if stated := stated_start(self.settings, self.file.name):
            first = next(iter(self.starts.values()))
            return replace(stated, time_ns=stated.time_ns + own.time_ns - first.time_ns)
        return own

    def _data(self, data: bytes, line: int) -> Iterator[Rows]:
        if self.is_special or not re.search(rb"\d|NaN", data):
            return
        if self.layout is None or self.parser is None:
            raise InputError(f"line {line}: data come before the line of names (X_Value ...).")
        rows = self.parser.parse(data, line, data.count(b"\n"))
        names, clock = self.layout.names, self.layout.names[0]
        for column, name in enumerate(names):
            if name.startswith("X_Value"):
                clock = name
            elif name != "Comment":
                yield self._channel(rows, column, name, clock)
        self.rows_in_segment += len(rows)

    def _channel(self, rows: Rows, column: int, name: str, clock: str) -> Rows:
        dimension = self._stated("X_Dimension", column)
        if dimension.lower() not in ("time", "") and self.file.needs_time:
            raise InputError(f"{name!r} is measured against {dimension}, not against time.")
        frame = rows.columns
        is_sampled = frame[name].is_not_null()
        if self._stated("X_Columns", 1) == "No":
            index = self.rows_in_segment + np.arange(len(rows))
            seconds = pl.Series(index * self._seconds("Delta_X", column))
        else:
            origin = self._seconds("X0", column) if "X0" in self.header else 0.0
            seconds = frame[clock].cast(pl.Float64, strict=False) - origin
        times = elapsed_ns(seconds, SECOND_NS)
        if (is_untimed := is_sampled & times.is_null()).any():
            raise InputError(f"{rows.place(is_untimed.arg_max() or 0)}the time is missing.")
        names = [name, "Comment"] if column == 1 and "Comment" in frame else [name]
        time_ns = times.fill_null(0).to_numpy()
        part = replace(rows, columns=frame[names], time_ns=time_ns, track=name)
        sampled = part.take(is_sampled.to_numpy())
        return count_from(self._start(column), sampled, self.file, self.reading)
