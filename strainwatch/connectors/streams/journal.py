"""The journal: after a heading, one line for each record, a CRC-32 in hex and then JSON.

A record is an array, the fields of `Samples`, or an object that counts messages set aside.
"""

import json
import os
import time
import zlib
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from strainwatch.schemas.stream import JOURNAL_SUFFIX
from strainwatch.store.disk import sync_file
from strainwatch.store.folder import write_durably

HEADING = b"strainwatch journal 1\n"
# A late message has its journal read again whole, so these bound what a run costs.
MOST_BYTES = 16 << 20
MOST_S = 3600

_ENCODER = json.JSONEncoder(separators=(",", ":"))


def to_line(record: Any) -> bytes:
    text = _ENCODER.encode(record).encode()
    return b"%08x %b\n" % (zlib.crc32(text), text)


def from_line(line: bytes) -> Any:
    """Decode a line of the journal, or give None if it is damaged."""
    text = line[9:].rstrip(b"\r\n")
    return json.loads(text.decode()) if text and line[:8] == b"%08x" % zlib.crc32(text) else None


class Journal:
    """Never appends after what may be a torn record: a start or a failure begins a new file."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._path: Path | None = None
        self._size = 0
        self._started_s = 0.0

    def append(self, lines: bytes) -> None:
        """Append lines, and return only once they would survive a power cut."""
        path, self._path = self._path, None
        if path is None or not self._can_take_more(path):
            name = f"{datetime.now(UTC):%Y%m%dT%H%M%S.%fZ}-{os.urandom(2).hex()}{JOURNAL_SUFFIX}"
            path = self._folder / name
            write_durably(path, HEADING + lines)
            self._size, self._started_s = len(HEADING), time.monotonic()
        else:
            append_durably(path, lines)
        self._path, self._size = path, self._size + len(lines)

    def _can_take_more(self, path: Path) -> bool:
        is_open = self._size < MOST_BYTES and time.monotonic() - self._started_s < MOST_S
        return is_open and path.exists() and path.stat().st_size == self._size


def append_durably(path: Path, data: bytes) -> None:
    with path.open("ab") as stream:
        stream.write(data)
        sync_file(stream)
