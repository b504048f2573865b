import argparse
from typing import Any

from strainwatch.analyses.details.status import basis_table
from strainwatch.analyses.plan import read_site
from strainwatch.analyses.registry import load_plan
from strainwatch.cli.output import print_json, print_table
from strainwatch.cli.site_output import add_period, add_site
from strainwatch.results.ledger import period_figures
from strainwatch.schemas.errors import UsageError, chosen
from strainwatch.schemas.period import Period
from strainwatch.schemas.words import figure


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument("--detail", metavar="D", help="default: every detail")
    add_period(parser)
    parser.add_argument("--slope", type=float, metavar="M", help="of the damage-equivalent load")
    parser.add_argument("--cycles", type=float, metavar="N", help="its reference count")
    parser.add_argument("--json", action="store_true")


def run(arguments: argparse.Namespace) -> int:
    if 0 in (arguments.slope, arguments.cycles):
        raise UsageError("--slope and --cycles must be above 0")
    plan = load_plan(arguments.site)
    asked = Period.between(arguments.start, arguments.end), arguments.slope, arguments.cycles
    with read_site(plan) as data:
        names = chosen("detail", arguments.detail, plan.site.details)
        details = {name: period_figures(data, name, *asked) for name in names}
    if arguments.json:
        print_json({"from": arguments.start, "to": arguments.end, "details": details})
    else:
        _print(arguments, details)
    return 0


def _print(arguments: argparse.Namespace, details: dict[str, dict[str, Any]]) -> None:
    keys = ("damage_residue", "cycles", "max_range_mpa", "equivalent_range_mpa")
    rows = []
    for name, each in details.items():
        damage = "no data" if each["damage"] is None else figure(each["damage"])
        load = figure(each["damage_equivalent_load_mpa"])
        load += f" (m {each['equivalent_slope']:g}, N {each['equivalent_cycles']:g})"
        rows.append([name, damage, *(figure(each[key]) for key in keys), load])
    title = f"Cycles ending from {arguments.start or 'the start'} up to {arguments.end or 'now'}"
    header = ["Detail", "Damage", "Provisional", "Cycles", "Largest, MPa", "ΔσE2, MPa", "DEL, MPa"]
    print_table(title, header, rows)
    print("ΔσE2 and DEL are the ranges that do the damage of this period.\n")
    print_table(*basis_table(details))
