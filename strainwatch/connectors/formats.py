"""The formats that can be read. To add one, write its module in readers/formats/ and add a row.

A module has `read(file: InputFile, settings: ReadSettings) -> Reading`, and is imported only when
a file needs it. Its times are as logged: zone, corrections and order are seen to afterwards.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module

from strainwatch.connectors.files import InputFile, is_workbook
from strainwatch.connectors.reading import Reading
from strainwatch.schemas.errors import InputError, UsageError, suggest
from strainwatch.schemas.reading import ReadSettings


@dataclass(frozen=True)
class Format:
    name: str
    # Its path below `connectors.readers`.
    module: str
    matches: Callable[[InputFile], bool]

    def read(self, file: InputFile, settings: ReadSettings) -> Reading:
        return import_module(f"strainwatch.connectors.readers.{self.module}").read(file, settings)


def _text_starts(word: bytes) -> Callable[[InputFile], bool]:
    """Make a test for a first word, past any byte-order mark, quotes, blanks or 16-bit encoding."""
    pattern = re.compile(rb'[\xef\xbb\xbf\xfe\xff"\s]*' + word)
    return lambda file: bool(pattern.match(file.head[:200].replace(b"\0", b"")))


def _starts(pattern: bytes) -> Callable[[InputFile], bool]:
    return lambda file: bool(re.match(pattern, file.head, re.DOTALL))


# Version 3 has a mark. Version 2 has a number, a quality code, names, and a year in two bytes.
_MINISEED = rb"MS\x03|[\d \0]{6}[DRQM][ \0].{12}([\x07\x08].|.[\x07\x08])"
# Tried in this order, and before unpacking, as some formats are zip archives themselves.
FORMATS = (
    Format("journal", "formats.journal", _text_starts(b"strainwatch journal ")),
    Format("toa5", "formats.toa5", _text_starts(b"TOA5")),
    Format("lvm", "formats.lvm", _text_starts(b"LabVIEW Measurement")),
    Format("catman-text", "formats.catman_text", _text_starts(b"HBM_CATMAN_DATAFILE")),
    Format("tob1", "formats.tob1", _starts(b'"TOB1",')),
    Format("tob3", "formats.tob3", _starts(b'"TOB[23]",')),
    Format("tdms", "formats.tdms", _starts(rb"TDS[mh].\0\0\0")),
    Format("catman", "formats.catman", _starts(rb"[\x92-\x9b]\x13")),
    Format("udbf", "formats.udbf", _starts(rb"[\0\x01].{4}UniversalDataBinFile")),
    Format("miniseed", "formats.miniseed", _starts(_MINISEED)),
    Format("parquet", "formats.parquet", _starts(rb"PAR1[\0-\x08\x15-\x1f]")),
    Format("matlab", "formats.matlab", _starts(rb"MATLAB \d\.\d MAT-file")),
    Format("hdf5", "formats.hdf5", _starts(rb"(.{512}|.{1024}|.{2048})?\x89HDF\r\n\x1a\n")),
    Format("excel", "formats.excel", is_workbook),
)
TEXT = Format("text", "formats.delimited", lambda _: True)
# What is known by its first bytes, and has no reader.
_UNSUPPORTED = {
    "an imc FAMOS file": rb"\|CF,\d",
    "a Universal File (UFF)": rb"\s* -1 *\r?\n +(58b?|151|164|15|18|55|82|2411|1858)\b(?![.,])",
    "a CSMIP or COSMOS strong-motion record": rb"(?i)\s*(un)?corrected acceler(ogram|ation)\b.*\b(points|pts)\b",
    "a classic netCDF file": rb"CDF[\x01\x02\x05]",
    "an ASAM MDF file": rb"MDF {5}",
    "a Dewesoft file": rb"MULTI_STREAM_FILE",
    "an SQLite database": rb"SQLite format 3",
    "a NumPy array": rb"\x93NUMPY",
    "a WAV file": rb"RIFF....WAVE",
    "an Arrow file": rb"ARROW1\0",
    "an archive other than zip or gzip": rb"7z\xbc\xaf|Rar!\x1a|BZh\d1AY|\xfd7zXZ|\(\xb5/\xfd|.{257}ustar[\0 ]",
}


def refuse_unsupported(file: InputFile) -> None:
    for name, pattern in _UNSUPPORTED.items():
        if _starts(pattern)(file):
            mend = "Unpack it" if "archive" in name else "Export it as delimited text"
            raise InputError(f"it is {name}, a format that is not supported. {mend}.")


def detect(file: InputFile) -> Format | None:
    return next((format for format in FORMATS if format.matches(file)), None)


def named(name: str) -> Format:
    known = {format.name: format for format in (TEXT, *FORMATS)}
    if name not in known:
        raise UsageError(f"format {name!r} is not one of {', '.join(known)}.{suggest(name, known)}")
    return known[name]
