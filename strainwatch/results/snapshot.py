"""All that a report shows, read from one snapshot of the catalog."""

import time
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from sqlalchemy import Connection, select

from strainwatch.analyses.dams.state import dam_status, load_events
from strainwatch.analyses.dams.subject import point_key
from strainwatch.analyses.dams.summary import gravity
from strainwatch.analyses.details.cycle_reader import CycleReader
from strainwatch.analyses.details.state import daily_extents, load_detail
from strainwatch.analyses.envelope import DetailPart, Envelope, Period, load_envelope
from strainwatch.analyses.plan import Plan
from strainwatch.analyses.subject import DETAIL
from strainwatch.analyses.traces import Trace, Window, read_traces
from strainwatch.fatigue.life import Life
from strainwatch.fatigue.tally import Records
from strainwatch.record.extent import Extent
from strainwatch.report.cycle_charts import DrawnSpectrum
from strainwatch.report.dam_charts import traced_points
from strainwatch.report.stress_charts import cycle_windows
from strainwatch.results import status
from strainwatch.results.alerts import list_alerts
from strainwatch.schemas.times import DAY_NS, HOUR_NS, SECOND_NS
from strainwatch.store.folder import Folder
from strainwatch.store.schema import alerts, header
from strainwatch.store.store import open_store

MOST_DRAWN_EVENTS = 12
# A longer event is drawn from the catalog's extremes, and not from its samples.
LONGEST_TRACED_NS = 6 * HOUR_NS

Entry = dict[str, Any]


@dataclass
class SignalView:
    """A detail's or a point's samples within the period."""

    source: str
    extent: Extent
    # None where neither the period nor the rows give it a span.
    envelope: Envelope | None
    # Of the record up to the period's end.
    last_valid_ns: int | None

    @property
    def coverage(self) -> float | None:
        if self.envelope is None:
            return None
        span = self.envelope.span
        return min(self.extent.covered_ns / (span.end_ns - span.start_ns), 1.0)


@dataclass
class DetailView:
    signal: SignalView
    # The record up to the period's end, and the period alone.
    to_date: DetailPart
    part: DetailPart
    # Both are None where a file is damaged.
    spectrum: DrawnSpectrum | None = None
    worst: Records | None = None
    windows: list[Window] = field(default_factory=list)

    @cached_property
    def life(self) -> Life:
        return self.to_date.life()

    @cached_property
    def entry(self) -> Entry:
        """As in the status, for the record up to the period's end."""
        return self.to_date.as_json()


@dataclass
class EventView:
    event: Entry
    is_drawn: bool = False
    windows: dict[str, Window] = field(default_factory=dict)
    envelopes: dict[str, Envelope] = field(default_factory=dict)


@dataclass
class DamView:
    # As in the status: the limits, and under "points" the places.
    entry: Entry
    signals: dict[str, SignalView]
    events: list[EventView]


@dataclass
class Snapshot:
    plan: Plan
    period: Period
    made_ns: int
    last_run_ns: int | None
    details: dict[str, DetailView]
    dams: dict[str, DamView]
    traces: dict[Window, Trace]
    # Those about a time before the period's end, and after it.
    alerts: list[Entry]
    later_alerts: list[Entry]
    # These are of the store as it is now, whatever the period.
    files: Entry
    last_rows_ns: dict[str, int | None]
    problems: list[str]
    faults: list[str]

    @property
    def until_ns(self) -> int:
        """The time by which data are expected."""
        return min(self.period.end_ns, self.made_ns)

    @cached_property
    def signals(self) -> dict[str, SignalView]:
        points = {
            f"{name} (dam {dam})": signal
            for dam, view in self.dams.items()
            for name, signal in view.signals.items()
        }
        return {name: view.signal for name, view in self.details.items()} | points


def take_snapshot(
    plan: Plan,
    period: Period,
    details: Collection[str] | None = None,
    dams: Collection[str] | None = None,
) -> Snapshot:
    """Of every detail and dam, unless they are named."""
    site = plan.site
    with open_store(site) as store, store.reading() as connection:
        reader = _Reader(store.folder, connection, plan, period)
        detail_views = reader.details(site.details if details is None else details)
        entries = dam_status(connection, plan)
        dam_views = {
            name: reader.dam(name, entries[name]) for name in (entries if dams is None else dams)
        }
        traces, faults = read_traces(store.folder, connection, plan, reader.windows)
        return Snapshot(
            plan,
            period,
            reader.now_ns,
            connection.scalar(select(header.c.last_run_ns)),
            detail_views,
            dam_views,
            traces,
            list_alerts(connection, alerts.c.time_ns < period.end_ns),
            list_alerts(connection, alerts.c.time_ns >= period.end_ns),
            status.file_status(connection, plan),
            {name: status.last_row_ns(connection, name) for name in site.sources},
            list(status.problems(connection, plan)),
            list(dict.fromkeys(reader.faults + faults)),
        )


