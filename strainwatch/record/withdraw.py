"""Taking a file's samples out of the record, or putting a corrected file in their place.

Nothing is deleted: a withdrawn input's samples stay in the store, hidden.
"""

import os
from pathlib import Path
from typing import NamedTuple

from sqlalchemy import Connection, Row, func, select

from strainwatch.record.register import set_input_state
from strainwatch.schemas.errors import InputError, UsageError, suggest
from strainwatch.schemas.site import Site
from strainwatch.store.schema import inputs, seen_paths


class Withdrawal(NamedTuple):
    # The inputs that left the record, and for each source that changed, why.
    inputs: list[Row]
    reasons: dict[str, str]


def withdraw_files(connection: Connection, site: Site, names: list[str]) -> Withdrawal:
    """Withdraw what each path held when it was last read."""
    chosen = [row for name in names for row in _contents(connection, site, name)]
    return _withdraw(connection, chosen, "withdrawn", {})


def replace_file(connection: Connection, site: Site, name: str, old_names: list[str]) -> Withdrawal:
    """Let a file win every conflict, and withdraw the old ones or else its earlier content."""
    new = _contents(connection, site, name, must_be_read=True)
    old = [row for each in old_names for row in _contents(connection, site, each)]
    for row in new:
        old += [] if old_names else _earlier_contents(connection, row)
        first_rank = connection.execute(select(func.min(inputs.c.rank))).scalar_one()
        connection.execute(inputs.update().where(inputs.c.id == row.id).values(rank=first_rank - 1))
        set_input_state(connection, row.id, "stored")
        # The settings may have changed while it was withdrawn.
        holding = seen_paths.c.input_id == row.id
        connection.execute(seen_paths.update().where(holding).values(is_pending=True))
    kept_ids = {row.id for row in new}
    reasons = {row.source: f"{row.path} put first" for row in new}
    displaced = [row for row in old if row.id not in kept_ids]
    return _withdraw(connection, displaced, "replaced", reasons)


def _withdraw(
    connection: Connection, chosen: list[Row], verb: str, reasons: dict[str, str]
) -> Withdrawal:
    stored = [row for row in chosen if row.state == "stored"]
    for row in stored:
        set_input_state(connection, row.id, "withdrawn")
    return Withdrawal(stored, reasons | {row.source: f"{row.path} {verb}" for row in stored})


def _contents(
    connection: Connection, site: Site, name: str, must_be_read: bool = False
) -> list[Row]:
    """What a path holds, for each source that reads it. It may be given from here or from the site."""
    meant = {os.path.realpath(name), os.path.realpath(site.folder / name)}
    same_name = seen_paths.c.path.endswith(Path(name).name, autoescape=True)
    seen = connection.execute(select(seen_paths).where(same_name))
    found = [
        row for row in seen if row.path == name or os.path.realpath(site.folder / row.path) in meant
    ]
    if refusal := next((row.refusal for row in found if must_be_read and row.refusal), None):
        raise InputError(f"{name}: {refusal} Nothing was replaced.")
    ids = [row.input_id for row in found]
    contents = connection.execute(select(inputs).where(inputs.c.id.in_(ids))).all()
    if not contents:
        mend = suggest(name, connection.scalars(select(seen_paths.c.path)))
        raise UsageError(f"{name}: no source of {site.path} has read this file.{mend}")
    return list(contents)


def _earlier_contents(connection: Connection, new: Row) -> list[Row]:
    """The inputs of the same name that cover the same time, or else the last one before it."""
    same_path = inputs.c.source == new.source, inputs.c.path == new.path, inputs.c.rows > 0
    query = select(inputs).where(*same_path, inputs.c.id != new.id, inputs.c.state != "superseded")
    others = connection.execute(query.order_by(inputs.c.id)).all()
    timed = (row for row in others if None not in (row.first_good_ns, new.first_good_ns))
    begun = (row for row in timed if row.first_good_ns <= new.last_good_ns)
    overlapping = [row for row in begun if new.first_good_ns <= row.last_good_ns]
    before = [row for row in others if row.id < new.id and new.state == "stored"]
    return overlapping or before[-1:]
