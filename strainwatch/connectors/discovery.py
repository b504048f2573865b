"""Finding a source's files, in a folder or on S3. They are only ever read."""

import fnmatch
import glob
import logging
import os
import re
import shutil
import stat
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from strainwatch.connectors.names import in_natural_order, on_this_disk, spelled
from strainwatch.schemas.errors import InputError
from strainwatch.store.folder import S3_SCHEME, Entry, S3Folder

# Names that copy tools and editors give to files that are not finished.
_UNFINISHED = re.compile(
    r"(\.(tmp|part|partial|filepart|crdownload)|~)$|(^|[/\\])~\$[^/\\]*$", re.I
)
_WILDCARD = re.compile(r"[*?[]")
# The file that lists the parts of a Parquet dataset. It is the one input for all of them.
DATASET_INDEX = "_metadata"
PART_SUFFIXES = (".parquet", ".parq")
_IN_DATASET = (*PART_SUFFIXES, "_common_metadata", "_SUCCESS")

_log = logging.getLogger(__name__)

# Path, size and time of modification. A plain tuple, as every run makes one for each file.
Listed = tuple[str, int, int]


def list_matches(patterns: Sequence[str], base: Path) -> set[Listed]:
    """The files that match, by path as the pattern writes it. A folder means all its files."""
    found: set[Listed] = set()
    for pattern in patterns:
        found.update(_on_s3(pattern) if pattern.startswith(S3_SCHEME) else _on_disk(pattern, base))
    return found


def unread_subfolders(patterns: Sequence[str], base: Path) -> dict[str, str]:
    """For each pattern that names a folder with subfolders, a sentence on them."""
    notes = {}
    for pattern in (each for each in patterns if not each.startswith(S3_SCHEME)):
        folder = base / Path(on_this_disk(pattern, base)).expanduser()
        if not (folder / DATASET_INDEX).exists():
            notes[pattern] = _subfolder_note(folder, pattern.rstrip("/"), [])
    return {pattern: note for pattern, note in notes.items() if note}


def inputs_among(
    chosen: Iterable[Listed], matches: set[Listed], base: Path, skipped: Sequence[str]
) -> list[Listed]:
    """Pick the files to read, each once and in order, leaving out those in or at `skipped`."""
    # A match is relative or absolute as its pattern is, so both spellings are left out.
    spellings = {*skipped, *(_relative(address, base) for address in skipped)}
    prefixes = tuple(spelling.replace(os.sep, "/").rstrip("/") + "/" for spelling in spellings)

    @cache
    def datasets() -> tuple[str, ...]:
        indexes = (path for path, _, _ in matches if path.rpartition("/")[2] == DATASET_INDEX)
        return tuple(path.removesuffix(DATASET_INDEX) for path in indexes)

    def is_input(path: str) -> bool:
        is_in_dataset = path.endswith(_IN_DATASET) and path.startswith(datasets())
        return not (is_in_dataset or (path + "/").startswith(prefixes) or _UNFINISHED.search(path))

    by_path = {listed[0]: listed for listed in sorted(chosen)}
    return [listed for path, listed in by_path.items() if is_input(path)]


def named_files(
    names: Iterable[str | os.PathLike[str]], notes: list[str] | None = None
) -> list[Path]:
    """List the files that a person names, each by its path, its folder or a pattern.

    `notes` gains a sentence for each folder whose subfolders are left out.
    """
    paths, folders = [], []
    for name in names:
        path = Path(name) if Path(name).exists() else Path(os.path.expanduser(name))  # noqa: PTH111
        if (path / DATASET_INDEX).is_file():
            found = [path / DATASET_INDEX]
        elif path.is_dir():
            found = [p for p in path.iterdir() if p.is_file() and p.name[0] != "."]
            folders.append(path)
        elif path.exists():
            found = [path]
        else:
            matches = map(Path, glob.glob(str(path), recursive=True))  # noqa: PTH207
            found = [match for match in matches if not ("**" in str(path) and match.is_dir())]
        if not found:
            below = _subfolder_note(path, path.as_posix(), []) if path.is_dir() else None
            raise InputError(below or f"{name}: no such file.")
        if odd := [path for path in found if not path.is_file()]:
            raise InputError(f"{odd[0]}: not a regular file. Save the data to one first.")
        paths += sorted(found, key=lambda path: in_natural_order(str(path)))
    if notes is not None:
        notes += filter(None, (_subfolder_note(each, each.as_posix(), folders) for each in folders))
    return paths


