"""What a cell of text holds, and columns of such cells as numbers or text."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, Literal

import polars as pl

from strainwatch.connectors.readers.time.columns import is_time_name
from strainwatch.connectors.readers.time.dotted import DOTTED_CLOCK
from strainwatch.connectors.readers.time.part_names import is_clock_name
from strainwatch.connectors.readers.time.stamps import CLOCK, STAMP
from strainwatch.connectors.reading import NeedsSetting, Rows
from strainwatch.schemas.columns import find_column
from strainwatch.schemas.errors import InputError
from strainwatch.schemas.reading import ReadSettings
from strainwatch.schemas.units import find_unit

Kind = Literal["missing", "number", "stamp", "text"]

MISSING = frozenset(
    {"", "-", "--", "---", "–", "—", "?", "na", "n/a", "n.a.", "#n/a", "#nv", "null", "none"}
    | {"nan", "+nan", "-nan", "nat", "1.#qnan", "-1.#ind", "-nan(ind)", "\\n", "novalue"}
)
TRIM = " \t\r\"'\u00a0\u202f"
_SPACES = " '’\u00a0\u202f"
_NUMBER = re.compile(
    r"[-+−]?(?:(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eEdD][-+−]?\d+)?|(?i:inf(?:inity)?)"
    rf"|[1-9]\d{{0,2}}([.,{_SPACES[1:]}])\d{{3}}(?:\1\d{{3}})*(?:[.,]\d+)?"
    r"|[1-9]\d{0,2}(?: \d{3})+[.,]\d+)",
    re.ASCII,
)
_STAMP = re.compile(f"{STAMP}|{re.sub(r'[?]P<[a-z_]+>', '?:', CLOCK)}")
_OFFSET = re.compile(r"[-+](0\d|1[0-4])(00|30|45)")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
# Columns in which words beside numbers are no fault.
_LABEL = re.compile(
    r"(?i)comment|remark|note|kommentar|bemerkung|opmerking|status|flag|quality|error|label|event"
    r"|message|descr|(^|[^a-z])(id|qc|code)$"
)


# The first rows are asked about by one test after another.
@lru_cache(256)
def kind_of(cell: str) -> Kind:
    cell = cell.strip(TRIM)
    if _NUMBER.fullmatch(cell):
        return "number"
    if cell.lower() in MISSING:
        return "missing"
    return "stamp" if len(cell) < 64 and _STAMP.fullmatch(cell) else "text"


def is_known_unit(cell: str) -> bool:
    """Whether a cell spells a unit. One letter may as well mark a missing reading."""
    return 1 < len(cell) < 30 and find_unit(cell) is not None


def find_decimal(columns: Iterable[Sequence[str]], separator: str, may_group: bool) -> str | None:
    """Find the cells' decimal mark: None without one, "?" if it could as well group thousands."""
    sure: Counter[str] = Counter()
    likely = set()
    for column in columns:
        numbers = [cell for cell in column if _NUMBER.fullmatch(cell)]
        has_whole = any(cell.lstrip("+-").isdigit() and len(cell) > 1 for cell in numbers)
        for cell in numbers:
            mark = "," if cell.rfind(",") > cell.rfind(".") else "."
            if cell.count(mark) > 1:
                sure[".,"[mark == "."]] += 1
            elif _MAYBE_THOUSANDS.fullmatch(cell):
                can_group = mark == "," or separator not in (",", "")
                is_odd = mark == separator or (can_group and (has_whole or may_group))
                likely.add("?" if is_odd else mark)
            elif mark in cell:
                sure[mark] += 1
        if sure.total() > 20:
            break
    if sure:
        return sure.most_common(1)[0][0]
    return "?" if len(likely) > 1 else next(iter(likely), None)


