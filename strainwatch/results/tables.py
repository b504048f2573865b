"""A site's tables as Polars LazyFrames."""

import os
from collections.abc import Callable
from itertools import groupby
from typing import Any

import polars as pl
from sqlalchemy import Connection, select

from strainwatch.analyses.dams.state import event_table, excursion_table
from strainwatch.analyses.details.cycles import all_cycles, catalog_cycles, scan
from strainwatch.analyses.details.state import DetailState, load_detail
from strainwatch.analyses.history import history_table
from strainwatch.analyses.plan import Plan, load_plan
from strainwatch.analyses.subject import DETAIL
from strainwatch.results.alerts import alert_table
from strainwatch.results.status import read_status
from strainwatch.schemas.errors import UsageError, chosen
from strainwatch.schemas.section import Moment, period_ns
from strainwatch.schemas.tables import FLAGS, INPUT_ID, TIME, UTC_TIME, utc
from strainwatch.schemas.times import DAY_NS, EARLIEST_NS
from strainwatch.store.files import StoredFile, find_files, read_bytes
from strainwatch.store.samples import record_files
from strainwatch.store.schema import flags, inputs, objects
from strainwatch.store.store import Store, open_store


def open_site(path: str | os.PathLike[str]) -> "SiteTables":
    """Open a site by its site file, for reading."""
    return SiteTables(load_plan(path))


