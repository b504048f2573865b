"""Where a detail stands, from the catalog alone. No Parquet file is opened."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from sqlalchemy import Connection, select

from strainwatch.analyses.details.subject import DETAIL, once_of
from strainwatch.analyses.plan import Plan
from strainwatch.analyses.stored import load_timeline
from strainwatch.fatigue.damage import DamageRule
from strainwatch.fatigue.residue import ResidueRule
from strainwatch.fatigue.tally import POINT, Records, Tally, by_day, open_cycles, weigh
from strainwatch.record.extent import Extent
from strainwatch.record.timeline import Timeline
from strainwatch.schemas.period import Period
from strainwatch.schemas.resistance import Resistance
from strainwatch.schemas.site import Detail
from strainwatch.schemas.times import DAY_NS, LATEST_NS, SECOND_NS, day_of, iso_or_none
from strainwatch.store.schema import flags, ledger, subjects


def step_times_ns(connection: Connection, key: str, before_ns: int = LATEST_NS) -> Records:
    """When a subject's readings stepped, in the segments that start before a time."""
    own = flags.c.subject == key, flags.c.segment_ns < before_ns
    steps = select(flags.c.start_ns).where(*own, flags.c.kind == "step")
    return np.sort(np.array(connection.scalars(steps).all(), dtype=np.int64))


