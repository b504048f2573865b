import argparse

from strainwatch.analyses.registry import load_plan
from strainwatch.cli.output import visible
from strainwatch.cli.site_output import add_site, tell_outcome, unknown_files_remark
from strainwatch.flows.repair import repair_site
from strainwatch.flows.runner import direct_runner
from strainwatch.record.earlier_stores import has_notes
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
    add("--adopt-from", metavar="DIR", help="take in the rows that only this other store has")
    add("--accept-loss", action="store_true", help="go on without what cannot be recovered")


def run(arguments: argparse.Namespace) -> int:
    plan = load_plan(arguments.site)
    was_noted = has_notes(plan.site)
    asked = arguments.backup, arguments.adopt, arguments.accept_loss, arguments.adopt_from
    outcome, done = repair_site(plan, direct_runner(plan.site), *asked)
    tell_outcome(outcome)
    lines = list(done.remarks)
    adoptions = [each for each in (done.adopted, done.taken_over) if each]
    for each in adoptions:
        verb = "Rebuilt the catalog with" if done.is_rebuilt and each is done.adopted else "Adopted"
        lines.append(f"{verb} {plural(each.rows, 'row')} of {plural(each.inputs, 'input')}.")
        lines += [f"Left out {file}." for file in each.left]
        if each.unchecked:
            lines.append(
                f"Could not check {plural(len(each.unchecked), 'file')} of version 0.1.0, such as "
                f"{min(each.unchecked)}: only the catalog had their checksums. Damage shows only "
                "where the logger's file is still there, as a conflict with it."
            )
    if adoptions and done.nameless:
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
    lines += [f"Accepted, and not reported again: {each}" for each in done.accepted]
    lines += [unknown_files_remark(done.unknown_files)] if done.unknown_files else []
    print(*map(visible, lines), sep="\n")
    # Other files often have the rows of one that was left out. The note of the stores tells.
    may_lack_rows = any(each.left for each in adoptions) and not (
        was_noted or arguments.accept_loss
    )
    return 1 if outcome.warnings or may_lack_rows else outcome.exit_status
