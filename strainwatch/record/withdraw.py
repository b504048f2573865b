"""Taking a file's samples out of the record, or putting a corrected file in their place.

Nothing is deleted: a withdrawn input's samples stay in the store, hidden.
"""

import os
from pathlib import Path

from sqlalchemy import Connection, Row, func, select

from strainwatch.analyses.history import give_reason
from strainwatch.analyses.plan import Plan
from strainwatch.record.register import set_input_state
from strainwatch.schemas.errors import InputError, UsageError, suggest
from strainwatch.schemas.site import Site
from strainwatch.store.schema import files, inputs
from strainwatch.store.store import Store


def withdraw_files(store: Store, plan: Plan, names: list[str]) -> list[Row]:
    """Withdraw what each path held when it was last read."""
    with store.writing() as connection:
        chosen = [row for name in names for row in _contents(connection, plan.site, name)]
        return _withdraw(connection, plan, chosen, "withdrawn")


def replace_file(store: Store, plan: Plan, name: str, old_names: list[str]) -> list[Row]:
    """Let a file win every conflict, and withdraw the old ones or else its earlier content."""
    with store.writing() as connection:
        new = _contents(connection, plan.site, name, must_be_read=True)
        old = [row for each in old_names for row in _contents(connection, plan.site, each)]
        for row in new:
            old += [] if old_names else _earlier_contents(connection, row)
            first_rank = connection.execute(select(func.min(inputs.c.rank))).scalar_one()
            connection.execute(
                inputs.update().where(inputs.c.id == row.id).values(rank=first_rank - 1)
            )
            set_input_state(connection, row.id, "stored")
            # The settings may have changed while it was withdrawn.
            connection.execute(
                files.update().where(files.c.input_id == row.id).values(is_pending=True)
            )
            _note(connection, plan, row.source, f"{row.path} put first")
        kept_ids = {row.id for row in new}
        return _withdraw(
            connection, plan, [row for row in old if row.id not in kept_ids], "replaced"
        )


def _withdraw(connection: Connection, plan: Plan, chosen: list[Row], verb: str) -> list[Row]:
    stored = [row for row in chosen if row.state == "stored"]
    for row in stored:
        set_input_state(connection, row.id, "withdrawn")
        _note(connection, plan, row.source, f"{row.path} {verb}")
    return stored


def _note(connection: Connection, plan: Plan, source: str, reason: str) -> None:
    give_reason(
        connection, [key for key, each in plan.subjects.items() if source in each.sources], reason
    )


def _contents(
    connection: Connection, site: Site, name: str, must_be_read: bool = False
) -> list[Row]:
    """What a path holds, for each source that reads it. It may be given from here or from the site."""
    meant = {os.path.realpath(name), os.path.realpath(site.folder / name)}
    seen = connection.execute(
        select(files).where(files.c.path.endswith(Path(name).name, autoescape=True))
    )
    found = [
        row for row in seen if row.path == name or os.path.realpath(site.folder / row.path) in meant
    ]
    if refusal := next((row.refusal for row in found if must_be_read and row.refusal), None):
        raise InputError(f"{name}: {refusal} Nothing was replaced.")
    contents = connection.execute(
        select(inputs).where(inputs.c.id.in_([row.input_id for row in found]))
    ).all()
    if not contents:
        mend = suggest(name, connection.scalars(select(files.c.path)))
        raise UsageError(f"{name}: no source of {site.path} has read this file.{mend}")
    return list(contents)


def _earlier_contents(connection: Connection, new: Row) -> list[Row]:
    """A logger may reuse one name for years, so only those for the same time go, or else the last."""
    same_path = inputs.c.source == new.source, inputs.c.path == new.path, inputs.c.rows > 0
    query = select(inputs).where(*same_path, inputs.c.id != new.id, inputs.c.state != "superseded")
    others = connection.execute(query.order_by(inputs.c.id)).all()
    overlapping = [
        row
        for row in others
        if None not in (row.first_good_ns, new.first_good_ns)
        if row.first_good_ns <= new.last_good_ns and new.first_good_ns <= row.last_good_ns
    ]
    return overlapping or (
        [row for row in others if row.id < new.id][-1:] if new.state == "stored" else []
    )
