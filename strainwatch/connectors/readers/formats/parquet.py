"""Parquet: one file, or through its _metadata a whole dataset as fastparquet writes it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise, takewhile
from pathlib import Path, PurePosixPath, PureWindowsPath
from urllib.parse import unquote

import polars as pl

from strainwatch.connectors.discovery import DATASET_INDEX, PART_SUFFIXES
from strainwatch.connectors.files import InputFile, check_values
from strainwatch.connectors.readers.binary import damaged, numbers_and_text, on_disk
from strainwatch.connectors.readers.channels import listed
from strainwatch.connectors.readers.native.parquet import Footer, read_batches, read_footer
from strainwatch.connectors.readers.native.process import decoded
from strainwatch.connectors.readers.table import is_channel_name, read_columns
from strainwatch.connectors.readers.text.header import make_layout
from strainwatch.connectors.readers.time.columns import is_time_name
from strainwatch.connectors.readers.tracks import BATCH_CELLS
from strainwatch.connectors.reading import NeedsSetting, Reading, Rows, Unfinished
from strainwatch.schemas.columns import find_column
from strainwatch.schemas.errors import InputError
from strainwatch.schemas.reading import ReadSettings

_CALENDAR = r"(?i)(.*_)?(year|quarter|month|week|day|date|hour|dt|ymd|yyyymm(dd)?)"
_is_calendar = re.compile(_CALENDAR).fullmatch


@dataclass
class _Part:
    path: Path
    size: int
    footer: Footer
    # The columns that stand in the names of its folders.
    keys: dict[str, str]

    def frames(self, columns: list[str]) -> Iterator[pl.DataFrame]:
        rows = max(BATCH_CELLS // len(columns), 1)
        return map(pl.DataFrame, decoded(read_batches, self.path, columns, rows, size=self.size))


def read(file: InputFile, settings: ReadSettings) -> Reading:
    return Reading.of("parquet", _batches, file, settings)


def _batches(file: InputFile, settings: ReadSettings, reading: Reading) -> Iterator[Rows]:
    with on_disk(file) as path:
        footer = _footer(path)
        if footer.left_out:
            reading.note(f"Left out {listed(footer.left_out)}: lists and structs are not read.")
        units = [footer.units.get(name, "") for name in footer.columns]
        reading.units.update(make_layout(list(footer.columns), units).units)
        if not footer.parts:
            folders = file.path.absolute().parent.parts[::-1] if file.path else ()
            keys = _keys(list(takewhile(lambda name: "=" in name, folders))[::-1], footer)
            parts = [_Part(path, path.stat().st_size, footer, keys)]
        else:
            # In an archive, the parts are members of their own.
            parts = list(_listed_parts(file.path.absolute(), footer, reading)) if file.path else []
        parts = [part for part in parts if part.footer.rows and part.footer.columns]
        for part in parts:
            check_values(part.footer.rows * len(part.footer.columns), part.size)
            if lost := [k for k in footer.partitions if k not in part.keys and not _is_calendar(k)]:
                raise InputError(
                    f"it is a part of a dataset whose folders hold the column {lost[0]!r}. Give "
                    "the dataset's folder, unpacked."
                )
        labels = [key for part in parts for key in part.keys if is_channel_name(key)]
        if settings.channel_column is None and labels:
            settings = settings.model_copy(update={"channel_column": labels[0]})
        rows = _rows(_in_time_order(parts, settings), settings)
        yield from map(numbers_and_text, read_columns(rows, file, settings, reading))


def _footer(path: Path) -> Footer:
    size = path.stat().st_size
    with path.open("rb") as stream:
        stream.seek(max(size - 4, 4))
        if stream.read(4) != b"PAR1":
            raise Unfinished("the Parquet file has no footer. Is it still being written or copied?")
    [footer] = decoded(read_footer, path, size=size)
    return footer


def _keys(folders: list[str], footer: Footer) -> dict[str, str]:
    """Read partition keys from folders such as channel=a, or plain ones in pandas' noted order."""
    if all("=" in name for name in folders):
        pairs = [unquote(name).partition("=")[::2] for name in folders]
    else:
        pairs = list(zip(footer.partitions, folders, strict=False))
    return {key: value for key, value in pairs if key not in footer.columns}


def _listed_parts(index: Path, footer: Footer, reading: Reading) -> Iterator[_Part]:
    folder, lacking = index.parent, []
    for name, rows in footer.parts.items():
        relative = PurePosixPath(name.replace("\\", "/"))
        if PureWindowsPath(name).anchor or ".." in relative.parts:
            raise damaged(f"it lists {name!r}, which is outside its folder")
        path = folder / relative
        try:
            own = _footer(path) if path.is_file() else None
        except Unfinished:
            own = None
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        if own is None or own.rows != rows:
            lacking.append(name)
        else:
            yield _Part(path, path.stat().st_size, own, _keys(list(relative.parts[:-1]), footer))
    files = (path for path in folder.rglob("*") if path.suffix in PART_SUFFIXES)
    found = {path.relative_to(folder).as_posix() for path in files}
    if unlisted := sorted(found - {name.replace("\\", "/") for name in footer.parts}):
        reading.note(f"Left out, as {DATASET_INDEX} does not list them: {listed(unlisted)}.")
    if lacking:
        reading.has_unread_end = True
        reading.notes.append(f"It is incomplete: {listed(lacking)} missing, cut or rewritten.")


def _in_time_order(parts: list[_Part], settings: ReadSettings) -> list[_Part]:
    """Sort a dataset's parts by time, as the order in which they were added means nothing."""
    if len(parts) < 2:
        return parts
    columns = parts[0].footer.columns
    named = [find_column(name, columns) or name for name in settings.time_column or ()]
    typed = [name for name, is_time in columns.items() if is_time]
    likely = sorted([*typed, *filter(is_time_name, columns)], key=lambda n: not is_time_name(n))
    times = named or likely
    spans = []
    for part in parts:
        if not times or times[0] not in part.footer.columns:
            return parts
        ends = [frame.to_series().drop_nulls() for frame in part.frames([times[0]])]
        ends = [each.to_physical() for each in ends if len(each) and each.dtype != pl.String]
        if not ends:
            return parts
        spans.append((min(each[0] for each in ends), max(each[-1] for each in ends), part))
    spans.sort(key=lambda span: span[0])
    for (_, end, part), (start, _, later) in pairwise(spans):
        keys = [k for k, v in part.keys.items() if later.keys.get(k) != v and not _is_calendar(k)]
        is_long = settings.channel_column is not None or any(map(is_channel_name, columns))
        if start < end and keys and not is_long:
            raise NeedsSetting(
                f"its parts with another {keys[0]!r} cover the same time. If that names the "
                f'sensor, set channel_column = "{keys[0]}".',
                "channel_column",
            )
    return [part for _, _, part in spans]


def _rows(parts: list[_Part], settings: ReadSettings) -> Iterator[Rows]:
    named = (*(settings.time_column or ()), settings.channel_column)
    schema = None
    for part in parts:
        # Beside whole stamps, a folder's date says nothing new.
        has_stamps = any(part.footer.columns.values())
        keys = [
            pl.lit(value).alias(key)
            for key, value in part.keys.items()
            if key in named or not _is_calendar(key) or (key.lower() == "date" and not has_stamps)
        ]
        for frame in part.frames(list(part.footer.columns)):
            frame = frame.with_columns(keys)
            kinds = [(name, dtype.is_numeric() or dtype) for name, dtype in frame.schema.items()]
            if (schema := schema or kinds) != kinds:
                raise InputError(f"{part.path.name} has other columns than the parts before it.")
            yield Rows(frame, None)
