"""A signal over any span, as a bounded number of points that keep every peak."""

from dataclasses import dataclass

import numpy as np
from sqlalchemy import ColumnElement, select

from strainwatch.analyses.outlines import BUCKETS, FEW_BUCKETS, FEW_ROWS, Outline, block_lengths_ns
from strainwatch.analyses.plan import SiteData
from strainwatch.analyses.signal import SignalReader
from strainwatch.record.coverage import pauses_after
from strainwatch.record.segments import segment_lengths_ns
from strainwatch.results.signals import Signal
from strainwatch.schemas.errors import StoreError
from strainwatch.schemas.period import Period
from strainwatch.schemas.times import LATEST_NS, MINUTE_NS
from strainwatch.signals.buckets import BUCKET, Buckets, buckets_of, joined
from strainwatch.store.outline_schema import outlines
from strainwatch.store.samples import record_files
from strainwatch.store.schema import stale, subjects

# Samples are read where their segments' outlines have fewer buckets than this in all.
FEWEST_BUCKETS = 512
# Rows that share a coarse stamp are spread up to this far beyond it.
SPREAD_NS = MINUTE_NS
NOTHING = np.empty(0, BUCKET)
BEHIND = "Its outline is behind the samples or the site file. Wide views may lack data until the next run."


@dataclass
class Trace:
    # With both ends given, unless the signal has no sample and none was asked for.
    span: Period
    # Each has the exact extremes of the samples from its first time up to the next one's.
    points: Buckets
    is_behind: bool
    # Of damaged files whose samples it lacks.
    faults: list[str]

    @property
    def remarks(self) -> list[str]:
        return [BEHIND] * self.is_behind + self.faults

    def gaps(self) -> list[Period]:
        """The pauses between points, by the rule for the time covered."""
        points = self.points
        # A point stands for a few evenly spaced samples at either end, which is all that the rule sees.
        steps = np.minimum(points["samples"] - 1, 4)
        step_ns = (points["last_ns"] - points["first_ns"]) // np.maximum(points["samples"] - 1, 1)
        intervals_ns, ends = np.repeat(step_ns, steps + 1), np.cumsum(steps + 1)[:-1] - 1
        intervals_ns[ends] = points["first_ns"][1:] - points["last_ns"][:-1]
        is_gap = pauses_after(np.append(0, np.cumsum(intervals_ns[:-1])), ends)
        pairs = points["last_ns"][:-1][is_gap].tolist(), points["first_ns"][1:][is_gap].tolist()
        return list(map(Period, *pairs))


