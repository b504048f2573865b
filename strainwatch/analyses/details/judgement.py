"""A detail's life, with the checks that decide whether a verdict is given."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from sqlalchemy import Connection

from strainwatch.analyses.checks import sample_rate_hz
from strainwatch.analyses.details import checks
from strainwatch.analyses.details.rate_basis import BLIND_STEP_S, RateBasis
from strainwatch.analyses.details.state import DetailState, load_detail
from strainwatch.analyses.details.subject import DETAIL, once_of
from strainwatch.analyses.plan import Plan
from strainwatch.analyses.protocol import Entry
from strainwatch.fatigue import aashto
from strainwatch.fatigue.life import YEAR_S, Life, estimate_life
from strainwatch.fatigue.reliability import reliability_over_time
from strainwatch.schemas.checks import NOT_JUDGED, Check, overruled, reasons
from strainwatch.schemas.life import LifeSettings
from strainwatch.schemas.times import DAY_NS, HOUR_NS
from strainwatch.schemas.units import quantity_of

# Other gauges that one is compared with. More add nothing but time.
MOST_NEIGHBOURS = 8
# The measured damage stands whatever time the record covers, but not if these fail.
_ON_DAMAGE = ("readings", "settings")
# Without damage there is no rate, so what matters is whether any could have been seen.
_ON_SEEING = ("sampling", "settings")


@dataclass(frozen=True)
class Judgement:
    state: DetailState
    plan: Plan
    # Every detail of the site, over its whole record.
    peers: Mapping[str, DetailState]

    @cached_property
    def basis(self) -> RateBasis:
        state, subjects = self.state, self.plan.subjects
        own = subjects[DETAIL + state.name]
        others = [
            each.timeline
            for name, each in self.peers.items()
            if subjects[DETAIL + name].recipe.channels[0] not in own.recipe.channels
        ]
        is_stated = "recording" in self.plan.site.sources[own.source].model_fields_set
        once = once_of(state.recorded)
        return RateBasis(
            state.timeline, state.hourly_damage, once, is_stated, others[:MOST_NEIGHBOURS]
        )

    @cached_property
    def shear(self) -> "Judgement | None":
        name = self.state.settings.shear_detail
        if name is None or name == self.state.name:
            return None
        return replace(self, state=self.peers[name].within(self.state.period))

    @property
    def sample_rate_hz(self) -> float | None:
        return sample_rate_hz(self.basis.step_s)

    def _own_life(self, settings: LifeSettings, last_ns: int | None) -> Life:
        state, basis, timeline = self.state, self.basis, self.state.timeline
        largest_mpa = state.total.max_effective_range_mpa if state.extent.samples else None
        has_pattern = (
            timeline.is_hourly and settings.loading != "slow" and basis.step_s < BLIND_STEP_S
        )
        return estimate_life(
            timeline.time_ns,
            basis.damage,
            basis.seen_s,
            settings,
            last_ns,
            first_sample_ns=state.extent.first_ns,
            under_fatigue_limit=state.rule.is_under_fatigue_limit(largest_mpa),
            slot_ns=HOUR_NS if timeline.is_hourly else DAY_NS,
            week_hours=timeline.week_hours if has_pattern else None,
            measured=state.total.damage,
        )

    def _life(self, settings: LifeSettings) -> Life:
        last_ns = self.state.extent.last_valid_ns
        life = self._own_life(settings, last_ns)
        if self.shear is None:
            return life
        # The shear acts at the same place, and so has the same age and the same traffic.
        before = {"damage_before": self.shear.state.settings.damage_before}
        return life.with_shear(self.shear._own_life(settings.model_copy(update=before), last_ns))

    @cached_property
    def figures(self) -> Life:
        """The life as the arithmetic gives it, before any check."""
        return self._life(self.state.settings)

    @cached_property
    def checks(self) -> list[Check]:
        state, basis, life = self.state, self.basis, self.figures
        detail, is_slow = state.settings, state.settings.loading == "slow"
        if not state.extent.samples:
            return []
        if not state.timeline.is_hourly:
            text = "These results are from an earlier version, which made no checks. Run again."
            return [Check("recording", "fail", text)]
        growth_decides = False
        if detail.past_growth_percent is None and detail.traffic_growth_percent:
            steady = self._life(detail.model_copy(update={"past_growth_percent": 0.0}))
            growth_decides = steady.verdict != life.verdict
        channels = self.plan.subjects[DETAIL + state.name].recipe.inputs
        reads_strain = any(
            quantity_of(each.channel.calibrated_unit) == "strain" for each in channels
        )
        found = [
            checks.check_recording(basis),
            checks.check_sampling(basis, state.total, is_slow),
            checks.check_response(basis, state.rule),
            checks.check_readings(state.total),
            checks.check_hours(basis, is_slow),
            checks.check_extrapolation(basis, life),
            checks.check_settings(
                detail, state.rule, state.recorded["gate_mpa"], reads_strain, growth_decides
            ),
        ]
        return overruled(found, detail.overrule)

    def _reasons(self, life: Life) -> list[str]:
        """The findings of the failed checks that bear on this verdict."""
        known = (life.settings.damage_before or 0) + (life.damage_measured or 0)
        deciding = None
        if life.verdict == "limit-reached" and known >= life.settings.damage_limit:
            deciding = _ON_DAMAGE
        elif life.verdict == "no-damage-measured":
            deciding = _ON_SEEING
        return reasons(each for each in self.checks if deciding is None or each.name in deciding)

    @cached_property
    def life(self) -> Life:
        """The life, with the verdict "not-judged" where a check that bears on it fails."""
        life = self.figures
        if life.verdict == "no-data" and not self.checks:
            return life
        found = self._reasons(life)
        if shear := self.shear:
            theirs = shear._reasons(life) if shear.checks else ["It has no valid sample."]
            found += [
                f"Shear detail {shear.state.name}: {each}" for each in theirs if each not in found
            ]
        return replace(life, verdict="not-judged", reasons=tuple(found)) if found else life

    @cached_property
    def aashto(self) -> Entry | None:
        """The evaluation by the Manual for Bridge Evaluation, for a detail on one of its curves."""
        state, total = self.state, self.state.total
        if not aashto.applies(state.rule):
            return None
        # The time in which the weighted rate does the measured damage, so that both lives share it.
        last_ns, seen_s = state.extent.last_valid_ns, float(self.basis.seen_s.sum())
        if yearly := self._own_life(state.settings, last_ns).damage_per_year:
            seen_s = float(state.hourly_damage.sum()) / yearly * YEAR_S
        sums = total.retained_cycles, total.retained_cubes_mpa3, total.max_effective_range_mpa
        entry = aashto.evaluate(state.rule, state.settings, *sums, seen_s, last_ns).as_json()
        own_years, miner_years = entry["remaining_years"], self.figures.remaining_years
        entry["governs"] = own_years is not None and (
            miner_years is None or own_years < miner_years
        )
        found = reasons(self.checks) if entry["verdict"] in ("infinite-life", "finite-life") else []
        return entry | {"verdict": NOT_JUDGED if found else entry["verdict"], "reasons": found}

    def as_json(self) -> Entry:
        state, rule = self.state, self.state.rule
        curves = [rule.curve, *([self.shear.state.rule.curve] if self.shear else [])]
        flattest = max(curves, key=lambda curve: max(curve.slopes))
        factors = rule.settings.gamma_mf * rule.settings.gamma_ff
        return state.figures() | {
            "residue_mpa": state.residue["stress_mpa"].tolist(),
            "sample_rate_hz": self.sample_rate_hz,
            "checks": [check.as_json() for check in self.checks],
            "life": self.life.as_json(),
            "reliability": reliability_over_time(self.life, flattest, factors),
            "aashto": self.aashto,
        }


def judge_details(connection: Connection, plan: Plan) -> dict[str, Judgement]:
    states = {name: load_detail(connection, plan, name) for name in plan.site.details}
    return {name: Judgement(state, plan, states) for name, state in states.items()}
