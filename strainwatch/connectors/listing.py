"""What a source's patterns match, alike in a folder and on S3, and where they cannot look."""

import fnmatch
import glob
import logging
import os
import re
import stat
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from pathlib import Path

from strainwatch.connectors.names import on_this_disk, spelled
from strainwatch.store.folder import S3_SCHEME, S3Folder

# The file that lists the parts of a Parquet dataset. It is the one input for all of them.
DATASET_INDEX = "_metadata"
_WILDCARD = re.compile(r"[*?[]")
_ESCAPED = re.compile(r"\[([*?[])\]")
# Folders that a system keeps on a disk for itself, and lets nobody read.
_SYSTEM_FOLDERS = {"lost+found", "system volume information", "$recycle.bin", "#recycle", "@eadir"}

_log = logging.getLogger(__name__)

# Path, size and time of modification. A plain tuple, as every run makes one for each file.
Listed = tuple[str, int, int]
# Each place that could not be listed, with the reason.
Obstacles = dict[str, Exception]


def files_matching(pattern: str, base: Path, obstacles: Obstacles) -> Iterator[Listed]:
    """The files that match, by path as the pattern writes it. A folder means all its files."""
    if pattern.startswith(S3_SCHEME):
        try:
            yield from _on_s3(pattern)
        except (OSError, ValueError) as error:
            obstacles[pattern] = error
        return
    if re.search(r"[\t\n\r\f\b]", pattern) and not os.path.exists(base / pattern):  # noqa: PTH110
        _log.warning(
            "The path %r has a control character: between double quotes, a backslash starts one. "
            "Write the path with forward slashes.",
            pattern,
        )
    disk = _Disk(pattern, base, obstacles)
    for folder in disk.folders():
        yield from disk.files(folder)


def obstacles_on_disk(pattern: str, base: Path) -> Obstacles:
    """The folders of a pattern that cannot be listed, found without a look at their files."""
    disk = _Disk(pattern, base, {})
    for folder in disk.folders():
        next(disk.entries(folder), None)
    return disk.obstacles


@cache
def _matcher(part: str, ignores_case: bool = False) -> Callable[[str], object]:
    """A test for one name. As in a shell, a wildcard passes over hidden names."""
    hidden = "" if part.startswith(".") else r"(?!\.)"
    expression = rf"{re.escape(part)}\Z|{hidden}{fnmatch.translate(part)}"
    return re.compile(expression, re.I if ignores_case else 0).match


def _is_fixed(part: str) -> bool:
    return not _WILDCARD.search(_ESCAPED.sub("", part))


def _split(parts: Sequence[str]) -> tuple[list[str], list[str]]:
    """The folders before the first wildcard, and the rest, which ends in the files' name."""
    parts = [*parts, "*"] if parts[-1] == "**" else parts
    fixed = next((at for at, part in enumerate(parts) if not _is_fixed(part)), len(parts) - 1)
    return [_ESCAPED.sub(r"\1", part) for part in parts[:fixed]], list(parts[fixed:])


