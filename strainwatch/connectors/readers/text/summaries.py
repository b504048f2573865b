"""Rows of totals and statistics, which people and reports put below the samples."""

import re

import numpy as np
import polars as pl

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
    return rows.take(np.arange(end)) if labels else rows
