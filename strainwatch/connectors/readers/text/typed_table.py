"""What differs for a table that a person has typed, and that a command reads with no settings."""

import re
from typing import ClassVar

from strainwatch.connectors.reading import NeedsSetting, Reading
from strainwatch.schemas.columns import split_unit
from strainwatch.schemas.errors import InputError
from strainwatch.schemas.reading import ReadSettings
from strainwatch.schemas.units import find_unit, quantity_of

_ADVICE = re.compile(r"\b[Ss]et [a-z_]+|add it to|format =")
_MENDS = {
    "decimal": "Write the numbers with a decimal point, no mark for thousands, and commas between.",
    "sheet": "Keep one table in the file.",
    "missing_text": "Write a number there, or remove the row.",
}
_MULTIPLE = re.compile(r"(?i)\d0|\de\+?\d|thousand|tausend|mio\b|million")


class _TableSettings(ReadSettings):
    may_group_thousands: ClassVar[bool] = True


TABLE_SETTINGS = _TableSettings(time_column=(), channel_column="")


def check_table(reading: Reading) -> None:
    """Refuse an unfinished last row, or a row of units that contradicts the columns' names."""
    if reading.has_unread_end:
        raise InputError("its last row is unfinished. Complete it, or remove it.")
    for name, stated in reading.units.items():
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


def without_settings(error: InputError) -> str:
    """Reword a fault, with a mend in the file in place of any that needs a setting."""
    fault, *rest = re.split(r"(?<=\.) (?=[A-Z])", str(error))
    kept = [sentence for sentence in rest if not _ADVICE.search(sentence)]
    if len(kept) < len(rest):
        setting = error.setting if isinstance(error, NeedsSetting) else ""
        kept.append(_MENDS.get(setting, "Mend the file."))
    return " ".join([fault, *kept])
