import argparse

from strainwatch.analyses.details.subject import detail_subjects
from strainwatch.analyses.registry import load_plan
from strainwatch.cli.output import visible
from strainwatch.cli.site_output import add_site, unknown_files_remark
from strainwatch.flows.runner import direct_runner
from strainwatch.flows.verification import verify_store
from strainwatch.schemas.words import plural


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument("--detail", metavar="D", help="recount this one; default: every detail")


def run(arguments: argparse.Namespace) -> int:
    plan = load_plan(arguments.site)
    done = verify_store(plan, direct_runner(plan.site), detail_subjects(plan, arguments.detail))
    print(f"Checked {plural(done.files, 'file')} by checksum and with a second decoder.")
    if done.not_recounted:
        print(f"No detail was recounted. {done.not_recounted}")
    else:
        print(f"Recounted {plural(len(done.recounted), 'detail')} in one pass against the ledger.")
    if done.unknown_files:
        print(unknown_files_remark(done.unknown_files))
    for loss in done.losses:
        print(visible(loss))
    for fault in done.faults:
        print(f"Fault: {visible(fault)}")
    print(f"{plural(len(done.faults), 'fault')} found." if done.faults else "No fault found.")
    return 1 if done.faults else 0
