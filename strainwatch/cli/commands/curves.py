"""`strainwatch curves`: the S-N curves that can be named, and the orthotropic deck details."""

import argparse
import json
import textwrap
from typing import Any

from strainwatch.cli.output import print_json, print_table
from strainwatch.fatigue.curve import Curve
from strainwatch.fatigue.families import FAMILIES, Family, find_curve, find_family
from strainwatch.fatigue.family_tables import DECK_DETAILS
from strainwatch.schemas.words import figure


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.description = "List the families of S-N curves, or the constants of one family or curve."
    named = "a family such as DNV, or a curve such as EN1993:71"
    parser.add_argument("name", nargs="?", metavar="NAME", help=named)
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(arguments: argparse.Namespace) -> int:
    name = arguments.name
    family = find_family(name) if name else None
    families = [family] if family else FAMILIES
    if name and (":" in name or not family):
        curves = [find_curve(name)]
    else:
        curves = [find_curve(f"{f.name}:{label}") for f in families for label in f.classes]
    decks = [(*row[:3], f"EN1993:{row[3]}") for row in DECK_DETAILS]

    if arguments.json:
        keys = ("table", "detail", "stress", "curve")
        details = [dict(zip(keys, row, strict=True)) for row in decks if not name]
        print_json({"curves": [_describe(curve) for curve in curves], "deck_details": details})
    elif family:
        _print_curves(family, curves)
    else:
        print("S-N curves are named FAMILY:CLASS.\n")
        print(*map(_entry, families), sep="\n", end="\n\n")
        header = ["Table", "Detail", "Stress", "Curve"]
        print_table("Orthotropic deck details of EN 1993-1-9, 2005", header, decks, 4)
        print("For the constants of a family or a curve: strainwatch curves EN1993:71")
    return 0


def _entry(family: Family) -> str:
    """Describe a family in plain lines, as a table would break long names on a narrow screen."""
    classes = ("any, such as " if family.open_class else "") + " ".join(family.classes)
    wrapped = textwrap.indent(textwrap.fill(classes, 74, break_on_hyphens=False), "    ")
    return f"{family.name}: {family.covers} ({family.standard}, {family.edition})\n{wrapped}"


def _describe(curve: Curve) -> dict[str, Any]:
    return {
        "curve": curve.name,
        "standard": curve.standard,
        "edition": curve.edition,
        "range_at_2e6_mpa": curve.range_at(2e6),
        "fatigue_limit_mpa": curve.fatigue_limit_mpa,
        "cutoff_mpa": curve.cutoff_mpa,
        "thickness_exponent": curve.thickness_exponent,
        "curve_table": curve.as_table(),
    }


def _print_curves(family: Family, curves: list[Curve]) -> None:
    header = ["Curve", "At 2e6", "Slopes", "Knee, cycles", "Fatigue limit", "Cut-off", "k"]
    rows = []
    for curve in curves:
        strength = figure(curve.range_at(2e6), 4)
        slopes = ", ".join(f"{slope:g}" for slope in curve.slopes)
        knees = ", ".join(f"{knee:.3g}" for knee in curve.knee_cycles) or "-"
        limits = figure(curve.fatigue_limit_mpa, 4), figure(curve.cutoff_mpa or None, 4)
        exponent = figure(curve.thickness_exponent)
        rows.append([curve.name, strength, slopes, knees, *limits, exponent])
    print_table(f"{family.standard}, {family.edition}: {family.covers}", header, rows)
    print("Stresses are ranges in MPa, and k is the thickness exponent.")
    if family.note:
        print(family.note)
    if len(curves) == 1:
        keys = (f"{key} = {json.dumps(value)}" for key, value in curves[0].as_table().items())
        print(f"\nTo change a constant, start from:\ncurve = {{ {', '.join(keys)} }}")
