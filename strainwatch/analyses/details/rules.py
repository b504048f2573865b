"""The rules on a structure: fatigue, levels and dam events."""

import json
from functools import cache
from typing import Any

import numpy as np
from sqlalchemy import select

from strainwatch.analyses.dams.state import load_events
from strainwatch.analyses.dams.subject import point_key
from strainwatch.analyses.dams.summary import ratio_text
from strainwatch.analyses.details.state import DetailState
from strainwatch.analyses.rules import Finding, Found, Review, Watch
from strainwatch.analyses.subject import DETAIL, LEVEL
from strainwatch.dams.limits import Limits
from strainwatch.fatigue.life import YEAR_S
from strainwatch.fatigue.tally import ranges_and_means
from strainwatch.schemas.times import DAY_NS, EARLIEST_NS, MINUTE_NS
from strainwatch.schemas.words import figure, plural
from strainwatch.store.schema import results


def _state_of(
    state: DetailState, holds: bool, summary: str, value: float | None, threshold: float | None
) -> Found | None:
    """No data is no reason to call an alert resolved."""
    at_ns, total = state.extent.last_valid_ns, state.total
    if at_ns is None:
        return None
    facts: dict[str, Any] = {
        "coverage": state.extent.coverage,
        "is_suspect": total.suspect_damage > 0,
    }
    finding = Finding(summary, at_ns, at_ns, at_ns, "", value, threshold, lasts=True, **facts)
    return Found([finding] if holds else [])


def damage(review: Review, watch: Watch) -> Found | None:
    state, limit = review.detail(watch.subject), watch.rule.above or 0.0
    partner = state.settings.shear_detail
    parts = {
        "measured": state.damage,
        "before monitoring": state.life(interval=False).damage_before
        or state.settings.damage_before,
        "from shear": review.detail(partner).damage if partner else None,
    }
    damage = sum(filter(None, parts.values()))
    told = [f"{figure(part)} {origin}" for origin, part in parts.items() if part]
    made_of = f" ({', '.join(told)})" if len(told) > 1 else ""
    summary = f"Damage is {figure(damage)}{made_of}, above {limit:g}."
    return _state_of(state, damage > limit, summary, damage, limit)


def damage_rate(review: Review, watch: Watch) -> Found | None:
    state, limit, days = (
        review.detail(watch.subject),
        watch.rule.above or 0.0,
        watch.rule.window_days,
    )
    recent = state.daily["day_ns"] > (state.extent.last_valid_ns or 0) - days * DAY_NS
    covered_s = state.daily["covered_s"][recent].sum()
    if not covered_s:
        return None
    rate = float(state.daily["damage"][recent].sum() / covered_s * YEAR_S)
    summary = (
        f"Damage grows by {figure(rate)} a year, above {limit:g}, going by "
        f"{figure(covered_s / 86_400)} days of data in the last {days}."
    )
    return _state_of(state, rate > limit, summary, rate, limit)


def remaining_life(review: Review, watch: Watch) -> Found | None:
    state, limit = review.detail(watch.subject), watch.rule.below or 0.0
    life = state.life(interval=False)
    years = life.remaining_years
    summary = (
        f"Remaining life is {figure(years)} years, below {limit:g}, going by "
        f"{figure(life.covered_days)} days of data."
    )
    return _state_of(state, years is not None and years < limit, summary, years, limit)


