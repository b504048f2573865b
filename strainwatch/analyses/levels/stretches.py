"""When a watched channel was beyond its limits, in one segment."""

import json
from typing import Any

import numpy as np

from strainwatch.analyses.signal import SegmentSignal

# Noise around a limit makes countless crossings; beyond this many, the closest are taken as one.
MOST_STRETCHES = 100


def scan_level(signal: SegmentSignal) -> tuple[dict[str, Any], dict[Any, Any]]:
    """The carry lists each stretch: its first time, its last, its value furthest out, and whether
    it begins with the first valid sample, so that it may continue one of an earlier segment."""
    stress, limits = signal.stress, signal.subject.settings
    time_ns, values = stress.time_ns[stress.inside], stress.stress_mpa[stress.inside]
    if stress.masked:
        time_ns, values = time_ns[~np.isnan(values)], values[~np.isnan(values)]
    excess = np.maximum(values - limits.get("above", np.inf), limits.get("below", -np.inf) - values)
    edges = np.flatnonzero(np.diff(excess > 0, prepend=False, append=False))
    starts, stops = edges[::2], edges[1::2]
    if len(starts) > MOST_STRETCHES:
        widest = np.sort(np.argsort(starts[1:] - stops[:-1], kind="stable")[1 - MOST_STRETCHES :])
        starts, stops = starts[np.r_[0, widest + 1]], stops[np.r_[widest, -1]]
    stretches = [
        [
            int(time_ns[start]),
            int(time_ns[stop - 1]),
            float(values[start + excess[start:stop].argmax()]),
            start == 0,
        ]
        for start, stop in zip(starts.tolist(), stops.tolist(), strict=True)
    ]
    return {"carry": json.dumps(stretches).encode() if stretches else None}, {}
