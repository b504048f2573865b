"""Rows of totals and statistics, which people and reports put below the samples."""

import re

import numpy as np
import polars as pl
from numpy.typing import NDArray

from strainwatch.connectors.reading import Reading, Rows
from strainwatch.schemas.reading import ReadSettings

_TOTALS = r"(sub)?tota(l[es]?|al|ux)|sum(m[ae])?|gesamt(summe)?|somm[ae]|suma?|som|σ|∑"
_STATISTICS = (
    r"m(ax|in)(imum|imal|imo|ima)?|m[áí](x|n)imo|mean|average|avg|median|std(ev|dev)?|st\.? ?dev"
    r"|deviation|variance|rms|range|count|peak|mittel(wert)?|durchschnitt|standardabweichung|anzahl"
    r"|gemiddelde?|moyenne|m[eé]dia|promedio|summary|statistics|samples"
)
_TOTAL = re.compile(rf"(?i)(grand )?({_TOTALS})\W*")
_SUMMARY = re.compile(rf"(?i)\W?([^\W\d]+[ .]+){{0,3}}({_TOTALS}|{_STATISTICS})([\W_]\D*)?")
_LAST_ROWS = 4
_SUMMED_COLUMNS = 20


def is_summary(label: str) -> bool:
    """Whether a row's label is such as "Total", "Max." or "Time of maximum"."""
    return len(label) < 60 and bool(_SUMMARY.fullmatch(label.strip()))


def note_summary(place: str, label: str, reading: Reading) -> None:
    reading.note(f"{place}left out as a summary row: {label.strip()!r}.")


def without_summaries(
    rows: Rows, has_labels: bool, settings: ReadSettings, reading: Reading
) -> Rows:
    """Leave out the last rows of a table where their first text says that they sum it up."""
    texts = [cells for cells in rows.columns[:, :3] if cells.dtype == pl.String]
    end = len(rows)
    labels: list[str] = []
    while texts and end > max(len(rows) - 50, 1):
        cells = next((cells for cells in texts if cells[end - 1]), texts[0])
        label = cells[end - 1] or ""
        # In a typed table, a load may well be called "peak".
        is_own = has_labels and settings.may_group_thousands and not _TOTAL.fullmatch(label.strip())
        if is_own or not is_summary(label) or (has_labels and (cells == label).sum() > 1):
            break
        end -= 1
        labels.insert(0, label)
    for index, label in enumerate(labels, end):
        note_summary(rows.place(index), label, reading)
    rows = rows.take(np.arange(end)) if labels else rows
    if not (texts and has_labels and settings.may_group_thousands):
        return rows
    # A typed table may have a subtotal below each group.
    is_total = texts[0][:end].str.strip_chars().str.contains(f"^(?:{_TOTAL.pattern})$")
    places = [] if is_total.all() else is_total.arg_true().to_list()
    for index in places:
        note_summary(rows.place(index), texts[0][index], reading)
    return rows.take(np.delete(np.arange(end), places)) if len(places) else rows


def without_sums(rows: Rows, settings: ReadSettings, reading: Reading) -> Rows:
    """Leave out a last row that adds up those above it, whatever its label.

    A sum can come about by chance, so more must speak for it. Else the row stays, with a note.
    """
    frame = rows.columns[:, :_SUMMED_COLUMNS]
    numbers = [cells.to_numpy() for cells in frame if cells.dtype.is_float()]
    for at in range(max(len(rows) - _LAST_ROWS, 2), len(rows)):
        sums = [values[: at + 1] for values in numbers if _is_sum(values[: at + 1])]
        if not sums:
            continue
        is_apart = _stands_apart(rows, at)
        if at < len(rows) - 1 and not is_apart:
            continue
        if is_apart:
            is_sure = settings.may_group_thousands or any(map(_has_many_terms, sums))
        elif settings.may_group_thousands:
            # Positions such as 0, 5, 10, 15 add up too.
            sums = [values for values in sums if values[:-1].min() > 0]
            is_sure = any(map(_is_rare, sums)) or len(sums) == len(numbers) > 1
            sums = sums if at > 2 else []
        else:
            sums = [values for values in sums if abs(values[-1]) / 2 > np.nanmax(abs(values[:-1]))]
            is_sure = any(map(_is_rare, sums))
        if is_sure:
            for index in range(at, len(rows)):
                why = "it adds up the rows above" if index == at else "it follows their sum"
                reading.note(f"{rows.place(index)}left out as a summary row: {why}.")
            return rows.take(np.arange(at))
        if sums:
            reading.note(
                f"{rows.place(at)}{sums[0][-1]:g} is the sum of the rows above, and is read as one "
                "of them. If it is a total, remove the row."
            )
    return rows


def _is_sum(values: NDArray[np.float64]) -> bool:
    above = values[:-1]
    with np.errstate(all="ignore"):
        is_equal = abs(np.nansum(above) / values[-1] - 1) < 1e-6
    return bool(is_equal and np.count_nonzero(np.nan_to_num(above)) > 1)


def _is_rare(values: NDArray[np.float64]) -> bool:
    """Whether a sum has too many terms and digits to be there by chance."""
    digits = f"{abs(values[-1]):.6e}".partition("e")[0].replace(".", "").rstrip("0")
    return _has_many_terms(values) and len(digits) > 2


def _has_many_terms(values: NDArray[np.float64]) -> bool:
    return len(set(values[:-1][:1000]) - {0}) > 2


def _stands_apart(rows: Rows, at: int) -> bool:
    """Whether a row is the first after a gap, or the first to leave a column empty or to fill it."""
    if rows.lines is not None and np.diff(rows.lines[: at + 1]).argmax() == at - 1:
        return True
    empty = (cells.is_null() for cells in rows.columns[: at + 1, :_SUMMED_COLUMNS])
    return any((is_empty[:at] != is_empty[at]).all() for is_empty in empty)