def stress_range(review: Review, watch: Watch) -> Found | None:
    since_ns = watch.since_ns(review.changed_from_ns, DETAIL + watch.subject)
    if since_ns is None:
        return None
    from strainwatch.analyses.details.cycles import cycles_above

    state, limit_mpa = review.detail(watch.subject), watch.rule.above or 0.0
    since_ns = max(since_ns // DAY_NS * DAY_NS, EARLIEST_NS)
    closed = cycles_above(review.folder, review.connection, watch.subject, limit_mpa, since_ns)
    halves = state.residue_cycles("half")
    still_open = halves[ranges_and_means(halves)[0] > limit_mpa]
    # A swing is known by the point where it starts, which stays put however far it still goes.
    swings = [(cycle, "start_ns") for cycle in (*closed, *still_open)]
    swings += [(cycle, "end_ns") for cycle in closed if cycle["count"] == 1]
    findings = []
    for cycle, point in swings:
        range_mpa, at_ns = float(abs(cycle["end_mpa"] - cycle["start_mpa"])), int(cycle[point])
        summary = f"A stress range of {figure(range_mpa)} MPa, above {limit_mpa:g} MPa."
        facts = range_mpa, limit_mpa, state.extent.coverage, bool(cycle["is_suspect"])
        findings.append(
            Finding(summary, at_ns, at_ns, int(cycle["end_ns"]), "", *facts, weight=range_mpa)
        )
    return Found(findings, since_ns)


def level(review: Review, watch: Watch) -> Found | None:
    key, rule = LEVEL + watch.name, watch.rule
    since_ns = watch.since_ns(review.changed_from_ns, key)
    if since_ns is None:
        return None
    extent, quiet_ns = review.extent(key), round(rule.quiet_minutes * MINUTE_NS)
    unit = review.plan.site.channels[watch.subject].calibrated_unit
    valid = results.c.subject == key, results.c.samples > 0
    earlier = select(results.c.last_valid_ns).where(*valid, results.c.segment_ns < since_ns)
    before_ns = review.connection.scalar(earlier.order_by(results.c.segment_ns.desc()).limit(1))
    since_ns = max((before_ns or since_ns) - quiet_ns, EARLIEST_NS)
    later = select(*results.c["carry", "last_valid_ns", "flags"]).where(
        *valid, results.c.segment_ns > max(since_ns - DAY_NS, EARLIEST_NS)
    )
    findings, beyond_until_ns = [], None
    for carry, last_ns, flagged in review.connection.execute(later.order_by(results.c.segment_ns)):
        stretches = json.loads(carry or "[]")
        for start_ns, end_ns, value, is_first in stretches:
            side, limit = (
                ("above", rule.above)
                if rule.above is not None and value > rule.above
                else ("below", rule.below)
            )
            is_suspect = any(
                not flag["is_removed"] and flag["start_ns"] <= end_ns and start_ns <= flag["end_ns"]
                for flag in flagged or ()
            )
            findings.append(
                Finding(
                    f"The level reached {figure(value, 4)} {unit}, {side} {limit:g} {unit}.",
                    beyond_until_ns if is_first and beyond_until_ns else start_ns,
                    end_ns + quiet_ns,
                    start_ns,
                    "",
                    *(value, limit, extent.coverage, is_suspect),
                    is_over=end_ns + quiet_ns < (extent.last_valid_ns or 0),
                    weight=abs(value - (limit or 0.0)),
                )
            )
        beyond_until_ns = last_ns if stretches and stretches[-1][1] == last_ns else None
    return Found(findings, since_ns)


def dam_events(review: Review, watch: Watch) -> Found | None:
    since_ns, rule, dam = (
        watch.since_ns(review.judged_from_ns, watch.subject),
        watch.rule,
        watch.subject,
    )
    if since_ns is None:
        return None
    findings = []
    coverage_of = cache(lambda point: review.extent(point_key(dam, point)).coverage)
    for event in load_events(review.connection, dam, since_ns):
        measured = {
            name: each for name, each in event["points"].items() if each["peak_dcr"] is not None
        }
        name, point = max(measured.items(), key=lambda item: item[1]["peak_dcr"])
        is_wanted = (
            event["verdict"] in rule.verdicts
            if rule.on == "dam-verdict"
            else point["peak_dcr"] > (rule.above or -np.inf)
        )
        if not is_wanted:
            continue
        failed = f" (fails on {', '.join(event['failed'])})" if event["failed"] else ""
        count = event["most_excursions"]
        summary = (
            f"Event with the verdict {event['verdict'].replace('-', ' ')}{failed}: peak "
            f"{figure(point['peak_mpa'])} MPa at {name}, demand-capacity ratio {ratio_text(point['peak_dcr'])}; "
            + (f"up to {plural(count, 'excursion')} at a point." if count else "no excursion.")
        )
        allowable_mpa = Limits.of(review.plan.site.dams[dam]).allowable_tension_mpa
        value, limit = (
            (point["peak_dcr"], rule.above) if rule.above else (point["peak_mpa"], allowable_mpa)
        )
        # An earthquake during a winter's tension is an alert of its own.
        key = "sustained" if event["verdict"] == "sustained-tension" else "dynamic"
        facts = value, limit, coverage_of(name), event["is_suspect"]
        findings.append(
            Finding(
                summary,
                event["start_ns"],
                event["end_ns"],
                event["start_ns"],
                key,
                *facts,
                is_grave=bool(failed),
            )
        )
    return Found(findings, since_ns)
