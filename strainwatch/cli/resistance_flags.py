"""The flags that choose a curve and its factors. Each is the site-file key of the same name."""

import argparse
import tomllib
from typing import Any

from strainwatch.cli.flags import flag, keys_as_flags, settings_from_flags
from strainwatch.fatigue.damage import DamageRule
from strainwatch.schemas.errors import UsageError
from strainwatch.schemas.resistance import Resistance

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
_CURVE_TABLE = '"{range_mpa=71, slopes=[3,5], knee_cycles=[5e6]}"'
_KEYS = ("curve", "mean_stress_correction", *_NUMBERS)


def add_resistance_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("fatigue strength")
    forms = (
        f"a name such as EN1993:71 (see `strainwatch curves`), or a table such as {_CURVE_TABLE}"
    )
    group.add_argument("--curve", required=True, help=forms)
    for key, (metavar, meaning) in _NUMBERS.items():
        group.add_argument(flag(key), type=float, metavar=metavar, help=meaning)
    corrections = ["none", "goodman", "gerber", "walker", "swt"]
    caveat = "not for as-welded details (default none)"
    group.add_argument("--mean-stress-correction", choices=corrections, help=caveat)


def rule_from(arguments: argparse.Namespace) -> DamageRule:
    given = {key: getattr(arguments, key) for key in _KEYS}
    if given["curve"].lstrip().startswith("{"):
        given["curve"] = _inline_table(given["curve"])
    resistance = settings_from_flags(Resistance, given)
    try:
        return DamageRule.from_settings(resistance)
    except UsageError as error:
        raise UsageError(keys_as_flags(str(error), given)) from None


def _inline_table(text: str) -> Any:
    try:
        return tomllib.loads(f"curve = {text}")["curve"]
    except tomllib.TOMLDecodeError:
        mend = f"write the table as in the site file, within quotes: {_CURVE_TABLE}"
        raise UsageError(f"--curve: {mend}") from None
