import argparse

from strainwatch.analyses.registry import load_plan
from strainwatch.cli.output import tell
from strainwatch.cli.site_output import add_site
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


def run(arguments: argparse.Namespace) -> int:
    if not 0 <= arguments.keep_hours <= 100_000:
        raise UsageError("--keep-hours must be between 0 and 100000")
    plan, keep_ns = load_plan(arguments.site), round(arguments.keep_hours * HOUR_NS)
    with lock_store(plan.site) as store:
        done = compact_store(store, plan, direct_runner(plan.site), keep_ns)
    for failure in done.failures:
        tell(f"strainwatch: {failure}")
    print(
        f"Merged the files of {plural(done.segments, 'segment')}, and deleted "
        f"{plural(done.deleted_files, 'unused file')} ({figure(done.deleted_bytes / 1e6)} MB)."
    )
    return 1 if done.failures else 0
