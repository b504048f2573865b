"""Connecting to the catalog, SQLite or PostgreSQL, and bringing it to the current format."""

import atexit
import sqlite3
import threading
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache, lru_cache
from importlib import import_module
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar
from weakref import WeakSet

import sqlalchemy
from sqlalchemy import (
    URL,
    Connection,
    Dialect,
    Engine,
    Row,
    Table,
    create_engine,
    event,
    func,
    select,
)
from sqlalchemy.exc import ArgumentError
from sqlalchemy.util import LRUCache

from strainwatch.schemas.errors import StoreError, UsageError, import_extra
from strainwatch.schemas.times import iso_or_none
from strainwatch.store import all_tables, schema

MIGRATIONS = Path(__file__).with_name("migrations")
BUSY_TIMEOUT_S = 120
# A server that vanishes without a word is given up after about a minute.
POSTGRES_OPTIONS = {
    "connect_timeout": 20,
    "keepalives_idle": 30,
    "keepalives_interval": 10,
    "keepalives_count": 3,
    "tcp_user_timeout": 60_000,
    "application_name": "strainwatch",
    # Else the driver gives bytes for the text of a SQL_ASCII database.
    "client_encoding": "utf8",
}
# What strainwatch needs of a session, whatever the server's defaults. An older server lacks some.
POSTGRES_SESSION = {
    # The writer's lock idles for a whole run, and a snapshot while a batch of files is read.
    "idle_session_timeout": "0",
    "idle_in_transaction_session_timeout": "0",
    "transaction_timeout": "0",
    "lock_timeout": "0",
    # In their place: the session of a machine that lost power ends after two minutes.
    "tcp_keepalives_idle": "60",
    "tcp_keepalives_interval": "10",
    "tcp_keepalives_count": "6",
    # Below 1, figures come back rounded.
    "extra_float_digits": "3",
}
# PostgreSQL indexes no entry over 2,704 bytes. The rest is room for the entry's other columns.
MOST_INDEXED_BYTES = 2600
# SQL_ASCII keeps whatever bytes it is given.
_WHOLE_ENCODINGS = ("UTF8", "SQL_ASCII")
_UTF8_MEND = (
    "Make a database with `createdb --encoding=UTF8 --template=template0 --locale=C`, and name "
    "it in site.catalog."
)

# Alembic keeps the migration under way in globals.
_MIGRATING = threading.Lock()
_SQLITE_DIALECTS: dict[str, Dialect] = {}
_COMPILED: Any = LRUCache(1000)

T = TypeVar("T")


def sqlite_url(path: Path | None) -> URL:
    return URL.create("sqlite", database=str(path) if path else None)


def postgres_url(text: str) -> URL:
    if text.count("@") > 1:
        # The rest of the password would be taken for the host, and shown in messages.
        raise UsageError("site.catalog: write an @ in the user's name or the password as %40")
    try:
        url = sqlalchemy.make_url(text)
    except (ArgumentError, ValueError):
        url = None
    if url is None or url.get_backend_name() not in ("postgresql", "postgres"):
        raise UsageError("site.catalog: write postgresql://USER:${PASSWORD}@HOST/DATABASE")
    import_extra("psycopg", "postgres")
    return url.set(drivername="postgresql+psycopg")


class _SqliteConnection(sqlite3.Connection):
    """Closes its cursors with each transaction. One that is half read would keep the old snapshot."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._cursors: WeakSet[sqlite3.Cursor] = WeakSet()

    def cursor(self, *factory: Any) -> Any:
        self._cursors.add(cursor := super().cursor(*factory))
        return cursor

    def commit(self) -> None:
        self._close_cursors()
        super().commit()

    def rollback(self) -> None:
        self._close_cursors()
        super().rollback()

    def _close_cursors(self) -> None:
        for cursor in list(self._cursors):
            cursor.close()
        self._cursors.clear()


def connect(url: URL) -> Engine:
    """Make an engine of snapshot transactions. `execution_options(writes=True)` marks a writing one."""
    if url.get_backend_name() != "sqlite":
        return _postgres_engine(url)
    # A connection for every worker, however many. A catalog in memory has only one.
    pool: dict[str, Any] = {"max_overflow": -1} if url.database else {}
    options = {"timeout": BUSY_TIMEOUT_S, "factory": _SqliteConnection}
    engine = create_engine(url, connect_args=options, hide_parameters=True, **pool)
    # Each new engine would compile every statement anew.
    engine.dialect = _SQLITE_DIALECTS.get(url.drivername, engine.dialect)
    engine.update_execution_options(compiled_cache=_COMPILED)

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: Any) -> None:
        # Only a dialect that has connected knows its database's version.
        _SQLITE_DIALECTS.setdefault(url.drivername, engine.dialect)
        # The driver would begin a transaction only at the first write.
        connection.isolation_level = None
        connection.execute("PRAGMA synchronous=FULL")
        # On macOS a plain sync leaves the data in the drive's cache.
        connection.execute("PRAGMA fullfsync=ON")

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        options = connection.get_execution_options()
        if not options.get("outside_transaction"):
            connection.exec_driver_sql("BEGIN IMMEDIATE" if options.get("writes") else "BEGIN")

    return engine


@cache
def _postgres_engine(url: URL) -> Engine:
    """The process's one engine for a server, so that a worker does not log in for every batch."""
    options = {name: value for name, value in POSTGRES_OPTIONS.items() if name not in url.query}
    engine = create_engine(
        url, connect_args=options, max_overflow=-1, pool_pre_ping=True, hide_parameters=True
    )
    atexit.register(engine.dispose)

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: Any) -> None:
        connection.execute(
            "SELECT set_config(name, wanted, false) FROM pg_settings "
            "JOIN unnest(%s::text[], %s::text[]) AS own (name, wanted) USING (name)",
            [[*POSTGRES_SESSION], [*POSTGRES_SESSION.values()]],
        )
        # Files are deleted, and alerts sent, on the word of a commit.
        connection.execute(
            "SELECT set_config('synchronous_commit', 'local', false) "
            "WHERE current_setting('synchronous_commit') = 'off'"
        )
        connection.commit()

    @event.listens_for(engine, "handle_error")
    def explain(context: Any) -> None:
        if getattr(context.original_exception, "sqlstate", None) == "22P05":
            raise StoreError(
                "site.catalog: the database's encoding lacks a character that must be stored. "
                f"Run `strainwatch backup`. {_UTF8_MEND} Then run `strainwatch restore`."
            )

    return engine


