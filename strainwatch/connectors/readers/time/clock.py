"""From the logger's clock to UTC: its zone, the site file's corrections, and the row order.

The end of summer time and a corrected jump are the same problem: the clock went through some
times twice, so such a stamp has an early and a late meaning, and the rows around it decide.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import timedelta, tzinfo
from fnmatch import fnmatchcase
from itertools import chain, pairwise
from typing import Any

import numpy as np

from strainwatch.connectors.files import InputFile
from strainwatch.connectors.readers.time.jumps import hold_jumps, usual_step_ns
from strainwatch.connectors.reading import NeedsSetting, Reading, Rows, Times
from strainwatch.connectors.spool import Spool
from strainwatch.schemas import times
from strainwatch.schemas.reading import ReadSettings, parse_zone
from strainwatch.schemas.times import DAY_NS, EARLIEST_NS, LATEST_NS, MINUTE_NS, SECOND_NS, to_iso

# The earliest and the latest time that each row's stamp can mean.
Meanings = Callable[[Rows], tuple[Times, Times]]


def oldest_first(batches: Iterator[Rows], reading: Reading) -> Iterator[Rows]:
    """Turn a file round that is written newest first."""
    first = next(batches, None)
    if first is None:
        return
    steps = np.diff(first.time_ns) if first.time_ns is not None else np.zeros(0)
    is_falling = np.count_nonzero(steps < 0) > 2 * np.count_nonzero(steps > 0)
    batches = chain([first], batches)
    del first, steps
    if not is_falling:
        yield from batches
        return
    with Spool() as spool:
        for rows in batches:
            spool.add(rows)
        reading.resume = None
        yield from spool.drain(backwards=True)


@dataclass
class _Twice:
    """Consecutive rows whose stamps have two meanings, `shift_ns` apart. Times are the early."""

    shift_ns: int
    first_ns: int
    last_ns: int
    place: str
    # Whether the late meaning is the corrected one; None where that does not tell them apart.
    is_late_corrected: bool | None
    count: int = 0
    lowest_step_ns: int = LATEST_NS
    lowest_at: int = 0

    def extend(self, early: Times) -> None:
        known = np.concatenate([[self.last_ns], early]) if self.count else early
        steps = np.diff(known)
        if len(steps) and steps.min() < self.lowest_step_ns:
            self.lowest_step_ns = int(steps.min())
            self.lowest_at = int(steps.argmin()) + max(self.count, 1)
        self.count += len(early)
        self.last_ns = int(early[-1])


@dataclass
class Clock:
    """The clock of one file. `state` is JSON, and carries it into a later pass."""

    file: InputFile
    settings: ReadSettings
    reading: Reading
    state: dict[str, Any]

    @property
    def zone(self) -> str | None:
        return self.reading.zone or self.settings.timezone

    def to_utc(self, batches: Iterator[Rows]) -> Iterator[Rows]:
        """Convert stamps to UTC. Without `needs_time` none is held, and with no zone they stay as logged."""
        if self.state.get("jumps") is None:
            batches = oldest_first(batches, self.reading)
        if not self.file.needs_time:
            return batches
        batches = self._settle(self._in_zone(batches), self._zone_meanings, "zone")
        if self.settings.clock_corrections:
            batches = self._settle(batches, self._corrected_meanings, "corrections")
        return hold_jumps(batches, self.state.setdefault("jumps", {}))

    def _in_zone(self, batches: Iterator[Rows]) -> Iterator[Rows]:
        """Hold the stamps that the zone does not have."""
        for rows in batches:
            if rows.time_ns is None:
                fault = "the rows have no times. Set start_time and sample_rate_hz."
                raise NeedsSetting(fault, "start_time")
            if not self.reading.is_utc and self.zone is None:
                raise NeedsSetting(
                    f"the stamps ({_wall(rows.times[0])}) do not state their offset from UTC. Set "
                    'timezone to what the logger\'s clock keeps: "Europe/Amsterdam" if it follows '
                    'summer time, "+01:00" or "UTC" if it does not.',
                    "timezone",
                )
            early, late = self._zone_meanings(rows)
            if (skipped := early > late).any():
                index = int(skipped.argmax())
                reason = (
                    f"{rows.place(index)}{_wall(rows.times[index])} does not exist in "
                    f"{self.zone}, where the clocks went forward. If the logger "
                    'keeps no summer time, set timezone to its fixed offset, such as "+01:00".'
                )
                yield replace(rows.take(skipped), time_ns=early[skipped], held=reason)
                rows = rows.take(~skipped)
            if len(rows):
                yield rows

    def _zone_meanings(self, rows: Rows) -> tuple[Times, Times]:
        """Give each stamp's early and late meaning in UTC, reversed for one that the zone skips."""
        if self.reading.is_utc:
            return rows.times, rows.times
        zone = parse_zone(self.zone or "UTC")
        wall = rows.times if rows.start_ns is None else np.array([rows.start_ns])
        early, late = _offsets_ns(wall, zone)
        utc = rows.times - early
        return utc, utc if early is late else rows.times - late

    def _corrected_meanings(self, rows: Rows) -> tuple[Times, Times]:
        logged = rows.times
        early, late = np.full_like(logged, LATEST_NS), np.full_like(logged, EARLIEST_NS)
        is_named, was_wrong = np.zeros((2, len(logged)), bool)
        for correction in self.settings.clock_corrections:
            (low, high), add = correction.logged_ns, correction.add_ns
            inside = (low <= logged) & (logged <= high)
            np.minimum(early, logged + add, out=early, where=inside)
            np.maximum(late, logged + add, out=late, where=inside)
            is_named |= inside
            was_wrong |= (low + add <= logged) & (logged <= high + add)
        # A stamp can be right unless the clock is known to have been wrong at that true time.
        can_be_right = ~(is_named & was_wrong)
        np.minimum(early, logged, out=early, where=can_be_right)
        np.maximum(late, logged, out=late, where=can_be_right)
        return early, late

    def _settle(self, batches: Iterator[Rows], meanings: Meanings, stage: str) -> Iterator[Rows]:
        """Give each row one of its meanings. Rows with two wait until their stretch ends."""
        state = self.state.setdefault(stage, {"last_ns": None, "step_ns": 0})
        twice = None
        with Spool() as spool:
            for rows in batches:
                if rows.held:
                    yield rows
                    continue
                early, late = meanings(rows)
                state["step_ns"] = usual_step_ns(rows.times) or state["step_ns"]
                cuts = np.flatnonzero(() if early is late else np.diff(late - early)) + 1
                for start, end in pairwise([0, *cuts, len(rows)]):
                    part = replace(rows, time_ns=early)
                    part = part.take(slice(start, end)) if len(cuts) else part
                    first_ns, shift_ns = int(early[start]), int(late[start] - early[start])
                    if twice and twice.shift_ns != shift_ns:
                        yield from self._release(twice, spool, state, first_ns)
                        twice = None
                    if not shift_ns:
                        state["last_ns"] = int(early[end - 1])
                        yield part
                        continue
                    if twice is None:
                        sides = {first_ns: True, first_ns + shift_ns: False}
                        side = None if stage == "zone" else sides.get(int(rows.times[start]))
                        twice = _Twice(shift_ns, first_ns, first_ns, part.place(0), side)
                    twice.extend(part.times)
                    spool.add(part)
            if twice:
                # Rows still to come can change the choice.
                self.reading.resume = None
                yield from self._release(twice, spool, state, None)

    def _release(
        self, twice: _Twice, spool: Spool, state: dict[str, Any], next_ns: int | None
    ) -> Iterator[Rows]:
        early_count = self._count_early(twice, state["last_ns"], next_ns, state["step_ns"])
        if early_count is None:
            reason = (
                f"{twice.place}the clock went through these times twice, and this file alone does "
                f"not tell whether they start at {to_iso(twice.first_ns)} or at "
                f"{to_iso(twice.first_ns + twice.shift_ns)}. Name the file in first_pass or in "
                f'second_pass, as in second_pass = ["{self.file.name}"].'
            )
            yield from (replace(rows, held=reason) for rows in spool.drain())
            return
        for rows in spool.drain():
            time_ns = rows.times + twice.shift_ns * (np.arange(len(rows)) >= early_count)
            early_count -= len(rows)
            state["last_ns"] = int(time_ns[-1])
            yield replace(rows, time_ns=time_ns)

    def _count_early(
        self, twice: _Twice, before_ns: int | None, next_ns: int | None, step_ns: int
    ) -> int | None:
        """How many rows belong to the clock's first pass, or None where nothing tells."""
        shift_ns, lowest_ns = twice.shift_ns, twice.lowest_step_ns
        if lowest_ns <= 0 and lowest_ns + shift_ns <= max(shift_ns / 2, 1.5 * step_ns):
            return twice.lowest_at
        gap_in = LATEST_NS if before_ns is None else twice.first_ns - before_ns
        gap_out = LATEST_NS if next_ns is None else next_ns - twice.last_ns - shift_ns
        if gap_in < 0 or self._is_named(self.settings.second_pass):
            return 0
        if gap_out < 0 or self._is_named(self.settings.first_pass):
            return twice.count
        near_ns = max(2 * step_ns, shift_ns // 10)
        follows_on, leads_on = gap_in <= near_ns, gap_out <= near_ns
        if follows_on != leads_on:
            return twice.count if follows_on else 0
        if twice.is_late_corrected is not None:
            return 0 if twice.is_late_corrected else twice.count
        if follows_on and step_ns < shift_ns:
            self.reading.note(
                f"{twice.place}the clock did not go back when summer time ended. If the logger "
                'keeps no summer time, set timezone to its fixed offset, such as "+01:00".'
            )
        return twice.count if follows_on else None

    def _is_named(self, patterns: tuple[str, ...]) -> bool:
        return any(self.file.name == each or fnmatchcase(self.file.name, each) for each in patterns)


def _wall(time_ns: int) -> str:
    return to_iso(time_ns).rstrip("Z").replace("T", " ")


def _offsets_ns(wall_ns: Times, zone: tzinfo) -> tuple[Times, Times]:
    """The offsets from UTC before and after any change that is near each wall-clock time."""

    def offsets(time_ns: int) -> list[int]:
        wall = times.to_datetime(time_ns).replace(tzinfo=zone)
        found = (wall.replace(fold=fold).utcoffset() or timedelta() for fold in (0, 1))
        return [int(offset.total_seconds()) * SECOND_NS for offset in found]

    # No zone changes twice within a week, so most batches need only their two ends.
    low, high = int(wall_ns.min()), int(wall_ns.max())
    if high - low < 7 * DAY_NS and len(found := {*offsets(low), *offsets(high)}) == 1:
        offset = np.array(list(found))
        return offset, offset
    minutes, index = np.unique(wall_ns // MINUTE_NS, return_inverse=True)
    table = np.empty((len(minutes), 2), np.int64)
    starts = np.flatnonzero(np.diff(minutes * MINUTE_NS // (7 * DAY_NS))) + 1
    for start, end in pairwise([0, *starts, len(minutes)]):
        week = minutes[start:end] * MINUTE_NS
        first = offsets(week[0])
        is_steady = len({*first, *offsets(week[-1])}) == 1
        table[start:end] = first if is_steady else [offsets(minute) for minute in week]
    return table[index, 0], table[index, 1]
