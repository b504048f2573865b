"""Parquet files, through PyArrow. fastparquet misreads appended categoricals and some times."""

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass
class Footer:
    rows: int
    # Whether each column holds times.
    columns: dict[str, bool]
    left_out: list[str]
    units: dict[str, str]
    # The rows in each other file that it describes, as a dataset's _metadata does.
    parts: dict[str, int]
    # The columns that pandas has moved into the names of folders.
    partitions: list[str]


def read_footer(path: Path) -> Iterator[Footer]:
    import pyarrow.parquet as pq
    from pyarrow import types

    with pq.ParquetFile(path, arrow_extensions_enabled=False) as file:
        schema, metadata = file.schema_arrow, file.metadata
    parts: Counter[str] = Counter()
    groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
    for group in groups:
        if group.num_columns and group.column(0).file_path:
            parts[group.column(0).file_path] += group.num_rows
    partitions = [each["name"] for each in _pandas(metadata).get("partition_columns", [])]
    footer = Footer(sum(group.num_rows for group in groups), {}, [], {}, dict(parts), partitions)
    for field in schema:
        is_time = types.is_timestamp(field.type)
        if types.is_nested(field.type):
            footer.left_out.append(field.name)
        # The row numbers that pandas adds are no channel.
        elif is_time or not field.name.startswith("__index_level_"):
            footer.columns[field.name] = is_time
        stated = field.metadata or {}
        if unit := stated.get(b"unit") or stated.get(b"units"):
            footer.units[field.name] = unit.decode(errors="replace")
        if types.is_duration(field.type):
            footer.units[field.name] = field.type.unit
    yield footer


def read_batches(path: Path, columns: list[str], rows: int) -> Iterator[Any]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    options = {"page_checksum_verification": True, "buffer_size": 1 << 20, "pre_buffer": False}
    with pq.ParquetFile(path, arrow_extensions_enabled=False, **options) as file:
        stated = _pandas(file.metadata).get("columns", [])
        kinds = {each.get("field_name", each["name"]): each["pandas_type"] for each in stated}
        for batch in file.iter_batches(rows, columns=columns):
            batch.validate(full=True)
            yield pa.table({name: _plain(batch[name], kinds.get(name)) for name in columns})


def _pandas(metadata: Any) -> dict[str, Any]:
    return json.loads((metadata.metadata or {}).get(b"pandas", b"{}"))


def _plain(values: Any, pandas_type: str | None) -> Any:
    """Convert a column to numbers, text, or times that have a zone only where they are UTC."""
    import pyarrow as pa
    from pyarrow import types

    values = values.dictionary_decode() if types.is_dictionary(values.type) else values
    kind = values.type
    if types.is_timestamp(kind):
        # INT96 cannot say whether it is UTC, but what pandas has noted beside it does.
        is_utc = {"datetimetz": True, "datetime": False}.get(pandas_type or "", bool(kind.tz))
        return values.view(pa.timestamp(kind.unit, "UTC" if is_utc else None))
    if types.is_duration(kind):
        return values.view(pa.int64())
    if types.is_boolean(kind):
        return values.cast(pa.uint8())
    if types.is_float16(kind) or types.is_null(kind):
        return values.cast(pa.float64())
    if types.is_integer(kind) or types.is_floating(kind):
        return values
    if "binary" in str(kind):
        decoded = [(each and each.decode(errors="replace")) or None for each in values.to_pylist()]
        return pa.array(decoded, pa.string())
    # By its digits, a decimal becomes the nearest float.
    texts = values.cast(pa.string())
    return texts.cast(pa.float64()) if types.is_decimal(kind) else texts
