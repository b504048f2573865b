"""The alert rules on a dam's events."""

from functools import cache

import numpy as np

from strainwatch.analyses.dams.state import load_events
from strainwatch.analyses.dams.subject import DAM, point_key
from strainwatch.analyses.dams.summary import ratio_text
from strainwatch.analyses.rules import Finding, Found, Review, RuleKind, Watch
from strainwatch.dams.limits import Limits
from strainwatch.schemas.alert import RuleKeys
from strainwatch.schemas.words import figure, plural


def find_events(review: Review, watch: Watch) -> Found | None:
    rule, dam = watch.rule, watch.subject
    since_ns = watch.since_ns(review, DAM + dam)
    if since_ns is None:
        return None
    findings = []
    coverage_of = cache(lambda point: review.extent(point_key(dam, point)).coverage)
    for event in load_events(review.connection, dam, since_ns):
        measured = (item for item in event["points"].items() if item[1]["peak_dcr"] is not None)
        name, point = max(measured, key=lambda item: item[1]["peak_dcr"])
        is_high = point["peak_dcr"] > (rule.above or -np.inf)
        is_wanted = event["verdict"] in rule.verdicts if rule.on == "dam-verdict" else is_high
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
        value, limit = point["peak_dcr" if rule.above else "peak_mpa"], rule.above or allowable_mpa
        # An earthquake during a winter's tension is an alert of its own.
        key = "sustained" if event["verdict"] == "sustained-tension" else "dynamic"
        facts = value, limit, coverage_of(name), event["is_suspect"]
        start_ns, end_ns = event["start_ns"], event["end_ns"]
        finding = Finding(summary, start_ns, end_ns, start_ns, key, *facts, is_grave=bool(failed))
        findings.append(finding)
    return Found(findings, since_ns)


DAM_RULES = {
    "excursion": RuleKind(RuleKeys("dam", (), ("above",)), find_events, "dam-exceedance"),
    "dam-verdict": RuleKind(RuleKeys("dam", (), ("verdicts",)), find_events),
}
