import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from strainwatch.cli.output import tell
from strainwatch.cli.site_output import add_period, add_site, refuse_to_overwrite_input
from strainwatch.schemas.errors import UsageError

if TYPE_CHECKING:
    import polars as pl

    from strainwatch.analyses.plan import Plan

DISTRIBUTIONS = ("spectrum", "range-mean", "from-to", "level-crossings")
# Each table, and the flag that narrows it.
TABLES: dict[str, str | None] = {
    **dict.fromkeys(("samples", "held"), "source"),
    **dict.fromkeys(("turning-points", "cycles", "damage", "flags", *DISTRIBUTIONS), "detail"),
    **dict.fromkeys(("excursions", "events"), "dam"),
    **dict.fromkeys(("alerts", "history"), None),
}


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser("export", help="write a table as Parquet or CSV")
    add_site(parser)
    parser.add_argument("table", metavar="TABLE", choices=TABLES, help=", ".join(TABLES))
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="FILE", help=".parquet or .csv"
    )
    for flag in dict.fromkeys(filter(None, TABLES.values())):
        parser.add_argument(f"--{flag}", metavar="NAME", help=f"default: every {flag}")
    add_period(parser)
    parser.add_argument(
        "--bin-mpa",
        type=float,
        default=2.0,
        metavar="W",
        help="the bins of spectra, matrices and crossings (2)",
    )
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    from strainwatch.analyses.plan import load_plan
    from strainwatch.connectors.outputs import check_table_name, write_table
    from strainwatch.results.status import problems
    from strainwatch.store.store import open_store

    check_table_name(arguments.output)
    plan = load_plan(arguments.site)
    refuse_to_overwrite_input(plan, arguments.output)
    write_table(_table(plan, arguments), arguments.output)
    with open_store(plan.site) as store, store.reading() as connection:
        for problem in problems(connection, plan):
            tell(f"Problem: {problem}")
    tell(f"Wrote {arguments.output}")
    return 0


def _table(plan: "Plan", arguments: argparse.Namespace) -> "pl.LazyFrame":
    import polars as pl

    from strainwatch.analyses.details.distributions import distribution
    from strainwatch.results.tables import SiteTables

    tables, period = SiteTables(plan), {"start": arguments.start, "end": arguments.end}
    flag = TABLES[arguments.table]
    if flag == "source" and arguments.detail and not arguments.source:
        arguments.source, arguments.detail = plan.details_named(arguments.detail)[0].source, None
    for other in filter(None, set(TABLES.values()) - {flag}):
        if getattr(arguments, other) is not None:
            raise UsageError(f"--{other} does not apply to the table {arguments.table}")
    if arguments.table not in DISTRIBUTIONS:
        names = [getattr(arguments, flag)] if flag else []
        return getattr(tables, arguments.table.replace("-", "_"))(*names, **period)
    parts = [
        distribution(
            arguments.table,
            subject.name,
            tables.cycles(subject.name, **period),
            subject.rule,
            arguments.bin_mpa,
        )
        for subject in plan.details_named(arguments.detail)
    ]
    if not parts:
        raise UsageError(f"{plan.site.path} has no details")
    return pl.concat(parts).lazy()