def release(engine: Engine) -> None:
    """Close SQLite's files. Connections to PostgreSQL stay in their pool."""
    if engine.dialect.name == "sqlite":
        engine.dispose()


def let_readers_in(engine: Engine) -> None:
    """Turn on SQLite's write-ahead log, so that `status` does not wait for a run."""
    if engine.dialect.name == "sqlite":
        with engine.execution_options(outside_transaction=True).connect() as connection:
            connection.exec_driver_sql("PRAGMA journal_mode=WAL")


def stored_format(connection: Connection) -> str | None:
    if not sqlalchemy.inspect(connection).has_table(schema.format_version.name):
        return None
    return connection.scalar(select(schema.format_version.c.version_num))


def create_catalog(connection: Connection, store_id: str | None = None) -> None:
    if connection.dialect.name != "sqlite":
        encoding = connection.scalar(select(func.current_setting("server_encoding")))
        if encoding not in _WHOLE_ENCODINGS:
            raise StoreError(
                f"site.catalog: the database's encoding is {encoding}, which cannot hold every "
                f"name and unit. {_UTF8_MEND}"
            )
    all_tables.metadata.create_all(connection, checkfirst=False)
    connection.execute(schema.format_version.insert(), {"version_num": schema.FORMAT})
    header = {"store_id": store_id or uuid.uuid4().hex, "compacted_ns": time.time_ns()}
    connection.execute(schema.header.insert(), header)


def migrate(connection: Connection, found: str) -> None:
    if found > schema.FORMAT:
        raise StoreError(
            f"the store has format {found}, and this strainwatch reads up to {schema.FORMAT}. "
            "Upgrade strainwatch."
        )
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    with _MIGRATING:
        command.upgrade(config, "head")


def insert_into(connection: Connection, table: Table) -> Any:
    """An INSERT that has `on_conflict_...`, which both databases spell alike."""
    return _insert(connection.dialect.name, table)


def _insert(dialect: str, table: Table) -> Any:
    return import_module(f"sqlalchemy.dialects.{dialect}").insert(table)


def fits_key(engine: Engine, *texts: str) -> bool:
    """Whether these texts together can be the key of a row."""
    return engine.dialect.name == "sqlite" or len("".join(texts).encode()) <= MOST_INDEXED_BYTES


def _indexable(
    connection: Connection, table: Table, rows: Sequence[Mapping[str, Any]]
) -> Sequence[Mapping[str, Any]]:
    """The rows, with the middle left out of a text, such as a refusal, that is too long for its index."""
    if connection.dialect.name == "sqlite":
        return rows
    indexed = {
        each.key for index in table.indexes for each in index.columns if not each.primary_key
    }
    return [
        {**row, **{key: _shortened(row[key]) for key in indexed if isinstance(row.get(key), str)}}
        for row in rows
    ]


def _shortened(text: str) -> str:
    # A NUL is stored as three bytes.
    data = text.replace("\0", "\N{REPLACEMENT CHARACTER}").encode(errors="replace")
    if len(data) <= MOST_INDEXED_BYTES:
        return text
    kept = MOST_INDEXED_BYTES // 2 - 3
    return (data[:kept] + b" ... " + data[-kept:]).decode(errors="ignore")


def insert_rows(connection: Connection, table: Table, rows: Sequence[Mapping[str, Any]]) -> None:
    if rows:
        connection.execute(table.insert(), _indexable(connection, table, rows))


def upsert_rows(connection: Connection, table: Table, rows: Sequence[Mapping[str, Any]]) -> None:
    """Insert rows, or set their given columns where the key exists."""
    if rows:
        statement = _upsert(connection.dialect.name, table, tuple(rows[0]))
        connection.execute(statement, _indexable(connection, table, rows))


@lru_cache(256)
def _upsert(dialect: str, table: Table, names: tuple[str, ...]) -> Any:
    """The statement is kept, as making it takes many times as long as running it."""
    statement, keys = _insert(dialect, table), [column.name for column in table.primary_key]
    if changes := {name: statement.excluded[name] for name in names if name not in keys}:
        return statement.on_conflict_do_update(index_elements=keys, set_=changes)
    return statement.on_conflict_do_nothing(index_elements=keys)


def labelled_span(first_ns: Any, last_ns: Any) -> tuple[Any, Any]:
    """The earliest and the latest time of a group of rows, labelled for `row_json`."""
    return func.min(first_ns).label("start"), func.max(last_ns).label("end")


def row_json(row: Row) -> dict[str, Any]:
    """A row's columns by their labels, with its `start` and `end` as ISO text."""
    return row._asdict() | {"start": iso_or_none(row.start), "end": iso_or_none(row.end)}


def in_chunks(items: Iterable[T], size: int) -> Iterator[list[T]]:
    remaining = iter(items)
    while chunk := list(islice(remaining, size)):
        yield chunk
