"""The table of results that were replaced, each with its settings and code version."""

import json
from typing import Any

import polars as pl
from sqlalchemy import select

from strainwatch.analyses.plan import SiteData
from strainwatch.analyses.protocol import Query
from strainwatch.schemas.tables import UTC_TIME, within
from strainwatch.store.schema import history

_FIGURES = ("damage", "damage_closed", "damage_residue", "cycles", "max_range_mpa", "coverage")


def history_table(data: SiteData, query: Query) -> pl.LazyFrame:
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
        for row in data.connection.execute(select(history).order_by(history.c.id))
    ]
    return pl.LazyFrame(rows, schema, orient="row").filter(within("replaced_utc", query.period))
