"""Grouping the points' records into events."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from strainwatch.dams import records
from strainwatch.dams.limits import Limits
from strainwatch.dams.records import (
    COARSE,
    COVER,
    HOLE,
    LOAD,
    SWAY,
    Records,
    Scan,
    combine,
    in_order,
)
from strainwatch.dams.seen import Seen
from strainwatch.dams.verdict import judge, known
from strainwatch.schemas.dam import Place
from strainwatch.schemas.period import Period
from strainwatch.schemas.times import EARLIEST_NS, MINUTE_NS, SECOND_NS

# Data lost this close to an earthquake's tension may have held more of it.
_HOLE_MARGIN_NS = 2 * SECOND_NS
# Data lost within one swing of a dam leave an earthquake unjudged.
_SWING_NS = SECOND_NS // 2
# How long after its end new samples can still change what is said of an event.
AFTERMATH_NS = 2 * MINUTE_NS


class Suspicion(NamedTuple):
    """A period in which a point's stress rests on flagged readings."""

    kind: str
    start_ns: int
    end_ns: int
    is_removed: bool


@dataclass(frozen=True)
class History:
    place: Place
    scan: Scan
    suspicions: Sequence[Suspicion] = ()
    # When its gauge is known to have been frozen, beside what is flagged.
    frozen: Sequence[Period] = ()
    # Which of its settings cannot be meant.
    settings_fault: str | None = None


@dataclass(frozen=True)
class Episode:
    """A run of tension on a dam. It is an event if there is anything to report."""

    start_ns: int
    end_ns: int
    is_dynamic: bool
    event: dict[str, Any] | None
    excursions: list[dict[str, Any]]


def find_episodes(
    histories: Mapping[str, History], limits: Limits, from_ns: int = EARLIEST_NS
) -> list[Episode]:
    """Find the episodes from `from_ns` on. Earthquakes and slow tension never share one."""
    points = {name: _Point(name, history) for name, history in histories.items()}
    episodes = []
    for is_dynamic in (False, True):
        own = [point.spells[LOAD][is_dynamic].records for point in points.values()]
        loads = in_order(np.concatenate(own))
        firsts = records.run_starts(loads["start_ns"], loads["end_ns"], limits.gap_ns(is_dynamic))
        for start_ns, end_ns in combine(loads, firsts)[["start_ns", "end_ns"]].tolist():
            if start_ns < from_ns:
                continue
            seen = {name: each.seen(start_ns, end_ns, is_dynamic) for name, each in points.items()}
            event = judge(seen, limits, is_dynamic)
            rows = [row for each in points.values() for row in each.rows(seen[each.name], limits)]
            rows.sort(key=lambda row: row["start_ns"])
            times = {"start_ns": start_ns, "end_ns": end_ns}
            episodes.append(Episode(start_ns, end_ns, is_dynamic, event and times | event, rows))
    return sorted(episodes, key=lambda episode: (episode.start_ns, episode.is_dynamic))


class _Timeline:
    """Records in time order that do not overlap."""

    def __init__(self, records: Records) -> None:
        self.records = records
        self._starts_ns, self._ends_ns = records["start_ns"].copy(), records["end_ns"].copy()

    def during(self, start_ns: int, end_ns: int) -> Records:
        first = self._ends_ns.searchsorted(start_ns)
        return self.records[first : self._starts_ns.searchsorted(end_ns, side="right")]


def _timelines(found: Records) -> dict[bool, _Timeline]:
    """Split records by whether they are dynamic."""
    return {kind: _Timeline(found[found["is_dynamic"] == kind]) for kind in (False, True)}


class _Point:
    def __init__(self, name: str, history: History) -> None:
        self.name, self._history = name, history
        spells, excursions, edges = history.scan
        kinds = (LOAD, SWAY, COVER, HOLE, COARSE)
        self.spells = {kind: _timelines(spells[spells["kind"] == kind]) for kind in kinds}
        self._excursions = _timelines(excursions)
        spans_ns = [(each.start_ns, each.end_ns) for each in history.suspicions]
        self._flagged_ns = np.array(spans_ns, np.int64).reshape(-1, 2).T
        self._last_row_ns = int(edges["time_ns"][-1]) if len(edges) else None

    def seen(self, start_ns: int, end_ns: int, is_dynamic: bool) -> Seen:
        def spells(kind: int, is_dynamic: bool, margin_ns: int = 0) -> Records:
            return self.spells[kind][is_dynamic].during(start_ns - margin_ns, end_ns + margin_ns)

        loads, cover = spells(LOAD, is_dynamic), spells(COVER, is_dynamic)
        stressed = np.concatenate([loads, spells(SWAY, is_dynamic)])
        is_across = (cover["start_ns"] <= start_ns) & (end_ns <= cover["end_ns"])
        is_whole = len(cover) == 1 and is_across[0]
        holes = spells(HOLE, False, _HOLE_MARGIN_NS) if is_dynamic else ()
        lost_ns = int(spells(HOLE, False, _SWING_NS)["above_ns"].sum()) if is_whole else SECOND_NS
        was_frozen = any(period.holds(start_ns) for period in self._history.frozen)
        return Seen(
            self._history.place,
            combine(in_order(stressed), np.zeros(1, np.intp))[0] if len(stressed) else None,
            self._excursions[is_dynamic].during(start_ns, end_ns),
            has_data=bool(len(cover) or len(stressed)),
            has_gap=not is_whole or len(holes) > 0,
            is_slow=len(loads) > 0 and not len(spells(COVER, True)),
            is_open=self._last_row_ns in loads["end_ns"].tolist(),
            in_sustained_tension=len(spells(LOAD, False)) > 0,
            flags=self._flags(start_ns, end_ns),
            is_coarse=len(spells(COARSE, False)) > 0,
            lost_ns=lost_ns,
            is_frozen=was_frozen and not len(stressed),
            settings_fault=self._history.settings_fault,
        )

    def _flags(self, start_ns: int, end_ns: int) -> list[tuple[str, bool]]:
        starts_ns, ends_ns = self._flagged_ns
        during = np.flatnonzero((starts_ns <= end_ns) & (ends_ns >= start_ns))
        suspicions = (self._history.suspicions[at] for at in during.tolist())
        return sorted({(each.kind, each.is_removed) for each in suspicions})

    def rows(self, seen: Seen, limits: Limits) -> Iterator[dict[str, Any]]:
        for each in seen.excursions:
            start_ns, end_ns = int(each["start_ns"]), int(each["end_ns"])
            others = self._excursions[not each["is_dynamic"]]
            yield {
                "point": self.name,
                "start_ns": start_ns,
                "end_ns": end_ns,
                "duration_s": int(each["above_ns"]) / SECOND_NS,
                "count": int(each["count"]),
                "peak_mpa": float(each["peak_mpa"]),
                "peak_ns": int(each["peak_ns"]),
                "peak_dcr": float(each["peak_mpa"]) / limits.tensile_strength_mpa,
                "opposite_mpa": known(each["opposite_mpa"]),
                "start_kind": _kind(each["is_start_cut"], others, start_ns),
                "end_kind": _kind(each["is_end_cut"], others, end_ns),
                "is_open": bool(each["is_end_cut"]) and end_ns == self._last_row_ns,
                "is_suspect": not all(removed for _, removed in self._flags(start_ns, end_ns)),
            }


def _kind(is_cut: bool, others: _Timeline, at_ns: int) -> str:
    if not is_cut:
        return "crossing"
    return "continued" if len(others.during(at_ns, at_ns)) else "no-data"
