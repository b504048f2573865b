"""Knowing an input by its content, as its file grows, rotates, is packed, is renamed or moves."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from sqlalchemy import Connection, Row, bindparam, select

from strainwatch.connectors.discovery import list_matches, local_copy
from strainwatch.record.content import Content, anchor_size, anchor_sizes, digests, read_content
from strainwatch.schemas.errors import InputError
from strainwatch.schemas.site import Site
from strainwatch.store.schema import inputs, seen_paths

# Inputs of format 0001 have no anchor. The latest so many are tried by their sizes.
_MOST_UNANCHORED = 500

_BY_CONTENT = (
    select(inputs)
    .where(inputs.c.sha256.in_(bindparam("sha256", expanding=True)))
    .order_by(inputs.c.size.desc(), inputs.c.id.desc())
)
_SIZES_BY_ANCHOR = (
    select(inputs.c.size)
    .where(inputs.c.anchor.in_(bindparam("anchors", expanding=True)))
    .distinct()
)


def known_id(row: Row) -> int:
    """The id that an input keeps for life, however often it is read again."""
    return row.first_id or row.id


def identity(site: Site, source: str, path: str, sha256: str) -> tuple[str, ...]:
    """What two files must share to hold the same samples.

    That is their content, and whatever of their path is data: a time in the name, or the
    `key=value` folders of a partitioned dataset.
    """
    *folders, name = path.split("/")
    named = [_named_start(site, source, name)] if site.sources[source].time_in_name else []
    return source, sha256, *named, *(folder for folder in folders if "=" in folder)


def _named_start(site: Site, source: str, name: str) -> str:
    from strainwatch.connectors.readers.time.starts import stated_start

    with suppress(InputError):
        return str(stated_start(site.sources[source], name))
    # The time may be in the names of an archive's members.
    return name.removesuffix(".gz")


def inputs_with(
    connection: Connection, site: Site, source: str, path: str, sha256s: Iterable[str]
) -> tuple[list[Row], list[Row]]:
    """The inputs that have one of these contents, longest first.

    First come those that a file at this path would be, then those whose path tells other data.
    """
    wanted = identity(site, source, path, "")
    alike: list[Row] = []
    others: list[Row] = []
    for row in connection.execute(_BY_CONTENT, {"sha256": list(sha256s)}):
        if row.source == source and row.state != "superseded":
            (alike if identity(site, source, row.path, "") == wanted else others).append(row)
    return alike, others


def begins_with(site: Site, path: str, size: int, sha256: str | None) -> bool:
    """Whether a logger's file is there, and begins with some content."""
    try:
        with local_copy(path, site.folder) as local:
            return sha256 in read_content(local, None, [size]).sha256s
    except OSError:
        return False


class Kin(NamedTuple):
    """What a file is to the inputs that are known."""

    # The inputs that it begins with, and those that it would but for the data in their paths.
    begun: list[Row]
    lookalikes: list[Row]
    # The input that it is, and whether it is that input's own file and no mere copy.
    earlier: Row | None = None
    is_own: bool = False
    # Its path tells other data than it did, so its rows are others.
    is_renamed: bool = False


class Lineage:
    """Finds the inputs that a file continues, and the files that still hold an input."""

    def __init__(self, connection: Connection, site: Site) -> None:
        self._connection, self._site = connection, site
        self._listing = cache(self._list)
        unanchored = select(inputs.c.size).where(inputs.c.anchor.is_(None))
        latest = unanchored.order_by(inputs.c.id.desc()).limit(_MOST_UNANCHORED)
        self._unanchored = set(filter(None, connection.scalars(latest)))

    def _list(self, source: str) -> set[str]:
        found = list_matches(self._site.sources[source].path, self._site.folder)
        return {path for path, _, _ in found}

    def content(self, path: Path, size: int, more_sizes: Iterable[int]) -> Content:
        """A file's content, digested at every size at which an input may have ended."""
        sizes = {0, *self._unanchored, *more_sizes}
        content = read_content(path, size, sizes)
        anchors = [content.beginnings[each] for each in anchor_sizes(content.size)]
        anchored = self._connection.scalars(_SIZES_BY_ANCHOR, {"anchors": anchors})
        more = {each for each in anchored if each < content.size}
        if more - content.beginnings.keys():
            content.beginnings |= digests(content.file, more)
        sizes |= {*more, content.size, anchor_size(content.size)}
        content.beginnings = {at: each for at, each in content.beginnings.items() if at in sizes}
        return content

    def kin(
        self, source: str, path: str, modified_ns: int, content: Content, before: Row | None
    ) -> Kin:
        """Tell which input a file is. `before` is the one that its path held when last seen."""
        begun, lookalikes = inputs_with(self._connection, self._site, source, path, content.sha256s)
        wholes = content.sha256, content.file_sha256
        own = next(
            (row for row in begun if before and (row.id, row.path) == (before.id, path)), None
        )
        rivals = begun
        if own:
            # What the path held may have been the start of an input that was being written anew.
            longer = (row for row in begun if row.rows and row.size > own.size)
            rivals = [row for row in longer if not own.rows or known_id(row) < known_id(own)]
        for row in sorted(rivals, key=lambda row: row.sha256 != content.file_sha256):
            if row.sha256 in wholes:
                return Kin(begun, lookalikes, row, self._has_moved_to(row, path))
            # Every file of a logger begins with the one that has nothing but its header.
            if row.rows and self._has_moved_to(row, path):
                return Kin(begun, lookalikes, row, True)
        if own:
            return Kin(begun, lookalikes, own, True)
        for row in lookalikes:
            if row.sha256 in wholes and self._was_renamed(row, modified_ns):
                return Kin(begun, lookalikes, row, True, True)
        return Kin(begun, lookalikes)

    def stand_in(self, path: str, kin: Kin, before: Row | None, input_id: int | None) -> Row | None:
        """The input that a file was taken for while it had only the start of the one that it is."""
        if not before or before.id == input_id or before.id not in {row.id for row in kin.begun}:
            return None
        # What a person has withdrawn or put first is an input in its own right.
        is_undecided = before.state == "stored" and before.rank >= 1
        is_own = before.path == path and not any(self.homes(before, but=path))
        return before if is_undecided and is_own else None

    def homes(self, row: Row, but: str | None = None) -> Iterator[str]:
        """The files of its source that begin with an input's content, apart from one."""
        site, listing = self._site, self._listing(row.source)
        wanted = identity(site, row.source, row.path, "")
        holding = select(seen_paths.c.path).where(seen_paths.c.input_id == row.id)
        for path in dict.fromkeys([row.path, *self._connection.scalars(holding)]):
            is_there = (
                path != but and path in listing and identity(site, row.source, path, "") == wanted
            )
            if is_there and begins_with(site, path, row.size or 0, row.sha256):
                yield path

    def _has_moved_to(self, row: Row, path: str) -> bool:
        """Whether a file that begins with an input is that input's own, and not a copy of it."""
        return row.path == path or not any(self.homes(row, but=path))

    def _was_renamed(self, row: Row, modified_ns: int) -> bool:
        """Whether a file with an input's content, under a name that tells other data, is its own.

        A dead gauge writes the same bytes every day, so the time of modification must agree too.
        """
        seen = select(seen_paths.c.modified_ns).where(seen_paths.c.input_id == row.id)
        is_as_old = modified_ns in (row.modified_ns, *self._connection.scalars(seen))
        return is_as_old and not any(self.homes(row))
