import argparse
import time
import tomllib
from datetime import UTC, datetime
from typing import Any

from pydantic import ValidationError

from strainwatch.analyses.checks import check_remarks
from strainwatch.analyses.cracks.state import load_crack
from strainwatch.analyses.cracks.status import crack_entry, due_words, years_words
from strainwatch.analyses.details.judgement import Judgement, judge_details
from strainwatch.analyses.details.outlook_words import period_tables
from strainwatch.analyses.details.state import DetailState
from strainwatch.analyses.details.subject import detail_subjects
from strainwatch.analyses.plan import Plan, SiteData, read_site
from strainwatch.analyses.registry import load_plan
from strainwatch.cli.output import print_json, print_table, tell
from strainwatch.cli.site_output import add_direct, add_period, add_site, tell_outcome
from strainwatch.fatigue.traffic_history import overlaid
from strainwatch.flows.launch import run_reprocess
from strainwatch.flows.runner import direct_runner
from strainwatch.flows.what_if import has_spectra_of, refuse_other_cycles, what_if
from strainwatch.schemas.errors import UsageError, placed_problem, suggest
from strainwatch.schemas.outlook import TrafficPeriod
from strainwatch.schemas.site import Detail
from strainwatch.schemas.times import to_ns
from strainwatch.schemas.words import figure

