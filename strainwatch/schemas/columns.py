"""Column names as loggers write them and as people type them."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

# A samples file has these two first. A logger's column of such a name is stored as "NAME logged".
RESERVED_COLUMNS = "time_utc", "input_id"

# A column's name, or the names that it has had in different files.
ColumnName = str | tuple[str, ...]

# "strain (µm/m)" and "force [kN]", but not Campbell's array element "temp(1)".
_WITH_UNIT = re.compile(r"(.*\S)\s*[(\[]\s*(?![\d, ]+[)\]])([^()\[\]]+?)\s*[)\]]")


@lru_cache(4096)
def split_unit(name: str) -> tuple[str, str | None]:
    """The name without a closing "(unit)" or "[unit]", and that unit."""
    match = _WITH_UNIT.fullmatch(name.strip())
    return (match[1], match[2]) if match else (name.strip(), None)


def names_of(column: ColumnName) -> tuple[str, ...]:
    return (column,) if isinstance(column, str) else column


@lru_cache(4096)
def _fold(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def find_column(name: ColumnName, columns: Iterable[str]) -> str | None:
    """The column that `name` means: the exact one, else the only one that differs in nothing but
    letter case and spaces, else the only one that does so once its unit is left off.

    Of several names, the first that means a column decides.
    """
    columns = list(columns)
    if not isinstance(name, str):
        return next(filter(None, (find_column(each, columns) for each in name)), None)
    if name in columns:
        return name
    wanted = _fold(name)
    matches = [column for column in columns if _fold(column) == wanted] or [
        column for column in columns if _fold(split_unit(column)[0]) == wanted
    ]
    return matches[0] if len(matches) == 1 else None


@lru_cache(4096)
def _spellings(column: str) -> frozenset[str]:
    return frozenset((_fold(column), _fold(split_unit(column)[0])))


def fitting_columns(name: ColumnName, columns: Iterable[str]) -> list[str]:
    """Every column that `name` would mean if it stood alone."""
    wanted = set(map(_fold, names_of(name)))
    return sorted(column for column in columns if wanted & _spellings(column))
