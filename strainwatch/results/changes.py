"""Telling cheaply whether anything that a reader would see has changed."""

from sqlalchemy import Connection, func, select

from strainwatch.analyses.plan import Plan
from strainwatch.record.state import refused_files
from strainwatch.results.status import problems
from strainwatch.schemas.section import fingerprint
from strainwatch.schemas.version import __version__
from strainwatch.store.schema import alerts, history, inputs, stored_files


def state_digest(connection: Connection, plan: Plan) -> str:
    """A digest that changes with the results. New samples and cycles come as files, so it counts those."""
    marks = alerts.c["id", "resolved_ns", "acknowledged_ns", "delivery_error", "note"]
    queries = (
        select(func.max(stored_files.c.id)),
        select(func.max(history.c.id)),
        select(inputs.c.state, func.count()).group_by(inputs.c.state).order_by(inputs.c.state),
        select(*(func.count(column) for column in marks)),
    )
    rows = [tuple(row) for query in queries for row in connection.execute(query)]
    told = [refused_files(connection, plan.site), list(problems(connection, plan))]
    return fingerprint([__version__, plan.site.digest, rows, told])
