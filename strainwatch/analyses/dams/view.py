"""What the report shows of each dam."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from strainwatch.analyses.dams.deaths import without_freezes
from strainwatch.analyses.dams.state import load_events
from strainwatch.analyses.dams.subject import point_key
from strainwatch.analyses.dams.summary import gravity
from strainwatch.analyses.envelope import Envelope
from strainwatch.analyses.protocol import Entry
from strainwatch.analyses.stored import load_timeline
from strainwatch.analyses.traces import Window
from strainwatch.analyses.views import SignalView, ViewReader
from strainwatch.schemas.period import Period
from strainwatch.schemas.times import HOUR_NS, SECOND_NS, day_of

MOST_TRACES = 8
MOST_DRAWN_EVENTS = 12
# A longer event is drawn from the catalog's extremes, and not from its samples.
LONGEST_TRACED_NS = 6 * HOUR_NS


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


def dam_view(reader: ViewReader, name: str, entry: Entry) -> DamView:
    keys = {point: point_key(name, point) for point in entry["points"]}
    signals = {}
    for point, key in keys.items():
        timeline = without_freezes(load_timeline(reader.data.connection, reader.data.plan, key))
        signals[point] = reader.signal(key, f"{point} (dam {name})", timeline)
    events = [EventView(each) for each in load_events(reader.data.connection, name, *reader.period)]
    for view in sorted(events, key=lambda view: gravity(view.event))[-MOST_DRAWN_EVENTS:]:
        view.is_drawn = True
        span = _around(view.event, reader.period)
        for point in filter(keys.__contains__, traced_points(view.event)):
            if view.event["end_ns"] - view.event["start_ns"] > LONGEST_TRACED_NS:
                days = Period(day_of(span.start_ns), -day_of(-span.end_ns))
                view.envelopes[point] = reader.envelope(keys[point], days)
            elif entry["is_current"]:
                view.windows[point] = keys[point], span
        reader.windows += view.windows.values()
    return DamView(entry, signals, events)


def _around(event: Entry, period: Period) -> Period:
    length_ns = event["end_ns"] - event["start_ns"]
    margin_ns = max(length_ns // 4, 3 * SECOND_NS if event["duration_curve"] else 2 * HOUR_NS)
    return Period(event["start_ns"] - margin_ns, min(event["end_ns"] + margin_ns, period.end_ns))


def ranked_points(event: Mapping[str, Any]) -> list[str]:
    """An event's points: those that fail first, then by their peak, and last those without data."""

    def rank(name: str) -> tuple[bool, bool, float]:
        point = event["points"][name]
        peak_mpa = -np.inf if point["peak_mpa"] is None else point["peak_mpa"]
        return not point["failed"], point["excursions"] is None, -peak_mpa

    return sorted(event["points"], key=rank)


def traced_points(event: Mapping[str, Any]) -> list[str]:
    names = [name for name in ranked_points(event) if event["points"][name]["peak_mpa"] is not None]
    return names[:MOST_TRACES]
