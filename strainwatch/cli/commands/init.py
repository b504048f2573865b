"""`strainwatch init`: show what logger files hold, and write a site file for them."""

import argparse
from pathlib import Path

from strainwatch.cli.input_flags import add_input_flags, in_flags, read_settings_from
from strainwatch.cli.output import print_table, tell, visible
from strainwatch.cli.site_text import SiteText
from strainwatch.connectors.discovery import named_files
from strainwatch.fatigue.families import find_curve
from strainwatch.record.bare.survey import Survey, survey_file
from strainwatch.schemas.errors import InputError, UsageError
from strainwatch.schemas.reading import ReadSettings
from strainwatch.schemas.times import to_iso
from strainwatch.schemas.units import stress_per_unit_mpa
from strainwatch.schemas.words import figure, moment, plural

_MOST_NOTES = 10
_MOST_COLUMNS = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE... [-o SITE] [options]"
    parser.description = "Show what the files hold, and write a commented site file for them."
    add = parser.add_argument
    add("-o", "--output", type=Path, default=Path("site.toml"), metavar="SITE", help="site.toml")
    add("--column", metavar="C", help="of the first detail (default: a gauge by unit or name)")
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
    notes: list[str] = []
    surveys, refused = _survey(named_files(arguments.files, notes), settings)
    for note in notes:
        tell(f"strainwatch: {note}")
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
        print(visible(f"  {key}: {wanted}"))
    quoted = f'"{target}"' if " " in str(target) else target
    if site.proposed is None:
        print(
            "No column is plainly a gauge, so it has no detail. Add one, or run init with --column."
        )
    else:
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
    print(visible(f"{survey.paths[0]}{more}"))
    print(f"  Format  {survey.format}, {plural(survey.rows, 'row')}")
    print(f"  Rate    {_rate(survey)}")
    print(f"  Period  {_period(survey)}\n")
    rows = [[name, role, "", "", ""] for name, role in survey.roles.items()]
    for name, column in survey.columns.items():
        extremes = (
            [figure(column.lowest, 4), figure(column.highest, 4)]
            if column.has_readings
            else ["", ""]
        )
        rows.append([name, survey.role_of(name), column.unit or "", *extremes])
    print_table("", ["Column", "Taken for", "Unit", "Lowest", "Highest"], rows, 3)
    _print_first_rows(survey)
    for note in survey.notes[:_MOST_NOTES]:
        print(visible(f"Note: {note}"))


def _print_first_rows(survey: Survey) -> None:
    if (first := survey.first_rows) is None:
        return
    frame = first.columns[:, :_MOST_COLUMNS]
    is_known = not survey.questions.keys() - {"timezone"}
    clock = "Time, as logged" if "timezone" in survey.questions else "Time, UTC"
    rows = []
    for time_ns, cells in zip(first.times, frame.rows(), strict=False):
        stamp = to_iso(time_ns).replace("T", " ").removesuffix("Z") if is_known else "not known"
        rows.append(
            [
                stamp,
                *(
                    f"{c:.10g}" if isinstance(c, float) else "" if c is None else str(c)[:30]
                    for c in cells
                ),
            ]
        )
    more = f" ({frame.width} of {first.columns.width:,} columns)" * (
        frame.width < first.columns.width
    )
    print_table(f"The first rows, as they will be stored{more}", [clock, *frame.columns], rows)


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
