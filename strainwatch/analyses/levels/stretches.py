"""When a watched channel was beyond its limits: in one segment, and joined across segments."""

import json
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from sqlalchemy import Connection, Row, select

from strainwatch.analyses.protocol import SegmentResult
from strainwatch.schemas.times import DAY_NS, EARLIEST_NS
from strainwatch.store.schema import flags, results

if TYPE_CHECKING:
    from strainwatch.analyses.signal import SegmentSignal

# Noise around a limit makes countless crossings; beyond this many, the closest are taken as one.
MOST_STRETCHES = 100


class Stretch(NamedTuple):
    """A run of samples beyond a limit, within one segment."""

    # Where it continues a run of the segment before, that one's last sample.
    joined_from_ns: int
    start_ns: int
    end_ns: int
    furthest_value: float
    furthest_ns: int
    is_suspect: bool


def scan_level(signal: "SegmentSignal") -> SegmentResult:
    """List each stretch of a segment: its first time, its last, its value furthest out,
    whether it begins with the first valid sample, and the time of that value."""
    (time_ns, values), limits = signal.samples(), signal.subject.settings
    if signal.stress.masked:
        time_ns, values = time_ns[~np.isnan(values)], values[~np.isnan(values)]
    excess = np.maximum(values - limits.get("above", np.inf), limits.get("below", -np.inf) - values)
    # A jump from one side to the other ends a stretch too.
    sides = (excess > 0).view(np.int8) + (values > limits.get("above", np.inf))
    edges = np.flatnonzero(np.diff(sides, prepend=np.int8(0), append=np.int8(0)))
    is_outside = sides[edges[:-1]] > 0
    starts, stops = edges[:-1][is_outside], edges[1:][is_outside]
    if len(starts) > MOST_STRETCHES:
        widest = np.sort(np.argsort(starts[1:] - stops[:-1], kind="stable")[1 - MOST_STRETCHES :])
        starts, stops = starts[np.r_[0, widest + 1]], stops[np.r_[widest, -1]]
    stretches = []
    for start, stop in zip(starts.tolist(), stops.tolist(), strict=True):
        at = start + excess[start:stop].argmax()
        first_ns, last_ns, at_ns = time_ns[[start, stop - 1, at]].tolist()
        stretches.append([first_ns, last_ns, float(values[at]), start == 0, at_ns])
    return SegmentResult({"fold_input": json.dumps(stretches).encode() if stretches else None})


def last_valid_before(connection: Connection, key: str, segment_ns: int) -> int | None:
    earlier = select(results.c.last_valid_ns).where(
        results.c.subject == key, results.c.samples > 0, results.c.segment_ns < segment_ns
    )
    return connection.scalar(earlier.order_by(results.c.segment_ns.desc()).limit(1))


def joined_stretches(connection: Connection, key: str, since_ns: int) -> Iterator[Stretch]:
    """The stretches of every segment that reaches past a time, in order."""
    after_ns = max(since_ns - DAY_NS, EARLIEST_NS)
    later = select(*results.c["fold_input", "last_valid_ns", "segment_ns"]).where(
        results.c.subject == key, results.c.samples > 0, results.c.segment_ns > after_ns
    )
    suspect = select(*flags.c["segment_ns", "start_ns", "end_ns"]).where(
        flags.c.subject == key, flags.c.segment_ns > after_ns, ~flags.c.is_removed
    )
    flagged: dict[int, list[Row]] = {}
    for flag in connection.execute(suspect):
        flagged.setdefault(flag.segment_ns, []).append(flag)
    beyond_until_ns = None
    for listed, last_ns, segment_ns in connection.execute(later.order_by(results.c.segment_ns)):
        stretches = json.loads(listed or "[]")
        # Format 0001 has no time for the value.
        for start_ns, end_ns, value, is_first, *at_ns in stretches:
            is_suspect = any(
                flag.start_ns <= end_ns and start_ns <= flag.end_ns
                for flag in flagged.get(segment_ns, ())
            )
            from_ns = beyond_until_ns if is_first and beyond_until_ns else start_ns
            yield Stretch(from_ns, start_ns, end_ns, value, max([start_ns, *at_ns]), is_suspect)
        beyond_until_ns = last_ns if stretches and stretches[-1][1] == last_ns else None