class _Reader:
    def __init__(self, folder: Folder, connection: Connection, plan: Plan, period: Period) -> None:
        self._folder, self._connection, self._plan, self._period = folder, connection, plan, period
        self.now_ns = time.time_ns()
        self.windows: list[Window] = []
        self.faults: list[str] = []

    def details(self, names: Collection[str]) -> dict[str, DetailView]:
        views, period = {}, self._period
        for name in names:
            state = load_detail(self._connection, self._plan, name)
            to_date = DetailPart.of(state, Period(end_ns=period.end_ns))
            part = DetailPart.of(state, period) if period.has_start else to_date
            views[name] = DetailView(self._signal(DETAIL + name, state.extents), to_date, part)
        parts = {name: view.part for name, view in views.items()}
        cycles = CycleReader(self._folder, self._connection, parts, period)
        for name, bins in cycles.bins().items():
            columns = {column.name: column.to_numpy() for column in bins.drop("detail")}
            largest_mpa = parts[name].total.max_effective_range_mpa
            views[name].spectrum = DrawnSpectrum.of_bins(parts[name].rule, columns, largest_mpa)
        for name, worst in cycles.worst().items():
            view, extent = views[name], parts[name].extent
            view.worst = worst
            # With other settings, the samples would not give the stress that was counted.
            if len(worst) and view.part.is_current:
                spans = cycle_windows(worst[0], extent.covered_ns // extent.samples, period.end_ns)
                view.windows = [(DETAIL + name, span) for span in spans]
                self.windows += view.windows
        self.faults += cycles.faults
        return views

    def dam(self, name: str, entry: Entry) -> DamView:
        keys = {point: point_key(name, point) for point in entry["points"]}
        signals = {
            point: self._signal(key, daily_extents(self._connection, key))
            for point, key in keys.items()
        }
        events = [EventView(each) for each in load_events(self._connection, name, *self._period)]
        for view in sorted(events, key=lambda view: gravity(view.event))[-MOST_DRAWN_EVENTS:]:
            view.is_drawn = True
            span = _around(view.event, self._period)
            for point in filter(keys.__contains__, traced_points(view.event)):
                key = keys[point]
                if view.event["end_ns"] - view.event["start_ns"] > LONGEST_TRACED_NS:
                    days = Period(
                        span.start_ns // DAY_NS * DAY_NS, -(-span.end_ns // DAY_NS) * DAY_NS
                    )
                    view.envelopes[point] = self._envelope(key, days)
                elif entry["is_current"]:
                    view.windows[point] = key, span
            self.windows += view.windows.values()
        return DamView(entry, signals, events)

    def _envelope(self, key: str, span: Period) -> Envelope:
        return load_envelope(self._connection, key, self._plan.subjects[key].source, span)

    def _signal(self, key: str, days: dict[int, Extent]) -> SignalView:
        period = self._period
        extent = Extent.total(each for day_ns, each in days.items() if period.holds(day_ns))
        start_ns = period.start_ns if period.has_start else extent.first_ns
        end_ns = extent.end_ns
        if period.has_end:
            end_ns = min(period.end_ns, max(self.now_ns, end_ns or 0))
        envelope = None
        if start_ns is not None and end_ns is not None and start_ns < end_ns:
            envelope = self._envelope(key, Period(start_ns, end_ns))
        valid = (each for day_ns, each in reversed(days.items()) if day_ns < period.end_ns)
        last_ns = next((each.last_valid_ns for each in valid if each.samples), None)
        return SignalView(self._plan.subjects[key].source, extent, envelope, last_ns)


def _around(event: Entry, period: Period) -> Period:
    length_ns = event["end_ns"] - event["start_ns"]
    margin_ns = max(length_ns // 4, 3 * SECOND_NS if event["duration_curve"] else 2 * HOUR_NS)
    return Period(event["start_ns"] - margin_ns, min(event["end_ns"] + margin_ns, period.end_ns))
