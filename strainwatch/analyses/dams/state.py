"""Where a dam stands, from the catalog alone."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, cast

from sqlalchemy import Connection, select

from strainwatch.analyses.dams.subject import PointSubject, point_key
from strainwatch.analyses.details.state import daily_extents, flag_summary
from strainwatch.analyses.plan import Plan
from strainwatch.dams.limits import Limits
from strainwatch.dams.presentation import STATIC_LIMIT_ONLY, place_json, with_times
from strainwatch.record.extent import Extent
from strainwatch.schemas.dam import Place
from strainwatch.schemas.section import fingerprint
from strainwatch.schemas.times import EARLIEST_NS, LATEST_NS, to_iso
from strainwatch.schemas.words import figure
from strainwatch.store.dam_schema import dam_events, dam_excursions, dams

if TYPE_CHECKING:
    import polars as pl


def point_subjects(plan: Plan, dam_name: str) -> dict[str, PointSubject]:
    names = plan.site.dams[dam_name].points
    return {name: cast(PointSubject, plan.subjects[point_key(dam_name, name)]) for name in names}


def dam_fingerprint(plan: Plan, dam_name: str) -> str:
    """Of all that a dam's events depend on beside the samples."""
    dam = plan.site.dams[dam_name]
    points = [
        [name, place_json(dam.points[name]), subject.fingerprint()]
        for name, subject in point_subjects(plan, dam_name).items()
    ]
    return fingerprint([Limits.of(dam).as_json(), points])


def dam_status(connection: Connection, plan: Plan) -> dict[str, Any]:
    """The limits are those that the events were judged with, whatever was edited since."""
    stored = {row.dam: row for row in connection.execute(select(dams))}
    status = {}
    for name, dam in plan.site.dams.items():
        row = stored.get(name)
        limits = (row and row.limits) or Limits.of(dam).as_json()
        events = [with_times(event, to_iso) for event in _events(connection, name)]
        is_judged = bool(row and row.fingerprint)
        status[name] = {
            **limits,
            "is_current": bool(
                row and row.fingerprint == dam_fingerprint(plan, name) and not row.pending
            ),
            "points": {
                point: _point(connection, point_key(name, point), place, limits)
                for point, place in dam.points.items()
            },
            "events": events,
        }
        for point, entry in status[name]["points"].items():
            counts = (event["points"].get(point, {}).get("excursions") or 0 for event in events)
            entry["excursions"] = sum(counts) if is_judged and entry["samples"] else None
    return status


def _point(
    connection: Connection, key: str, place: Place, limits: dict[str, Any]
) -> dict[str, Any]:
    extent = Extent.total(daily_extents(connection, key).values())
    warnings = list(extent.notes or ())
    static_mpa = limits["allowable_static_compression_mpa"]
    if static_mpa and extent.lowest is not None and -extent.lowest > static_mpa:
        warnings.append(
            f"The lowest stress, {figure(extent.lowest)} MPa, passes the {figure(static_mpa)} MPa "
            f"of static compression allowed. {STATIC_LIMIT_ONLY}"
        )
    return {
        **place_json(place),
        **extent.as_json(),
        "highest_mpa": extent.highest,
        "lowest_mpa": extent.lowest,
        "flags": flag_summary(connection, key),
        "warnings": warnings,
    }


def _events(
    connection: Connection, dam_name: str, start_ns: int = EARLIEST_NS, end_ns: int = LATEST_NS
) -> Iterator[dict[str, Any]]:
    query = select(dam_events.c.event).where(
        dam_events.c.dam == dam_name,
        dam_events.c.verdict.is_not(None),
        dam_events.c.end_ns >= start_ns,
        dam_events.c.start_ns < end_ns,
    )
    return iter(connection.scalars(query.order_by(*dam_events.primary_key)).all())


def load_events(
    connection: Connection, dam_name: str, start_ns: int = EARLIEST_NS, end_ns: int = LATEST_NS
) -> list[dict[str, Any]]:
    """Those that touch a period, as in the status and with `start_ns` and `end_ns`."""
    return [
        with_times(event, to_iso) | {"start_ns": event["start_ns"], "end_ns": event["end_ns"]}
        for event in _events(connection, dam_name, start_ns, end_ns)
    ]


def excursion_table(connection: Connection, plan: Plan, dam: str | None = None) -> "pl.DataFrame":
    own, events = dam_excursions.c, dam_events.c
    same_event = (
        (own.dam == events.dam)
        & (own.event_start_ns == events.start_ns)
        & (own.is_dynamic == events.is_dynamic)
    )
    query = select(dam_excursions, events.verdict).join_from(dam_excursions, dam_events, same_event)
    query = query.where(own.dam.in_(_names(plan, dam)))
    rows = [row._asdict() for row in connection.execute(query)]
    columns = {
        **dict.fromkeys(("dam", "point"), str),
        **dict.fromkeys(("start_ns", "end_ns"), int),
        **{"duration_s": float, "count": int, "peak_mpa": float, "peak_ns": int},
        **dict.fromkeys(("peak_dcr", "opposite_mpa"), float),
        **dict.fromkeys(("start_kind", "end_kind"), str),
        **dict.fromkeys(("is_open", "is_suspect"), bool),
        **{"event_start_ns": int, "verdict": str},
    }
    return _frame(rows, columns).sort("dam", "start_utc", "point", "end_utc")


def event_table(connection: Connection, plan: Plan, dam: str | None = None) -> "pl.DataFrame":
    """One row for each event, with the point that has the highest peak."""
    rows = []
    for name in _names(plan, dam):
        for event in _events(connection, name):
            peaks = {point: each["peak_mpa"] for point, each in event["points"].items()}
            highest = max(
                (point for point in peaks if peaks[point] is not None), key=peaks.__getitem__
            )
            durations_s = (
                each["cumulative_duration_s"] or 0.0 for each in event["points"].values()
            )
            texts = {"failed": ", ".join(event["failed"]), "warnings": " ".join(event["warnings"])}
            named = {"dam": name, "peak_point": highest, "cumulative_duration_s": max(durations_s)}
            rows.append(event["points"][highest] | event | texts | named)
    columns = {
        **{"dam": str, "start_ns": int, "end_ns": int, "verdict": str, "failed": str},
        **{"most_excursions": int, "meets_excursion_limit": bool, "peak_point": str},
        **dict.fromkeys(("peak_mpa", "peak_dcr", "cumulative_duration_s"), float),
        **{"overstressed_share": float, "is_open": bool, "is_suspect": bool, "warnings": str},
    }
    return _frame(rows, columns)


def _names(plan: Plan, dam: str | None) -> list[str]:
    return list(plan.site.dams) if dam is None else [dam]


def _frame(rows: list[dict[str, Any]], columns: dict[str, Any]) -> "pl.DataFrame":
    import polars as pl

    from strainwatch.schemas.tables import UTC_TIME

    frame = pl.DataFrame({name: [row[name] for row in rows] for name in columns}, schema=columns)
    return frame.select(
        pl.col(name).cast(UTC_TIME).alias(name.replace("_ns", "_utc"))
        if name.endswith("_ns")
        else name
        for name in columns
    )
