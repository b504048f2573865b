"""The bytes of an input, whether plain, in gzip or in a zip archive."""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import cached_property, partial
from lzma import LZMAError
from pathlib import Path, PurePosixPath
from typing import IO, Any

from strainwatch.connectors import limits
from strainwatch.connectors.names import spelled
from strainwatch.connectors.reading import Unfinished
from strainwatch.schemas.errors import InputError

_NOT_DATA = re.compile(r"(^|/)(readme|licen[cs]e)[^/]*$|\.(md|pdf|png|jpe?g)$")
# What a system adds to an archive by itself.
_LITTER = re.compile(r"(^|/)(\._|\.ds_store|__macosx|thumbs\.db)|/$")
_HIDDEN = re.compile(r"(^|/)\.(?!\.?/)")


@dataclass
class InputFile:
    """What a reader is given."""

    name: str
    # A seekable stream, which ends where the pass must end.
    open: Callable[[], AbstractContextManager[IO[bytes]]]
    # Bytes on the disk, of the archive where the file is packed.
    size: int
    # None where the file is packed.
    path: Path | None = None
    is_settled: bool = True
    needs_time: bool = True
    # JSON from the earlier pass, or empty. A reader that can go on later keeps its place here,
    # and hands it back as `Reading.resume`.
    state: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def head(self) -> bytes:
        """The first bytes, to tell the format by."""
        with self.open() as stream:
            return stream.read(4096)


class Bounded(io.RawIOBase):
    """The first `size` bytes of a stream."""

    def __init__(self, stream: IO[bytes], size: int) -> None:
        self._stream, self._size = stream, size

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        if whence == io.SEEK_END:
            offset, whence = self._size + offset, io.SEEK_SET
        return self._stream.seek(offset, whence)

    def read(self, size: int = -1) -> bytes:
        left = max(self._size - self._stream.tell(), 0)
        return self._stream.read(left if size is None or size < 0 else min(size, left))

    def readinto(self, buffer: Any) -> int:
        data = self.read(len(buffer))
        memoryview(buffer)[: len(data)] = data
        return len(data)


class _Unpacking(Bounded):
    """A stream that must not grow past `size` bytes."""

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._stream.seek(offset, whence)

    def read(self, size: int = -1) -> bytes:
        left = self._size + 1 - self._stream.tell()
        data = self._stream.read(left if size is None or size < 0 else min(size, left))
        _check_unpacked(self._stream.tell(), self._size)
        return data


def plain_file(path: Path, size: int | None) -> InputFile:
    size = path.stat().st_size if size is None else size

    @contextmanager
    def open_plain() -> Iterator[Any]:
        with path.open("rb") as stream:
            yield Bounded(stream, size)

    return InputFile(spelled(path.name), open_plain, size, path)


def unpack(
    file: InputFile, member: str | None, left_out: list[str] | None = None
) -> list[InputFile] | None:
    """List the files in an archive, or give None if this is no archive.

    `left_out` gains the names of those that are taken to hold no data.
    """
    packed = partial(replace, file, path=None, is_settled=True)
    if file.head.startswith(b"\x1f\x8b"):
        return [packed(open=partial(_open_gzip, file), state={})]
    if not file.head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return None
    with _open_archive(file) as archive:
        entries = archive.infolist()
    if len(entries) > limits.ZIP_MEMBERS:
        raise InputError(f"the archive has more than {limits.ZIP_MEMBERS:,} members. Unpack it.")
    chosen = [entry for entry in entries if _is_chosen(entry.filename, member)]
    if left_out is not None and not member:
        names_in = (
            entry.filename for entry in entries if not _LITTER.search(entry.filename.lower())
        )
        left_out += [name for name in names_in if not _is_chosen(name, None)]
    if member and not chosen:
        names = ", ".join(repr(entry.filename) for entry in entries[:10])
        raise InputError(f"no member of the archive matches member = {member!r}. It has {names}.")
    if any(entry.flag_bits & 1 for entry in chosen):
        raise InputError("the archive needs a password. Unpack it first.")
    _check_unpacked(sum(entry.file_size for entry in chosen), _most_unpacked(file.size))
    members = ((PurePosixPath(each.filename), partial(_open_member, file, each)) for each in chosen)
    return [packed(name=path.name, open=opener, state={}) for path, opener in members]


def is_workbook(file: InputFile) -> bool:
    """Whether it is Excel's old container, or a zip archive with the members of a workbook."""
    if not file.head.startswith(b"PK\x03\x04"):
        return file.head.startswith(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1")
    with _open_archive(file) as archive:
        names = set(archive.namelist())
    is_open_document = {"mimetype", "content.xml"} <= names
    return is_open_document or bool(names & {"xl/workbook.xml", "xl/workbook.bin"})


def _is_chosen(name: str, member: str | None) -> bool:
    if member is None:
        return not any(each.search(name.lower()) for each in (_NOT_DATA, _LITTER, _HIDDEN))
    names = (name, PurePosixPath(name).name)
    return not name.endswith("/") and any(n == member or fnmatchcase(n, member) for n in names)


def check_values(count: int, size: int) -> None:
    """Refuse a self-packing format that declares too many values, before any is unpacked."""
    if count > _most_unpacked(size):
        raise InputError(
            f"it declares {count:,} values, more than the limit for a file of its size. If it "
            "really holds measurements, save it without compression."
        )


def _most_unpacked(size: int) -> int:
    by_ratio = max(size * limits.UNPACKED_RATIO, limits.UNPACKED_FLOOR_BYTES)
    return min(by_ratio, limits.UNPACKED_BYTES)


def _check_unpacked(size: int, most: int) -> None:
    if size > most:
        raise InputError(
            f"it unpacks to more than {most >> 20:,} MB, the limit for an archive of its size. "
            "If it really holds measurements, unpack it first."
        )


@contextmanager
def _open_gzip(file: InputFile) -> Iterator[Any]:
    try:
        with file.open() as packed, gzip.open(packed) as stream:
            yield _Unpacking(stream, _most_unpacked(file.size))  # type: ignore[arg-type]
    except EOFError:
        raise Unfinished("the gzip file ends too early. Is it still being copied?") from None
    except (gzip.BadGzipFile, zlib.error) as error:
        raise InputError(f"the gzip file is damaged ({error}). Copy it again.") from None


@contextmanager
def _open_archive(file: InputFile) -> Iterator[zipfile.ZipFile]:
    with file.open() as packed:
        try:
            archive = zipfile.ZipFile(packed)
        except (zipfile.BadZipFile, ValueError, OSError, NotImplementedError):
            raise Unfinished(
                "the zip archive is cut short or damaged. Is it still being copied?"
            ) from None
        with archive:
            yield archive


@contextmanager
def _open_member(file: InputFile, entry: zipfile.ZipInfo) -> Iterator[IO[bytes]]:
    try:
        with _open_archive(file) as archive, archive.open(entry) as stream:
            yield stream
    except (zipfile.BadZipFile, zlib.error, LZMAError, EOFError, ValueError, OSError) as error:
        raise InputError(f"the zip archive is damaged ({error}). Copy it again.") from None
    except NotImplementedError:
        raise InputError("the zip archive is packed in an unusual way. Unpack it first.") from None
