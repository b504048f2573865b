"""Where everything stands: the document behind `status`, the run's summary and the report."""

from collections.abc import Collection, Iterator
from typing import Any

from sqlalchemy import Connection, func, select

from strainwatch.analyses.dams.state import dam_status
from strainwatch.analyses.details.state import DetailState, flag_summary, load_detail
from strainwatch.analyses.plan import Plan
from strainwatch.analyses.subject import DETAIL
from strainwatch.fatigue.damage import impossible_range
from strainwatch.record.extent import iso_or_none
from strainwatch.results.alerts import list_alerts
from strainwatch.schemas.columns import find_column
from strainwatch.schemas.errors import suggest
from strainwatch.schemas.site import Site
from strainwatch.schemas.site_file import key_path, site_error
from strainwatch.schemas.version import __version__
from strainwatch.schemas.words import figure, moment, plural
from strainwatch.store import schema
from strainwatch.store.schema import files, held, inputs, objects, segments, sources
from strainwatch.store.store import open_store

MOST_NOTES = 20


def read_status(plan: Plan) -> dict[str, Any]:
    with open_store(plan.site) as store, store.reading() as connection:
        return site_status(connection, plan)


def site_status(connection: Connection, plan: Plan) -> dict[str, Any]:
    site = plan.site
    states = {name: load_detail(connection, plan, name) for name in site.details}
    details = {name: _detail(connection, plan, state, states) for name, state in states.items()}
    return {
        "site": site.name,
        "version": __version__,
        "last_run": iso_or_none(connection.scalar(select(schema.header.c.last_run_ns))),
        "details": details,
        "dams": dam_status(connection, plan),
        "sources": {name: _source(connection, name) for name in site.sources},
        "files": file_status(connection, plan),
        "alerts": list_alerts(connection),
        "problems": list(problems(connection, plan)),
    }


def _detail(
    connection: Connection, plan: Plan, state: DetailState, states: dict[str, DetailState]
) -> dict[str, Any]:
    entry = state.as_json()
    entry["is_current"] = state.is_current
    entry["flags"] = flag_summary(connection, DETAIL + state.name)
    entry["warnings"] = list(state.extent.notes or ())
    limit_mpa, total = state.recorded["signal"]["range_limit_mpa"], state.total
    if limit_mpa is not None and total.max_range_mpa > limit_mpa:
        entry["warnings"].append(
            f"A range of {figure(total.max_range_mpa)} MPa, ending {moment(total.max_range_end_ns)}, "
            f"passes the limit of {figure(limit_mpa)} MPa that the yield strength sets: "
            "a sensor fault, or beyond what the curve covers."
        )
    entry["warnings"] += impossible_range(total.max_range_mpa)
    partner = plan.site.details[state.name].shear_detail
    parts = [state.damage, states[partner].damage if partner else None]
    entry["shear_detail"] = partner
    entry["damage_with_shear"] = None if None in parts else sum(filter(None, parts), 0.0)
    return entry


def last_row_ns(connection: Connection, source: str) -> int | None:
    """The latest stamp in a source's record."""
    latest = (
        select(objects.c.last_ns)
        .where(objects.c.source == source, objects.c.last_ns.is_not(None))
        .where(objects.c.kind != "held", objects.c.state.not_in(("hidden", "retired")))
        .order_by(objects.c.segment_ns.desc(), objects.c.last_ns.desc())
    )
    return connection.scalar(latest.limit(1))


def _source(connection: Connection, name: str) -> dict[str, Any]:
    units = connection.scalar(select(sources.c.units).where(sources.c.source == name))
    return {"last_row": iso_or_none(last_row_ns(connection, name)), "columns": units or {}}


def refused_files(connection: Connection, plan: Plan) -> list[dict[str, Any]]:
    query = select(files.c.path, files.c.source, files.c.refusal.label("reason"))
    rows = connection.execute(query.where(files.c.refusal > ""))
    found = [row._asdict() for row in rows if row.source in plan.site.sources]
    return sorted(found, key=lambda row: (row["source"], row["path"]))