@dataclass(frozen=True)
class DetailState:
    """A detail's results. Every figure of damage is summed here.

    The rule and the gate are those that the results were made with, whatever was edited since.
    """

    name: str
    # As the site file has them now, for the keys that act on reading.
    settings: Detail
    # What `Subject.all_settings` gave when the results were published.
    recorded: dict[str, Any]
    rule: DamageRule
    is_current: bool
    timeline: Timeline
    # The closed cycles' sums with the day of each; a day may have several.
    entries: list[tuple[int, Tally]]
    residue: Records
    steps_ns: Records
    period: Period = field(default_factory=Period)

    def within(self, period: Period, edges: Iterable[tuple[int, Tally]] = ()) -> Self:
        """Keep the cycles that end in a period, and the samples of its whole days.

        `edges` are the sums of the closed cycles in the parts of days at its ends.
        """
        days = Period(period.start_ns, day_of(period.end_ns))
        entries = [*(entry for entry in self.entries if days.holds(entry[0])), *edges]
        return replace(
            self, timeline=self.timeline.until(days.end_ns), entries=entries, period=period
        )

    @cached_property
    def extents(self) -> dict[int, Extent]:
        return {day: each for day, each in self.timeline.days.items() if self.period.holds(day)}

    def residue_cycles(self, rule: ResidueRule) -> Records:
        cycles = open_cycles(self.residue, rule, self.recorded["gate_mpa"])
        is_within = self.period.holds(cycles["end_ns"])
        cycles = cycles if is_within.all() else cycles[is_within]
        return weigh(cycles, self.rule, self.recorded["signal"]["range_limit_mpa"], self.steps_ns)

    @cached_property
    def open(self) -> Records:
        """The residue's provisional cycles."""
        return self.residue_cycles(self.settings.residue)

    @cached_property
    def extent(self) -> Extent:
        return (
            Extent.total(self.extents.values()) if self.period.has_start else self.timeline.extent
        )

    @cached_property
    def closed(self) -> Tally:
        return Tally.total(tally for _, tally in self.entries)

    @cached_property
    def provisional(self) -> Tally:
        return Tally.of(self.open, self.rule, once_of(self.recorded))

    @cached_property
    def total(self) -> Tally:
        return Tally.total([self.closed, self.provisional])

    @property
    def damage(self) -> float | None:
        """The Miner sum, or None without a valid sample: no data is not the same as no damage."""
        return self.total.damage if self.extent.samples else None

    @cached_property
    def daily(self) -> dict[str, Records]:
        """The ledger: one entry for each day that has rows or is covered."""
        day_ns = np.array(list(self.extents), dtype=np.int64)
        entry_days = np.searchsorted(day_ns, [day for day, _ in self.entries])
        open_days = np.searchsorted(day_ns, self.open["end_ns"] // DAY_NS * DAY_NS)

        def closed(name: str) -> Records:
            weights = [getattr(tally, name) for _, tally in self.entries]
            return np.bincount(entry_days, weights, len(day_ns)).astype(np.float64)

        def provisional(weights: Records) -> Records:
            return np.bincount(open_days, weights, len(day_ns)).astype(np.float64)

        settled, unsettled = closed("damage"), provisional(self.open["damage"])
        suspect = provisional(self.open["damage"] * self.open["is_suspect"])
        extents = self.extents.values()
        return {
            "day_ns": day_ns,
            "damage": settled + unsettled,
            "damage_closed": settled,
            "damage_residue": unsettled,
            "damage_suspect": closed("suspect_damage") + suspect,
            "cycles": closed("cycles") + provisional(self.open["count"]),
            "samples": np.array([extent.samples for extent in extents], dtype=np.int64),
            "covered_s": np.array([extent.covered_ns / SECOND_NS for extent in extents]),
        }

    @cached_property
    def hourly_damage(self) -> Records:
        """The damage that recurs, for each hour of the timeline."""
        timeline, once = self.timeline, once_of(self.recorded)
        damage = np.zeros((len(timeline.hours) // 24, 24))
        provisional = (
            (day_ns, Tally.of(own, self.rule, once)) for day_ns, own in by_day(self.open)
        )
        for day_ns, tally in (*self.entries, *provisional):
            day = min(timeline.index(day_ns) // 24, len(damage) - 1)
            if not timeline.is_hourly:
                damage[day, 0] += tally.damage
            elif tally.hourly_damage:
                damage[day] += np.frombuffer(tally.hourly_damage, "<f8")
        return damage.ravel()

    def basis(self) -> dict[str, Any]:
        """The curve, factors and counting settings that every figure is given with."""
        counting = {"gate_mpa": self.recorded["gate_mpa"], "residue_rule": self.settings.residue}
        return self.rule.describe() | counting

    def sums(self) -> dict[str, Any]:
        total = self.total
        return {
            "damage": total.damage,
            "damage_closed": self.closed.damage,
            "damage_residue": self.provisional.damage,
            "cycles": total.cycles,
            "max_range_mpa": total.max_range_mpa,
            "max_range_end": iso_or_none(total.max_range_end_ns),
            "equivalent_range_mpa": self.rule.equivalent_range_mpa(total.damage),
            "suspect_damage_share": total.suspect_damage / total.damage if total.damage else 0.0,
        }

    def figures(self) -> dict[str, Any]:
        """What was measured, over which period and on what basis."""
        sums = self.sums() if self.extent.samples else dict.fromkeys(self.sums())
        return sums | self.extent.as_json() | self.basis()


def load_detail(connection: Connection, plan: Plan, name: str) -> DetailState:
    """Read a detail's state, even if it has just left the site file."""
    key = DETAIL + name
    row = connection.execute(select(subjects).where(subjects.c.subject == key)).first()
    recorded = (row and row.published_settings) or plan.subjects[key].all_settings()
    sums = select(ledger.c.day_ns, *(ledger.c[each] for each in Tally._fields))
    entries = connection.execute(sums.where(ledger.c.subject == key).order_by(*ledger.primary_key))
    published = row and row.published_fingerprint
    return DetailState(
        name,
        plan.site.details.get(name) or Detail.model_construct(curve=""),
        recorded,
        DamageRule.from_settings(Resistance.model_validate(recorded["resistance"])),
        key in plan.subjects and published == plan.subjects[key].fingerprint(),
        load_timeline(connection, plan, key),
        [(entry[0], Tally._make(entry[1:])) for entry in entries.all()],
        np.frombuffer((row and row.residue) or b"", POINT),
        step_times_ns(connection, key),
    )
