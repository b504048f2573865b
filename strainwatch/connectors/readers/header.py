"""Finding the names, the units and the first row of data among the first rows of any table."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from strainwatch.connectors import limits
from strainwatch.connectors.readers.cells import Kind, kind_of
from strainwatch.connectors.readers.time_columns import is_time_name
from strainwatch.schemas.columns import split_unit
from strainwatch.schemas.errors import InputError

Cells = Sequence[str]
COMMENT = re.compile(r"\s*(?:#(?!N/A|NV)+|//|%|!|\*+)\s*")
_SAMPLE_ROWS = 8
_UNIT = re.compile(
    r"(?i)[(\[].*[)\]]|[-%1]|[kmgµμun]?(pa|n|nm|m|v|a|s|g|hz|ε|e|eps|strain|bar|rad|ohm|si)|°.?"
    r"|deg ?[cfk]?|c|k|kips?|psi|cm|in|ft|h|min|secs?|seconds?|micro.?strain|volts?|celsius|utc"
    r"|ts|rn|smp|avg|max|std|tot|units?|unitless|einheit|local|[\w°]{1,4}/[\w^²]{1,4}"
    r"|(yy|dd|mm|hh|jj|tt)[ymdhstfj]*[-/.: ].*"
)


@dataclass
class Layout:
    names: list[str]
    # The index of the first row of data.
    first_row: int
    # Some rows of data.
    sample: list[Cells]
    units: dict[str, str] = field(default_factory=dict)
    # The rows above the data.
    above: Sequence[Cells] = ()

    @property
    def needed(self) -> int:
        """How many fields a row must have; those that are left off after them are empty."""
        return max(
            (
                index + 1
                for row in self.sample
                for index, cell in enumerate(row[: len(self.names)])
                if index >= len(self.names) - 3 and kind_of(cell) == "number"
            ),
            default=min([len(self.names), *(len(trim(row)) for row in self.sample)]),
        )


def trim(cells: Cells) -> Cells:
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def make_layout(
    names: Cells, units: Cells, first_row: int, sample: list[Cells], above: Sequence[Cells]
) -> Layout:
    """Unnamed columns are called by their position, which is also added to a repeated name."""
    if len(names) > limits.COLUMNS:
        raise InputError(
            f"it has {len(names):,} columns, more than the limit of {limits.COLUMNS:,}. "
            "Write one row for each time, and one column for each channel."
        )
    plain = [name or str(position) for position, name in enumerate(names, 1)]
    counts = Counter(plain)
    unique = [n if counts[n] == 1 else f"{n} ({position})" for position, n in enumerate(plain, 1)]
    if len(set(unique)) < len(unique):
        raise InputError("several columns have the same name. Rename them.")
    stated = {name: split_unit(logged)[1] for name, logged in zip(unique, plain, strict=True)}
    for name, unit in zip(unique, units, strict=False):
        stated[name] = (unit[1:-1] if re.fullmatch(r"[(\[].*[)\]]", unit) else unit) or stated[name]
    known = {name: unit.strip() for name, unit in stated.items() if unit and unit != "-"}
    return Layout(unique, first_row, sample, known, above)


def find_layout(
    rows: Sequence[Cells], header_line: int | None, *, is_spaced: bool = False
) -> Layout | None:
    """The layout of a table from its first rows, as trimmed cells. None where it has no data.

    `is_spaced` says that the cells were split at spaces, which names may also contain.
    """
    body = _body_kinds(rows, header_line or 0)
    if body is None:
        return None
    start = header_line or 0
    first = next(i for i in range(start, len(rows)) if _is_data(rows[i], body))
    sample = [row for row in rows[first : first + _SAMPLE_ROWS] if _is_data(row, body)]
    if header_line is None:
        at = _find_names(rows[:first], body, is_spaced)
    else:
        at = header_line - 1 if header_line else None
    if at is None:
        return make_layout([""] * max(map(len, map(trim, sample))), (), first, sample, rows[:first])
    names = _header_cells(rows[at], body, is_spaced)
    if len(names) < len(body) or (is_spaced and len(names) > len(body)):
        raise InputError(
            f"line {at + 1} has {len(names)} names, but line {first + 1} has {len(body)} values. "
            "Mend the header, or set separator, decimal or header_line (0 for no names)."
        )
    units: Cells = ()
    for index in range(at + 1, first):
        cells = _header_cells(rows[index], body, is_spaced)
        if (
            sum(kind_of(cell) == "number" for cell in cells) > len(body) / 2 - 0.5
            and _fills(cells, body)
            and not _is_units(cells)
            and header_line is None
            and not COMMENT.match(rows[index][0])
        ):
            raise InputError(
                f"line {index + 1} is neither a header nor like the rows below it: "
                f"{', '.join(cells)[:60]!r}. Mend it, or set header_line to {at + 1} to pass it over."
            )
        if not units and _is_units(cells) and not (is_spaced and len(cells) != len(body)):
            units = cells
    return make_layout(
        trim(names) if len(trim(names)) >= len(body) else names[: len(body)],
        units,
        first,
        sample,
        rows[:first],
    )


def _body_kinds(rows: Sequence[Cells], start: int) -> list[Kind] | None:
    """What each column holds, judged by the last rows, as the first may be anything."""
    found: list[list[Kind]] = []
    for index in range(len(rows) - 1, start - 1, -1):
        row = rows[index]
        if not any(row) or COMMENT.match(row[0]):
            continue
        kinds = [kind_of(cell) for cell in trim(row)]
        is_names = (
            kinds[0] == "text" and is_time_name(row[0]) and len(found) > 0 and found[0][0] != "text"
        )
        if ("number" in kinds or "stamp" in kinds) and not is_names:
            found.append(kinds)
        elif found and "text" in kinds and len(kinds) >= len(found[0]):
            break
        elif not found and is_time_name(row[0]) and len(kinds) > 1 and _only_labelled(rows[:index]):
            return None
        if len(found) == _SAMPLE_ROWS:
            break
    if not found:
        return None
    # Footers and notes start with a word where the data do not.
    found = [kinds for kinds in found if kinds[0] != "text"] or found
    widths = Counter(map(len, found))
    width = max(widths, key=lambda each: (widths[each] > 1 or len(found) < 4, each))
    body: list[Kind] = []
    for index in range(width):
        seen = [kinds[index] for kinds in found if index < len(kinds) and kinds[index] != "missing"]
        body.append(max(("number", "stamp", "text"), key=seen.count) if seen else "missing")
    return body


def _only_labelled(rows: Sequence[Cells]) -> bool:
    return all(kind_of(row[0]) in ("text", "missing") for row in rows if row)


def _is_data(row: Cells, body: list[Kind]) -> bool:
    if not any(row) or COMMENT.match(row[0]):
        return False
    pairs = [
        (kind_of(c), kind)
        for c, kind in zip(row, body, strict=False)
        if kind in ("number", "stamp")
    ]
    if len(row) < len(body) and len(trim(row)) == 1:
        return False
    if "stamp" in body:
        return ("stamp", "stamp") in pairs
    kinds = [kind for kind, _ in pairs]
    if "number" not in kinds:
        return bool(kinds) and all(cell.lower() == "nan" for cell in row)
    return kinds[0] in ("number", "missing") and 2 * kinds.count("number") >= kinds.count("text")


def _header_cells(row: Cells, body: list[Kind], is_spaced: bool) -> list[str]:
    cells = list(row)
    if cells and (mark := COMMENT.match(cells[0])) and (cells[0] != "#" or len(cells) > len(body)):
        cells[0] = cells[0][mark.end() :]
        cells = cells[1:] if is_spaced and not cells[0] else cells
    if is_spaced and len(cells) > len(body):
        cells = re.findall(r"[^\0]+(?:\0[(\[][^)\]]*[)\]])?", "\0".join(cells))
        cells = [cell.replace("\0", " ") for cell in cells]
    if is_spaced and len(cells) == len(body) - 1 and body[:2] == ["stamp", "stamp"]:
        cells.insert(1, "")
    return cells


def _fills(cells: Cells, body: list[Kind]) -> bool:
    """Whether the row has something above most of the columns that hold something."""
    used = [index for index, kind in enumerate(body) if kind != "missing"]
    filled = [index for index in used if index < len(cells) and cells[index]]
    return 2 * len(filled) > len(used) or filled == used[1:] != []


def _is_units(cells: Cells) -> bool:
    filled = [cell for cell in cells if cell]
    return bool(filled) and 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in filled) >= len(filled)


def _find_names(above: Sequence[Cells], body: list[Kind], is_spaced: bool) -> int | None:
    """The row that is most like a header, and of equal ones the nearest to the data."""
    best, best_rank = None, None
    for index, row in enumerate(above):
        cells = _header_cells(row, body, is_spaced)
        if (
            not any(row)
            or not _fills(cells, body)
            or all(re.fullmatch(r"[-=_ ]*", c) for c in cells)
        ):
            continue
        is_comment = bool(COMMENT.match(row[0]))
        fits = len(trim(cells)) == len(body) or (len(cells) >= len(body) and not is_spaced)
        if is_comment and not fits:
            continue
        kinds = [kind_of(cell) for cell in cells]
        rank = (
            fits and "stamp" not in kinds and not cells[0].endswith((":", "=")),
            any(map(is_time_name, cells[:3])) and not all(_UNIT.fullmatch(c) for c in cells if c),
            not is_comment,
            not _is_units(cells),
            "number" not in kinds,
        )
        if best_rank is None or rank >= best_rank:
            best, best_rank = index, rank
    return best
