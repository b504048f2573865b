"""HBK catman's text export: a block about each channel, then columns with their time channels."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from strainwatch.connectors.files import InputFile
from strainwatch.connectors.readers.formats.delimited import read_body
from strainwatch.connectors.readers.text.cells import kind_of
from strainwatch.connectors.readers.text.dialect import SplitLines
from strainwatch.connectors.readers.text.header import Cells, Layout, make_layout, trim
from strainwatch.connectors.readers.text.lines import Text
from strainwatch.connectors.readers.time.columns import is_time_name
from strainwatch.connectors.readers.time.starts import Start, parse_start, stated_start
from strainwatch.connectors.readers.time.timing import UNIT_NS, count_from, elapsed_ns
from strainwatch.connectors.reading import Reading, Rows
from strainwatch.schemas.errors import InputError
from strainwatch.schemas.reading import ReadSettings

_MISSING = -1_000_000
_AS_NAN = pl.col(pl.Float64).fill_null(np.nan).replace(_MISSING, np.nan)
# Lines about each channel, with the blank one below them.
_HEADER_LINES = 30


def read(file: InputFile, settings: ReadSettings) -> Reading:
    reading = Reading("catman-text", iter(()))
    text = Text(file, settings.encoding)
    lines = text.head()[0]
    at = next((i for i, line in enumerate(lines) if "MAXLINES" in line[:12]), len(lines))
    at = next((i for i in range(at + 1, len(lines)) if lines[i].strip(' \t;,"')), len(lines))
    separator = settings.separator or max("\t;,", key="".join(lines[at : at + 2]).count)
    rows = SplitLines(lines, separator)
    first = next((i for i in range(at + 2, len(rows)) if _is_data(rows[i])), None)
    if first is None:
        if at == len(lines) > 10 or len(lines) > at + _HEADER_LINES:
            raise InputError('the catman header is not as expected. Try format = "text".')
        return reading
    sample: list[Cells] = [row for row in rows[first : first + 8] if _is_data(row)]
    layout = make_layout(trim(rows[at]), rows[at + 1], rows[:first], sample)
    batches = read_body(text, layout, separator, file, settings, reading)
    reading.batches = _tracks(batches, layout, file, settings, reading)
    return reading


def _is_data(row: Cells) -> bool:
    return {kind_of(cell) for cell in row} - {"missing"} == {"number"}


def _header_values(layout: Layout, label: str) -> dict[str, str]:
    """What a header line such as "dt =200 ms" says for each column."""
    for row in layout.above:
        if row and re.match(rf"{label}\s*=", row[0]):
            return {n: c.partition("=")[2].strip() for n, c in zip(layout.names, row, strict=False)}
    return {}


def _groups(layout: Layout, steps: dict[str, str]) -> Sequence[tuple[str | None, list[str]]]:
    """Each time channel with the channels after it that share its step; None for those without."""
    groups: dict[tuple[str | None, str], list[str]] = {}
    clock = None
    for name in layout.names:
        if is_time_name(name) and layout.units.get(name) in UNIT_NS:
            clock = name
        elif clock and steps.get(name) == steps.get(clock):
            groups.setdefault((clock, ""), []).append(name)
        else:
            groups.setdefault((None, name), []).append(name)
    return [(clock, names) for (clock, _), names in groups.items()]


def _step_ns(name: str, text: str, settings: ReadSettings) -> float:
    match = re.fullmatch(r"(\d+[.,]?\d*(?:[eE][-+]?\d\d?)?) *(ms|s|[µu]s)", text)
    if match and (step := float(match[1].replace(",", "."))):
        return step * UNIT_NS[match[2].replace("µ", "u")]
    if settings.sample_rate_hz:
        return UNIT_NS["s"] / settings.sample_rate_hz
    raise InputError(f"{name!r} has neither a time channel nor a step. Set sample_rate_hz.")


def _tracks(
    batches: Iterator[Rows],
    layout: Layout,
    file: InputFile,
    settings: ReadSettings,
    reading: Reading,
) -> Iterator[Rows]:
    steps, stated = _header_values(layout, "dt"), _header_values(layout, "T0")
    groups = _groups(layout, steps)
    starts: dict[str, Start] = {}
    for text in set(stated.values()) - {""}:
        # catman follows the computer's region, and those that write dots put the day first.
        order = "DMY" if "." in text[:6] else None
        given = stated_start(settings, file.name)
        starts[text] = given or parse_start(text, settings, file.name, order)
    done = 0
    for rows in batches:
        for clock, names in groups:
            frame = rows.columns[names]
            is_sampled = frame.select(pl.any_horizontal(pl.all().is_not_null())).to_series()
            if clock:
                times = elapsed_ns(rows.columns[clock], UNIT_NS[layout.units[clock]])
                if (is_untimed := is_sampled & times.is_null()).any():
                    raise InputError(f"{rows.place(is_untimed.arg_max() or 0)}{clock!r} is empty.")
                time_ns = times.fill_null(0).to_numpy()
            else:
                step_ns = _step_ns(names[0], steps.get(names[0], ""), settings)
                time_ns = np.round((done + np.arange(len(rows))) * step_ns).astype(np.int64)
            frame = frame.with_columns(_AS_NAN)
            part = replace(rows, columns=frame, time_ns=time_ns, track=names[0])
            own = stated.get(clock or names[0], "")
            start = starts.get(own) or stated_start(settings, file.name)
            yield count_from(start, part.take(is_sampled.to_numpy()), file, reading)
        done += len(rows)
    for clock, _ in groups:
        reading.units.pop(clock or "", None)
