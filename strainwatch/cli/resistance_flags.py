"""The flags that choose a curve and its factors. Each is the site-file key of the same name."""

from __future__ import annotations

import argparse
import re
from typing import TYPE_CHECKING, Any, TypeVar

from strainwatch.schemas.errors import UsageError

if TYPE_CHECKING:
    from strainwatch.schemas.resistance import Resistance
    from strainwatch.schemas.section import Section

SectionT = TypeVar("SectionT", bound="Section")

_NUMBERS = {
    "gamma_mf": ("FACTOR", "partial factor on the strength (default 1)"),
    "gamma_ff": ("FACTOR", "partial factor on the load (default 1)"),
    "strength_factor": ("FACTOR", "any other factor on the strength, as for bent bars (default 1)"),
    "thickness_mm": ("T", "plate thickness, for a detail with a thickness effect"),
    "reference_thickness_mm": ("T", "thickness at which that effect begins (default 25)"),
    "thickness_exponent": ("K", "exponent of that effect (default: the curve's)"),
    "compression_factor": ("FACTOR", "0.6 for the 60 %% rule of unwelded details (default 1)"),
    "ultimate_strength_mpa": ("FU", "for goodman and gerber"),
    "walker_exponent": ("GAMMA", "for walker"),
}
_KEYS = ("curve", "mean_stress_correction", *_NUMBERS)


def add_resistance_flags(parser: argparse.ArgumentParser, curve_required: bool = True) -> None:
    group = parser.add_argument_group("fatigue strength")
    group.add_argument(
        "--curve",
        required=curve_required,
        help="a name such as EN1993:71 (see `strainwatch curves`), "
        'or a table such as "{range_mpa=71, slopes=[3,5], knee_cycles=[5e6]}"',
    )
    for key, (metavar, meaning) in _NUMBERS.items():
        group.add_argument(_flag(key), type=float, metavar=metavar, help=meaning)
    group.add_argument(
        "--mean-stress-correction",
        choices=["none", "goodman", "gerber", "walker", "swt"],
        help="not for as-welded details (default none)",
    )


def resistance_from(arguments: argparse.Namespace) -> Resistance:
    """The flags as settings from which a `DamageRule` can be made."""
    from strainwatch.fatigue.damage import DamageRule
    from strainwatch.schemas.resistance import Resistance

    given = {key: getattr(arguments, key) for key in _KEYS}
    if given["curve"].lstrip().startswith("{"):
        given["curve"] = _inline_table(given["curve"])
    resistance = settings_from_flags(Resistance, given)
    try:
        DamageRule.from_settings(resistance)
    except UsageError as error:
        raise UsageError(_in_flags(str(error), given)) from None
    return resistance


def settings_from_flags(section: type[SectionT], given: dict[str, Any]) -> SectionT:
    """Check flags against a table of the site file. Those that are None take its defaults."""
    from pydantic import ValidationError

    try:
        return section(**{key: value for key, value in given.items() if value is not None})
    except ValidationError as invalid:
        error = invalid.errors()[0]
        place = " ".join(_flag(str(p)) if i == 0 else str(p) for i, p in enumerate(error["loc"]))
        message = _in_flags(error["msg"].removeprefix("Value error, "), given)
        raise UsageError(f"{place}: {message}" if place else message) from None


def _inline_table(text: str) -> Any:
    import tomllib

    try:
        return tomllib.loads(f"curve = {text}")["curve"]
    except tomllib.TOMLDecodeError:
        raise UsageError(
            "--curve: write the table as in the site file, within quotes: "
            '"{range_mpa=71, slopes=[3,5], knee_cycles=[5e6]}"'
        ) from None


def _flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def _in_flags(message: str, given: dict[str, Any]) -> str:
    """Spell the keys in a message as the flags that the user typed."""
    return re.sub(
        r"^\w+(?=:)|\w+_\w+", lambda word: _flag(word[0]) if word[0] in given else word[0], message
    )
