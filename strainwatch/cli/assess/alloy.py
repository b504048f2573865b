"""`strainwatch assess alloy`: a superelastic alloy's stress, loops and energy from its strain."""

import argparse
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from strainwatch.cli.assess.member_flags import add_keys, keys_from, print_figures, print_lines
from strainwatch.cli.flags import add_plot_flag, number_list
from strainwatch.cli.input_flags import add_reading_flags, in_flags, read_settings_from
from strainwatch.cli.output import print_json, print_table
from strainwatch.connectors.discovery import named_files
from strainwatch.connectors.inputs import read_input
from strainwatch.connectors.reading import NeedsSetting
from strainwatch.fatigue.rainflow import turning_points
from strainwatch.members.alloy import LARGEST_STRAIN, Alloy, AlloyLife, Damper, Values
from strainwatch.record.bare.count import MISSING_CODES
from strainwatch.record.bare.coverage import CoverageMeter
from strainwatch.record.bare.series import FileSeries
from strainwatch.schemas.columns import find_column, split_unit
from strainwatch.schemas.errors import InputError, StrainwatchError, UsageError, chosen
from strainwatch.schemas.period import Period
from strainwatch.schemas.reading import ReadSettings
from strainwatch.schemas.times import EARLIEST_NS, iso_or_none, to_iso
from strainwatch.schemas.units import named_unit, unit_names
from strainwatch.schemas.words import figure, percent, plural, some, when
from strainwatch.signals.sampling import GAP_STEPS, Times, typical_step_ns

