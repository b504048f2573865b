import argparse

from strainwatch.analyses.registry import load_plan
from strainwatch.cli.output import tell
from strainwatch.cli.site_output import add_site, unknown_files_remark
from strainwatch.flows.compaction import compact_store
from strainwatch.flows.runner import direct_runner
from strainwatch.schemas.errors import UsageError
from strainwatch.schemas.times import HOUR_NS
from strainwatch.schemas.words import figure, plural
from strainwatch.store.store import lock_store


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    kept = "leave files that went out of use more recently, for a reader or a backup under way"
    parser.add_argument("--keep-hours", type=float, default=0.0, metavar="H", help=kept)
    unknown = "delete sample files that the catalog does not know, though they may be the only copy"
    parser.add_argument("--delete-unknown", action="store_true", help=unknown)


def run(arguments: argparse.Namespace) -> int:
    if not 0 <= arguments.keep_hours <= 100_000:
        raise UsageError("--keep-hours must be between 0 and 100000")
    plan, keep_ns = load_plan(arguments.site), round(arguments.keep_hours * HOUR_NS)
    with lock_store(plan.site) as store:
        done = compact_store(
            store, plan, direct_runner(plan.site), keep_ns, None, arguments.delete_unknown
        )
    for failure in done.failures:
        tell(f"strainwatch: {failure}")
    print(
        f"Merged the files of {plural(done.segments, 'segment')}, and deleted "
        f"{plural(done.deleted_files, 'unused file')} ({figure(done.deleted_bytes / 1e6)} MB)."
    )
    if done.unknown_files:
        print(unknown_files_remark(done.unknown_files))
    return 1 if done.failures else 0
