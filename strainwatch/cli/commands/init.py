"""`strainwatch init`: show what logger files hold, and write a site file for them."""

import argparse
from pathlib import Path

from strainwatch.cli.input_flags import add_input_flags, in_flags, read_settings_from
from strainwatch.cli.output import print_table, tell
from strainwatch.cli.site_text import SiteText
from strainwatch.connectors.discovery import named_files
from strainwatch.fatigue.families import find_curve
from strainwatch.record.bare.survey import Survey, survey_file
from strainwatch.schemas.errors import InputError, UsageError
from strainwatch.schemas.reading import ReadSettings
from strainwatch.schemas.units import stress_per_unit_mpa
from strainwatch.schemas.words import figure, moment, plural

_MOST_NOTES = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE... [-o SITE] [options]"
    parser.description = "Show what the files hold, and write a commented site file for them."
    add = parser.add_argument
    add("-o", "--output", type=Path, default=Path("site.toml"), metavar="SITE", help="site.toml")
    add("--column", metavar="C", help="of the first detail (default: the first strain or stress)")
    add("--unit", metavar="U", help="of that column, where the files do not state it")
    add("--curve", metavar="K", help="of that detail, such as EN1993:71")
    add_input_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    target = arguments.output / "site.toml" if arguments.output.is_dir() else arguments.output
    if target.exists():
        raise UsageError(f"{target} exists, and is left as it is. Choose another name with -o.")
    if arguments.curve:
        find_curve(arguments.curve)
    if arguments.unit:
        stress_per_unit_mpa(arguments.unit, 210_000)
    settings = read_settings_from(arguments)
    surveys, refused = _survey(named_files(arguments.files), settings)
    if not surveys:
        raise InputError("no file has rows of samples, so no site file is written.")
    for survey in surveys:
        _print(survey)

    folder = target.parent.resolve()
    site = SiteText(folder, settings, arguments.column, arguments.unit, arguments.curve)
    data = site.write(surveys).encode(errors="replace")
    target.parent.mkdir(parents=True, exist_ok=True)
    with target.open("xb") as stream:
        stream.write(data)
    print(f"Wrote {target}." + (" Fill in:" if site.open_keys else ""))
    for key, wanted in site.open_keys:
        print(f"  {key}: {wanted}")
    quoted = f'"{target}"' if " " in str(target) else target
    print(f"Check its detail's channel and modulus, then: strainwatch run {quoted}")
    return 1 if refused else 0


def _survey(paths: list[Path], settings: ReadSettings) -> tuple[list[Survey], int]:
    """One survey for each set of columns, and the number of files refused."""

    surveys: dict[frozenset[str], Survey] = {}
    refused = 0
    for path in dict.fromkeys(paths):
        try:
            survey = survey_file(path, settings)
        except InputError as error:
            tell(f"strainwatch: refused {path}: {in_flags(str(error), [path])}")
            refused += 1
            continue
        if not survey.rows:
            tell(f"strainwatch: {path} has no rows of samples.")
        elif (known := surveys.setdefault(frozenset(survey.columns), survey)) is not survey:
            known.join(survey)
    return list(surveys.values()), refused


def _print(survey: Survey) -> None:
    more = f" and {plural(len(survey.paths) - 1, 'more file')}" if len(survey.paths) > 1 else ""
    print(f"{survey.paths[0]}{more}")
    print(f"  Format  {survey.format}, {plural(survey.rows, 'row')}")
    print(f"  Rate    {_rate(survey)}")
    print(f"  Period  {_period(survey)}\n")
    rows = []
    for name, column in survey.columns.items():
        extremes = ["text" if column.is_text else "empty", ""]
        if column.has_readings:
            extremes = [figure(column.lowest, 4), figure(column.highest, 4)]
        rows.append([name, column.unit or "", *extremes])
    print_table("", ["Column", "Unit", "Lowest", "Highest"], rows, 2)
    for note in survey.notes[:_MOST_NOTES]:
        print(f"Note: {note}")


def _rate(survey: Survey) -> str:
    if survey.rate_hz is None or "sample_rate_hz" in survey.questions:
        return "not known"
    if survey.rate_hz < 1:
        return f"a row every {figure(1 / survey.rate_hz)} s"
    shared = ", in rows that share stamps" if survey.has_coarse_stamps else ""
    return f"{figure(survey.rate_hz, 4)} Hz{shared}"


def _period(survey: Survey) -> str:
    if unknown := [key for key in survey.questions if key != "timezone"]:
        return f"not known without {' and '.join(unknown)}"
    if survey.first_ns > survey.last_ns:
        return "not known, as every row is held"
    period = f"{moment(survey.first_ns).removesuffix(' UTC')} to {moment(survey.last_ns)}"
    return period.replace("UTC", "on the logger's clock") if survey.questions else period
