"""Reading and changing inputs in the catalog."""

from collections.abc import Iterable
from typing import Any

from sqlalchemy import Connection, Row, bindparam, func, select

from strainwatch.store.database import in_chunks
from strainwatch.store.schema import inputs, seen_paths

_BY_IDS = select(inputs).where(inputs.c.id.in_(bindparam("ids", expanding=True)))
_LAST_ID = select(func.max(inputs.c.id))


def input_row(connection: Connection, input_id: int) -> Row:
    return connection.execute(select(inputs).where(inputs.c.id == input_id)).one()


def inputs_by_id(connection: Connection, ids: Iterable[int]) -> dict[int, Row]:
    found = (connection.execute(_BY_IDS, {"ids": chunk}) for chunk in in_chunks(set(ids), 500))
    return {row.id: row for rows in found for row in rows}


def last_id(connection: Connection) -> int:
    return connection.scalar(_LAST_ID) or 0


def update_input(connection: Connection, input_id: int | None, **values: Any) -> None:
    connection.execute(inputs.update().where(inputs.c.id == input_id).values(values))


def look_at_its_files(connection: Connection, input_id: int) -> None:
    """Have the next run look at the files that hold an input, even if they seem unchanged."""
    holding = seen_paths.c.input_id == input_id
    connection.execute(seen_paths.update().where(holding).values(is_pending=True))
