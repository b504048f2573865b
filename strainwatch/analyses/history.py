"""The record of results that were replaced, each with its settings and code version."""

import json
import time
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from sqlalchemy import Connection, select

from strainwatch.analyses.dams.state import dam_fingerprint, load_events
from strainwatch.analyses.details.state import load_detail
from strainwatch.analyses.plan import Plan
from strainwatch.analyses.subject import DETAIL, POINT, kind_of
from strainwatch.store.dam_schema import dams
from strainwatch.store.schema import history, subjects

if TYPE_CHECKING:
    import polars as pl

_FIGURES = ("damage", "damage_closed", "damage_residue", "cycles", "max_range_mpa", "coverage")


def give_reason(connection: Connection, keys: Iterable[str], reason: str) -> None:
    """Have these subjects' present results put on record before they are next replaced."""
    connection.execute(
        subjects.update().where(subjects.c.subject.in_(list(keys))).values(revision_reason=reason)
    )


def record_replaced_results(connection: Connection, plan: Plan, reasons: Mapping[str, str]) -> None:
    """Keep the present results of the subjects that are to be revised, and of their dams."""
    published = select(subjects).where(subjects.c.published_settings.is_not(None))
    rows = {row.subject: row for row in connection.execute(published)}

    def keep(subject: str, reason: str, version: str | None, settings: Any, figures: Any) -> None:
        told = {
            "subject": subject,
            "reason": reason,
            "version": version,
            "replaced_ns": time.time_ns(),
        }
        connection.execute(history.insert(), told | {"settings": settings, "figures": figures})

    for key, reason in reasons.items():
        if key in rows and kind_of(key) == DETAIL:
            state = load_detail(connection, plan, key.removeprefix(DETAIL))
            if state.extent.samples:
                keep(key, reason, rows[key].version, state.recorded, state.figures())
    for dam in connection.execute(select(dams).where(dams.c.fingerprint.is_not(None))).all():
        points = {key: row for key, row in rows.items() if _dam_of(key) == dam.dam}
        reason = next((reasons[key] for key in points if key in reasons), "")
        if not reason and dam.dam in plan.site.dams and not dam.pending:
            reason = "settings changed" * (dam.fingerprint != dam_fingerprint(plan, dam.dam))
        if reason:
            settings = dam.limits | {
                "points": {key: row.published_settings for key, row in points.items()}
            }
            version = next((row.version for row in points.values()), None)
            keep(
                f"dam:{dam.dam}",
                reason,
                version,
                settings,
                {"events": load_events(connection, dam.dam)},
            )


def _dam_of(key: str) -> str | None:
    return json.loads(key.removeprefix(POINT))[0] if kind_of(key) == POINT else None


def history_table(connection: Connection) -> "pl.DataFrame":
    import polars as pl

    from strainwatch.schemas.tables import UTC_TIME

    schema: dict[str, Any] = {
        "subject": pl.String,
        "replaced_utc": UTC_TIME,
        **dict.fromkeys(("reason", "version", "curve"), pl.String),
        **dict.fromkeys(_FIGURES, pl.Float64),
        **dict.fromkeys(("settings_json", "figures_json"), pl.String),
    }
    rows = [
        (
            *(row.subject, row.replaced_ns, row.reason, row.version),
            *(row.figures.get(name) for name in ("curve", *_FIGURES)),
            *(json.dumps(document) for document in (row.settings, row.figures)),
        )
        for row in connection.execute(select(history).order_by(history.c.id))
    ]
    return pl.DataFrame(rows, schema, orient="row")
