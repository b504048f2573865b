"""Delimited text, with its layout found from its first lines, and read on where it was left."""

from collections.abc import Iterator

from strainwatch.connectors import limits
from strainwatch.connectors.files import InputFile
from strainwatch.connectors.readers.table import read_columns
from strainwatch.connectors.readers.text import dialect, listings
from strainwatch.connectors.readers.text.dialect import SplitLines, split_line
from strainwatch.connectors.readers.text.header import (
    COMMENT,
    Layout,
    NamesDoNotFit,
    find_layout,
    trim,
)
from strainwatch.connectors.readers.text.lines import Block, Text
from strainwatch.connectors.readers.text.parser import Parser
from strainwatch.connectors.readers.time.columns import is_time_name
from strainwatch.connectors.reading import CannotResume, Reading, Rows
from strainwatch.schemas.errors import InputError
from strainwatch.schemas.reading import ReadSettings
from strainwatch.schemas.section import fingerprint
from strainwatch.schemas.words import plural

_LONGEST_BARE_HEADER = 60


def read(file: InputFile, settings: ReadSettings) -> Reading:
    reading = Reading("text", iter(()))
    text = Text(file, settings.encoding)
    lines, last = text.head()
    if "".join([*lines[:3], *last]).lstrip().startswith(("<", "{", "[{", "%PDF")):
        raise InputError("this is not a table of delimited text. Export it as CSV.")
    listings.refuse_wrapped(lines, file.size)
    separator, layout = _find_layout(lines, settings)
    if layout is None and last:
        # The only row has no newline, and nothing to compare it with but the line above.
        widths = [len(trim(split_line(line, separator))) for line in [*lines[-1:], *last]]
        if any(map(str.isdigit, last[0])) and not (file.is_settled and widths[-1] >= widths[0]):
            _leave(last[0], len(lines) + 1, reading)
            return reading
        separator, layout = _find_layout(lines + last, settings)
    if layout is None:
        _explain_no_rows(lines, last, separator, file, settings, reading)
        return reading
    batches = read_body(text, layout, separator, file, settings, reading)
    reading.batches = read_columns(batches, file, settings, reading, layout)
    return reading


def _explain_no_rows(
    lines: list[str],
    last: list[str],
    separator: str,
    file: InputFile,
    settings: ReadSettings,
    reading: Reading,
) -> None:
    """Refuse a text without rows, unless it is a header that may be waiting for its first."""
    written = [line for line in (*lines, *last) if line.strip() and not COMMENT.match(line)]
    if not written:
        return
    if last and not file.is_settled and len(last[0].split()) < 3:
        _leave(last[0], len(lines) + 1, reading)
        return
    has_names = [any(map(is_time_name, split_line(line, separator))) for line in written]
    is_untimed = not file.needs_time or settings.start_time or settings.time_in_name
    may_be_header = any(has_names) or is_untimed or settings.time_column
    if len(lines) > _LONGEST_BARE_HEADER or not may_be_header:
        raise InputError(
            f"no row of numbers is found in its first {plural(min(len(lines + last), limits.HEADER_LINES), 'line')}. "
            "Its format is not supported: export it as a table of delimited text, or narrow the "
            "source's path if it is no logger's file."
        )
    if len(written) > 1 and not has_names[-1]:
        reading.note("No row of numbers is found.")


def _find_layout(lines: list[str], settings: ReadSettings) -> tuple[str, Layout | None]:
    separator = dialect.find_separator(lines, settings)
    rows = SplitLines(lines, separator)
    is_spaced = separator == dialect.SPACES
    try:
        return separator, find_layout(rows, settings.header_line, is_spaced=is_spaced)
    except NamesDoNotFit:
        if layout := listings.aligned_layout(lines) if is_spaced else None:
            return separator, layout
        raise


def read_body(
    text: Text,
    layout: Layout,
    separator: str,
    file: InputFile,
    settings: ReadSettings,
    reading: Reading,
) -> Iterator[Rows]:
    """The rows below the header, or those that are new, as columns without times."""
    reading.units.update(layout.units)
    reading.notes += layout.notes
    # The layout is found anew in each pass, as more lines may tell more.
    known = fingerprint([layout.names, len(layout.above), separator])
    place = file.state.setdefault("text", {"layout": known, "offset": 0, "line": 1, "open": False})
    if place["layout"] != known:
        raise CannotResume
    parser = Parser(
        layout, separator, settings, reading, file.state.setdefault("types", {}), file.needs_time
    )
    reading.resume = file.state if text.can_resume else None

    def batches() -> Iterator[Rows]:
        for block in text.blocks(place["offset"], place["line"]):
            if place["open"] and (block.data[:1] or block.rest[:1].encode()) not in b"\r\n":
                raise CannotResume
            takes_rest = takes_last_line(block, parser, file, reading)
            place["offset"] = block.end + takes_rest * block.rest_bytes
            place["line"] = block.first_line + block.line_count
            place["open"] = takes_rest or (place["open"] and not block.data)
            data = block.data + block.rest.encode() + b"\n" if takes_rest else block.data
            count = block.line_count + takes_rest
            skipped = min(max(len(layout.above) + 1 - block.first_line, 0), count)
            data = data.split(b"\n", skipped)[-1] if skipped else data
            if count > skipped:
                yield parser.parse(data, block.first_line + skipped, count - skipped)

    return batches()


def takes_last_line(block: Block, parser: Parser, file: InputFile, reading: Reading) -> bool:
    """Whether to read what follows the last newline, which the logger may still be writing."""
    if not block.rest.strip():
        return False
    number = block.first_line + block.line_count
    is_whole = parser.looks_whole(block.rest, block.data)
    if not (parser.has_all_fields(block.rest) and (is_whole or file.is_settled)):
        _leave(block.rest, number, reading)
        return False
    if is_whole is False:
        reading.note(f"line {number} has no line end and may be cut short: {block.rest[-40:]!r}.")
    return True


def _leave(line: str, number: int, reading: Reading) -> None:
    reading.has_unread_end = True
    reading.notes.append(f"line {number} may be unfinished, and is left for now: {line[-40:]!r}.")
