"""The unit of each computed stress history: as stated, as given, as inferred, or MPa."""

from pathlib import Path

from strainwatch.cli.output import tell
from strainwatch.connectors.readers.channels import listed
from strainwatch.connectors.readers.text.titles import hints_at_unit, states_readings, unit_in_name
from strainwatch.connectors.reading import Reading
from strainwatch.schemas.columns import split_unit
from strainwatch.schemas.errors import InputError
from strainwatch.schemas.units import (
    Unit,
    as_inferred,
    find_unit,
    inferred_unit,
    is_plain_unit,
    unit_names,
    units_contradict,
)

# Both are scaled to MPa.
QUANTITIES = "stress", "pressure"


def choose_units(
    path: Path, stated: dict[str, str | None], reading: Reading, given: str | None
) -> dict[str, Unit]:
    """Give each column its unit of stress, and say so wherever that rests on a guess."""
    units: dict[str, Unit] = {}
    notes: dict[str, list[str]] = {}
    for name, own in stated.items():
        try:
            spelled, note = _choose(name, own, reading, given)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        if (unit := find_unit(spelled)) is None or unit.quantity not in QUANTITIES:
            raise InputError(
                f"{path}: {name!r} is in {spelled}, which is not a known unit of stress. "
                "Choose the points with --column, or give --unit"
            )
        units[name] = unit
        if note:
            notes.setdefault(note, []).append(name)
    for note, names in notes.items():
        tell(f"Note: {listed(names)}: {note}")
    return units


def _choose(name: str, own: str | None, reading: Reading, given: str | None) -> tuple[str, str]:
    """A column's unit, and a note on it or an empty text."""
    # The channels of a long table get their names from its cells, units and all.
    if not own and find_unit(bracketed := split_unit(name)[1] or ""):
        own = bracketed
    if own == "PA":
        # Even in brackets it may be a label.
        own = as_inferred("Pa")
    if own and not inferred_unit(own):
        if given and units_contradict(own, given):
            raise InputError(f"{name!r} is in {own}, not {given}. Leave out --unit")
        if given and not find_unit(own):
            return given, f"the unit {own!r} is not understood, and is taken as {given}."
        return own, ""
    inferred = inferred_unit(own) or unit_in_name(name)
    inferred = inferred or (reading.title_unit and reading.title_unit.unit)
    if given:
        is_other = inferred and units_contradict(inferred, given)
        return (
            given,
            f"read in {given}, as given, though a name or title suggests {inferred}."
            * bool(is_other),
        )
    if inferred and is_plain_unit(inferred):
        return inferred, f"read in {inferred}, going by a name or title. If not, give --unit."
    hint = inferred or next(
        filter(hints_at_unit, [name, *filter(states_readings, reading.titles)]), None
    )
    if hint:
        raise InputError(
            f"{hint[:60]!r} leaves the unit of {name!r} in doubt. Give --unit, one of "
            f"{', '.join(unit_names(*QUANTITIES))}"
        )
    return "MPa", "no unit is stated, so MPa is assumed. If it is another, give --unit."
