"""Which alert on record a finding belongs to."""

from bisect import bisect_right
from collections import defaultdict, deque
from collections.abc import Sequence

from sqlalchemy import Row

from strainwatch.analyses.rules import Finding, Found
from strainwatch.schemas.times import EARLIEST_NS

# An alert may gather years of noise around a limit; beyond this many, the closest are taken as one.
MOST_SPANS = 200

Spans = list[list[int]]


def match(
    on_record: Sequence[Row], found: Found, is_resumed: bool
) -> tuple[dict[str, list[Finding]], list[Finding]]:
    """Return the findings of each alert, and those of none. The alerts come in order of their start.

    A finding extends the alerts that it touches, so a later one that touches it joins them too.
    """
    # A revision may move each finding a little, whereas late data brings new ones in between.
    is_revision = found.since_ns == EARLIEST_NS and not is_resumed
    waiting: dict[str, deque[Row]] = defaultdict(deque)
    still_open: dict[str, list[Row]] = defaultdict(list)
    begun: dict[str, list[Row]] = defaultdict(list)
    for row in on_record:
        waiting[row.key].append(row)
        still_open[row.key] += [row] if row.resolved_ns is None else []
    reached_ns = dict.fromkeys((row.id for row in on_record), EARLIEST_NS)

    def touches(row: Row, finding: Finding) -> bool:
        spans = (not is_revision and row.spans) or [[row.start_ns, row.end_ns]]
        count = bisect_right(spans, finding.end_ns, key=lambda span: span[0])
        return count > 0 and max(spans[count - 1][1], reached_ns[row.id]) >= finding.start_ns

    # Where data are left out, a swing may seem to start elsewhere, but it ends at the same peak.
    ends = [(row, row.provisional_times) for row in on_record if row.provisional_times]
    if found.is_partial:
        ends += [(row, [[row.time_ns] * 2]) for row in on_record if row.spans]
    ends += [(row, row.spans) for row in on_record if row.spans and row.provisional_times]

    def ending_alike(finding: Finding) -> list[Row]:
        own = (pair for pair in ends if finding.weight and pair[0].key == finding.key)
        at_ns = finding.time_ns
        return [row for row, spans in own if any(one <= at_ns <= two for one, two in spans)][:1]

    matched: dict[str, list[Finding]] = {}
    new: list[Finding] = []
    for finding in sorted(found.findings, key=lambda each: each.start_ns):
        later, near = waiting[finding.key], begun[finding.key]
        while later and later[0].start_ns <= finding.end_ns:
            near.append(later.popleft())
        near[:] = [row for row in near if max(row.end_ns, reached_ns[row.id]) >= finding.start_ns]
        touched = still_open[finding.key] if finding.lasts else []
        touched = touched or [row for row in near if touches(row, finding)]
        touched = touched or ending_alike(finding)
        for row in touched:
            matched.setdefault(row.id, []).append(finding)
            reached_ns[row.id] = max(reached_ns[row.id], finding.end_ns)
        new += [] if touched else [finding]
    return matched, new


def gathered_spans(findings: Sequence[Finding], earlier: Spans | None = None) -> Spans:
    """The times that an alert's findings take up, apart and in order."""
    return _joined([*(earlier or ()), *([each.start_ns, each.end_ns] for each in findings)])


def times_of(findings: Sequence[Finding], earlier: Spans | None = None) -> Spans:
    """The moments that an alert's findings tell of."""
    return _joined([*(earlier or ()), *([each.time_ns] * 2 for each in findings)])


def _joined(spans: Spans) -> Spans:
    first, *rest = sorted(spans)
    end_ns, gaps = first[1], []
    for start_ns, next_end_ns in rest:
        if start_ns > end_ns:
            gaps.append((end_ns, start_ns))
        end_ns = max(end_ns, next_end_ns)
    widest = sorted(gaps, key=lambda gap: gap[0] - gap[1])[: MOST_SPANS - 1]
    edges = [first[0], *(edge for gap in sorted(widest) for edge in gap), end_ns]
    return [edges[index : index + 2] for index in range(0, len(edges), 2)]
