"""`strainwatch assess spectrum`: damage and safe life from ranges and their counts."""

import argparse
from pathlib import Path
from typing import Any

from strainwatch.cli.resistance_flags import resistance_from
from strainwatch.cli.safe_life import add_safe_life_flags, life_settings_from, positive, show


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "spectrum",
        help="damage and safe life from a table of stress ranges and counts",
        description="Damage and safe life from a spectrum that stands for the whole life.",
    )
    parser.add_argument(
        "file",
        type=Path,
        metavar="FILE",
        help="columns stress_range_mpa and count; stress_mean_mpa where the mean matters",
    )
    parser.add_argument(
        "--period-years",
        type=positive,
        default=1.0,
        metavar="YEARS",
        help="the time in which these cycles occur (default 1)",
    )
    add_safe_life_flags(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    from strainwatch.cli.small_table import SmallTable
    from strainwatch.fatigue.assessment import Assessment, Bands
    from strainwatch.fatigue.damage import DamageRule

    rule = DamageRule.from_settings(resistance_from(arguments))
    settings = life_settings_from(arguments)
    table = SmallTable(arguments.file)
    bands = Bands(
        table.numbers("stress_range_mpa", signed=False),
        table.numbers("count", signed=False),
        table.numbers("stress_mean_mpa") if rule.needs_means else None,
    )
    with table.blamed():
        assessment = Assessment(rule, bands, arguments.period_years, settings)
    show(assessment, arguments)
    return 0
