"""A site's store: its files, its catalog, and the lock that admits one writer."""

import logging
import os
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

from sqlalchemy import URL, Connection, Engine, func, select
from sqlalchemy.exc import DBAPIError

from strainwatch.schemas.errors import StoreError, UsageError
from strainwatch.schemas.site import Site
from strainwatch.schemas.site_file import expand_variables
from strainwatch.store import copying, database, ownership, schema
from strainwatch.store.checksums import list_checksums
from strainwatch.store.files import find_files
from strainwatch.store.folder import Folder, LocalFolder, open_folder, read_if_there

CATALOG_NAME = "catalog.sqlite"
MARKER_NAME = "store-id"
# Any number will do, as PostgreSQL keeps advisory locks apart by database.
ADVISORY_LOCK = 0x5354_5257
WAITING = "Another run is writing to this store; waiting for it to end."

log = logging.getLogger(__name__)

# The catalogs that this process is writing to. Its workers read by the same connections, as SQLite
# parses the whole schema for each new one.
_LOCKED: dict[URL, Engine] = {}
_WRITER = select(schema.header.c.writer).with_for_update()
_OWNER = select(schema.header.c.owner)


class CatalogUnavailable(StoreError, OSError):
    """The database did not answer. As an OSError it is retried like other I/O."""


class CatalogDamaged(StoreError):
    """The catalog's file cannot be read as a database."""


class Store:
    def __init__(self, folder: Folder, engine: Engine) -> None:
        self.folder = folder
        self.engine = engine
        self._writer: str | None = None
        # Called after each snapshot, where nothing else keeps a run from changing it.
        self._confirm_snapshot: Callable[[], None] = lambda: None

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        """Open one snapshot of the catalog."""
        with self._explained(), self.engine.connect() as connection:
            if connection.dialect.name != "sqlite":
                connection.execution_options(isolation_level="REPEATABLE READ")
            with connection.begin():
                yield connection
            self._confirm_snapshot()

    @contextmanager
    def writing(self) -> Iterator[Connection]:
        """Open a writing transaction. A run whose lock has passed to another cannot commit."""
        with (
            self._explained(),
            self.engine.connect() as connection,
            connection.execution_options(writes=True).begin(),
        ):
            if self._writer is not None and connection.scalar(_WRITER) != self._writer:
                raise StoreError("another run has taken over the store; this one stops")
            yield connection

    def identity(self) -> str:
        """A token that is the same for all who see this catalog and these files, until another run takes over."""
        with self.reading() as connection:
            return f"{self.marker()} {connection.scalar(select(schema.header.c.writer))}"

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except DBAPIError as error:
            url = self.engine.url
            # The query string may hold a password too.
            place = url.set(query={}).render_as_string() if url.host else url.database
            reason = str(error.orig).strip().partition("\n")[0]
            if getattr(error.orig, "sqlite_errorname", "").startswith(
                ("SQLITE_CORRUPT", "SQLITE_NOTADB")
            ):
                raise CatalogDamaged(
                    f"catalog {place}: {reason}. Run `strainwatch repair`."
                ) from error
            raise CatalogUnavailable(
                f"catalog {place}: {reason}. Check the database and its disk, then run again."
            ) from error

    def is_ready(self, may_copy: bool = False) -> bool:
        """Whether the catalog exists. An older format is migrated here, or else a copy in memory."""
        with self.reading() as connection:
            found = database.stored_format(connection)
        if found is None or found == schema.FORMAT:
            return found is not None
        try:
            with self.writing() as connection:
                database.migrate(connection, found)
        except CatalogUnavailable:
            if not may_copy:
                raise
            # This user may only read.
            copy = database.connect(database.sqlite_url(None))
            with self.reading() as connection, copy.begin() as target:
                copying.copy_as_found(connection, target)
                database.migrate(target, found)
            database.release(self.engine)
            self.engine, self._confirm_snapshot = copy, lambda: None
        return True

    def marker(self) -> str | None:
        """The id of the catalog to which the files belong."""
        data = read_if_there(self.folder, MARKER_NAME)
        return None if data is None else data.decode(errors="replace").strip()

    def mark(self, store_id: str) -> None:
        self.folder.write(MARKER_NAME, f"{store_id}\n".encode())

    def create(self, store_id: str | None = None) -> None:
        with self._explained():
            database.let_readers_in(self.engine)
        with self.writing() as connection:
            database.create_catalog(connection, store_id)

    def _refuse_foreign_files(self, store_id: str | None) -> None:
        if self.marker() not in (None, store_id):
            raise StoreError(
                f"{self.folder.address('')}: these files belong to another catalog. Correct "
                "site.catalog or site.store. If the catalog is lost, run `strainwatch repair`."
            )

    def take_over(self, site: Site, may_lack_files: bool = False) -> None:
        """Become the writer of the store, whose lock the caller holds, and make it if there is none."""
        if not self.is_ready():
            self._refuse_foreign_files(None)
            self.create()
        # A catalog that was copied into place may have lost its write-ahead log.
        with self._explained():
            database.let_readers_in(self.engine)
        writer = uuid.uuid4().hex
        with self.writing() as connection:
            found = connection.execute(select(schema.header)).one()
            self._refuse_foreign_files(found.store_id)
            ownership.refuse_other_site(found.owner, site, self.folder, is_writer=True)
            if not may_lack_files and (absence := absent_files(connection, self.folder)):
                raise StoreError(absence)
            if found.owner is None:
                # It has just been upgraded, restored or rebuilt.
                list_checksums(connection, self.folder)
            owner = ownership.describe_owner(site, self.folder)
            connection.execute(schema.header.update().values(writer=writer, owner=owner))
        self._writer = writer
        if self.marker() is None:
            self.mark(found.store_id)


