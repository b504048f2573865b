"""Levels: the channels that a `level` rule watches, and when they passed its limits."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar

from strainwatch.analyses.levels.stretches import joined_stretches, last_valid_before, scan_level
from strainwatch.analyses.protocol import Analysis, KeyPath, SegmentResult
from strainwatch.analyses.rules import Finding, Found, Review, RuleKind, Scale, Watch, present_ns
from strainwatch.analyses.subject import Subject
from strainwatch.record.extent import Extent
from strainwatch.schemas.alert import RuleKeys
from strainwatch.schemas.site import Site
from strainwatch.schemas.times import EARLIEST_NS, MINUTE_NS
from strainwatch.schemas.words import figure
from strainwatch.signals.recipe import Recipe

if TYPE_CHECKING:
    from strainwatch.analyses.signal import SegmentSignal

LEVEL = "level:"
_RULE_KEYS = RuleKeys("channel", ("above", "below"), ("quiet_minutes",), True)
# An excess within this share of the limit may be noise, however often it doubles.
NOISE_SHARE = 0.005


def _find_stretches(review: Review, watch: Watch) -> Found | None:
    key, rule = LEVEL + watch.name, watch.rule
    if (since_ns := watch.since_ns(review, key)) is None:
        return None
    extent, quiet_ns = review.extent(key), round(rule.quiet_minutes * MINUTE_NS)
    unit = review.plan.site.channels[watch.subject].calibrated_unit
    before_ns = last_valid_before(review.connection, key, since_ns)
    # What flagged or future readings could not end is looked at until it has ended.
    open_ns = [row.end_ns for row in watch.open_alerts(review)]
    since_ns = max(min([before_ns or since_ns, *open_ns]) - quiet_ns, EARLIEST_NS)
    stretches, last_ns = joined_stretches(review.connection, key, since_ns)
    findings, now_ns = [], present_ns()
    for each in stretches:
        value, until_ns = each.furthest_value, each.end_ns + quiet_ns
        is_above = rule.above is not None and value > rule.above
        side, limit = ("above", rule.above) if is_above else ("below", rule.below)
        summary = f"The level reached {figure(value, 4)} {unit}, {side} {limit:g} {unit}."
        found = summary, each.joined_from_ns, until_ns, each.start_ns, "", value, limit
        weight = abs(value - (limit or 0.0))
        finding = Finding(*found, extent.coverage, each.is_suspect, weight=weight)
        scale = _scale(extent, limit or 0.0, 1 if is_above else -1)
        finding = replace(finding, scale=scale, causes=(side,), worst_ns=each.furthest_ns)
        is_over = each.next_ns <= now_ns and until_ns < min(last_ns, now_ns)
        findings.append(replace(finding, is_over=is_over))
    return Found(findings, since_ns)


def _scale(extent: Extent, limit: float, sign: int) -> Scale:
    """A level is worse once its excess has doubled, or it has gone a quarter further.

    That quarter is of the way from zero or from the channel's other extreme, whichever is nearer.
    """
    other = extent.lowest if sign > 0 else extent.highest
    inside = [each for each in (0.0, other) if each is not None and sign * each < sign * limit]
    room = min((abs(each - limit) for each in inside), default=0.0)
    noise = min(NOISE_SHARE * max(abs(limit), room), room / 4)
    return Scale(factor=2, origin=limit, step=room / 4, step_share=0.25, least=noise)


class Levels(Analysis):
    name, prefix = "levels", LEVEL
    rules: ClassVar = {"level": RuleKind(_RULE_KEYS, _find_stretches, is_state=True)}

    def places(self, site: Site) -> Iterable[KeyPath]:
        return [("alerts", name) for name, rule in site.alerts.items() if rule.on == "level"]

    def subject(self, site: Site, place: KeyPath) -> Subject:
        name, rule = place[-1], site.alerts[place[-1]]
        recipe = Recipe.for_channel(rule.channel or "", site.channels, site.sources)
        limits = rule.model_dump(include={"above", "below"}, exclude_none=True)
        return Subject.of(site, LEVEL + name, name, recipe, limits)

    def analyse(self, signal: SegmentSignal) -> SegmentResult:
        return scan_level(signal)
