"""Syncing, replacing and deleting a file, on each system in the way that it needs."""

import errno
import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO

# Long enough for a virus scanner or an indexer to let go.
IN_USE_DELAYS_S = (0.05, 0.15, 0.4, 1.0)
# Access denied, which replacing an open file gives; a sharing violation; a lock violation.
_WINDOWS_IN_USE = (5, 32, 33)


class FileInUse(OSError):
    """Another program keeps a file from being replaced or deleted. The file is as it was."""


def sync_file(stream: IO[bytes]) -> None:
    """Return only once what was written would survive a power cut."""
    stream.flush()
    _sync(stream.fileno())


def sync_folder(folder: Path) -> None:
    # Windows cannot open a folder, and journals the rename itself.
    if os.name == "nt":
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        _sync(descriptor)
    except OSError as error:
        # Some network shares have no such call for a folder.
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise
    finally:
        os.close(descriptor)


def _sync(descriptor: int) -> None:
    os.fsync(descriptor)
    if sys.platform == "darwin":
        import fcntl

        # There `fsync` leaves the data in the drive's cache. A network share lacks this call.
        try:
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOTTY):
                raise


def replace_file(partial: Path, target: Path) -> None:
    _when_free(target, lambda: partial.replace(target))


def delete_file(path: Path) -> None:
    _when_free(path, lambda: path.unlink(missing_ok=True))


def discard(partial: Path) -> None:
    """Delete an unfinished file, without hiding the error that left it so."""
    with suppress(OSError):
        delete_file(partial)


def _when_free(path: Path, change: Callable[[], object]) -> None:
    """Make a change that Windows, and a share of it, refuse while a program has the file open."""
    for delay_s in (*IN_USE_DELAYS_S, None):
        try:
            change()
            return
        except OSError as error:
            if getattr(error, "winerror", 0) not in _WINDOWS_IN_USE and error.errno != errno.EBUSY:
                raise
            if delay_s is None:
                reason = "another program has it open, or it is read-only. Close it there, and try again."
                raise FileInUse(error.errno, reason, str(path)) from error
            time.sleep(delay_s)
