"""Taking inputs out of the record, putting a corrected file in their place, and undoing either.

Nothing is deleted: a withdrawn input's samples stay in the store, hidden.
"""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, Row, func, select

from strainwatch.record.earlier_readings import needs_reading
from strainwatch.record.identity import known_id
from strainwatch.record.input_states import set_input_state
from strainwatch.record.zipped import covered_share
from strainwatch.schemas.errors import InputError, UsageError, chosen, suggest
from strainwatch.schemas.period import Period
from strainwatch.schemas.site import Site
from strainwatch.schemas.words import moment, some
from strainwatch.store.schema import inputs, seen_paths, sources

_CURRENT = select(inputs).where(inputs.c.state != "superseded").order_by(inputs.c.id)


@dataclass(frozen=True)
class Choice:
    """Inputs as a person names them: by files or ids, narrowed or named by a source and a period."""

    names: tuple[str, ...] = ()
    source: str | None = None
    period: Period = field(default_factory=Period)

    @property
    def is_empty(self) -> bool:
        return self == Choice()


@dataclass(frozen=True)
class Change:
    """Withdraw some inputs, or with `new` replace them, or with `undoes` bring them back."""

    old: Choice
    new: str | None = None
    undoes: bool = False


class Withdrawal(NamedTuple):
    # The inputs that left the record and that came back, and for each source that changed, why.
    inputs: list[Row]
    returned: list[Row]
    reasons: dict[str, str]
    # Those that a period cuts through, which stay as they are.
    cut: list[Row]


def change_record(connection: Connection, site: Site, change: Change) -> Withdrawal:
    old, cut = _chosen(connection, site, change.old) if not change.old.is_empty else ([], [])
    back = old if change.undoes else []
    reasons = {}
    if change.new is not None:
        back = _named(connection, site, change.new, must_be_read=True)
        for row in back:
            old += _earlier_contents(connection, row) if change.old.is_empty else []
            first_rank = min(connection.execute(select(func.min(inputs.c.rank))).scalar_one(), 1)
            connection.execute(
                inputs.update().where(inputs.c.id == row.id).values(rank=first_rank - 1)
            )
            reasons[row.source] = f"{row.path} put first"
    for row in back:
        if row.state != "stored" or change.new is not None:
            set_input_state(connection, row.id, "stored")
            reasons.setdefault(row.source, f"{row.path} brought back")
            # The settings may have changed while it was withdrawn.
            holding = seen_paths.c.input_id == row.id
            connection.execute(
                seen_paths.update()
                .where(holding)
                .values(is_pending=needs_reading(row) or seen_paths.c.is_pending)
            )
    kept_ids = {row.id for row in back}
    out = list(
        {row.id: row for row in old if row.state == "stored" and row.id not in kept_ids}.values()
    )
    for row in out:
        set_input_state(connection, row.id, "withdrawn")
        reasons[row.source] = f"{row.path} {'withdrawn' if change.new is None else 'replaced'}"
    return Withdrawal(out, [row for row in back if row.state != "stored"], reasons, cut)


def look_again(connection: Connection, site: Site, name: str) -> None:
    """Have a file read though its size and time are as they were."""
    for row in _paths(connection, site, name):
        here = seen_paths.c.source == row.source, seen_paths.c.path == row.path
        connection.execute(seen_paths.update().where(*here).values(is_pending=True))


def _chosen(connection: Connection, site: Site, choice: Choice) -> tuple[list[Row], list[Row]]:
    """The inputs that are meant, and those of which only a part lies in the period."""
    chosen(
        "source",
        choice.source,
        dict.fromkeys([*site.sources, *connection.scalars(select(sources.c.source))]),
    )
    has_period = choice.period != Period()
    if choice.names:
        rows = [
            row for name in choice.names for row in _named(connection, site, name, ever=has_period)
        ]
    else:
        rows = list(connection.execute(_CURRENT))
    rows = [row for row in rows if choice.source in (None, row.source)]
    cut = []
    if has_period:
        spans = [(row, span) for row in rows if (span := span_of(row))]
        start_ns, end_ns = choice.period
        rows = [row for row, (first, last) in spans if start_ns <= first and last < end_ns]
        touching = (row for row, (first, last) in spans if first < end_ns and last >= start_ns)
        cut = [row for row in touching if not all(map(choice.period.holds, span_of(row) or ()))]
        if not choice.names and len(names := sorted({row.source for row in rows})) > 1:
            raise UsageError(
                f"the sources {some(names)} have inputs in that period. Choose one with --source."
            )
    if not rows:
        partly = f" {some([describe(row) for row in cut])} reach beyond it: widen it, or exclude the period."
        fault = (
            "no input lies wholly in that period."
            if has_period
            else f"source {choice.source!r} has no such input."
        )
        raise UsageError(fault + (partly if cut else " `strainwatch inputs` lists them."))
    return rows, cut


def span_of(row: Row) -> tuple[int, int] | None:
    """An input's first and last stamp, without those that are held if it has others."""
    if row.first_good_ns is not None:
        return row.first_good_ns, row.last_good_ns
    return None if row.first_ns is None else (row.first_ns, row.last_ns)


def describe(row: Row) -> str:
    span = span_of(row)
    period = f", {moment(span[0])} to {moment(span[1])}" if span else ""
    return f"{row.path}{period} (id {known_id(row)})"


def _paths(connection: Connection, site: Site, name: str) -> list[Row]:
    """A path as each source has seen it. It may be given from here or from the site."""
    meant = {os.path.realpath(name), os.path.realpath(site.folder / name)}
    same_name = seen_paths.c.path.endswith(Path(name).name, autoescape=True)
    seen = connection.execute(select(seen_paths).where(same_name))
    return [
        row for row in seen if row.path == name or os.path.realpath(site.folder / row.path) in meant
    ]


def _named(
    connection: Connection, site: Site, name: str, must_be_read: bool = False, ever: bool = False
) -> list[Row]:
    """What a path held when it was last read, or `ever`; or else the input with that id."""
    found = _paths(connection, site, name)
    if refusal := next((row.refusal for row in found if must_be_read and row.refusal), None):
        raise InputError(f"{name}: {refusal} Nothing was replaced.")
    meant: ColumnElement[bool] = inputs.c.id.in_([row.input_id for row in found])
    if ever:
        meant |= inputs.c.path.in_([row.path for row in found])
    if name.isascii() and name.isdigit() and len(name) < 19 and not found:
        meant = func.coalesce(inputs.c.first_id, inputs.c.id) == int(name)
    if contents := connection.execute(_CURRENT.where(meant)).all():
        return list(contents)
    if name.isdigit():
        raise UsageError(f"there is no input with the id {name}. `strainwatch inputs` lists them.")
    mend = suggest(name, connection.scalars(select(seen_paths.c.path)))
    raise UsageError(f"{name}: no source of {site.path} has read this file.{mend}")


def _earlier_contents(connection: Connection, new: Row) -> list[Row]:
    """The inputs of the same name that a file corrects: it starts with them, or covers most of their time."""
    same_path = inputs.c.source == new.source, inputs.c.path == new.path, inputs.c.rows > 0
    others = connection.execute(_CURRENT.where(*same_path, inputs.c.id != new.id)).all()
    # The content just before it may have had nothing but unusable stamps.
    unusable = [
        row for row in [row for row in others if row.id < new.id][-1:] if row.first_good_ns is None
    ]
    timed = (row for row in others if None not in (row.first_good_ns, new.first_good_ns))
    return unusable + [
        row
        for row in timed
        if row.first_good_ns == new.first_good_ns or covered_share(row, new) > 0.5
    ]
