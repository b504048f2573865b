"""Gathering events of sustained tension into seasons, each of which is one alert."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from strainwatch.analyses.protocol import Entry
from strainwatch.dams.limits import LEVELS
from strainwatch.schemas.times import DAY_NS

# A thaw shorter than this does not end a winter's tension.
SEASON_GAP_NS = 45 * DAY_NS
# Tension is grave halfway from ft to the ratio limit, or a quarter of the way for this long.
GRAVE_DURATION_S = 7 * 86_400


def seasons(events: Sequence[Entry], alerted_ns: Sequence[int]) -> Iterator[list[Entry]]:
    """Group events that are in time order. `alerted_ns` are the times of the alerts on record.

    A season that has several alerts already keeps them apart, so that none is sent again.
    """
    groups: list[list[Entry]] = []
    for event in events:
        if not groups or event["start_ns"] - groups[-1][-1]["end_ns"] > SEASON_GAP_NS:
            groups.append([])
        groups[-1].append(event)
    for group in groups:
        own_ns = [at for at in alerted_ns if group[0]["start_ns"] <= at <= group[-1]["end_ns"]]
        alert_numbers = [bisect_right(own_ns[1:], event["end_ns"]) for event in group]
        for _, part in groupby(zip(alert_numbers, group, strict=True), lambda pair: pair[0]):
            yield [event for _, event in part]


def longest_durations_s(season: Sequence[Entry]) -> list[float]:
    """At each ratio, the time above it in all the events, at the point where that is longest."""
    totals_s: dict[str, np.ndarray] = {}
    for name, point in (item for event in season for item in event["points"].items()):
        totals_s[name] = totals_s.get(name, np.zeros(LEVELS)) + (point["durations_s"] or 0)
    return np.max([*totals_s.values()], axis=0).tolist()


def is_grave(season: Sequence[Entry]) -> bool:
    durations_s = longest_durations_s(season)
    is_high = any(event["failed"] for event in season) or durations_s[LEVELS // 2] > 0
    return is_high or durations_s[LEVELS // 4] >= GRAVE_DURATION_S
