"""Which alert on record a finding belongs to."""

import math
from bisect import bisect_right
from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import replace

from sqlalchemy import Row

from strainwatch.analyses.rules import Finding, Found
from strainwatch.schemas.times import EARLIEST_NS, MINUTE_NS

# An alert may gather years of noise around a limit; beyond this many, the closest are taken as one.
MOST_SPANS = 200
# A new filter or calibration may move a peak so far.
SAME_PEAK_NS = MINUTE_NS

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

    moved = _MovedPeaks(on_record, found, is_revision)
    matched: dict[str, list[Finding]] = {}
    new: list[Finding] = []
    for finding in sorted(found.findings, key=lambda each: each.start_ns):
        later, near = waiting[finding.key], begun[finding.key]
        while later and later[0].start_ns <= finding.end_ns:
            near.append(later.popleft())
        near[:] = [row for row in near if max(row.end_ns, reached_ns[row.id]) >= finding.start_ns]
        touched = still_open[finding.key] if finding.lasts else []
        touched = touched or [row for row in near if touches(row, finding)]
        followed = finding
        if not touched:
            touched, followed = moved.alerts_of(finding)
        for row in touched:
            matched.setdefault(row.id, []).append(followed)
            reached_ns[row.id] = max(reached_ns[row.id], finding.end_ns)
        new += [] if touched else [finding]
    return matched, new


class _MovedPeaks:
    """Finds the alert of a peak that has been told under another time."""

    def __init__(self, on_record: Sequence[Row], found: Found, is_revision: bool) -> None:
        self._is_revision = is_revision
        peaks_ns = {each.time_ns for each in found.findings if each.swing}
        rows = [row for row in on_record if row.spans] if peaks_ns else []
        # With part of the data, and in format 0001, an alert may have a swing's other end.
        self._by_end = {row.time_ns: row for row in rows if row.told is None or is_revision}
        for row in (row for row in rows if found.is_partial or row.provisional_times):
            self._by_end |= dict.fromkeys((row.told or {}).get("ends_ns", ()), row)
        # The peaks that were told and are in the results no more, with their figures.
        self._gone: list[tuple[int, float, Row]] = []
        for row in (row for row in rows if row.resolved_ns is None or is_revision):
            growing = {int(at): each for at, each in (row.told or {}).get("growing", {}).items()}
            told = dict.fromkeys((edge for span in row.spans for edge in span), math.inf)
            told = (told if is_revision else {}) | (growing if row.resolved_ns is None else {})
            self._gone += [(at, each, row) for at, each in told.items() if at not in peaks_ns]
        self._gone.sort(key=lambda each: each[0])

    def alerts_of(self, finding: Finding) -> tuple[list[Row], Finding]:
        """Its alert, if any, and the finding with the time that its peak had."""
        if (swing := finding.swing) is None:
            return [], finding
        at_ns, slack_ns = finding.time_ns, SAME_PEAK_NS * self._is_revision
        if alike := [
            self._by_end[each] for each in (at_ns, *swing.ends_ns) if each in self._by_end
        ]:
            return alike[:1], finding
        first, stop = (
            bisect_right(self._gone, edge_ns, key=lambda each: each[0])
            for edge_ns in (min(swing.rose_from_ns, at_ns - slack_ns) - 1, at_ns + slack_ns)
        )
        for gone_ns, told, row in reversed(self._gone[first:stop]):
            if abs(at_ns - gone_ns) <= slack_ns or (finding.value or 0) >= told:
                return [row], replace(finding, swing=swing._replace(was_ns=gone_ns))
        return [], finding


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
