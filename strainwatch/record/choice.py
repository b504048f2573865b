"""Finding the inputs that a person means by files, ids, a period or a source."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from sqlalchemy import ColumnElement, Connection, Row, Select, func, select

from strainwatch.record.identity import Lineage, known_id
from strainwatch.schemas.errors import UsageError, chosen, suggest
from strainwatch.schemas.period import Period
from strainwatch.schemas.site import Site
from strainwatch.schemas.words import moment, some
from strainwatch.store.schema import inputs, seen_paths, sources

CURRENT = select(inputs).where(inputs.c.state != "superseded").order_by(inputs.c.id)


@dataclass(frozen=True)
class Choice:
    """Inputs as a person names them: by files or ids, narrowed or named by a source and a period."""

    names: tuple[str, ...] = ()
    source: str | None = None
    period: Period = field(default_factory=Period)

    @property
    def is_empty(self) -> bool:
        return self == Choice()

    @property
    def has_period(self) -> bool:
        return self.period != Period()

    @property
    def sweep(self) -> list[int] | None:
        """The period, if that or the source picks the inputs. None if each is named."""
        return [*self.period] if self.has_period or not self.names else None


def span_of(row: Row) -> tuple[int, int] | None:
    """An input's first and last stamp, without those that are held if it has others."""
    if row.first_good_ns is not None:
        return row.first_good_ns, row.last_good_ns
    return None if row.first_ns is None else (row.first_ns, row.last_ns)


def describe(row: Row) -> str:
    span = span_of(row)
    period = f", {moment(span[0])} to {moment(span[1])}" if span else ""
    return f"{row.path}{period} (id {known_id(row)})"


def ids_of(rows: list[Row]) -> str:
    return " ".join(str(known_id(row)) for row in rows)


def candidates(connection: Connection, site: Site, choice: Choice) -> list[Row]:
    """The inputs that fit the names and the source, whatever their time."""
    known = dict.fromkeys([*site.sources, *connection.scalars(select(sources.c.source))])
    chosen("source", choice.source, known)
    found = (named(connection, site, name, ever=choice.has_period) for name in choice.names)
    rows = [row for own in found for row in own] if choice.names else connection.execute(CURRENT)
    return list({row.id: row for row in rows if choice.source in (None, row.source)}.values())


def chosen_inputs(
    connection: Connection, site: Site, choice: Choice
) -> tuple[list[Row], list[Row]]:
    """The inputs that are meant, and those of which only a part lies in the period."""
    rows, cut = candidates(connection, site, choice), []
    if choice.has_period:
        spans = [(row, span) for row in rows if (span := span_of(row))]
        start_ns, end_ns = choice.period
        rows = [row for row, (first, last) in spans if start_ns <= first and last < end_ns]
        touching = (row for row, (first, last) in spans if first < end_ns and last >= start_ns)
        cut = [row for row in touching if not all(map(choice.period.holds, span_of(row) or ()))]
        refuse_several_sources(choice, rows)
    if not rows:
        fault = (
            "no input lies wholly in that period."
            if choice.has_period
            else f"source {choice.source!r} has no such input."
        )
        mend = "`strainwatch inputs` lists them."
        if cut:
            names = some([describe(row) for row in cut])
            mend = f"{names} reach beyond it: widen it, or exclude the period."
        raise UsageError(f"{fault} {mend}")
    return rows, cut


def refuse_several_sources(choice: Choice, rows: list[Row]) -> None:
    if not choice.names and len(names := sorted({row.source for row in rows})) > 1:
        raise UsageError(
            f"the sources {some(names)} have inputs in that period. Choose one with --source."
        )


def refuse_copies(connection: Connection, site: Site, choice: Choice, out: list[Row]) -> None:
    """Refuse to take an input out by the name of one file while another, not named, holds it too."""
    seen = [each for name in choice.names for each in paths(connection, site, name)]
    lineage = Lineage(connection, site)
    for row in (row for row in out if row.source in site.sources):
        own = {each.path: each.refusal for each in seen if each.input_id == row.id}
        if others := own and [path for path in lineage.homes(row) if path not in own]:
            fault = (
                "is refused, so none of its rows count. Its name last held what is in"
                if all(own.values())
                else "is a copy, and adds no row of its own. It is one input with"
            )
            raise UsageError(
                f"{min(own)} {fault} {some(others)}. Nothing was withdrawn. To take out the rows "
                f"of that too, name the input by its id, {known_id(row)}."
            )


def paths(connection: Connection, site: Site, name: str) -> list[Row]:
    """A path as each source has seen it. It may be given from here or from the site."""
    return _at(connection, site, name, select(seen_paths))


def _at(connection: Connection, site: Site, name: str, query: Select) -> list[Row]:
    meant = {os.path.realpath(name), os.path.realpath(site.folder / name)}
    same_name = query.selected_columns.path.endswith(Path(name).name, autoescape=True)
    seen = connection.execute(query.where(same_name))
    return [
        row for row in seen if row.path == name or os.path.realpath(site.folder / row.path) in meant
    ]


def with_id(input_id: int) -> ColumnElement[bool]:
    return func.coalesce(inputs.c.first_id, inputs.c.id) == input_id


def named(connection: Connection, site: Site, name: str, ever: bool = False) -> list[Row]:
    """What a path held when it was last read, or `ever`; or else the input with that id."""
    found = paths(connection, site, name)
    meant: ColumnElement[bool] = inputs.c.id.in_([row.input_id for row in found])
    if ever:
        meant |= inputs.c.path.in_([row.path for row in found])
    if name.isascii() and name.isdigit() and len(name) < 19 and not found:
        meant = with_id(int(name))
    if contents := connection.execute(CURRENT.where(meant)).all():
        return list(contents)
    if any(row.refusal for row in found):
        raise UsageError(f"{name} is refused, so none of its rows count. Mend or remove the file.")
    # A rebuilt catalog has not seen a file that is gone, but may know its input's path.
    if listed := sorted(_at(connection, site, name, CURRENT), key=known_id):
        return listed if ever else list({row.source: row for row in listed}.values())
    if name.isdigit():
        raise UsageError(f"there is no input with the id {name}. `strainwatch inputs` lists them.")
    mend = suggest(name, connection.scalars(select(seen_paths.c.path)))
    raise UsageError(f"{name}: no source of {site.path} has read this file.{mend}")
