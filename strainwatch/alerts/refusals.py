"""The refused files of a source, and what became of those that are refused no more."""

from sqlalchemy import Connection, Row, select

from strainwatch.analyses.rules import Finding, Found, Review, Watch
from strainwatch.schemas.words import some
from strainwatch.store.schema import inputs, seen_paths

_FILES = select(
    *seen_paths.c["source", "path", "refusal", "refused_ns", "modified_ns", "size"],
    *inputs.c["first_good_ns", "last_good_ns"],
).outerjoin(inputs, inputs.c.id == seen_paths.c.input_id)


def refused_files(review: Review, watch: Watch) -> Found:
    connection, source = review.connection, watch.subject
    refused = connection.execute(_FILES.where(seen_paths.c.refusal > "")).all()
    findings = [_finding(row) for row in refused if row.source == source]
    endings, still = {}, {each.file[0] for each in findings if each.file}
    for alert in watch.open_alerts(review):
        files = (alert.told or {}).get("files", {})
        ended = () if still & files.keys() else files.items()
        if gone := [path for path, was in ended if _is_gone(connection, source, path, *was)]:
            endings[alert.id] = (
                f"Gone unread: {some(sorted(gone))}. It was removed or replaced while it was "
                "refused, so the record lacks what was refused. Put it back, mended, under another name."
            )
    return Found(findings, endings=endings)


def _finding(row: Row) -> Finding:
    at_ns = row.refused_ns
    # Its rows begin no later than those that were read of it before, or than it was written.
    begun_by_ns = min(filter(None, [row.last_good_ns, row.modified_ns]), default=at_ns)
    file = row.path, [begun_by_ns, row.size, row.modified_ns]
    return Finding(f"Refused {row.path}: {row.refusal}", at_ns, at_ns, at_ns, weight=0, file=file)


def _is_gone(
    connection: Connection, source: str, path: str, begun_by_ns: int, size: int, modified_ns: int
) -> bool:
    """Whether a path has no file any more, or one whose rows begin too late to be the refused one's."""
    here = seen_paths.c.source == source, seen_paths.c.path == path
    if (row := connection.execute(_FILES.where(*here)).first()) is None:
        return True
    is_same = (row.size, row.modified_ns) == (size, modified_ns)
    return not is_same and (row.first_good_ns or begun_by_ns) > begun_by_ns
