"""What the report shows of any subject within a period, and the traces that it asks for."""

import time
from dataclasses import dataclass, field

from strainwatch.analyses.envelope import Envelope, load_envelope
from strainwatch.analyses.plan import SiteData
from strainwatch.analyses.stored import load_timeline
from strainwatch.analyses.traces import Window
from strainwatch.record.extent import Extent
from strainwatch.record.timeline import Timeline
from strainwatch.schemas.period import Period


@dataclass
class SignalView:
    """A subject's samples within the period."""

    # What it is the signal of, such as "detail".
    noun: str
    source: str
    extent: Extent
    # None where neither the period nor the rows give it a span.
    envelope: Envelope | None
    # Of the record up to the period's end.
    last_valid_ns: int | None
    # Whether its analysis tells by itself how much rests on flagged readings.
    has_suspect_results: bool = False

    @property
    def coverage(self) -> float | None:
        if self.envelope is None:
            return None
        span = self.envelope.span
        return min(self.extent.covered_ns / (span.end_ns - span.start_ns), 1.0)


@dataclass
class ViewReader:
    """Reads for the analyses' views, and gathers their signals, the traces they want, and faults."""

    data: SiteData
    period: Period
    now_ns: int = field(default_factory=time.time_ns)
    signals: dict[str, SignalView] = field(default_factory=dict)
    windows: list[Window] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)

    def envelope(self, key: str, span: Period) -> Envelope:
        return load_envelope(self.data.connection, key, self.data.plan.subjects[key].source, span)

    def signal(self, key: str, label: str, timeline: Timeline | None = None) -> SignalView:
        """Read a subject's signal, and list it under a label. `timeline` saves reading it again."""
        period = self.period
        timeline = timeline or load_timeline(self.data.connection, self.data.plan, key)
        days, extent = timeline.days, timeline.extent
        if period != Period():
            extent = Extent.total(each for day_ns, each in days.items() if period.holds(day_ns))
        start_ns = period.start_ns if period.has_start else extent.first_ns
        end_ns = extent.end_ns
        if period.has_end:
            end_ns = min(period.end_ns, max(self.now_ns, end_ns or 0))
        envelope = None
        if start_ns is not None and end_ns is not None and start_ns < end_ns:
            envelope = self.envelope(key, Period(start_ns, end_ns))
        valid = (each for day_ns, each in reversed(days.items()) if day_ns < period.end_ns)
        last_ns = next((each.last_valid_ns for each in valid if each.samples), None)
        noun, source = key.partition(":")[0], self.data.plan.subjects[key].source
        self.signals[label] = SignalView(noun, source, extent, envelope, last_ns)
        return self.signals[label]
