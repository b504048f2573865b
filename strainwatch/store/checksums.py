"""The checksums of sample files where a lost catalog cannot take them: in their names, or in a list."""

import hashlib
from collections.abc import Mapping

from sqlalchemy import Connection, select

from strainwatch.store.files import checksum_in_name
from strainwatch.store.folder import Folder
from strainwatch.store.notes import CHECKSUMS_NAME, read_note, write_note
from strainwatch.store.schema import stored_files


def list_checksums(connection: Connection, folder: Folder) -> None:
    """Add to the list what a catalog knows of the files whose names have no checksum."""
    own = stored_files.c
    rows = connection.execute(select(own.path, own.sha256).where(own.first_ns.is_not(None)))
    known = {_name(path): sha256 for path, sha256 in rows if not checksum_in_name(path)}
    if known and not known.keys() <= (listed := read_note(folder, CHECKSUMS_NAME)).keys():
        write_note(folder, CHECKSUMS_NAME, known | listed)


def is_as_written(path: str, data: bytes, listed: Mapping[str, str]) -> bool | None:
    """Whether a file has the bytes that were written, or None if nothing tells."""
    checksum = checksum_in_name(path) or listed.get(_name(path))
    return hashlib.sha256(data).hexdigest().startswith(checksum) if checksum else None


def _name(path: str) -> str:
    return path.rpartition("/")[2]