def read_trace(data: SiteData, signal: Signal, period: Period, most_points: int) -> Trace:
    """Read a signal in a period, whose open ends are those of its record."""
    reader = _Reader(data, signal)
    whole = reader.whole() if period.start_ns in Period() or period.end_ns in Period() else period
    span = Period(
        period.start_ns if period.has_start else whole.start_ns,
        period.end_ns if period.has_end else whole.end_ns,
    )
    points = NOTHING
    if reader.lengths_ns and span.has_start and span.has_end and span.start_ns < span.end_ns:
        width_ns = min(-((span.start_ns - span.end_ns) // most_points), LATEST_NS)
        points = reader.points(span, width_ns, most_points)
        if len(points) > most_points or points["samples"].max(initial=0) > 1:
            points = joined(points, span.start_ns, width_ns)
    return Trace(span, points, reader.is_behind(), list(dict.fromkeys(reader.faults)))


class _Reader:
    def __init__(self, data: SiteData, signal: Signal) -> None:
        self._data, self._signal, self._subject = data, signal, signal.subject
        segment_ns = segment_lengths_ns(data.connection).get(signal.subject.source)
        self.lengths_ns = block_lengths_ns(segment_ns) if segment_ns else []
        self.faults: list[str] = []

    def is_behind(self) -> bool:
        connection, key = self._data.connection, self._subject.key
        known = connection.scalar(select(subjects.c.fingerprint).where(subjects.c.subject == key))
        waiting = select(stale).where(stale.c.subject == key).limit(1)
        is_waiting = connection.execute(waiting).first() is not None
        return bool(self.lengths_ns) and (known != self._subject.fingerprint() or is_waiting)

    def whole(self) -> Period:
        top = self._stored(len(self.lengths_ns) - 1)
        if len(top):
            return Period(int(top["first_ns"][0]), int(top["last_ns"].max()) + 1000)
        return Period()

    def points(self, span: Period, width_ns: int, most_points: int) -> Buckets:
        fitting = [at for at, each in enumerate(self.lengths_ns) if each // BUCKETS <= width_ns]
        tier = max(fitting, default=0)
        if span.end_ns - span.start_ns <= FEWEST_BUCKETS // FEW_BUCKETS * self.lengths_ns[0]:
            rows = self._rows_by_segment(span)
            buckets = sum(BUCKETS if count > FEW_ROWS else FEW_BUCKETS for count in rows.values())
            if buckets <= FEWEST_BUCKETS and not (fitting and buckets >= most_points):
                found = self._from_samples(span, width_ns, most_points)
                if found is not None:
                    return found
        return self._from_outlines(span, tier, width_ns)

    def _stored(self, tier: int, *conditions: ColumnElement[bool]) -> Buckets:
        own, subject = outlines.c, self._subject
        chosen = own.subject == subject.key, own.source == subject.source, own.tier == tier
        query = select(own.buckets).where(*chosen, *conditions).order_by(own.start_ns)
        blocks = map(Outline.from_bytes, self._data.connection.scalars(query))
        return np.concatenate([NOTHING, *(each[self._signal.is_channel] for each in blocks)])

    def _from_outlines(self, span: Period, tier: int, width_ns: int) -> Buckets:
        """Take the buckets within the span. One that its end cuts is made again from the tier below."""
        near = Period(span.start_ns - SPREAD_NS - self.lengths_ns[tier], span.end_ns)
        found = self._stored(tier, near.holds(outlines.c.start_ns))
        found = found[(found["last_ns"] >= span.start_ns) & (found["first_ns"] < span.end_ns)]
        is_cut = (found["first_ns"] < span.start_ns) | (found["last_ns"] >= span.end_ns)
        parts = [found[~is_cut]]
        for cut in found[is_cut]:
            first_ns, last_ns = int(cut["first_ns"]), int(cut["last_ns"])
            inside = Period(max(first_ns, span.start_ns), min(last_ns + 1, span.end_ns))
            if tier:
                parts.append(self._from_outlines(inside, tier - 1, width_ns))
            elif (exact := self._from_samples(inside, width_ns, 0)) is not None:
                parts.append(exact)
        found = np.concatenate(parts)
        return found[found["first_ns"].argsort(kind="stable")]

    def _rows_by_segment(self, span: Period) -> dict[int, int]:
        rows: dict[int, int] = {}
        place = self._data.connection, self._subject.source
        for file in record_files(*place, span.start_ns - SPREAD_NS, span.end_ns):
            rows[file.segment_ns] = rows.get(file.segment_ns, 0) + file.rows
        return rows

    def _from_samples(self, span: Period, width_ns: int, most_points: int) -> Buckets | None:
        """Make the signal again, or give None if a file is damaged. Few samples are given singly."""
        if not (segments_ns := sorted(self._rows_by_segment(span))):
            return NOTHING
        reader = SignalReader(self._data, [self._subject], segments_ns[0], segments_ns[-1])
        parts, count = [], 0
        try:
            for signal in (s for at in segments_ns for s in reader.segment([self._subject], at)):
                stress = signal.stress
                values = stress.base_values if self._signal.is_channel else stress.stress_mpa
                time_ns, values = stress.time_ns[stress.inside], values[stress.inside]
                kept = slice(*time_ns.searchsorted(span))
                count += int(np.count_nonzero(~np.isnan(values[kept])))
                grid = span.start_ns, width_ns if count > most_points else 0
                parts.append(buckets_of(time_ns[kept], values[kept], *grid))
        except StoreError as error:
            self.faults.append(f"Samples are missing from this view: {error}")
            return None
        return np.concatenate(parts)
