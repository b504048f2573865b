"""The list of what has been read."""

from typing import Any

from sqlalchemy import Connection, func, select

from strainwatch.record.choice import span_of
from strainwatch.record.identity import known_id
from strainwatch.schemas.errors import chosen
from strainwatch.schemas.period import Period
from strainwatch.schemas.site import Site
from strainwatch.schemas.times import iso_or_none
from strainwatch.store.schema import held, inputs, sources


def list_inputs(
    connection: Connection, site: Site, source: str | None, period: Period
) -> list[dict[str, Any]]:
    """Each input with rows in a period, in time order. Its state is stored, held or withdrawn."""
    names = chosen(
        "source",
        source,
        dict.fromkeys([*site.sources, *connection.scalars(select(sources.c.source))]),
    )
    by_input = select(held.c.input_id, func.sum(held.c.rows)).group_by(held.c.input_id)
    held_rows = {input_id: int(rows) for input_id, rows in connection.execute(by_input)}
    current = select(inputs).where(inputs.c.state != "superseded", inputs.c.source.in_(names))
    listed = []
    for row in connection.execute(current):
        first_ns, last_ns = span = span_of(row) or (None, None)
        if period != Period() and (
            first_ns is None
            or last_ns is None
            or last_ns < period.start_ns
            or first_ns >= period.end_ns
        ):
            continue
        kept_out = held_rows.get(row.id, 0)
        is_held = row.state == "stored" and 0 < row.rows <= kept_out
        entry = {
            "id": known_id(row),
            "source": row.source,
            "path": row.path,
            **dict(zip(("start", "end"), map(iso_or_none, span), strict=True)),
            "rows": row.rows,
            "held_rows": kept_out,
            "state": "held" if is_held else row.state,
            "is_outdated": bool(row.is_outdated),
            "sha256": row.sha256,
        }
        listed.append(((row.source, first_ns or 0, entry["id"]), entry))
    return [entry for _, entry in sorted(listed, key=lambda pair: pair[0])]