def held_rows(connection: Connection, names: Collection[str]) -> list[dict[str, Any]]:
    """What is kept out of the record, by file and reason."""
    group = inputs.c.path, held.c.source, held.c.reason
    extent = func.sum(held.c.rows), func.min(held.c.first_ns), func.max(held.c.last_ns)
    query = select(*group, *extent).join_from(held, inputs, inputs.c.id == held.c.input_id)
    query = query.where(inputs.c.state != "withdrawn").group_by(*group).order_by(*group)
    return [
        {
            "path": path,
            "source": source,
            "reason": reason,
            "rows": int(rows),
            "start": iso_or_none(first_ns),
            "end": iso_or_none(last_ns),
        }
        for path, source, reason, rows, first_ns, last_ns in connection.execute(query)
        if source in names
    ]


def file_status(connection: Connection, plan: Plan) -> dict[str, Any]:
    ours = inputs.c.source.in_(plan.site.sources)
    stored = (ours, inputs.c.state == "stored")
    noted = select(inputs.c.path, inputs.c.notes).where(*stored, inputs.c.notes.is_not(None))
    withdrawn = (
        select(inputs.c.path).where(ours, inputs.c.state == "withdrawn").order_by(inputs.c.id)
    )
    return {
        "ingested": connection.scalar(select(func.count()).where(*stored, inputs.c.rows > 0)),
        "refused": refused_files(connection, plan),
        "held": held_rows(connection, plan.site.sources),
        "withdrawn": list(connection.scalars(withdrawn)),
        "notes": [
            {"path": path, "note": note}
            for path, notes in connection.execute(
                noted.order_by(inputs.c.id.desc()).limit(MOST_NOTES)
            )
            for note in notes
        ],
    }


def problems(connection: Connection, plan: Plan) -> Iterator[str]:
    """Why figures may be missing or behind the files."""
    site = plan.site
    units = dict(connection.execute(select(sources.c.source, sources.c.units)).all())
    if connection.scalar(select(schema.header.c.last_run_ns)) is None:
        yield "No run has finished yet. Start one with `strainwatch run`."
        return
    for name, source in site.sources.items():
        if not units.get(name):
            yield f"Source {name!r} has no samples: no file matching {', '.join(source.path)} gave any."
    yield from missing_columns(connection, plan)
    yield from filter(None, [why_behind(connection, plan)])
    outdated = select(inputs.c.path).where(inputs.c.state == "stored", inputs.c.is_outdated)
    if paths := connection.scalars(outdated.where(inputs.c.source.in_(site.sources))).all():
        yield (
            f"{plural(len(paths), 'file')}, such as {paths[0]}, could not be read again after the "
            "source's settings changed, so their samples stand as first read. Put them back, or "
            "withdraw them."
        )


def why_behind(connection: Connection, plan: Plan) -> str | None:
    """None where the results follow from the stored samples and the site file."""
    published = select(schema.subjects.c.subject, schema.subjects.c.published_fingerprint)
    wanted = {key: subject.fingerprint() for key, subject in plan.subjects.items()}
    if dict(connection.execute(published).all()) != wanted:
        return "The site file has changed since these results were made. Run again to update them."
    waiting = (
        select(schema.stale),
        select(schema.staged),
        select(segments).where(segments.c.needs_merge),
    )
    if any(connection.execute(query.limit(1)).first() for query in waiting):
        return "Some stored samples are not in these results yet: a run is under way, or did not finish."
    return None


def refuse_wrong_units(connection: Connection, site: Site) -> None:
    """Files are checked as they come, but a channel may be added or edited after that."""
    stated = connection.execute(select(sources.c.source, sources.c.units)).all()
    wrong = [
        f"{key_path('channels', name, 'unit')}: the stored files say that {fault}. "
        "If the logger's unit has changed, give its newer files a source of their own."
        for source, units in stated
        for name, fault in site.wrong_units(source, units or {})
    ]
    if wrong:
        raise site_error(site.path, wrong)


def missing_columns(connection: Connection, plan: Plan) -> Iterator[str]:
    site = plan.site
    units = dict(connection.execute(select(sources.c.source, sources.c.units)).all())
    wanted = [
        (each.source, site.column_of(name), f"Channel {name!r}")
        for name, each in site.channels.items()
    ]
    wanted += [
        (name, each.status_column, "The status")
        for name, each in site.sources.items()
        if each.status_column
    ]
    for source, column, reader in wanted:
        known = units.get(source)
        if known and not any(find_column(column, [each]) for each in known):
            listed = ", ".join(list(known)[:12]) + (", ..." if len(known) > 12 else "")
            mend = suggest(column, known) or f" They have: {listed}."
            yield f"{reader} reads the column {column!r}, which no file of source {source!r} has.{mend}"
