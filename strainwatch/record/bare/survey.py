"""What a logger's files hold, and what they cannot tell."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from strainwatch.connectors.inputs import read_input
from strainwatch.connectors.readers import meanings
from strainwatch.connectors.readers.time.columns import is_time_name
from strainwatch.connectors.reading import NeedsSetting, Rows
from strainwatch.record.bare.count import MISSING_CODES
from strainwatch.schemas.reading import ReadSettings, parse_zone
from strainwatch.schemas.times import EARLIEST_NS, LATEST_NS, SECOND_NS
from strainwatch.schemas.units import inferred_unit, is_plain_unit, quantity_of, stress_per_unit_mpa
from strainwatch.signals.sampling import spread_stamps, typical_step_ns

# Stand-ins that let the survey go on. They are never written, and no figure shown rests on them.
_STAND_INS: dict[str, Any] = {"timezone": "UTC", "start_time": "2000-01-01", "sample_rate_hz": 1}
_SHOWN_ROWS = 3


@dataclass
class Column:
    unit: str | None = None
    # True where the unit is only a word of the name or of a title.
    is_unit_inferred: bool = False
    is_text: bool = False
    is_rising: bool = False
    lowest: float = np.inf
    highest: float = -np.inf

    @property
    def has_readings(self) -> bool:
        return not self.is_text and self.lowest <= self.highest


@dataclass
class Survey:
    paths: list[Path]
    format: str = ""
    columns: dict[str, Column] = field(default_factory=dict)
    rows: int = 0
    first_ns: int = LATEST_NS
    last_ns: int = EARLIEST_NS
    rate_hz: float | None = None
    has_coarse_stamps: bool = False
    # The settings that only the user can give, and why each is needed.
    questions: dict[str, NeedsSetting] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    # What the columns that are not stored were taken for, and the first rows that are.
    roles: dict[str, str] = field(default_factory=dict)
    first_rows: Rows | None = None

    @property
    def missing_codes(self) -> list[int]:
        ends = {end for each in self.columns.values() for end in (each.lowest, each.highest)}
        return [code for code in MISSING_CODES if code < 0 and code in ends]

    def add(self, rows: Rows) -> None:
        self.rows += len(rows)
        for cells in rows.columns:
            column = self.columns.setdefault(cells.name, Column())
            column.is_text |= not cells.dtype.is_numeric()
            if not column.is_text:
                values = cells.drop_nulls().cast(pl.Float64).to_numpy()
                column.lowest = np.fmin.reduce(values, initial=column.lowest)
                column.highest = np.fmax.reduce(values, initial=column.highest)
        if rows.held:
            self.notes.append(f"{self.paths[0].name}: {rows.held}")
            return
        self.first_rows = self.first_rows or rows.take(np.arange(min(len(rows), _SHOWN_ROWS)))
        self.first_ns = min(self.first_ns, int(rows.times[0]))
        self.last_ns = max(self.last_ns, int(rows.times[-1]))
        if self.rate_hz is None and (step_ns := typical_step_ns(spread_stamps(rows.times))):
            self.rate_hz = SECOND_NS / step_ns
            self.has_coarse_stamps = bool(np.mean(np.diff(rows.times) == 0) > 0.25)

    def role_of(self, name: str) -> str:
        """What a stored column is taken for. Only "gauge" may be proposed for a detail."""
        column = self.columns[name]
        quantity = quantity_of(column.unit or "")
        if not column.has_readings:
            return "text" if column.is_text else "empty"
        if meanings.is_pressure_name(f"{name} {column.unit or ''}") and quantity != "strain":
            return "pressure"
        # Barometers and piezometers log in these too, so the name has to tell.
        is_small = quantity == "stress" and stress_per_unit_mpa(column.unit or "") < 0.01
        if quantity in ("strain", "stress") and not is_small:
            return "only rises" if column.is_rising else "gauge"
        if meanings.is_counter_name(name) or meanings.is_id_name(name):
            return "counter or label"
        if column.is_rising or is_time_name(name):
            return "only rises" if column.is_rising else "unused time"
        if quantity and not is_small:
            return quantity
        if meanings.is_other_name(name):
            return "other reading"
        return "gauge" if meanings.is_gauge_name(name) else "reading"

    def join(self, other: "Survey") -> None:
        """Take in another file of the same logger."""
        self.paths += other.paths
        self.rows += other.rows
        self.first_ns = min(self.first_ns, other.first_ns)
        self.last_ns = max(self.last_ns, other.last_ns)
        self.rate_hz = self.rate_hz or other.rate_hz
        self.questions = other.questions | self.questions
        self.notes += other.notes
        for name, column in self.columns.items():
            column.is_text |= other.columns[name].is_text
            column.is_rising |= other.columns[name].is_rising
            column.lowest = min(column.lowest, other.columns[name].lowest)
            column.highest = max(column.highest, other.columns[name].highest)


def survey_file(path: Path, settings: ReadSettings) -> Survey:
    questions: dict[str, NeedsSetting] = {}
    while True:
        try:
            return _read(Survey([path], questions=questions), settings)
        except NeedsSetting as question:
            key = question.setting
            stand_in = question.choices[0] if question.choices else _STAND_INS.get(key)
            if stand_in is None or key in questions or key in ("decimal", "channel_column"):
                raise
            questions[key] = question
            settings = ReadSettings(**settings.model_dump() | {key: stand_in})


def _read(survey: Survey, settings: ReadSettings) -> Survey:
    reading = read_input(survey.paths[0], settings)
    # Times in a zone that only stands in are shown as they were logged.
    is_open = "timezone" in survey.questions
    offset = parse_zone(settings.timezone or "UTC").utcoffset(None) if is_open else None
    shift_ns = int(offset.total_seconds()) * SECOND_NS if offset else 0
    for rows in reading.batches:
        survey.add(replace(rows, time_ns=rows.times + shift_ns) if shift_ns else rows)
    survey.format = reading.format
    survey.notes += [f"{survey.paths[0].name}: {note}" for note in reading.notes]
    for name, column in survey.columns.items():
        column.unit, column.is_rising = reading.units.get(name), name in reading.rising
        if inferred := inferred_unit(column.unit):
            column.unit, column.is_unit_inferred = (
                inferred if is_plain_unit(inferred) else None,
                True,
            )
    if names := [n for n, each in survey.columns.items() if each.is_unit_inferred and each.unit]:
        more = f" and {len(names) - 1:,} more" * (len(names) > 1)
        survey.notes.append(
            f"{survey.paths[0].name}: The unit of {names[0]!r}{more} is inferred from a name or "
            "title. A unit that you give goes before it."
        )
    survey.roles = {name: f"time: {role}" for name, role in (reading.time_columns or {}).items()}
    survey.roles |= reading.long_columns
    return survey
