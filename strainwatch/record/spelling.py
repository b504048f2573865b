"""Giving a column one name where files that are to be merged spell it differently.

A channel finds "S", "s" or "s (MPa)" in each file alone. Side by side in one file, only one of them
would be read.
"""

from collections.abc import Collection, Sequence

import polars as pl

from strainwatch.schemas.columns import ColumnName, find_column, names_of, split_unit
from strainwatch.schemas.units import find_unit


def spelled_alike(
    frames: Sequence[pl.DataFrame], configured: Collection[ColumnName]
) -> list[pl.DataFrame]:
    """Rename the frames' columns to one spelling. `configured` are the columns as the site file names them."""
    frames = _as_channels_read(frames, configured)
    spelled = [name for column in configured for name in names_of(column)]
    layouts = {frozenset(frame.columns) for frame in frames}
    groups: dict[str, set[str]] = {}
    for name in set().union(*layouts):
        groups.setdefault(" ".join(split_unit(name)[0].casefold().split()), set()).add(name)
    renamed: dict[str, str] = {}
    for names in groups.values():
        if len(names) > 1 and _are_one_column(names, [*layouts, spelled]):
            kept = max(names, key=lambda name: (_found_by(spelled, name), len(name), name))
            renamed |= dict.fromkeys(names, kept)
    return [frame.rename(renamed, strict=False) if renamed else frame for frame in frames]


def _as_channels_read(
    frames: Sequence[pl.DataFrame], configured: Collection[ColumnName]
) -> Sequence[pl.DataFrame]:
    """Give one name to the columns that one channel reads, unless another channel tells them apart."""
    for column in configured:
        found = [find_column(column, frame.columns) for frame in frames]
        names = set(filter(None, found))
        if len(names) < 2 or any(len(names.intersection(frame.columns)) > 1 for frame in frames):
            continue
        fits = ({find_column(other, [name]) is None for name in names} for other in configured)
        if all(len(alike) == 1 for alike in fits):
            kept = max(names, key=lambda name: (len(name), name))
            frames = [
                f.rename({own: kept}) if own else f for f, own in zip(frames, found, strict=True)
            ]
    return frames


def _found_by(configured: Collection[str], name: str) -> int:
    return sum(find_column(each, [name]) is not None for each in configured)


def _are_one_column(names: set[str], lists: Sequence[Collection[str]]) -> bool:
    """Whether names mean one column: no list has two, and no brackets differ as "t (top)" and "t (foot)" do."""
    units = {find_unit(unit) or unit for _, unit in map(split_unit, names) if unit}
    return len(units) <= 1 and all(len(names.intersection(each)) <= 1 for each in lists)
