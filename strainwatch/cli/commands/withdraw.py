import argparse

from strainwatch.analyses.registry import load_plan
from strainwatch.cli.output import tell
from strainwatch.cli.site_output import add_period, add_site, finish_run
from strainwatch.flows.reprocessing import change_inputs
from strainwatch.flows.runner import direct_runner
from strainwatch.record.choice import Choice, describe, ids_of
from strainwatch.record.withdraw import Change
from strainwatch.schemas.errors import UsageError
from strainwatch.schemas.period import Period
from strainwatch.schemas.words import plural


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument(
        "old", metavar="FILE", nargs="*", help="a file, or an id that `inputs` shows"
    )
    add_choice(parser)
    parser.add_argument("--undo", action="store_true", help="bring these inputs back, as they were")


def add_choice(parser: argparse.ArgumentParser) -> None:
    add_period(parser)
    parser.set_defaults(late_names=[])
    parser.add_argument("--source", metavar="S", help="only the inputs of this source")


def run(arguments: argparse.Namespace) -> int:
    return change(arguments, None, [*arguments.old, *arguments.late_names], arguments.undo)


def change(arguments: argparse.Namespace, new: str | None, old: list[str], undoes: bool) -> int:
    choice = Choice(tuple(old), arguments.source, Period.between(arguments.start, arguments.end))
    if choice.is_empty and new is None:
        raise UsageError(
            "name a file, an id, a period or a source. `strainwatch inputs` lists them."
        )
    plan = load_plan(arguments.site)
    outcome, done = change_inputs(plan, direct_runner(plan.site), Change(choice, new, undoes))
    for verb, rows in (("Withdrew", done.inputs), ("Brought back", done.returned)):
        for row in rows:
            tell(f"{verb} {plural(row.rows, 'row')} read from {describe(row)}.")
    for row in done.first:
        tell(f"Wins its conflicts: {describe(row)}.")
    for remark in done.remarks:
        tell(remark)
    if done.inputs:
        undo = f"strainwatch withdraw SITE --undo {ids_of(done.inputs)}"
        undo += f", and then: strainwatch withdraw SITE {ids_of(done.first)}" if done.first else ""
        tell(f"To bring that back: {undo}")
    elif not undoes:
        tell("Nothing was withdrawn.")
    for question in done.questions:
        tell(f"strainwatch: {question}")
    return finish_run(plan, outcome) or int(bool(done.questions))