class SiteTables:
    """Each call gives the store as it is then. `start` and `end` are dates or aware times.

    Files are checked against their checksums first, as a damaged one would give plausible values.
    """

    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    def status(self) -> dict[str, Any]:
        """What `strainwatch status --json` prints."""
        return read_status(self._plan)

    def samples(
        self, source: str | None = None, *, start: Moment = None, end: Moment = None
    ) -> pl.LazyFrame:
        """The readings as logged, without repeats, each row with the file it came from."""
        period, names = period_ns(start, end), chosen("source", source, self._plan.site.sources)
        with open_store(self._plan.site) as store, store.reading() as connection:
            files = [file for name in names for file in record_files(connection, name, *period)]
            return _rows_as_logged(store, connection, files, period)

    def held(
        self, source: str | None = None, *, start: Moment = None, end: Moment = None
    ) -> pl.LazyFrame:
        """The rows that were kept out of the record because of their stamps."""
        period, names = period_ns(start, end), chosen("source", source, self._plan.site.sources)
        with open_store(self._plan.site) as store, store.reading() as connection:
            held = objects.c.kind == "held", objects.c.state != "retired"
            files = find_files(connection, *held, objects.c.source.in_(names))
            return _rows_as_logged(store, connection, files, period)

    def cycles(
        self, detail: str | None = None, *, start: Moment = None, end: Moment = None
    ) -> pl.LazyFrame:
        """Every cycle whose second turning point is in the period, the residue's included."""
        period = period_ns(start, end)
        return self._cycles(detail, period)[0].filter(_within("end_utc", period))

    def turning_points(
        self, detail: str | None = None, *, start: Moment = None, end: Moment = None
    ) -> pl.LazyFrame:
        """The record's peaks and valleys after the gate, in time order."""
        period = period_ns(start, end)
        cycles, states = self._cycles(detail, period)
        # Every turning point is an end of a closed cycle or a point of the residue.
        ends = [
            cycles.filter(~pl.col("is_residue")).select(
                "detail", time_utc=f"{side}_utc", stress_mpa=f"{side}_stress_mpa"
            )
            for side in ("start", "end")
        ]
        ends += [
            pl.LazyFrame(
                {name: state.residue[name].copy() for name in ("time_ns", "stress_mpa")}
            ).select(
                detail=pl.lit(state.name),
                time_utc=pl.col("time_ns").cast(UTC_TIME),
                stress_mpa="stress_mpa",
            )
            for state in states
        ]
        return pl.concat(ends).filter(_within(TIME, period)).unique().sort("detail", TIME)

    def damage(
        self, detail: str | None = None, *, start: Moment = None, end: Moment = None
    ) -> pl.LazyFrame:
        """The ledger by UTC day, of the days that start in the period."""
        with open_store(self._plan.site) as store, store.reading() as connection:
            states = self._states(connection, detail)
        if not states:
            raise UsageError(f"{self._plan.site.path} has no details")
        ledgers = [
            pl.LazyFrame(state.daily).select(
                pl.lit(state.name).alias("detail"),
                pl.col("day_ns").cast(UTC_TIME).alias("day_utc"),
                pl.when(pl.col("samples") > 0).then(pl.col("^damage.*$", "cycles")).name.keep(),
                pl.when(pl.col("samples").cum_sum() > 0)
                .then(pl.col("damage").cum_sum())
                .alias("damage_to_date"),
                "samples",
                "covered_s",
                pl.lit(state.rule.curve.name).alias("curve"),
                pl.lit(state.settings.residue).alias("residue_rule"),
            )
            for state in states
        ]
        return pl.concat(ledgers).filter(_within("day_utc", period_ns(start, end)))

    def flags(
        self, detail: str | None = None, *, start: Moment = None, end: Moment = None
    ) -> pl.LazyFrame:
        """The periods in which a detail's stress rests on suspect readings."""
        keys = [DETAIL + name for name in chosen("detail", detail, self._plan.site.details)]
        columns = flags.c["subject", "channel", "kind", "start_ns", "end_ns", "is_removed"]
        query = (
            select(*columns)
            .where(flags.c.subject.in_(keys))
            .order_by(flags.c.subject, flags.c.start_ns)
        )
        with open_store(self._plan.site) as store, store.reading() as connection:
            rows = [(key.removeprefix(DETAIL), *rest) for key, *rest in connection.execute(query)]
        start_ns, end_ns = period_ns(start, end)
        touches = (pl.col("end_utc") >= utc(start_ns)) & (pl.col("start_utc") < utc(end_ns))
        return pl.LazyFrame(rows, FLAGS, orient="row").filter(touches)

    def excursions(
        self, dam: str | None = None, *, start: Moment = None, end: Moment = None
    ) -> pl.LazyFrame:
        """The tensile excursions that start in the period."""
        chosen("dam", dam, self._plan.site.dams)
        return self._listed(
            lambda connection: excursion_table(connection, self._plan, dam), "start_utc", start, end
        )

    def events(
        self, dam: str | None = None, *, start: Moment = None, end: Moment = None
    ) -> pl.LazyFrame:
        """The dam events that start in the period, with their verdicts."""
        chosen("dam", dam, self._plan.site.dams)
        return self._listed(
            lambda connection: event_table(connection, self._plan, dam), "start_utc", start, end
        )

    def alerts(self, *, start: Moment = None, end: Moment = None) -> pl.LazyFrame:
        """The alerts about a time in the period."""
        return self._listed(alert_table, "time_utc", start, end)

    def history(self, *, start: Moment = None, end: Moment = None) -> pl.LazyFrame:
        """The results that were replaced in the period, with their settings and code version."""
        return self._listed(history_table, "replaced_utc", start, end)

    def _listed(
        self, table: Callable[[Connection], pl.DataFrame], column: str, start: Moment, end: Moment
    ) -> pl.LazyFrame:
        with open_store(self._plan.site) as store, store.reading() as connection:
            return table(connection).lazy().filter(_within(column, period_ns(start, end)))

    def _states(self, connection: Connection, detail: str | None) -> list[DetailState]:
        names = chosen("detail", detail, self._plan.site.details)
        return [load_detail(connection, self._plan, name) for name in names]

    def _cycles(
        self, detail: str | None, period: tuple[int, int]
    ) -> tuple[pl.LazyFrame, list[DetailState]]:
        with open_store(self._plan.site) as store, store.reading() as connection:
            states = self._states(connection, detail)
            names = [state.name for state in states]
            files = find_files(
                connection,
                objects.c.kind == "cycles",
                objects.c.state == "live",
                objects.c.segment_ns.between(max(period[0] - DAY_NS, EARLIEST_NS), period[1]),
            )
            paths = _checked(store, [file for file in files if {*names} & {*(file.details or ())}])
            cycles = all_cycles(paths, catalog_cycles(connection, states))
        return cycles.filter(pl.col("detail").is_in(names)), states


def _within(column: str, period: tuple[int, int]) -> pl.Expr:
    return pl.col(column).is_between(utc(period[0]), utc(period[1]), closed="left")


def _checked(store: Store, files: list[StoredFile]) -> list[str]:
    for file in files:
        read_bytes(store.folder, file)
    return [store.folder.address(file.path) for file in files]


def _rows_as_logged(
    store: Store, connection: Connection, files: list[StoredFile], period: tuple[int, int]
) -> pl.LazyFrame:
    paths = dict(connection.execute(select(inputs.c.id, inputs.c.path)).all())
    parts = [pl.LazyFrame(schema={TIME: UTC_TIME, "source": pl.String, INPUT_ID: pl.Int64})]
    for (source, _), alike in groupby(files, key=lambda file: (file.source, file.layout)):
        part = scan(_checked(store, list(alike)))
        clashes = {name: f"{name} logged" for name in ("source", "file")}
        parts.append(part.rename(clashes, strict=False).with_columns(source=pl.lit(source)))
    rows = pl.concat(parts, how="diagonal_relaxed").filter(_within(TIME, period))
    named = pl.col(INPUT_ID).replace_strict(paths, default=None, return_dtype=pl.String)
    return rows.with_columns(named).rename({INPUT_ID: "file"})
