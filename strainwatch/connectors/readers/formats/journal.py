"""The journals that `strainwatch listen` writes, whose samples come in any order, some twice."""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import chain
from typing import IO, Any

import numpy as np
import polars as pl

from strainwatch.connectors.files import InputFile
from strainwatch.connectors.readers.tracks import join_tracks
from strainwatch.connectors.reading import CannotResume, Reading, Rows, Times
from strainwatch.connectors.streams.journal import HEADING, from_line
from strainwatch.schemas.errors import InputError
from strainwatch.schemas.reading import ReadSettings
from strainwatch.schemas.times import SECOND_NS, to_iso
from strainwatch.schemas.words import moment, plural


@dataclass
class _StreamChannel:
    """In order of arrival."""

    starts_ns: list[int] = field(default_factory=list)
    rates_hz: list[float] = field(default_factory=list)
    counts: list[int] = field(default_factory=list)
    values: list[float | None] = field(default_factory=list)
    topics: set[str] = field(default_factory=set)

    def time_ns(self) -> Times:
        counts = np.array(self.counts)
        index = np.arange(len(self.values)) - np.repeat(np.cumsum(counts) - counts, counts)
        since_ns = np.rint(index * float(SECOND_NS) / np.repeat(self.rates_hz, counts))
        return np.repeat(np.array(self.starts_ns, np.int64), counts) + since_ns.astype(np.int64)


@dataclass
class _Content:
    channels: dict[str, _StreamChannel] = field(default_factory=lambda: defaultdict(_StreamChannel))
    set_aside: list[dict[str, Any]] = field(default_factory=list)
    damaged: int = 0
    size: int = 0


def read(file: InputFile, settings: ReadSettings) -> Reading:
    state = file.state
    with file.open() as stream:
        if stream.read(len(HEADING)) != HEADING:
            raise InputError("it is not a journal that this version of strainwatch writes.")
        stream.seek(state.setdefault("offset", len(HEADING)))
        content = _read_records(stream)
    reading = Reading("journal", iter(()), is_utc=True, resume=state)
    _note_losses(content, reading)
    tracks, conflicts = [], []
    for name, channel in content.channels.items():
        kept, held = _without_repeats(name, channel)
        tracks.append(kept)
        conflicts += [held] if len(held) else []
        topics = sorted({*state.setdefault("topics", {}).get(name, ()), *channel.topics})[:2]
        state["topics"][name] = topics
        if len(topics) > 1:
            reading.note(
                f"{name!r} comes on both {topics[0]!r} and {topics[1]!r}, and is taken as one "
                "channel. If they are two sensors, put {channel} in mqtt.topics."
            )
    # One file's rows must follow one another in time, and its counts must be totals.
    is_late = any(track.times[0] <= state.get("last_ns", -1) for track in tracks)
    if state["offset"] > len(HEADING) and (is_late or content.set_aside or content.damaged):
        raise CannotResume
    state["offset"] += content.size
    state["last_ns"] = max([state.get("last_ns", -1), *(int(each.times[-1]) for each in tracks)])
    reading.batches = chain(join_tracks([iter([track]) for track in tracks]), conflicts)
    return reading


def _read_records(stream: IO[bytes]) -> _Content:
    content = _Content()
    # What follows the last newline is being written or was torn, and so was not acknowledged.
    for line in stream.read().split(b"\n")[:-1]:
        content.size += len(line) + 1
        record = from_line(line)
        if record is None:
            content.damaged += 1
        elif isinstance(record, dict):
            content.set_aside.append(record)
        else:
            topic, start_ns, rate_hz, arrays = record
            for name, values in arrays.items():
                channel = content.channels[name]
                channel.starts_ns.append(start_ns)
                channel.rates_hz.append(rate_hz or 1.0)
                channel.counts.append(len(values))
                channel.values += values
                channel.topics.add(topic)
    return content


def _without_repeats(name: str, channel: _StreamChannel) -> tuple[Rows, Rows]:
    """Split a channel into the first reading of each time and the readings that contradict it."""
    time_ns, values = channel.time_ns(), np.array(channel.values, np.float64)
    # The sort is stable, and a missing reading gives way to a real one.
    order = np.lexsort((np.isnan(values), time_ns))
    time_ns, values = time_ns[order], values[order]
    is_first = np.diff(time_ns, prepend=-1) != 0
    differs = (values != values[is_first][np.cumsum(is_first) - 1]) & ~np.isnan(values)
    others = pl.DataFrame({"time": time_ns[differs], "value": values[differs]})
    others = others.unique(maintain_order=True)
    reason = (
        f"conflict: messages gave {name!r} more than one value for the same time, first at "
        f"{to_iso(time_ns[differs.argmax()])}, and the first to arrive stays. Check the publisher's "
        "clock, that its stamps are fine enough, and that no two sensors share the name."
    )
    kept = Rows(pl.DataFrame({name: values[is_first]}), time_ns[is_first])
    return kept, Rows(pl.DataFrame({name: others["value"]}), others["time"].to_numpy(), reason)


def _note_losses(content: _Content, reading: Reading) -> None:
    if content.set_aside:
        count, last = sum(each["set_aside"] for each in content.set_aside), content.set_aside[-1]
        reading.note(
            f"{plural(count, 'message')} set aside by {moment(last['time_ns'])}, the last "
            f"{last['last']} See set-aside.jsonl in that folder."
        )
    if content.damaged:
        reading.note(
            f"{plural(content.damaged, 'damaged line')} left out. After a power cut that loses "
            "nothing, as the broker sends them again; otherwise check the disk."
        )
