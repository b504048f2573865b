"""The alerts on record, which are also the outbox."""

import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from sqlalchemy import ColumnElement, Connection, select

from strainwatch.record.extent import iso_or_none
from strainwatch.schemas.errors import UsageError
from strainwatch.store.schema import alerts

if TYPE_CHECKING:
    import polars as pl

SEVERITIES = ("critical", "warning", "info")


def list_alerts(connection: Connection, *conditions: ColumnElement[bool]) -> list[dict[str, Any]]:
    rows = connection.execute(
        select(alerts).where(*conditions).order_by(alerts.c.raised_ns, alerts.c.id)
    )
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
        }
        for row in rows
    ]


def open_alerts(listed: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Those that still hold and that nobody has acknowledged, the gravest and newest first."""
    waiting = [each for each in listed if not each["resolved"] and not each["acknowledged"]]
    waiting.sort(key=lambda each: each["time"], reverse=True)
    return sorted(waiting, key=lambda each: SEVERITIES.index(each["severity"]))


def acknowledge(connection: Connection, alert_id: str, note: str | None) -> None:
    this = alerts.c.id == alert_id
    row = connection.execute(select(alerts.c.acknowledged_ns, alerts.c.note).where(this)).first()
    if row is None:
        raise UsageError(
            f"there is no alert {alert_id!r}. `strainwatch alerts SITE --all` lists them."
        )
    notes = "\n".join(filter(None, [row.note, note])) or None
    connection.execute(
        alerts.update()
        .where(this)
        .values(acknowledged_ns=row.acknowledged_ns or time.time_ns(), note=notes)
    )


def alert_table(connection: Connection) -> "pl.DataFrame":
    import polars as pl

    kinds: dict[str, Any] = {
        **dict.fromkeys(
            ("id", "rule", "subject", "on", "severity", "summary", "note", "delivery_error"),
            pl.String,
        ),
        **dict.fromkeys(("value", "threshold", "coverage"), pl.Float64),
        **dict.fromkeys(("suspect", "delivered", "acknowledged", "resolved"), pl.Boolean),
    }
    times = ("time", "raised", "acknowledged_at", "resolved_at")
    table = pl.DataFrame(list_alerts(connection), kinds | dict.fromkeys(times, pl.String))
    return table.with_columns(
        pl.col(times).str.to_datetime("%Y-%m-%dT%H:%M:%S%.fZ", time_unit="ns", time_zone="UTC")
    ).rename({name: f"{name.removesuffix('_at')}_utc" for name in times})
