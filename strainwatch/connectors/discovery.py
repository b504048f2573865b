"""Finding a source's files, in a folder or on S3. They are only ever read."""

import glob
import os
import re
import shutil
import stat
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from strainwatch.store.folder import S3_SCHEME, Entry, S3Folder

# Names that copy tools and editors give to files that are not finished.
_UNFINISHED = re.compile(
    r"(\.(tmp|part|partial|filepart|crdownload)|~)$|(^|[/\\])~\$[^/\\]*$", re.I
)
_WILDCARD = re.compile(r"[*?[]")
# The file that lists the parts of a Parquet dataset. It is the one input for all of them.
DATASET_INDEX = "_metadata"
PART_SUFFIXES = (".parquet", ".parq")


def find_inputs(patterns: Sequence[str], base: Path, skipped: Sequence[str]) -> dict[str, Entry]:
    """The files that match, by path as the pattern writes it. A folder means all its files.

    `skipped` are the addresses of files and folders that are never input, such as the store.
    """
    found: dict[str, Entry] = {}
    for pattern in patterns:
        is_remote = pattern.startswith(S3_SCHEME)
        entries = _on_s3(pattern) if is_remote else _on_disk(pattern, base)
        # A match is relative or absolute as its pattern is, so both spellings are left out.
        spellings = {*skipped, *(_relative(address, base) for address in skipped)}
        prefixes = tuple(spelling.replace(os.sep, "/").rstrip("/") + "/" for spelling in spellings)
        for entry in entries:
            if not (entry.path + "/").startswith(prefixes) and not _UNFINISHED.search(entry.path):
                found[entry.path] = entry
    folders = tuple(p.removesuffix(DATASET_INDEX) for p in found if _is_index(p))
    beside_index = (*PART_SUFFIXES, "_common_metadata", "_SUCCESS")
    return {
        path: entry
        for path, entry in found.items()
        if not (path.startswith(folders) and path.endswith(beside_index))
    }


def _is_index(path: str) -> bool:
    return path.rpartition("/")[2] == DATASET_INDEX


def _relative(address: str, base: Path) -> str:
    try:
        return os.path.relpath(address, base)
    except ValueError:  # on another Windows drive
        return address


def _on_disk(pattern: str, base: Path) -> Iterator[Entry]:
    path = Path(pattern).expanduser()
    pattern = str(path)
    if (base / path).exists():
        pattern = glob.escape(pattern)
        if (base / path).is_dir():
            pattern = str(Path(pattern, "*"))
    root = str(base)
    # Plain strings, not Path: a folder may hold 50,000 files, and every run lists it.
    for name in glob.iglob(pattern, root_dir=root, recursive=True):  # noqa: PTH207
        try:
            status = os.stat(os.path.join(root, name))  # noqa: PTH116, PTH118
            if stat.S_ISDIR(status.st_mode):
                name = str(Path(name, DATASET_INDEX))
                status = (base / name).stat()
        except (FileNotFoundError, PermissionError):
            continue
        if stat.S_ISREG(status.st_mode):
            yield Entry(name.replace(os.sep, "/"), status.st_size, status.st_mtime_ns)


def _on_s3(pattern: str) -> Iterator[Entry]:
    wildcard = _WILDCARD.search(pattern)
    if wildcard is None and pattern.endswith("/"):
        yield from _on_s3(pattern + "*")
        return
    cut = pattern.rindex("/", 0, wildcard.start() if wildcard else None)
    folder = S3Folder(pattern[:cut])
    meanings = {"**/": "(.*/)?", "**": ".*", "*": "[^/]*", "?": "[^/]"}
    pieces = re.split(r"(\*\*/|\*\*|\*|\?)", pattern[cut + 1 :])
    matcher = re.compile("".join(meanings.get(piece) or re.escape(piece) for piece in pieces))
    for entry in folder.walk(""):
        if matcher.fullmatch(entry.path):
            yield entry._replace(path=folder.address(entry.path))


@contextmanager
def local_copy(path: str, base: Path) -> Iterator[Path]:
    """The file itself, or for S3 a temporary copy under the same name, with a dataset's parts."""
    if not path.startswith(S3_SCHEME):
        yield base / path
        return
    parent, _, name = path.rpartition("/")
    with tempfile.TemporaryDirectory(prefix="strainwatch-") as scratch:
        folder = S3Folder(parent)
        entries = folder.walk("") if name == DATASET_INDEX else ()
        parts = [entry.path for entry in entries if entry.path.endswith(PART_SUFFIXES)]
        for each in (*parts, name):
            copy = Path(scratch, re.sub(r'[\\:*?"<>|]|^/|(?<![^/])\.\.(?![^/])', "_", each))
            copy.parent.mkdir(parents=True, exist_ok=True)
            with folder.open(each) as remote, copy.open("wb") as local:
                shutil.copyfileobj(remote, local, 1 << 23)
        yield copy
