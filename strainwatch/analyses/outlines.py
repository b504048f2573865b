"""Each subject's lowest and highest values at every scale of time, kept as segments are computed.

A block of tier 0 is a segment, and one of the next tier is 16 blocks. Each has up to 64 buckets, so a
trace of any span is drawn from a bounded number of blocks.
"""

import zlib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from sqlalchemy import Connection, bindparam, select

from strainwatch.record.segments import segment_lengths_ns
from strainwatch.schemas.times import DAY_NS
from strainwatch.signals.buckets import BUCKET, Buckets, buckets_of, joined
from strainwatch.store.database import in_chunks, upsert_rows
from strainwatch.store.outline_schema import outlines
from strainwatch.store.packing import by_place, from_places

if TYPE_CHECKING:
    from strainwatch.analyses.signal import SegmentSignal

BUCKETS, BLOCKS = 64, 16
# A segment with fewer rows is quickly read again, and 64 buckets would outweigh its samples.
FEW_ROWS, FEW_BUCKETS = 20_000, 8
# No tier has wider buckets: on a screen, a century is drawn from those.
WIDEST_BUCKET_NS = 16 * DAY_NS


class Outline(NamedTuple):
    signal: Buckets
    # Of the channel that gives the subject its time base, which so needs no subject of its own.
    channel: Buckets

    def to_bytes(self) -> bytes | None:
        if not len(self.signal) + len(self.channel):
            return None
        count = len(self.signal).to_bytes(4, "little")
        return zlib.compress(count + by_place(np.concatenate(self, dtype=BUCKET)), 1)

    @classmethod
    def from_bytes(cls, packed: bytes) -> "Outline":
        data = zlib.decompress(packed)
        both, count = from_places(data[4:], BUCKET), int.from_bytes(data[:4], "little")
        return cls(both[:count], both[count:])


class Changed(NamedTuple):
    """A subject's outline in one segment, or None where it has none."""

    subject: str
    source: str
    segment_ns: int
    packed: bytes | None


def outline_of(signal: "SegmentSignal") -> bytes | None:
    stress = signal.stress
    time_ns = stress.time_ns[stress.inside]
    count = BUCKETS if len(time_ns) > FEW_ROWS else FEW_BUCKETS
    grid = signal.start_ns, (signal.end_ns - signal.start_ns) // count
    parts = stress.stress_mpa, stress.base_values
    return Outline(*(buckets_of(time_ns, each[stress.inside], *grid) for each in parts)).to_bytes()


def block_lengths_ns(segment_ns: int) -> list[int]:
    """The length of a block of each tier."""
    lengths_ns = [segment_ns]
    while lengths_ns[-1] * BLOCKS // BUCKETS <= WIDEST_BUCKET_NS:
        lengths_ns.append(lengths_ns[-1] * BLOCKS)
    return lengths_ns


def keep_outlines(connection: Connection, changed: Sequence[Changed]) -> None:
    """Enter segments' outlines, and make the blocks above them again."""
    segments_ns = segment_lengths_ns(connection)
    for source in {each.source for each in changed}:
        blocks = {(c.subject, c.segment_ns): c.packed for c in changed if c.source == source}
        if source not in segments_ns:
            # Its samples have gone to another name.
            connection.execute(outlines.delete().where(outlines.c.source == source))
            continue
        for tier, length_ns in enumerate(block_lengths_ns(segments_ns[source])):
            if tier:
                blocks = _summed(connection, source, tier, length_ns, blocks)
            _replace(connection, source, tier, blocks)


def _summed(
    connection: Connection, source: str, tier: int, length_ns: int, below: Iterable[tuple[str, int]]
) -> dict[tuple[str, int], bytes | None]:
    subjects_of: dict[int, set[str]] = defaultdict(set)
    for key, start_ns in below:
        subjects_of[start_ns // length_ns * length_ns].add(key)
    own, parts = outlines.c, defaultdict(list)
    for start_ns, keys in subjects_of.items():
        within = own.start_ns >= start_ns, own.start_ns < start_ns + length_ns
        for some in in_chunks(keys, 500):
            chosen = own.subject.in_(some), own.source == source, own.tier == tier - 1, *within
            query = select(own.subject, own.buckets).where(*chosen).order_by(own.start_ns)
            for key, packed in connection.execute(query):
                parts[key, start_ns].append(Outline.from_bytes(packed))
    blocks: dict[tuple[str, int], bytes | None] = {}
    for start_ns, keys in subjects_of.items():
        for key in keys:
            sides = (
                np.concatenate(s, dtype=BUCKET) for s in zip(*parts[key, start_ns], strict=True)
            )
            whole = [joined(side, start_ns, length_ns // BUCKETS) for side in sides]
            blocks[key, start_ns] = Outline(*whole).to_bytes() if whole else None
    return blocks


def _replace(
    connection: Connection, source: str, tier: int, blocks: dict[tuple[str, int], bytes | None]
) -> None:
    own, place = outlines.c, {"source": source, "tier": tier}
    rows = [place | {"subject": k, "start_ns": at, "buckets": b} for (k, at), b in blocks.items()]
    upsert_rows(connection, outlines, [row for row in rows if row["buckets"]])
    if gone := [{"key": key, "at": at} for (key, at), packed in blocks.items() if not packed]:
        these = own.subject == bindparam("key"), own.start_ns == bindparam("at")
        connection.execute(
            outlines.delete().where(own.source == source, own.tier == tier, *these), gone
        )
