import argparse

from strainwatch.analyses.registry import load_plan
from strainwatch.cli.output import visible
from strainwatch.cli.site_output import add_site, tell_outcome, unknown_files_remark
from strainwatch.flows.repair import repair_site
from strainwatch.flows.runner import direct_runner
from strainwatch.schemas.words import plural


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add = parser.add_argument
    add("--backup", metavar="DIR", help="default: the site file's, or the last one made")
    add(
        "--adopt",
        action="store_true",
        help="take in the sample files that the catalog does not know",
    )
    add("--accept-loss", action="store_true", help="go on without what cannot be recovered")


def run(arguments: argparse.Namespace) -> int:
    plan = load_plan(arguments.site)
    asked = arguments.backup, arguments.adopt, arguments.accept_loss
    outcome, done = repair_site(plan, direct_runner(plan.site), *asked)
    tell_outcome(outcome)
    lines = list(done.remarks)
    if done.adopted:
        verb = "Rebuilt the catalog with" if done.is_rebuilt else "Adopted"
        lines.append(
            f"{verb} {plural(done.adopted.rows, 'row')} of {plural(done.adopted.inputs, 'input')}."
        )
        done.lacks += done.adopted.left
        if done.nameless:
            done.lacks.append(
                f"the logger's files of {plural(done.nameless, 'input')}, whose rows are kept"
            )
    lines.append(
        f"Checked {plural(done.checked, 'file')}: {done.from_backup:,} copied from the backup, "
        f"and {done.remade:,} made again."
    )
    lines += [f"Could not recover {each}." for each in (*done.lacks, *done.lost)]
    if done.lost and not arguments.accept_loss:
        lines.append(
            "Put those files back in their source's folder or give --backup, and repair again. "
            "To go on without these rows, add --accept-loss."
        )
    lines += [unknown_files_remark(done.unknown_files)] if done.unknown_files else []
    print(*map(visible, lines), sep="\n")
    return 1 if outcome.warnings else outcome.exit_status
