"""Where a detail stands, from the catalog alone. No Parquet file is opened."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from sqlalchemy import Connection, func, select

from strainwatch.analyses.plan import Plan
from strainwatch.analyses.subject import DETAIL
from strainwatch.fatigue import aashto
from strainwatch.fatigue.damage import DamageRule
from strainwatch.fatigue.life import Life, estimate_life
from strainwatch.fatigue.reliability import reliability_over_time
from strainwatch.fatigue.residue import ResidueRule
from strainwatch.fatigue.tally import POINT, Records, Tally, open_cycles, weigh
from strainwatch.record.extent import Extent, iso_or_none
from strainwatch.schemas.resistance import Resistance
from strainwatch.schemas.site import Detail
from strainwatch.schemas.times import DAY_NS, EARLIEST_NS, SECOND_NS
from strainwatch.store.schema import days, flags, ledger, results, subjects


def step_times_ns(connection: Connection, key: str) -> Records:
    steps = select(flags.c.start_ns).where(flags.c.subject == key, flags.c.kind == "step")
    return np.sort(np.array(connection.scalars(steps).all(), dtype=np.int64))


def daily_extents(connection: Connection, key: str) -> dict[int, Extent]:
    columns = (days.c[name] for name in Extent._fields)
    query = select(days.c.day_ns, *columns).where(days.c.subject == key).order_by(days.c.day_ns)
    return {row[0]: Extent._make(row[1:]) for row in connection.execute(query).all()}


def extent_between(connection: Connection, key: str, start_ns: int, end_ns: int) -> Extent:
    """Of the segments with rows in the period, so it may reach a little beyond it."""
    query = select(*(results.c[name] for name in Extent._fields)).where(
        results.c.subject == key,
        results.c.last_valid_ns.is_(None) | (results.c.last_valid_ns >= start_ns),
        results.c.end_ns > start_ns,
        results.c.first_ns < end_ns,
        results.c.segment_ns > max(start_ns - DAY_NS, EARLIEST_NS),
    )
    return Extent.total(Extent._make(row) for row in connection.execute(query))


@dataclass(frozen=True)
class DetailState:
    """The rule and the gate are those that the results were made with, whatever was edited since."""

    name: str
    # Of the site file as it is now, for the keys that act on reading.
    settings: Detail
    # What `Subject.record` gave when the results were published.
    recorded: dict[str, Any]
    rule: DamageRule
    is_current: bool
    extents: dict[int, Extent]
    # The closed cycles' sums with the day of each; a day may have several.
    entries: list[tuple[int, Tally]]
    residue: Records
    steps_ns: Records

    def residue_cycles(self, rule: ResidueRule) -> Records:
        cycles = open_cycles(self.residue, rule, self.recorded["gate_mpa"])
        return weigh(cycles, self.rule, self.recorded["signal"]["range_limit_mpa"], self.steps_ns)

    @cached_property
    def open(self) -> Records:
        """The residue's provisional cycles."""
        return self.residue_cycles(self.settings.residue)

    @cached_property
    def extent(self) -> Extent:
        return Extent.total(self.extents.values())

    @cached_property
    def closed(self) -> Tally:
        return Tally.total(tally for _, tally in self.entries)

    @cached_property
    def provisional(self) -> Tally:
        return Tally.of(self.open, self.rule)

    @cached_property
    def total(self) -> Tally:
        return Tally.total([self.closed, self.provisional])

    @property
    def damage(self) -> float | None:
        """None without a valid sample: no data is not the same as no damage."""
        return self.total.damage if self.extent.samples else None

    @cached_property
    def daily(self) -> dict[str, Records]:
        """The ledger: one entry for each day with rows."""
        day_ns = np.array(list(self.extents), dtype=np.int64)
        entry_days = np.searchsorted(day_ns, [day for day, _ in self.entries])
        open_days = np.searchsorted(day_ns, self.open["end_ns"] // DAY_NS * DAY_NS)

        def closed(field: str) -> Records:
            weights = [getattr(tally, field) for _, tally in self.entries]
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

    def life(self, interval: bool = True) -> Life:
        largest_mpa = self.total.max_effective_range_mpa if self.extent.samples else None
        return estimate_life(
            self.daily["day_ns"],
            self.daily["damage"],
            self.daily["covered_s"],
            self.settings,
            self.extent.last_valid_ns,
            first_sample_ns=self.extent.first_ns,
            under_fatigue_limit=self.rule.is_under_fatigue_limit(largest_mpa),
            interval=interval,
        )

    def basis(self) -> dict[str, Any]:
        """What every figure names."""
        counting = {"gate_mpa": self.recorded["gate_mpa"], "residue_rule": self.settings.residue}
        return self.rule.describe() | counting

    def figures(self) -> dict[str, Any]:
        """What was measured, over which period and on what basis."""
        total = self.total
        measured = {
            "damage": total.damage,
            "damage_closed": self.closed.damage,
            "damage_residue": self.provisional.damage,
            "cycles": total.cycles,
            "max_range_mpa": total.max_range_mpa,
            "max_range_end": iso_or_none(total.max_range_end_ns),
            "equivalent_range_mpa": self.rule.equivalent_range_mpa(total.damage),
            "suspect_damage_share": total.suspect_damage / total.damage if total.damage else 0.0,
        }
        return (
            (measured if self.extent.samples else dict.fromkeys(measured))
            | self.extent.as_json()
            | self.basis()
        )

    def as_json(self) -> dict[str, Any]:
        total, extent, life = self.total, self.extent, self.life()
        evaluation = None
        if aashto.applies(self.rule):
            evaluation = aashto.evaluate(
                self.rule,
                self.settings,
                total.retained_cycles,
                total.retained_cubes_mpa3,
                total.max_effective_range_mpa,
                extent.covered_ns / SECOND_NS,
                extent.last_valid_ns,
            )
        return self.figures() | {
            "residue_mpa": self.residue["stress_mpa"].tolist(),
            "life": life.as_json(),
            "reliability": reliability_over_time(life, self.rule.curve),
            "aashto": evaluation.as_json() if evaluation else None,
        }


def load_detail(connection: Connection, plan: Plan, name: str) -> DetailState:
    """Also of a detail that has just left the site file."""
    key = DETAIL + name
    row = connection.execute(select(subjects).where(subjects.c.subject == key)).first()
    recorded = (row and row.published_settings) or plan.subjects[key].record()
    sums = select(ledger.c.day_ns, *(ledger.c[field] for field in Tally._fields))
    entries = connection.execute(sums.where(ledger.c.subject == key).order_by(*ledger.primary_key))
    published = row and row.published_fingerprint
    return DetailState(
        name,
        plan.site.details.get(name) or Detail.model_construct(curve=""),
        recorded,
        DamageRule.from_settings(Resistance.model_validate(recorded["resistance"])),
        key in plan.subjects and published == plan.subjects[key].fingerprint(),
        daily_extents(connection, key),
        [(entry[0], Tally._make(entry[1:])) for entry in entries.all()],
        np.frombuffer((row and row.residue) or b"", POINT),
        step_times_ns(connection, key),
    )


def flag_summary(connection: Connection, key: str) -> list[dict[str, Any]]:
    """What was flagged on a subject, by kind and channel, from the first time to the last."""
    group = flags.c.kind, flags.c.channel, flags.c.is_removed
    extent = func.count(), func.min(flags.c.start_ns), func.max(flags.c.end_ns)
    query = select(*group, *extent).where(flags.c.subject == key).group_by(*group).order_by(*group)
    return [
        {
            "kind": kind,
            "channel": channel,
            "removed": is_removed,
            "periods": periods,
            "start": iso_or_none(start_ns),
            "end": iso_or_none(end_ns),
        }
        for kind, channel, is_removed, periods, start_ns, end_ns in connection.execute(query)
    ]