def absent_store(connection: Connection, folder: Folder) -> str | None:
    """Say so if nothing was ever written here."""
    if any(connection.execute(select(*schema.header.c["writer", "last_run_ns"])).one()):
        return None
    return (
        f"{folder.address('')}: there is no store here. Mount its disk, or correct site.store and "
        "site.catalog. A new site gets one with its first run."
    )


def absent_files(connection: Connection, folder: Folder) -> str | None:
    """Say so if the catalog lists files, and the folder is not the one that has them."""
    if read_if_there(folder, MARKER_NAME) is not None:
        return None
    files = find_files(connection)
    if not files or read_if_there(folder, files[0].path) is not None:
        return None
    return (
        f"{folder.address('')}: the catalog's files are not here. Mount their disk, or correct "
        "site.store. If they are lost, run `strainwatch repair`."
    )


@contextmanager
def open_store(site: Site) -> Iterator[Store]:
    """Open for reading. Where nothing has run yet, the store is empty and nothing is made."""
    folder, url = _locate(site)
    engine = _LOCKED.get(url)
    with nullcontext(Store(folder, engine)) if engine else _opened(folder, url) as store:
        with store.reading() as connection:
            owner = connection.scalar(_OWNER)
        ownership.refuse_other_site(owner, site, folder, is_writer=False)
        yield store


@contextmanager
def _opened(folder: Folder, url: URL) -> Iterator[Store]:
    path = Path(str(url.database)) if url.get_backend_name() == "sqlite" else None
    is_absent = path is not None and not path.exists()
    if path and not is_absent and not all(os.access(each, os.W_OK) for each in (path, path.parent)):
        store = _read_only(folder, path)
    else:
        store = Store(folder, database.connect(url))
    try:
        if is_absent or not store.is_ready(may_copy=True):
            store._refuse_foreign_files(None)
            database.release(store.engine)
            store.engine = database.connect(database.sqlite_url(None))
            with store.writing() as connection:
                database.create_catalog(connection)
        yield store
    finally:
        database.release(store.engine)


def _read_only(folder: Folder, path: Path) -> Store:
    """Open SQLite for a user who cannot make the files by which readers and a writer take turns."""
    is_in_use = Path(f"{path}-wal").exists()
    query = {"uri": "true", "mode": "ro"} | ({} if is_in_use else {"immutable": "1"})
    url = URL.create("sqlite", database=path.absolute().as_uri(), query=query)
    store, modified_ns = Store(folder, database.connect(url)), path.stat().st_mtime_ns

    def confirm() -> None:
        if not is_in_use and path.stat().st_mtime_ns != modified_ns:
            raise CatalogUnavailable(f"a run changed {path} while it was read. Try again.")

    store._confirm_snapshot = confirm
    return store


@contextmanager
def lock_store(site: Site) -> Iterator[Store]:
    """Open as the only writer, waiting for any other. The lock ends with its process."""
    with lock_place(site) as store:
        store.take_over(site)
        _LOCKED[store.engine.url] = store.engine
        try:
            yield store
        finally:
            _LOCKED.pop(store.engine.url, None)


@contextmanager
def lock_place(site: Site) -> Iterator[Store]:
    """Hold the writer's lock on the place of a store, whatever is there."""
    folder, url = _locate(site)
    store = Store(folder, database.connect(url))
    lock = _file_lock if url.get_backend_name() == "sqlite" else _advisory_lock
    try:
        with lock(store):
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
            # Waiting for the lock is one statement, however long the other run takes.
            connection.execute(select(func.set_config("statement_timeout", "0", False)))
            if not connection.scalar(select(func.pg_try_advisory_lock(ADVISORY_LOCK))):
                log.warning(WAITING)
                connection.execute(select(func.pg_advisory_lock(ADVISORY_LOCK)))
        yield
    finally:
        # Dropping the connection releases the lock, also where the server is gone.
        connection.invalidate()
        connection.close()