Figures = dict[str, dict[str, Any]]
KEYS = ("curve", "damage", "cycles", "max_range_mpa", "life", "checks", "crack")
CRACK_LEFT_OUT = (
    "The crack is left out, as it grows by the stored cycles and this what-if counts others. "
    "Run first if files have changed. To try another signal or gate, put it in the site file and run."
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add_direct(parser)
    add = parser.add_argument
    add("--detail", action="append", metavar="D", help="may be repeated; default: everything")
    add_period(parser)
    add("--dry-run", action="store_true", help="show the damage; change nothing, alert nobody")
    tried = "with --dry-run: try a detail's key, as in curve=EN1993:56; KEY= takes it out"
    add("--set", action="append", default=[], metavar="KEY=VALUE", help=tried)
    period = 'with --dry-run: lay a period over the traffic, as in "start=2030-01-01, weight=0.9"'
    add("--traffic", action="append", default=[], metavar="PERIOD", help=period)
    add("--json", action="store_true")


def run(arguments: argparse.Namespace) -> int:
    if (arguments.set or arguments.traffic) and not arguments.dry_run:
        flag = "--set" if arguments.set else "--traffic"
        raise UsageError(f"{flag} goes with --dry-run. To keep a setting, put it in the site file")
    if arguments.dry_run and (arguments.start or arguments.end):
        raise UsageError("--dry-run answers for the whole record; leave out --from and --to")
    plan = load_plan(arguments.site)
    asked = arguments.detail or [None]
    names = [each.name for name in asked for each in detail_subjects(plan, name)]
    if arguments.dry_run and not names:
        raise UsageError(f"{plan.site.path} has no details, and --dry-run leaves dams out")
    before, status = _figures(plan, names), 0
    if arguments.dry_run:
        after = _tried(plan, before, arguments.set, arguments.traffic)
    else:
        outcome = run_reprocess(
            plan, arguments.direct, arguments.detail, arguments.start, arguments.end
        )
        tell_outcome(outcome)
        after, status = _figures(plan, names), outcome.exit_status
    sides = {"before": before, "after": after}
    changes = {
        name: {side: {key: found[name][key] for key in KEYS} for side, found in sides.items()}
        for name in names
    }
    if arguments.json:
        print_json({"dry_run": arguments.dry_run, "details": changes})
    elif changes:
        title = "Not all was reprocessed: see above" if status else "Reprocessed"
        title = "Dry run: the store is unchanged" if arguments.dry_run else title
        header = ["Detail", "Curve", "Damage before", "Damage after", "Change"]
        print_table(title, header, [_row(name, **change) for name, change in changes.items()], 2)
        if arguments.dry_run:
            _print_lives(changes)
        _print_cracks(changes)
        for name in names if arguments.traffic else ():
            for table in period_tables(after[name], f", as tried: {name}"):
                print_table(*table)
    return status


def _figures(plan: Plan, names: list[str], tried: dict[str, DetailState] | None = None) -> Figures:
    with read_site(plan) as data:
        judged = judge_details(data.connection, plan, tried)
        return {
            name: judged[name].state.figures()
            | {
                "life": judged[name].life.as_json(),
                "checks": [each.as_json() for each in judged[name].checks],
                "crack": _crack(data, judged[name], bool(tried)),
            }
            for name in names
        }


def _crack(data: SiteData, judgement: Judgement, is_tried: bool) -> dict[str, Any] | None:
    if not judgement.state.settings.crack:
        return None
    if is_tried and not has_spectra_of(data, judgement.state):
        return {"verdict": "left-out", "reasons": [CRACK_LEFT_OUT], "warnings": []}
    return crack_entry(load_crack(data.connection, judgement, time.time_ns()))


def _tried(plan: Plan, before: Figures, assignments: list[str], periods: list[str]) -> Figures:
    names = list(before)
    keys = {name: dict(map(_parse, assignments)) for name in names}
    plan = load_plan(plan.site.path, keys)
    for period in map(_parse_period, periods):
        for name in names:
            last = before[name]["last_sample"]
            now_ns = to_ns(datetime.fromisoformat(last) if last else datetime.now(UTC))
            keys[name] = keys[name] | {"traffic": overlaid(plan.site.details[name], period, now_ns)}
        plan = load_plan(plan.site.path, keys)
    details = [subject for subject in detail_subjects(plan) if subject.name in names]
    states = what_if(plan, direct_runner(plan.site), details)
    refuse_other_cycles(plan, states)
    return _figures(plan, names, {each.name: each for each in states})


def _parse_period(text: str) -> TrafficPeriod:
    try:
        keys = tomllib.loads(f"period = {{{text.strip().strip('{}')}}}")["period"]
        return TrafficPeriod.model_validate(keys)
    except tomllib.TOMLDecodeError:
        fault = 'write it as in "start=2030-01-01, weight=0.9"'
    except ValidationError as error:
        fault = placed_problem(error.errors()[0])
    raise UsageError(f"--traffic {text}: {fault}")


def _print_lives(changes: Figures) -> None:
    lives = {name: [each[side]["life"] for side in each] for name, each in changes.items()}
    rows = [[name, *map(_years_left, both)] for name, both in lives.items()]
    header = ["Detail", "Years left before", "Years left after"]
    print_table("Extrapolated from the measured damage", header, rows, 1)
    for name, change in changes.items():
        old, new = ([*check_remarks(side), *side["life"]["warnings"]] for side in change.values())
        for text in (
            *change["after"]["life"]["reasons"],
            *(each for each in new if each not in old),
        ):
            tell(f"{name}: {text}")


def _print_cracks(changes: Figures) -> None:
    cracks = {name: [side["crack"] for side in each.values()] for name, each in changes.items()}
    if not (cracks := {name: both for name, both in cracks.items() if any(both)}):
        return
    rows = [
        [name, side, *_crack_cells(entry)]
        for name, both in cracks.items()
        for side, entry in zip(("before", "after"), both, strict=True)
    ]
    header = ["Detail", "", "Next inspection", "Size, mm", "Years to critical"]
    print_table("Cracks: the life above holds only without one", header, rows, 3)
    for name, (old, new) in cracks.items():
        known = old["warnings"] if old else []
        for text in (*new["reasons"], *new["warnings"]) if new else ():
            if text not in known:
                tell(f"Crack at {name}: {text}")


def _crack_cells(entry: dict[str, Any] | None) -> list[str]:
    if entry is None or entry["verdict"] == "left-out":
        return ["-", "-", "left out" if entry else "no crack"]
    return [due_words(entry), figure(entry["size_mm"]), years_words(entry)]


def _years_left(life: dict[str, Any]) -> str:
    if life["verdict"] in ("not-judged", "no-data", "no-damage-measured", "infinite-life"):
        return str(life["verdict"]).replace("-", " ")
    return "no limit" if life["remaining_years"] is None else figure(life["remaining_years"])


def _parse(assignment: str) -> tuple[str, Any]:
    key, equals, text = (part.strip() for part in assignment.partition("="))
    if not equals:
        raise UsageError(f"--set {assignment}: write KEY=VALUE, as in gamma_mf=1.35")
    if not text:
        if key not in Detail.model_fields:
            mend = suggest(key, Detail.model_fields)
            raise UsageError(f"--set {assignment}: a detail has no such key.{mend}")
        return key, None
    try:
        return key, tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return key, text


def _row(name: str, before: dict[str, Any], after: dict[str, Any]) -> list[str]:
    curves = " to ".join(dict.fromkeys((before["curve"], after["curve"])))
    old, new = before["damage"], after["damage"]
    change = f"{(new / old - 1) * 100:+.1f} %" if old and new is not None else "-"
    damages = ["no data" if each is None else figure(each, 4) for each in (old, new)]
    return [name, curves, *damages, change]
