"""Copying a catalog's rows to another, between SQLite and PostgreSQL in either direction."""

from collections.abc import Iterable
from typing import Any

import sqlalchemy
from sqlalchemy import Column, Connection, MetaData, Table, func, select

from strainwatch.store import all_tables, schema
from strainwatch.store.database import insert_rows

ROWS_AT_ONCE = 2000
_PLAIN_TYPES = {
    int: sqlalchemy.Integer,
    float: sqlalchemy.Double,
    bool: sqlalchemy.Boolean,
    bytes: sqlalchemy.LargeBinary,
}


def copy_tables(
    source: Connection, target: Connection, tables: Iterable[Table] | None = None
) -> None:
    """Give some tables of the target, or all, the rows of the source. Both have the current format."""
    for table in tables or all_tables.metadata.sorted_tables:
        target.execute(table.delete())
        _copy_rows(source, table, target, table)
        if target.dialect.name != "sqlite" and (serial := table.autoincrement_column) is not None:
            following = select(func.coalesce(func.max(serial), 0) + 1).scalar_subquery()
            sequence = func.pg_get_serial_sequence(table.name, serial.name)
            target.execute(select(func.setval(sequence, following, False)))


def copy_as_found(source: Connection, target: Connection) -> None:
    """Copy a catalog of an older format into an empty SQLite database."""
    found = MetaData()
    found.reflect(source, only=lambda name, _: name in schema.metadata.tables)
    for table in found.sorted_tables:
        columns: list[Column[Any]] = []
        for column in table.c:
            if isinstance(column.type, sqlalchemy.JSON):
                column.type = sqlalchemy.Text()
            kind = _PLAIN_TYPES.get(column.type.python_type, sqlalchemy.Text)
            columns.append(Column(column.name, kind, primary_key=column.primary_key))
        copy = Table(table.name, MetaData(), *columns)
        copy.create(target)
        _copy_rows(source, table, target, copy)


def _copy_rows(source: Connection, table: Table, target: Connection, copy: Table) -> None:
    keys = table.c.keys()
    found = source.execute(select(table).execution_options(yield_per=ROWS_AT_ONCE))
    for rows in found.partitions():
        insert_rows(target, copy, [dict(zip(keys, row, strict=True)) for row in rows])