UNITS = ", ".join([*unit_names("strain"), "percent"])
MOST_PRINTED_LOOPS = 5
LABELS = {
    "dissipated_mj_per_m3": "Dissipated energy, MJ/m³",
    "work_mj_per_m3": "Work, MJ/m³",
    "max_stress_mpa": "Highest stress, MPa",
    "min_stress_mpa": "Lowest stress, MPa",
    "last_stress_mpa": "Last stress, MPa",
    "max_strain": "Highest strain",
    "min_strain": "Lowest strain",
    "loop_count": "Loops",
    "damage": "Damage by the supplier's fit",
    "repeats_to_failure": "Such records until failure",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.description = "Stress, loops and dissipated energy of a superelastic alloy."
    meaning = "the strain at a reading of zero: 0.03 is 3 per cent (default 0)"
    parser.add_argument("--prestrain", type=float, default=0.0, metavar="X", help=meaning)
    parser.add_argument("--json", action="store_true", help="print JSON")
    add_plot_flag(parser)
    add = parser.add_argument_group("the strain, from files").add_argument
    add("files", nargs="*", metavar="FILE", help="logger files, or their folder")
    add("--column", metavar="C", help="its name or position, if the files have several")
    add("--unit", metavar="U", help=f"{UNITS}; default: as the files state")
    codes = "codes for a missing reading, as in --missing-values=-7999,9999"
    add("--missing-values", type=number_list, action="extend", default=[], metavar="X", help=codes)
    add = parser.add_argument_group("or from a site's store").add_argument
    add("--site", metavar="SITE", help="the site file, or its folder")
    add("--channel", metavar="C")
    add("--from", dest="start", metavar="TIME", help="a UTC date, or a time with its offset")
    add("--to", dest="end", metavar="TIME", help="the end, which is not included")
    meaning = "read nothing before --from, and assume the state there"
    add("--without-history", action="store_true", help=meaning)
    add_keys(parser, "the alloy", Alloy)
    add_keys(parser, "life, only from the supplier's fit of α N^−β", AlloyLife)
    add_reading_flags(parser)
    parser.set_defaults(late_names=[])


@dataclass
class Record:
    """A damper, and what is known of the readings that it has been given."""

    damper: Damper
    strain_per_unit: float
    prestrain: float
    meter: CoverageMeter
    # The turning points that are enough to draw the loops, if they are to be drawn.
    drawn: list[Values] | None
    is_stored: bool
    # Whether the readings are meant to fill their time, and have times that tell if they do.
    has_coverage: bool = True
    about: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def add(self, time_ns: Times | None, readings: Values) -> None:
        strain = readings * self.strain_per_unit + self.prestrain
        try:
            self.damper.feed(strain)
        except UsageError as error:
            at = int((np.abs(strain) > LARGEST_STRAIN).argmax())
            place = f"reading {self.damper.samples + self.damper.missing + at + 1:,} of the record"
            if self.is_stored and time_ns is not None:
                place = f"the reading at {to_iso(time_ns[at])}"
            raise InputError(f"{place} is {readings[at]:g}: {error}") from None
        if time_ns is not None and len(time_ns):
            self.meter.add(time_ns, ~np.isnan(strain))
        if self.drawn is not None:
            self.drawn.append(strain[turning_points(strain, self.damper.alloy.elastic_range / 2)])

    def as_json(self) -> dict[str, Any]:
        damper, coverage = self.damper, self.meter.share() if self.has_coverage else None
        document: dict[str, Any] = damper.figures() | self.about | {"coverage": coverage}
        if damper.missing or (coverage or 1) < 1 - 1e-9:
            document["warnings"].append(
                "The record has gaps, which are bridged by straight lines. Loops within them are "
                "missed, and the state after each is assumed."
            )
        document["warnings"] += self.warnings
        constants = {"alloy": damper.alloy.model_dump(), "life": damper.life.model_dump()}
        return document | {"prestrain": self.prestrain} | constants


def _column_and_unit(
    arguments: argparse.Namespace, paths: list[Path], settings: ReadSettings
) -> tuple[str, str]:
    """The flags' column and unit, or else the only column and the unit that every file states."""
    column, unit = arguments.column, arguments.unit
    for path in [] if column and unit else paths:
        try:
            reading = read_input(path, settings, needs_time=False)
            names = {name: None for rows in reading.batches for name in rows.columns.columns}
        except InputError as error:
            mend = "Give --column and --unit too."
            raise InputError(f"{in_flags(f'{path}: {error}', paths)} {mend}") from None
        if not names:
            continue
        if not arguments.column and len(names) > 1:
            raise UsageError(f"{path} has several columns. Give --column: {some(list(names))}")
        column = column or split_unit(next(iter(names)))[0]
        if not arguments.unit and (found := find_column(column, names)):
            if not named_unit(stated := reading.units.get(found, "")):
                raise UsageError(f"{path} states no known unit for {found!r}. Give --unit: {UNITS}")
            unit = unit or stated
    if not (column and unit):
        raise InputError(f"{paths[0]} has no readings" + f" in a column {column!r}" * bool(column))
    return column, unit


def _new_record(
    arguments: argparse.Namespace, unit: str, rate_hz: float | None, after: Damper | None = None
) -> Record:
    if (found := named_unit(unit)) is None or found.quantity != "strain":
        raise UsageError(f"{unit!r} is not a unit of strain. Use one of {UNITS}")
    damper = Damper(keys_from(arguments, Alloy), keys_from(arguments, AlloyLife), after)
    drawn: list[Values] | None = [] if arguments.plot else None
    return Record(
        damper,
        found.scale,
        arguments.prestrain,
        CoverageMeter(rate_hz),
        drawn,
        bool(arguments.site),
    )


def _from_files(arguments: argparse.Namespace, settings: ReadSettings) -> Record:
    notes: list[str] = []
    paths = named_files([*arguments.files, *arguments.late_names], notes)
    column, unit = _column_and_unit(arguments, paths, settings)
    record = _new_record(arguments, unit, settings.sample_rate_hz)
    series, codes = FileSeries(paths, settings, column, unit, notes), set[float]()
    try:
        for time_ns, values in series.samples():
            is_valid = np.isfinite(values) & ~np.isin(values, arguments.missing_values)
            values = np.where(is_valid, values, np.nan)
            codes |= {np.fmin.reduce(values), np.fmax.reduce(values)} & {*MISSING_CODES}
            record.add(time_ns if series.is_timed else None, values)
    except NeedsSetting as doubt:
        if doubt.setting == "date_order" and not settings.date_order and len(paths) == 1:
            # One file's rows stand in their order, whichever is the month.
            ordered = settings.model_copy(update={"date_order": doubt.choices[0]})
            record = _from_files(arguments, ordered)
            record.has_coverage = False
            record.warnings.append(
                f"No coverage, and gaps are not seen: {in_flags(str(doubt), paths)}"
            )
            return record
        raise InputError(in_flags(str(doubt), paths)) from None
    except InputError as error:
        raise InputError(in_flags(str(error), paths)) from None
    except UsageError as error:
        whose = "--unit" if arguments.unit else "an earlier file"
        raise UsageError(str(error).replace("but unit says", f"but {whose} says")) from None
    if not record.damper.samples:
        raise InputError(f"every reading in column {column!r} is missing.")
    record.has_coverage, record.about = series.is_timed, {"column": column, "unit": unit}
    record.warnings += [in_flags(note, paths) for note in notes]
    record.warnings += [
        f"The reading {code:.0f} is used, but looks like a code for a missing one. If it is, add "
        f"--missing-values={code:.0f}"
        for code in sorted(codes)
    ]
    return record


def _from_site(arguments: argparse.Namespace) -> Record:
    from strainwatch.analyses.plan import read_site
    from strainwatch.analyses.registry import load_plan
    from strainwatch.results.channel_readings import channel_readings, lacking

    plan, period = load_plan(arguments.site), Period.between(arguments.start, arguments.end)
    name = chosen("channel", arguments.channel, plan.site.channels)[0]
    channel = plan.site.channels[name]
    earlier = _new_record(arguments, channel.calibrated_unit, None)
    earlier.drawn, flagged, ends_ns, step_ns = None, set[str](), list[int](), 0
    before_ns, masked = None, Counter[str]()
    with read_site(plan) as data:
        if period.has_start and not arguments.without_history:
            try:
                for each in channel_readings(data, name, Period(EARLIEST_NS, period.start_ns)):
                    earlier.add(each.time_ns, each.values)
                    if len(valid_ns := each.time_ns[~np.isnan(each.values)]):
                        before_ns = int(valid_ns[-1])
            except StrainwatchError as error:
                raise InputError(f"before the period, {error}. Or give --without-history") from None
        record = _new_record(arguments, channel.calibrated_unit, None, earlier.damper)
        for each in channel_readings(data, name, period):
            record.add(each.time_ns, each.values)
            masked.update(each.masked)
            flagged, step_ns = flagged | each.flagged, typical_step_ns(each.time_ns) or step_ns
            if len(valid_ns := each.time_ns[~np.isnan(each.values)]):
                ends_ns += valid_ns[[0, -1]].tolist()
        lacks = lacking(data, [name], masked)
    if not ends_ns:
        fault = f"channel {name!r} has no valid reading in the store for that period."
        raise InputError(" ".join([fault, *lacks]))
    record.warnings += lacks
    record.about = {"channel": name, "start": to_iso(ends_ns[0]), "end": to_iso(ends_ns[-1])}
    record.about |= {"state_from": iso_or_none(before_ns), "masked": dict(masked)}
    record.about["is_complete"] = not lacks
    unfilled_ns = (ends_ns[0] - period.start_ns) * period.has_start
    if plan.site.sources[channel.source].recording == "triggered":
        record.has_coverage = False
        record.warnings.append(
            "The source is triggered, so the alloy is taken to rest in its pauses."
        )
    else:
        if before_ns is not None and ends_ns[0] - before_ns > GAP_STEPS * step_ns:
            record.warnings.append(
                "A gap comes before the first reading, so the state there is assumed."
            )
        if max(unfilled_ns, (period.end_ns - ends_ns[-1]) * period.has_end) > 2 * step_ns:
            record.warnings.append("The readings do not fill the period that was asked for.")
    if flagged:
        record.warnings.append(f"Flagged readings are included: {', '.join(sorted(flagged))}.")
    if channel.breaks:
        record.warnings.append("The channel has breaks. A jump of its zero is taken for strain.")
    return record


def run(arguments: argparse.Namespace) -> int:
    if not abs(arguments.prestrain) <= LARGEST_STRAIN:
        raise UsageError(
            f"--prestrain must be from -{LARGEST_STRAIN} to {LARGEST_STRAIN} (0.03 is 3 %)"
        )
    settings = read_settings_from(arguments)
    of_files = [arguments.files, arguments.column, arguments.unit, arguments.missing_values]
    of_files += [arguments.late_names, settings.model_fields_set]
    of_site = [arguments.site, arguments.channel, arguments.start, arguments.end]
    if arguments.files and not any([*of_site, arguments.without_history]):
        record = _from_files(arguments, settings)
    elif all(of_site[:2]) and not any(of_files):
        record = _from_site(arguments)
    else:
        raise UsageError(
            "give either files, or --site with --channel. Only a site "
            "takes --from and --to, and only files take flags on how to read them"
        )
    document = record.as_json()
    if arguments.plot and record.drawn:
        from strainwatch.cli.plotting import save
        from strainwatch.report.alloy_chart import alloy_figure

        save(alloy_figure(record.damper, np.concatenate(record.drawn), document), arguments.plot)
    if arguments.json:
        print_json(document)
    else:
        _show(document)
    return 0


def _show(document: dict[str, Any]) -> None:
    print_figures(document.get("column") or document["channel"], LABELS, document)
    if loops := document["loops"][:MOST_PRINTED_LOOPS]:
        header = ["Strain range", "Mean strain", "Count", "Energy of a whole loop, MJ/m³"]
        rows = [[figure(each, 4) for each in loop.values()] for loop in loops]
        print_table("The largest loops", header, rows, 0)
    if "channel" in document:
        print(f"Readings from {when(document['start'])} to {when(document['end'])} UTC.")
        if document["state_from"]:
            print(
                f"The state is that which the record had left at {when(document['state_from'])} UTC."
            )
    coverage = "" if document["coverage"] is None else f", coverage {percent(document['coverage'])}"
    print(
        f"{plural(document['samples'], 'reading')}, {document['missing']:,} missing{coverage}; "
        f"prestrain {document['prestrain']:g}."
    )
    print_lines(document["warnings"])
