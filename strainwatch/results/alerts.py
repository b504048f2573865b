"""The alerts on record."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from sqlalchemy import ColumnElement, Connection, select

from strainwatch.analyses.plan import SiteData
from strainwatch.analyses.protocol import Query
from strainwatch.schemas.times import iso_or_none
from strainwatch.store.alert_schema import alerts

if TYPE_CHECKING:
    import polars as pl

SEVERITIES = ("critical", "warning", "info")


def list_alerts(connection: Connection, *conditions: ColumnElement[bool]) -> list[dict[str, Any]]:
    query = select(alerts).where(*conditions).order_by(alerts.c.raised_ns, alerts.c.id)
    return [
        {
            "id": row.id,
            "rule": row.rule,
            "subject": row.subject,
            "on": row.kind,
            "severity": row.severity,
            "summary": row.summary,
            "value": row.value,
            "threshold": row.threshold,
            "time": iso_or_none(row.time_ns),
            "coverage": row.coverage,
            "suspect": row.is_suspect,
            "raised": iso_or_none(row.raised_ns),
            "delivered": row.is_delivered,
            "delivery_error": row.delivery_error,
            "acknowledged": row.acknowledged_ns is not None,
            "acknowledged_at": iso_or_none(row.acknowledged_ns),
            "note": row.note,
            "resolved": row.resolved_ns is not None,
            "resolved_at": iso_or_none(row.resolved_ns),
            "was": row.was,
            "followed_by": row.followed_by,
            "provisional": row.provisional_times is not None,
        }
        for row in connection.execute(query)
    ]


def find_alert(connection: Connection, alert_id: str) -> dict[str, Any] | None:
    found = list_alerts(connection, alerts.c.id == alert_id) if alert_id.isalnum() else []
    return found[0] if found else None


def open_alerts(listed: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """The alerts that still hold and that nobody has acknowledged, the gravest and newest first."""
    waiting = [each for each in listed if not each["resolved"] and not each["acknowledged"]]
    waiting.sort(key=lambda each: each["time"], reverse=True)
    return sorted(waiting, key=lambda each: SEVERITIES.index(each["severity"]))


def alert_table(data: SiteData, query: Query) -> "pl.LazyFrame":
    import polars as pl

    texts = ("id", "rule", "subject", "on", "severity", "summary", "note", "delivery_error")
    kinds: dict[str, Any] = dict.fromkeys(texts, pl.String)
    kinds |= dict.fromkeys(("value", "threshold", "coverage"), pl.Float64)
    kinds |= dict.fromkeys(("suspect", "delivered", "acknowledged", "resolved"), pl.Boolean)
    kinds |= {"was": pl.String, "followed_by": pl.String, "provisional": pl.Boolean}
    times = ("time", "raised", "acknowledged_at", "resolved_at")
    listed = list_alerts(data.connection, query.period.holds(alerts.c.time_ns))
    table = pl.LazyFrame(listed, kinds | dict.fromkeys(times, pl.String))
    return table.with_columns(
        pl.col(times).str.to_datetime("%Y-%m-%dT%H:%M:%S%.fZ", time_unit="ns", time_zone="UTC")
    ).rename({name: f"{name.removesuffix('_at')}_utc" for name in times})
