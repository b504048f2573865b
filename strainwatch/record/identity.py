"""Knowing an input by its content, as its file grows, rotates, is renamed or moves."""

import hashlib
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

from sqlalchemy import Connection, Row, bindparam, select

from strainwatch.connectors.discovery import list_matches, local_copy
from strainwatch.schemas.site import Site
from strainwatch.store.schema import inputs, seen_paths

# An anchor ends at a size with this many leading bits, so it has at least 7/8 of its file.
_ANCHOR_BITS = 4
# Inputs of format 0001 have no anchor. The latest so many are tried by their sizes.
_MOST_UNANCHORED = 500

_BY_CONTENT = (
    select(inputs)
    .where(inputs.c.sha256.in_(bindparam("sha256", expanding=True)))
    .order_by(inputs.c.size.desc(), inputs.c.id.desc())
)


def known_id(row: Row) -> int:
    """The id that an input keeps for life, however often it is read again."""
    return row.first_id or row.id


def digests(path: Path, sizes: Iterable[int]) -> dict[int, str]:
    """For each size, the SHA-256 of so many first bytes."""
    digest, found = hashlib.sha256(), {}
    with path.open("rb") as stream:
        done = 0
        for stop in sorted(set(sizes)):
            while block := stream.read(min(stop - done, 1 << 20)):
                digest.update(block)
                done += len(block)
            found[stop] = digest.hexdigest()
    return found


def anchor_size(size: int) -> int:
    spare_bits = max(size.bit_length() - _ANCHOR_BITS, 0)
    return size >> spare_bits << spare_bits


def anchor_sizes(size: int) -> Iterator[int]:
    """The sizes at which the anchor of any shorter file can end."""
    while size := anchor_size(size):
        yield size
        size -= 1


def identity(site: Site, source: str, path: str, sha256: str) -> tuple[str, ...]:
    """What two files must share to hold the same samples.

    That is their bytes, and whatever of their path is data: a time in the name, or the
    `key=value` folders of a partitioned dataset.
    """
    *folders, name = path.split("/")
    named = [name] if site.sources[source].time_in_name else []
    return source, sha256, *named, *(folder for folder in folders if "=" in folder)


def inputs_with(
    connection: Connection, site: Site, source: str, path: str, sha256s: Iterable[str]
) -> list[Row]:
    """The inputs that a file at this path would be, had it one of these contents. Longest first."""
    wanted = identity(site, source, path, "")
    return [
        row
        for row in connection.execute(_BY_CONTENT, {"sha256": list(sha256s)})
        if row.source == source and row.state != "superseded"
        if identity(site, source, row.path, "") == wanted
    ]


class Lineage:
    """Finds the inputs that a file continues, and the files that still hold an input."""

    def __init__(self, connection: Connection, site: Site) -> None:
        self._connection, self._site = connection, site
        self._listing = cache(self._list)
        unanchored = select(inputs.c.size).where(inputs.c.anchor.is_(None))
        latest = unanchored.order_by(inputs.c.id.desc()).limit(_MOST_UNANCHORED)
        self._unanchored = set(filter(None, connection.scalars(latest)))

    def _list(self, source: str) -> dict[str, tuple[int, int]]:
        found = list_matches(self._site.sources[source].path, self._site.folder)
        return {path: (size, modified_ns) for path, size, modified_ns in found}

    def beginnings(self, path: Path, size: int, more_sizes: Iterable[int]) -> dict[int, str]:
        """Digests of a file's first bytes, at every size at which an input may have ended."""
        likely = (each for each in (*self._unanchored, *more_sizes) if each < size)
        anchors = list(anchor_sizes(size))
        found = digests(path, [size, 0, *anchors, *likely])
        anchored = select(inputs.c.size).where(
            inputs.c.anchor.in_([found[each] for each in anchors])
        )
        more = {each for each in self._connection.scalars(anchored.distinct()) if each < size}
        return found | (digests(path, more) if more - found.keys() else {})

    def homes(self, row: Row, but: str | None = None) -> Iterator[str]:
        """The files of its source that begin with an input's bytes, apart from one."""
        listing = self._listing(row.source)
        holding = select(seen_paths.c.path).where(seen_paths.c.input_id == row.id)
        for path in dict.fromkeys([row.path, *self._connection.scalars(holding)]):
            if path != but and path in listing and listing[path][0] >= (row.size or 0):
                try:
                    with local_copy(path, self._site.folder) as local:
                        is_home = digests(local, [row.size or 0])[row.size or 0] == row.sha256
                except OSError:
                    continue
                if is_home:
                    yield path

    def has_moved_to(self, row: Row, path: str) -> bool:
        """Whether a file that begins with an input is that input's own, and not a copy of it."""
        return row.path == path or not any(self.homes(row, but=path))
