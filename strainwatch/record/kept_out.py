"""Withdrawn inputs on which a person has to decide again."""

from collections.abc import Iterator

from sqlalchemy import Connection, Row, select

from strainwatch.record.choice import CURRENT, describe, with_id
from strainwatch.record.identity import known_id
from strainwatch.record.input_states import Withdrawn
from strainwatch.schemas.site import Site
from strainwatch.schemas.words import plural, some
from strainwatch.store.schema import inputs, seen_paths


def kept_out(connection: Connection, site: Site) -> Iterator[str]:
    """A sentence for each withdrawn file that has changed or come back, or counts through another."""
    withdrawn = select(inputs).where(inputs.c.state == "withdrawn")
    for row in sorted(connection.execute(withdrawn), key=known_id):
        if row.source not in site.sources:
            continue
        confirm = f"confirm with `strainwatch withdraw SITE {known_id(row)}`."
        if sentence := why_reported(connection, row):
            yield f"{sentence} To keep it out, {confirm}"
        if others := _revivers(connection, row):
            yield (
                f"Readings of the withdrawn {describe(row)} count again, through "
                f"{some([*map(describe, others)])}. If they are wrong, exclude their period, or "
                f"withdraw what repeats them. Once they are excluded, or if they may count, {confirm}"
            )


def _revivers(connection: Connection, row: Row) -> list[Row]:
    # A person has chosen what was put first.
    counting = CURRENT.where(inputs.c.state == "stored", inputs.c.rank >= 1)
    queries = (counting.where(with_id(each)) for each in Withdrawn.of(row).revived_by)
    return [other for query in queries for other in connection.execute(query)]


def why_reported(connection: Connection, row: Row) -> str | None:
    how, own_id = Withdrawn.of(row), known_id(row)
    if how.is_confirmed:
        return None
    cut = seen_paths.c.input_id == row.id, seen_paths.c.size == how.cut_size
    if how.cut_size and (path := connection.scalar(select(seen_paths.c.path).where(*cut))):
        return (
            f"{path} has only the start of what was withdrawn (id {own_id}), and stays out. If it "
            "is being copied, all is well. If it was shortened so that it may count, give it to "
            "`strainwatch replace`."
        )
    if holds(connection, how.replaced_in, row) and (heir := successor(connection, row)):
        return (
            f"{how.replaced_in} again has the content that was replaced (id {own_id}), and the "
            f"results still follow its correction (id {known_id(heir)}). To go back to it, run "
            f"`strainwatch replace SITE {own_id} {known_id(heir)}`."
        )
    if how.gained_rows:
        return (
            f"{row.path} has gained {plural(how.gained_rows, 'row')} since it was withdrawn, and "
            "the results lack whatever it gains. To count its new rows, exclude the period that "
            f"was wrong and run `strainwatch withdraw SITE --undo {own_id}`."
        )
    return None


def holds(connection: Connection, path: str | None, row: Row) -> bool:
    """Whether a path had an input's content when it was last seen."""
    here = seen_paths.c.source == row.source, seen_paths.c.path == path
    return bool(path) and connection.scalar(select(seen_paths.c.input_id).where(*here)) == row.id


def successor(connection: Connection, row: Row) -> Row | None:
    """The stored input that replaced one, directly or through later corrections."""
    passed = {known_id(row)}
    while (heir_id := Withdrawn.of(row).replaced_by) and heir_id not in passed:
        heir = connection.execute(CURRENT.where(with_id(heir_id))).first()
        if heir is None or heir.state == "stored":
            return heir
        row = heir
        passed.add(heir_id)
    return None
