"""A short list of a store's inputs, against which another store or an older state of it is held."""

from collections.abc import Iterable
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, Row, func, select

from strainwatch.record.discover import read_with
from strainwatch.record.spans import SPANS, present_names, reach_of, uncovered
from strainwatch.schemas.site import Site
from strainwatch.store.schema import inputs

# Listed are so many of the latest inputs, of the withdrawn ones, and spread over the rest.
MOST_LISTED = 200

_CURRENT = inputs.c.state != "superseded"


class Noted(NamedTuple):
    # Stored, withdrawn, or replaced: withdrawn for another input that starts with it.
    state: str
    source: str
    path: str
    sha256: str | None
    read_with: str | None
    rows: int
    first_good_ns: int
    last_good_ns: int


def last_id(connection: Connection) -> int:
    return connection.scalar(select(func.max(inputs.c.id))) or 0


def list_inputs(connection: Connection) -> tuple[list[Noted], bool]:
    """The list, and whether it has every input that is in the record."""
    own = inputs.c
    timed = select(*(own[name] for name in Noted._fields), own.id).where(
        own.last_good_ns.is_not(None)
    )

    def latest(*conditions: ColumnElement[bool]) -> list[Row]:
        query = timed.where(*conditions).order_by(own.id.desc()).limit(MOST_LISTED)
        return list(connection.execute(query))

    # The sum keeps the database from taking the index of states, which has not this order.
    is_stored = own.state + "" == "stored"
    stored = latest(is_stored)
    if not (is_whole := len(stored) < MOST_LISTED):
        step = stored[-1].id // MOST_LISTED + 1
        stored += latest(is_stored, own.id.in_(range(1, stored[-1].id, step)))
    listed = [Noted(*row[:-1]) for row in stored]
    if withdrawn := latest(own.state == "withdrawn"):
        alike = own.first_good_ns.in_([row.first_good_ns for row in withdrawn])
        starts = select(own.source, own.first_good_ns).where(own.state == "stored", alike)
        taken = {tuple(row) for row in connection.execute(starts)}
        for row in withdrawn:
            state = "replaced" if (row.source, row.first_good_ns) in taken else "withdrawn"
            listed.append(Noted(state, *row[1:-1]))
    return listed, is_whole


class Comparison:
    """Finds noted inputs in a catalog: by their bytes, or else by their time."""

    def __init__(self, connection: Connection, site: Site) -> None:
        self._connection, self._site = connection, site
        self._stored_as = present_names(connection)

    def lacks(self, noted: Noted) -> bool:
        """Whether the catalog is without some rows of an input, in whichever state."""
        if any(row.rows >= noted.rows for row in self._with_bytes(noted)):
            return False
        near = self._near(noted)
        source, span = self._source(noted), (noted.first_good_ns, noted.last_good_ns)
        settings = self._site.sources.get(source or noted.source)
        if settings and noted.read_with != read_with(settings, *span):
            # Under another zone or clock, the rows at that time are other rows.
            if any(self._is_grown(row, noted) for row in near):
                return False
            near = [row for row in near if row.is_outdated or row.read_with == noted.read_with]
        is_short = sum(row.rows for row in near) < noted.rows
        return is_short or any(uncovered([span], map(reach_of, near)))

    def in_other_state(self, noted: Noted) -> list[Row]:
        """The inputs that it is, if they are in the record and it was not, or the other way round."""
        same: Iterable[Row] = self._with_bytes(noted)
        if not same and noted.state != "replaced":
            same = (row for row in self._near(noted) if row.first_good_ns == noted.first_good_ns)
        is_stored = [(row, row.state == "stored") for row in same]
        if noted.state == "stored":
            return [] if any(own for _, own in is_stored) else [row for row, _ in is_stored]
        return [row for row, own in is_stored if own]

    def _source(self, noted: Noted) -> str | None:
        return self._stored_as.get(noted.source)

    def _rows(self, noted: Noted, *conditions: ColumnElement[bool]) -> list[Row]:
        more = inputs.c["id", "first_id", "source", "state", "read_with", "is_outdated"]
        query = SPANS.add_columns(*more).where(_CURRENT, *conditions)
        # A source that was renamed together with a new store may be any.
        source = self._source(noted)
        return list(
            self._connection.execute(query.where(inputs.c.source == source) if source else query)
        )

    def _with_bytes(self, noted: Noted) -> list[Row]:
        return self._rows(noted, inputs.c.sha256 == noted.sha256) if noted.sha256 else []

    def _near(self, noted: Noted) -> list[Row]:
        own = inputs.c
        return self._rows(
            noted, own.last_good_ns >= noted.first_good_ns, own.first_good_ns <= noted.last_good_ns
        )

    @staticmethod
    def _is_grown(row: Row, noted: Noted) -> bool:
        return row.path == noted.path and row.rows > noted.rows
