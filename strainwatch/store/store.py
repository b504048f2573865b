"""A site's store: its files, its catalog, and the lock that admits one writer."""

import logging
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sqlalchemy import URL, Connection, Engine, func, select
from sqlalchemy.exc import DBAPIError

from strainwatch.schemas.errors import StoreError, UsageError
from strainwatch.schemas.site import Site
from strainwatch.schemas.site_file import expand_variables
from strainwatch.store import database, schema
from strainwatch.store.folder import Folder, LocalFolder, open_folder

CATALOG_NAME = "catalog.sqlite"
MARKER_NAME = "store-id"
# Any number will do, as PostgreSQL keeps advisory locks apart by database.
ADVISORY_LOCK = 0x5354_5257
# The lock of a machine that lost power ends after two minutes, not after the default two hours.
LOCK_SESSION = {
    "tcp_keepalives_idle": "60",
    "tcp_keepalives_interval": "10",
    "tcp_keepalives_count": "6",
    "statement_timeout": "0",
}
WAITING = "Another run is writing to this store; waiting for it to end."

log = logging.getLogger(__name__)


class CatalogUnavailable(StoreError, OSError):
    """The database did not answer. As an OSError it is retried like other I/O."""


class Store:
    def __init__(self, folder: Folder, engine: Engine) -> None:
        self.folder = folder
        self.engine = engine
        self._writer: str | None = None

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        """Open one snapshot of the catalog."""
        with self._explained(), self.engine.connect() as connection:
            if connection.dialect.name != "sqlite":
                connection.execution_options(isolation_level="REPEATABLE READ")
            with connection.begin():
                yield connection

    @contextmanager
    def writing(self) -> Iterator[Connection]:
        """Open a writing transaction. A run whose lock has passed to another cannot commit."""
        with self._explained(), self.engine.execution_options(writes=True).begin() as connection:
            if self._writer is not None:
                current = connection.scalar(select(schema.header.c.writer).with_for_update())
                if current != self._writer:
                    raise StoreError("another run has taken over the store; this one stops")
            yield connection

    def identity(self) -> str:
        """A token that is the same for all who see this catalog and these files, until another run takes over."""
        with self.reading() as connection:
            return f"{self._marker()} {connection.scalar(select(schema.header.c.writer))}"

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except DBAPIError as error:
            url = self.engine.url
            # The query string may hold a password too.
            place = url.set(query={}).render_as_string() if url.host else url.database
            reason = str(error.orig).strip().partition("\n")[0]
            raise CatalogUnavailable(
                f"catalog {place}: {reason}. Check the database and its disk, then run again."
            ) from error

    def _is_ready(self) -> bool:
        """Whether the catalog exists; an older format is migrated here."""
        with self.reading() as connection:
            found = database.stored_format(connection)
        if found not in (None, schema.FORMAT):
            with self.writing() as connection:
                database.migrate(connection, found)
        return found is not None

    def _marker(self) -> str | None:
        try:
            return self.folder.read(MARKER_NAME).decode(errors="replace").strip()
        except FileNotFoundError:
            return None

    def _refuse_foreign_files(self, store_id: str | None) -> None:
        # With another catalog every file would look like an orphan, and be collected.
        if self._marker() not in (None, store_id):
            raise StoreError(
                f"{self.folder.address('')}: these files belong to another catalog. Restore that "
                "catalog, correct site.catalog, or set site.store to an empty folder."
            )

    def _take_over(self) -> None:
        if not self._is_ready():
            self._refuse_foreign_files(None)
            with self._explained():
                database.let_readers_in(self.engine)
            with self.writing() as connection:
                database.create_catalog(connection)
        writer = uuid.uuid4().hex
        with self.writing() as connection:
            store_id = connection.execute(select(schema.header.c.store_id)).scalar_one()
            self._refuse_foreign_files(store_id)
            connection.execute(schema.header.update().values(writer=writer))
        self._writer = writer
        if self._marker() is None:
            self.folder.write(MARKER_NAME, f"{store_id}\n".encode())


@contextmanager
def open_store(site: Site) -> Iterator[Store]:
    """Open for reading. Where nothing has run yet, the store is empty and nothing is made."""
    folder, url = _locate(site)
    store = Store(folder, database.connect(url))
    try:
        is_absent = url.get_backend_name() == "sqlite" and not Path(str(url.database)).exists()
        if is_absent or not store._is_ready():
            store._refuse_foreign_files(None)
            database.release(store.engine)
            store.engine = database.connect(database.sqlite_url(None))
            with store.writing() as connection:
                database.create_catalog(connection)
        yield store
    finally:
        database.release(store.engine)


@contextmanager
def lock_store(site: Site) -> Iterator[Store]:
    """Open as the only writer, waiting for any other. The lock ends with its process."""
    folder, url = _locate(site)
    store = Store(folder, database.connect(url))
    lock = _file_lock if url.get_backend_name() == "sqlite" else _advisory_lock
    try:
        with lock(store):
            store._take_over()
            yield store
    finally:
        database.release(store.engine)


def _locate(site: Site) -> tuple[Folder, URL]:
    folder = open_folder(site.site.store, site.folder)
    if site.site.catalog is not None:
        text = expand_variables(site.site.catalog.get_secret_value(), "site.catalog")
        return folder, database.postgres_url(text)
    if not isinstance(folder, LocalFolder):
        raise UsageError(f"{site.path}: site.catalog: a store on S3 needs a PostgreSQL catalog")
    return folder, database.sqlite_url(folder.root / CATALOG_NAME)


@contextmanager
def _file_lock(store: Store) -> Iterator[None]:
    from filelock import FileLock, Timeout

    path = Path(store.folder.address("writer.lock"))
    path.parent.mkdir(parents=True, exist_ok=True)
    lock = FileLock(path, thread_local=False)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        log.warning(WAITING)
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


@contextmanager
def _advisory_lock(store: Store) -> Iterator[None]:
    with store._explained():
        connection = store.engine.connect().execution_options(isolation_level="AUTOCOMMIT")
    try:
        with store._explained():
            for name, value in LOCK_SESSION.items():
                connection.execute(select(func.set_config(name, value, False)))
            if not connection.scalar(select(func.pg_try_advisory_lock(ADVISORY_LOCK))):
                log.warning(WAITING)
                connection.execute(select(func.pg_advisory_lock(ADVISORY_LOCK)))
        yield
    finally:
        # Dropping the connection releases the lock, also where the server is gone.
        connection.invalidate()
        connection.close()