class _Disk:
    """As `glob`, which however hides what it cannot read, and asks twice about each file."""

    def __init__(self, pattern: str, base: Path, obstacles: Obstacles) -> None:
        self.obstacles, self._base = obstacles, base
        path = Path(os.path.expanduser(on_this_disk(pattern, base)))  # noqa: PTH111
        is_there = os.path.exists(base / path)  # noqa: PTH110
        parts = [
            glob.escape(part) if is_there else part for part in path.parts[bool(path.anchor) :]
        ]
        if is_there:
            is_folder = os.path.isdir(base / path)  # noqa: PTH112
        else:
            # A file may be away for a while, as when it is rotated.
            is_file = path.suffix and not pattern.endswith(("/", os.sep))
            is_folder = all(map(_is_fixed, parts)) and not is_file
        root, self._rest = _split([*parts, "*"] if is_folder or not parts else parts)
        self._root = Path(path.anchor, *root)

    def folders(self) -> Iterator[Path]:
        """The folders whose files may match."""
        return self._below(self._root, self._rest[:-1])

    def _below(self, folder: Path, parts: Sequence[str]) -> Iterator[Path]:
        if not parts:
            yield folder
            return
        part, rest = parts[0], parts[1:]
        if _is_fixed(part):
            yield from self._below(folder / _ESCAPED.sub(r"\1", part), rest)
            return
        matches = _matcher(part, os.name == "nt")
        names = [e.name for e in self.entries(folder) if matches(e.name) and _may_be_folder(e)]
        if part == "**":
            yield from self._below(folder, rest)
        for name in names:
            if name.lower() in _SYSTEM_FOLDERS:
                continue
            if part != "**":
                yield from self._below(folder / name, rest)
            elif not _leads_back(self._base / folder / name):
                yield from self._below(folder / name, parts)

    def entries(self, folder: Path) -> Iterator[os.DirEntry[str]]:
        try:
            # By way of the dot, which fails where the names may be read but not the files.
            with os.scandir(f"{self._base / folder}{os.sep}.") as entries:
                yield from entries
        except OSError as error:
            is_absent = isinstance(error, FileNotFoundError | NotADirectoryError)
            if folder == self._root or not is_absent:
                self.obstacles[spelled(str(self._base / folder))] = error

    def files(self, folder: Path) -> Iterator[Listed]:
        matches = _matcher(self._rest[-1], os.name == "nt")
        prefix = f"{folder.as_posix().rstrip('/')}/" if folder.parts else ""
        for entry in self.entries(folder):
            if not matches(name := entry.name):
                continue
            try:
                # Windows lists a file that is open for writing with its old size.
                status = os.stat(entry.path)  # noqa: PTH116
                if stat.S_ISDIR(status.st_mode):
                    name, status = f"{name}/{DATASET_INDEX}", Path(entry, DATASET_INDEX).stat()
            except FileNotFoundError:
                continue
            except OSError as error:
                if not os.path.isdir(entry):  # noqa: PTH112
                    self.obstacles[spelled(str(self._base / folder / name))] = error
                continue
            if stat.S_ISREG(status.st_mode):
                yield spelled(prefix + name), status.st_size, status.st_mtime_ns


def _may_be_folder(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_dir()
    except OSError:  # a link to a place that cannot be reached, which listing it will tell
        return True


def _leads_back(folder: Path) -> bool:
    """Whether a folder is a link to one by which it was reached."""
    if not os.path.islink(folder):  # noqa: PTH114
        return False
    return os.path.realpath(folder) in map(os.path.realpath, folder.parents)


def _on_s3(pattern: str) -> list[Listed]:
    bucket, *parts = pattern.removeprefix(S3_SCHEME).rstrip("/").split("/")
    # As on a disk, a file or a folder of that very name comes first.
    if "*" not in pattern:
        if inside := _keys_matching([bucket, *parts], ["*"]):
            return inside
        if parts and (entry := S3Folder(bucket).find("/".join(parts))):
            return [(pattern, entry.size, entry.modified_ns)]
    if all(map(_is_fixed, parts)) and not _ESCAPED.search(pattern):
        return []
    root, rest = _split(parts)
    return _keys_matching([bucket, *root], rest)


def _keys_matching(root: Sequence[str], parts: Sequence[str]) -> list[Listed]:
    folder, found = S3Folder("/".join(root)), []
    for path, size, modified_ns in folder.walk(""):
        # Such a key cannot be fetched. It is listed all the same, to be refused by name.
        names = [name for name in path.split("/") if name not in ("", ".")]
        if _fits(names, parts) or (names[-1:] == [DATASET_INDEX] and _fits(names[:-1], parts)):
            found.append((folder.address(path), size, modified_ns))
    return found


def _fits(names: Sequence[str], parts: Sequence[str]) -> bool:
    if not names or not parts:
        return not names and not parts
    if parts[0] == "**":
        return _fits(names, parts[1:]) or (names[0][0] != "." and _fits(names[1:], parts))
    return bool(_matcher(parts[0])(names[0])) and _fits(names[1:], parts[1:])