def _subfolder_note(folder: Path, shown: str, taken: Sequence[Path]) -> str | None:
    """Name the subfolders that are not read, other than a store, a dataset and those `taken`."""
    names = []
    with suppress(OSError), os.scandir(folder) as entries:
        for path in [Path(entry) for entry in entries if entry.is_dir() and entry.name[0] != "."]:
            with suppress(OSError):
                is_own = any((path / mark).exists() for mark in ("store-id", DATASET_INDEX))
                if not is_own and path not in taken and any(path.iterdir()):
                    names.append(spelled(path.name))
    if not names:
        return None
    listed = ", ".join(sorted(names)[:5]) + ", ..." * (len(names) > 5)
    return (
        f'{shown}: its subfolders are not read ({listed}). To read them too, give "{shown}/**/*".'
    )


def _relative(address: str, base: Path) -> str:
    try:
        return os.path.relpath(address, base)
    except ValueError:  # on another Windows drive
        return address


def _on_disk(pattern: str, base: Path) -> Iterator[Listed]:
    if re.search(r"[\t\n\r\f\b]", pattern) and not (base / pattern).exists():
        _log.warning(
            "The path %r has a control character: between double quotes, a backslash starts one. "
            "Write the path with forward slashes.",
            pattern,
        )
    path = Path(on_this_disk(pattern, base)).expanduser()
    pattern = str(path)
    if (base / path).exists():
        pattern = glob.escape(pattern)
        if (base / path).is_dir():
            pattern = str(Path(pattern, "*"))
    # As `glob` would, but a folder at a time and with no more than one `stat` for each file: every
    # run lists every file, and there may be 50,000.
    whole = Path(pattern)
    folders = whole if whole.name == "**" else whole.parent
    names = list(glob.iglob(f"{folders}{os.sep}", root_dir=base, recursive=True))  # noqa: PTH207
    for folder in names + [""] * (folders.parts == ("**",)):
        prefix = folder.replace(os.sep, "/").removeprefix("./")
        yield from _in_folder(base / folder, whole.name, prefix)


def _in_folder(folder: Path, pattern: str, prefix: str) -> list[Listed]:
    hidden = "" if pattern.startswith(".") else r"(?!\.)"
    matches = re.compile(hidden + fnmatch.translate(pattern), re.I if os.name == "nt" else 0).match
    found = []
    # An unreadable folder, such as lost+found, has no files to give.
    with suppress(FileNotFoundError, PermissionError), os.scandir(folder) as entries:
        for entry in entries:
            if not matches(name := entry.name):
                continue
            try:
                # Windows lists a file that is open for writing with its old size.
                status = os.stat(entry.path)  # noqa: PTH116
                if stat.S_ISDIR(status.st_mode):
                    name, status = f"{name}/{DATASET_INDEX}", Path(entry, DATASET_INDEX).stat()
            except (FileNotFoundError, PermissionError):
                continue
            if stat.S_ISREG(status.st_mode):
                found.append((spelled(prefix + name), status.st_size, status.st_mtime_ns))
    return found


def _on_s3(pattern: str) -> Iterator[Entry]:
    if pattern.endswith("/") and not _WILDCARD.search(pattern):
        pattern += "*"
    wildcard = _WILDCARD.search(pattern)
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
    """Yield a local path: the file's own, or for S3 a copy of that name, with a dataset's parts."""
    if not path.startswith(S3_SCHEME):
        yield base / on_this_disk(path, base)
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
