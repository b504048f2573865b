"""A waiting room for rows that cannot be handed on yet, which spills to a temporary file."""

import pickle
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from typing import IO, Self

from strainwatch.connectors.reading import Rows

MEMORY_BYTES = 64 << 20


class Spool:
    def __init__(self) -> None:
        # The rows themselves, or where they lie in the file.
        self._waiting: dict[str | None, list[Rows | int]] = defaultdict(list)
        self._bytes = 0
        self._file: IO[bytes] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._file:
            self._file.close()

    def __bool__(self) -> bool:
        return bool(self._waiting)

    @property
    def tracks(self) -> list[str | None]:
        return list(self._waiting)

    def add(self, rows: Rows, track: str | None = None) -> None:
        self._bytes += int(rows.columns.estimated_size()) + 16 * len(rows)
        if self._bytes <= MEMORY_BYTES:
            self._waiting[track].append(rows)
            return
        self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115 (closed on exit)
        self._waiting[track].append(self._file.seek(0, 2))
        pickle.dump(rows, self._file, pickle.HIGHEST_PROTOCOL)

    def drain(self, track: str | None = None, *, backwards: bool = False) -> Iterator[Rows]:
        waiting = self._waiting.pop(track, [])
        if not backwards:
            waiting.reverse()
        while waiting:
            rows = waiting.pop()
            if isinstance(rows, int):
                assert self._file is not None
                self._file.seek(rows)
                rows = pickle.load(self._file)
            assert isinstance(rows, Rows)
            yield rows.take(slice(None, None, -1)) if backwards else rows
