"""`strainwatch count`: cycles and damage straight from files, with no site and no store."""

from __future__ import annotations

import argparse
from typing import Any

from strainwatch.cli.input_flags import add_input_flags, in_flags, paths_from, read_settings_from
from strainwatch.cli.output import print_json, print_table, tell
from strainwatch.cli.plotting import add_plot_flag, plot_count
from strainwatch.cli.resistance_flags import add_resistance_flags, resistance_from
from strainwatch.schemas.errors import InputError, UsageError
from strainwatch.schemas.words import figure, percent


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "count",
        help="count cycles and damage straight from files",
        usage="%(prog)s FILE... --column C --unit U --curve K [options]",
        description="Count one column of the files as one record, with no site and no store.",
    )
    add = parser.add_argument
    add("--column", required=True, metavar="C", help="its name, or its position if it has none")
    add("--unit", required=True, metavar="U", help="microstrain, strain, MPa, kPa, ksi, ...")
    add("--youngs-modulus-mpa", type=float, metavar="E", help="needed for strain (steel: 210000)")
    add("--gate-mpa", type=float, default=0.0, metavar="G", help="smallest range (default 0)")
    add("--residue", choices=["half", "repeated"], default="half", help="default half")
    add(
        "--method",
        choices=["four-point", "three-point", "reservoir"],
        default="four-point",
        help="default four-point",
    )
    add(
        "--missing-values",
        type=_numbers,
        action="extend",
        metavar="X",
        help="codes for a missing reading, as in --missing-values=-7999,9999",
    )
    add("--json", action="store_true", help="print JSON")
    add_plot_flag(parser)
    add_resistance_flags(parser)
    add_input_flags(parser)
    parser.set_defaults(run=run)


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError("give numbers; for words use --missing-text") from None


def run(arguments: argparse.Namespace) -> int:
    from strainwatch.fatigue.damage import DamageRule
    from strainwatch.record.bare.count import Request, count_files
    from strainwatch.schemas.units import quantity_of

    if quantity_of(arguments.unit) == "strain" and arguments.youngs_modulus_mpa is None:
        raise UsageError(f"{arguments.unit} needs --youngs-modulus-mpa (steel: 210000).")
    request = Request(
        arguments.column,
        arguments.unit,
        DamageRule.from_settings(resistance_from(arguments)),
        arguments.youngs_modulus_mpa,
        arguments.gate_mpa,
        arguments.residue,
        arguments.method,
        arguments.missing_values or (),
        keeps_bins=arguments.plot is not None,
    )
    settings, paths = read_settings_from(arguments), paths_from(arguments)
    try:
        count = count_files(paths, settings, request)
    except InputError as error:
        raise InputError(in_flags(str(error), paths)) from None
    count.warnings = [in_flags(warning, paths) for warning in count.warnings]
    for warning in count.warnings:
        tell(f"strainwatch: {warning}")
    if arguments.plot:
        plot_count(count, arguments.plot)
    if arguments.json:
        print_json(count.as_json())
    else:
        _print(count.as_json(), str(request.rule))
    return 0


def _print(result: dict[str, Any], curve: str) -> None:
    rows = [
        ("Damage", figure(result["damage"], 4)),
        ("  of closed cycles", figure(result["damage_closed"], 4)),
        ("  of the residue (provisional)", figure(result["damage_residue"], 4)),
        ("Cycles", f"{result['cycles']:,.1f}".removesuffix(".0")),
        ("Largest range, MPa", figure(result["max_range_mpa"], 4)),
        ("Samples", f"{result['samples']:,}"),
        ("Missing samples", f"{result['missing']:,}"),
        ("Coverage", percent(result["coverage"])),
    ]
    print_table("", [result["column"], ""], rows)
    modulus_mpa = result["youngs_modulus_mpa"]
    print(f"Curve {curve}.")
    print(
        f"Readings in {result['unit']}{f', E {modulus_mpa:g} MPa' if modulus_mpa else ''}; "
        f"{result['method']} counting, gate {result['gate_mpa']:g} MPa, "
        f"residue rule {result['residue_rule']}."
    )
    if result["cycles"] and not result["damage"] and result["cutoff_mpa"]:
        print(f"No range reaches the curve's cut-off of {figure(result['cutoff_mpa'])} MPa.")