class ColumnTypes:
    """Decides for each column, over the whole file, between numbers and text.

    A column with no text is numeric. One that has both is refused, as a reading may hide in the
    text. `state` is JSON and carries the decisions into a later pass.
    """

    def __init__(self, settings: ReadSettings, state: dict[str, Any], separator: str = "") -> None:
        self._settings, self._state, self._separator = settings, state, separator
        self._missing = [*MISSING, *(text.strip().lower() for text in settings.missing_text)]
        # "number", "text", or "label" for text that may hold numbers; absent while all is missing.
        self.kinds: dict[str, str] = state.setdefault("kinds", {})
        self.decimal = state.get("decimal") or settings.decimal

    @property
    def decimal(self) -> str | None:
        return self._state["decimal"]

    @decimal.setter
    def decimal(self, mark: str | None) -> None:
        self._state["decimal"] = mark

    def prime(
        self,
        names: Sequence[str],
        sample: Sequence[Sequence[str]],
        further: Sequence[Sequence[str]] = (),
    ) -> None:
        """Set the columns' types from the settings and some rows, to spare parsing every cell as text.

        `further` rows help to tell the decimal mark.
        """
        settings = self._settings
        labels = [*settings.text_columns, settings.channel_column or ""]
        labels += (settings.time_column or ()) if settings.time_format else ()
        for label in filter(None, labels):
            if name := find_column(label, names):
                self.kinds[name] = "label"
        columns = [[row[i] for row in sample if i < len(row)] for i in range(len(names))]
        kind, cell = "missing", ""
        for name, cells in zip(names, columns, strict=True):
            follows_date = kind == "stamp" and ":" not in cell
            if (follows_date or is_clock_name(name)) and self._is_dotted_clock(cells, columns):
                self.kinds.setdefault(name, "label")
            is_zone = kind == "stamp" and len(set(cells)) == 1 and _OFFSET.fullmatch(cells[0])
            cell = next((cell for cell in cells if cell.lower() not in self._missing), "")
            kind = kind_of(cell)
            # Its zeros tell 001200 from 1200.
            is_padded = is_clock_name(name) and any(
                re.fullmatch(r"0\d{3}(\d\d)?", c) for c in cells
            )
            # A float would round nanoseconds since 1970.
            is_long = len(cell) == 19 and cell.isdigit() and is_time_name(name)
            if kind == "stamp" or is_zone or is_padded or is_long:
                self.kinds.setdefault(name, "label")
            elif kind != "missing":
                self.kinds.setdefault(name, kind)
        if self.decimal is None:
            rows = [*sample, *further]
            places = (at for at, name in enumerate(names) if not self.is_text(name))
            numeric = ([row[at] for row in rows if at < len(row)] for at in places)
            mark = find_decimal(numeric, self._separator, settings.may_group_thousands)
            self.decimal = None if mark == "?" else mark

    def _is_dotted_clock(self, cells: list[str], columns: list[list[str]]) -> bool:
        """Whether cells such as 11.59 are no numbers, as those of the table have decimal commas."""
        if not (cells and all(re.match(DOTTED_CLOCK, cell) for cell in cells)):
            return False
        others = (each for each in columns if each is not cells)
        return (self.decimal or find_decimal(others, self._separator, False)) == ","

    def is_text(self, name: str) -> bool:
        return self.kinds.get(name) in ("text", "label")

    def convert(self, rows: Rows) -> Rows:
        """Turn columns of text into Float64 where they are numeric. Empty cells stay null."""
        frame = rows.columns
        pending = []
        for name, dtype in frame.schema.items():
            if dtype == pl.String and self.kinds.get(name) != "label":
                pending.append(name)
            elif name not in self.kinds and frame[name].is_not_nan().any():
                self.kinds[name] = "number"
        if not pending:
            return rows
        cells = pl.DataFrame([frame[name].str.strip_chars(TRIM) for name in pending])
        if self.decimal is None:
            self._find_decimal(cells)
        columns = [self._convert(cells[name], rows) for name in pending]
        return replace(rows, columns=frame.with_columns(columns))

    def _find_decimal(self, cells: pl.DataFrame) -> None:
        samples = []
        for column in cells:
            if len(marked := column.filter(column.str.contains(r"^\S*\d[.,]\d[\d.,eE+-]*$"))):
                samples.append([*marked.head(500), *column.drop_nulls().head(500)])
        self.decimal = find_decimal(samples, self._separator, self._settings.may_group_thousands)
        if self.decimal == "?":
            example = next(c for s in samples for c in s if _MAYBE_THOUSANDS.fullmatch(c))
            raise NeedsSetting(
                f"the mark in {example!r} could be a decimal mark or could group thousands. "
                'Set decimal = "." or decimal = ",".',
                "decimal",
                (".", ","),
            )

    def _convert(self, cells: pl.Series, rows: Rows) -> pl.Series:
        name = cells.name
        numbers, is_text = self._parse(cells)
        kind = self.kinds.get(name)
        is_number = numbers.is_not_nan().fill_null(False)
        has_text, has_number = is_text.any(), is_number.any()
        if not (has_text or kind == "text"):
            if has_number:
                self.kinds[name] = "number"
            return numbers
        self.kinds[name] = "text"
        if has_number or kind == "number":
            if not _LABEL.search(name):
                raise self._mixed(cells, is_text if has_text else is_number, rows)
            self.kinds[name] = "label"
        return cells

    def _parse(self, cells: pl.Series) -> tuple[pl.Series, pl.Series]:
        """The numbers, and which cells are neither a number nor missing."""
        plain = cells
        if self.decimal == ",":
            plain = cells.str.replace_many([".", ","], ["!", "."])
        numbers = plain.cast(pl.Float64, strict=False)
        is_text = numbers.is_null() & cells.is_not_null()
        if is_text.any():
            odd = cells.filter(is_text).unique()
            is_missing = odd.str.to_lowercase().is_in(self._missing)
            odd = odd.filter(odd.str.contains(r"^[-+−]?[\d.,]") | is_missing)
            known = {cell: value for cell in odd if (value := self._spelled(cell)) is not None}
            if known:
                spelled = cells.replace_strict(known, default=None, return_dtype=pl.Float64)
                numbers = numbers.fill_null(spelled)
                is_text = numbers.is_null() & cells.is_not_null()
        return numbers, is_text

    def _spelled(self, cell: str) -> float | None:
        """Parse a missing marker, or a number with grouped thousands or an unusual sign; else None."""
        if cell.lower() in self._missing:
            return float("nan")
        if not _NUMBER.fullmatch(cell):
            return None
        mark = self.decimal or "."
        other = ".,"[mark == "."]
        whole, _, fraction = cell.partition(mark)
        if other in cell:
            is_sure = bool(fraction or self._settings.decimal) or whole.count(other) > 1
            if not (is_sure and re.fullmatch(rf"[-+−]?[1-9]\d{{0,2}}([{other}]\d{{3}})+", whole)):
                return None
        table = str.maketrans(f"−dD{mark}", "-ee.", other + _SPACES)
        try:
            return float(cell.translate(table))
        except ValueError:
            return None

    def _mixed(self, cells: pl.Series, is_odd: pl.Series, rows: Rows) -> InputError:
        index = is_odd.arg_max() or 0
        cell = cells[index][:40]
        start = f"{rows.place(index)}column {cells.name!r} has {cell!r}"
        if is_known_unit(cell) or cell == cells.name:
            return InputError(f"{start}, so a header stands among the rows. Split the file there.")
        if kind_of(cell) == "number" and self._spelled(cell) is None:
            fault = f"{start}, but the decimal mark is taken to be {self.decimal!r}"
            return NeedsSetting(f"{fault}. Mend the cell, or set decimal.", "decimal")
        plain = " If it is a reading, write it as a plain number." * any(map(str.isdigit, cell))
        return NeedsSetting(
            f"{start}, and so mixes numbers and text.{plain} If the text means that a reading is missing, "
            "add it to missing_text; if the column holds no readings, add it to text_columns.",
            "missing_text",
        )
