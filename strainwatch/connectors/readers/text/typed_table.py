"""What differs for a table that a person has typed."""

import re
from typing import ClassVar

from strainwatch.connectors.reading import Reading
from strainwatch.schemas.columns import split_unit
from strainwatch.schemas.errors import InputError
from strainwatch.schemas.reading import ReadSettings
from strainwatch.schemas.units import find_unit, inferred_unit, quantity_of, units_contradict

_MULTIPLE = re.compile(r"(?i)\d0|\de\+?\d|thousand|tausend|mio\b|million")


class _TableSettings(ReadSettings):
    may_group_thousands: ClassVar[bool] = True


def as_typed(settings: ReadSettings) -> ReadSettings:
    """The settings for a table whose columns are all kept as they stand."""
    given = settings.model_dump(exclude_defaults=True)
    kept = {"time_column": (), "channel_column": "", "value_column": None}
    return _TableSettings(**given | kept)


def check_table(names: list[str], reading: Reading) -> None:
    """Refuse an unfinished last row, or a stated unit that contradicts the columns' names."""
    if reading.has_unread_end:
        raise InputError("its last row is unfinished. Complete it, or remove it.")
    title = reading.title_unit
    in_mpa = [name for name in names if " mpa" in _words(name)]
    if title and in_mpa and units_contradict(title.unit, "MPa"):
        raise InputError(
            f"the title {title.text[:60]!r} contradicts the name {in_mpa[0]!r}. Give the values as "
            "the name says, and remove that title."
        )
    for name, stated in reading.units.items():
        if inferred_unit(stated) or f"[{stated}]" in name or f"({stated})" in name:
            continue
        named = split_unit(name)[1] or re.split(r"[ _]", name)[-1]
        # A last letter, as in point_c, is mostly no unit.
        is_metres = named == "m" and quantity_of(stated) != "stress"
        is_unit = find_unit(named) and (len(named) > 1 or is_metres)
        is_same = find_unit(named) == find_unit(stated) or _words(name).endswith(_words(stated))
        if (is_unit and not is_same) or (_MULTIPLE.search(stated) and stated != named):
            raise InputError(
                f"the row of units has {stated!r} below {name!r}. Give the values as the name "
                "says, and remove that row."
            )


def _words(text: str) -> str:
    text = re.sub(r"(?<![a-z])n/mm\^?[2²]", "mpa", text.casefold()).replace("/", " per ")
    return "".join(f" {word}" for word in re.findall(r"[^\W_]+", text))
