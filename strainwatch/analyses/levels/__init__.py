"""Levels: the channels that a `level` rule watches, and when they passed its limits."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar

from strainwatch.analyses.levels.stretches import joined_stretches, last_valid_before, scan_level
from strainwatch.analyses.protocol import Analysis, KeyPath, SegmentResult
from strainwatch.analyses.rules import Finding, Found, Review, RuleKind, Scale, Watch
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


def _find_stretches(review: Review, watch: Watch) -> Found | None:
    key, rule = LEVEL + watch.name, watch.rule
    if (since_ns := watch.since_ns(review, key)) is None:
        return None
    extent, quiet_ns = review.extent(key), round(rule.quiet_minutes * MINUTE_NS)
    unit = review.plan.site.channels[watch.subject].calibrated_unit
    before_ns = last_valid_before(review.connection, key, since_ns)
    since_ns = max((before_ns or since_ns) - quiet_ns, EARLIEST_NS)
    findings = []
    for each in joined_stretches(review.connection, key, since_ns):
        value, until_ns = each.furthest_value, each.end_ns + quiet_ns
        is_above = rule.above is not None and value > rule.above
        side, limit = ("above", rule.above) if is_above else ("below", rule.below)
        summary = f"The level reached {figure(value, 4)} {unit}, {side} {limit:g} {unit}."
        found = summary, each.joined_from_ns, until_ns, each.start_ns, "", value, limit
        weight = abs(value - (limit or 0.0))
        finding = Finding(*found, extent.coverage, each.is_suspect, weight=weight)
        scale = Scale(origin=_origin(extent, limit or 0.0, 1 if is_above else -1))
        finding = replace(finding, scale=scale, causes=(side,), worst_ns=each.furthest_ns)
        findings.append(replace(finding, is_over=until_ns < (extent.last_valid_ns or 0)))
    return Found(findings, since_ns)


def _origin(extent: Extent, limit: float, sign: int) -> float:
    """Where a level is measured from: zero or the channel's other extreme, whichever is nearer.

    A reservoir's level would never rise by a quarter of its height above the sea.
    """
    other = extent.lowest if sign > 0 else extent.highest
    inside = [each for each in (0.0, other) if each is not None and sign * each < sign * limit]
    return min(inside, key=lambda each: abs(each - limit), default=limit)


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
