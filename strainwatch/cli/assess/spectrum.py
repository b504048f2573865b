"""`strainwatch assess spectrum`: damage and safe life from ranges and their counts."""

import argparse
from pathlib import Path

from strainwatch.cli.input_flags import add_reading_flags, read_settings_from
from strainwatch.cli.resistance_flags import rule_from
from strainwatch.cli.safe_life import add_safe_life_flags, life_settings_from, positive, show
from strainwatch.cli.small_table import SmallTable
from strainwatch.fatigue.assessment import Assessment, Bands


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.description = "Damage and safe life from a spectrum that stands for the whole life."
    columns = "columns stress_range_mpa and count; stress_mean_mpa where the mean matters"
    parser.add_argument("file", type=Path, metavar="FILE", help=columns)
    period = "the time in which these cycles occur (default 1)"
    parser.add_argument("--period-years", type=positive, default=1.0, metavar="YEARS", help=period)
    add_safe_life_flags(parser)
    add_reading_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    rule, settings = rule_from(arguments), life_settings_from(arguments)
    table = SmallTable(arguments.file, read_settings_from(arguments))
    ranges_mpa = table.numbers("stress_range_mpa", signed=False)
    counts = table.counts("count")
    means_mpa = table.numbers("stress_mean_mpa") if rule.needs_means else None
    bands = Bands(ranges_mpa, counts, means_mpa)
    with table.blamed():
        assessment = Assessment(rule, bands, arguments.period_years, settings)
    show(assessment, arguments, **table.remarks(assessment.warnings))
    return 0
