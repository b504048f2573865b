"""Bringing the alerts on record in line with what the rules find, inside the caller's transaction."""

import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from sqlalchemy import Connection, Row, func, select

from strainwatch.alerts.matching import gathered_spans, match
from strainwatch.alerts.record_rules import DAMAGED_FILES, RECORD_RULES
from strainwatch.analyses.rules import Finding, Found, Review, RuleKind, Watch
from strainwatch.record.losses import losses
from strainwatch.schemas.alert import AlertRule
from strainwatch.schemas.errors import chosen
from strainwatch.schemas.section import fingerprint
from strainwatch.schemas.site import Site
from strainwatch.store.alert_schema import alerts, deliveries, watches
from strainwatch.store.database import upsert_rows

ON_INPUT = ("held-data", "refused-input")
ON_RUN = ("failed-run",)
_NOT_ON_HISTORY = {"lost-history", *ON_RUN}
# These watch a source that the site file names, and see all that it has.
_ON_SOURCES = ("silent-source", *ON_INPUT)


def review_alerts(review: Review, only: Collection[str] | None = None) -> None:
    """Raise, update and resolve the alerts of some kinds of rule, or of all but those on the run."""
    connection = review.connection
    of_analyses = {on: kind for each in review.plan.analyses for on, kind in each.rules.items()}
    every = of_analyses | RECORD_RULES
    kinds = {on: every[on] for on in only or every if only or on not in ON_RUN}
    rows = connection.execute(select(watches).where(watches.c.kind.in_(kinds)))
    known = {(row.rule, row.subject, row.kind): row.fingerprint for row in rows}
    watched = _watched(review.plan.site, kinds)
    wanted = {(name, subject, rule.on): rule for name, rule, subject in watched}
    # Figures that lack history are no ground for resolving. Once they have it, all is looked at again.
    is_lacking = bool(kinds.keys() - _NOT_ON_HISTORY and losses(connection, review.plan.site))
    is_whole_again = not only and not is_lacking and _was_lacking(connection)
    for key in known.keys() - wanted.keys():
        if is_lacking and key[2] not in _NOT_ON_HISTORY:
            continue
        this = (column == value for column, value in zip(watches.primary_key, key, strict=True))
        connection.execute(watches.delete().where(*this))
        gone = alerts.update().where(*_of(*key), alerts.c.resolved_ns.is_(None))
        connection.execute(gone.values(resolved_ns=time.time_ns()))
    edited = []
    for (name, subject, kind), rule in wanted.items():
        mark = fingerprint(rule.condition())
        watch = Watch(
            name, rule, subject, is_whole_again or known.get((name, subject, kind)) != mark
        )
        if watch.is_new:
            edited.append({"rule": name, "subject": subject, "kind": kind, "fingerprint": mark})
        if (found := kinds[kind].find(review, watch)) is not None:
            may_resolve = not is_lacking or kind in _NOT_ON_HISTORY or kind in _ON_SOURCES
            _reconcile(connection, review.plan.site, watch, found, may_resolve)
    upsert_rows(connection, watches, edited)


def _was_lacking(connection: Connection) -> bool:
    lacking = alerts.c.kind == "lost-history", alerts.c.key != DAMAGED_FILES
    return bool(
        connection.execute(
            select(alerts.c.id).where(*lacking, alerts.c.resolved_ns.is_(None))
        ).first()
    )


def _watched(site: Site, kinds: Mapping[str, RuleKind]) -> Iterator[tuple[str, AlertRule, str]]:
    """Each rule with each thing it watches, and the standing rules with what is left."""

    def subjects(rule: AlertRule) -> list[str]:
        if (noun := kinds[rule.on].keys.watches) is None:
            return [site.name]
        return chosen(noun, rule.narrowed_to(noun), site.table(f"{noun}s"))

    covered = set()
    for name, rule in site.alerts.items():
        for subject in subjects(rule) if rule.on in kinds else ():
            # A rule with a threshold leaves the lesser events to the standing one.
            covered.add((rule.on, subject) if rule.above is None else None)
            yield name, rule, subject
    for on, kind in kinds.items():
        if kind.standing_name:
            rule = AlertRule.model_construct(on=on)
            left = (subject for subject in subjects(rule) if (on, subject) not in covered)
            yield from ((kind.standing_name, rule, subject) for subject in left)


def _of(rule: str, subject: str, kind: str) -> tuple[Any, ...]:
    return alerts.c.rule == rule, alerts.c.subject == subject, alerts.c.kind == kind


def _reconcile(
    connection: Connection, site: Site, watch: Watch, found: Found, may_resolve: bool
) -> None:
    own = _of(watch.name, watch.subject, watch.rule.on)
    first_ns = min((finding.start_ns for finding in found.findings), default=None)
    relevant = alerts.c.resolved_ns.is_(None) & (alerts.c.end_ns >= found.since_ns)
    if first_ns is not None:
        lasting = {finding.key for finding in found.findings if finding.lasts}
        relevant |= (alerts.c.end_ns >= first_ns) | (alerts.c.resolved_ns.is_(None) & bool(lasting))
    query = select(alerts).where(*own, relevant).order_by(alerts.c.start_ns)
    on_record = connection.execute(query).all()
    matched, new = match(on_record, found)

    now_ns = time.time_ns()
    for row in on_record:
        if row.id in matched:
            # Events that were one and are two again each go back to their own alert.
            its_own = [each for each in matched[row.id] if not _is_anothers(each, row, on_record)]
            finding = _together(its_own or matched[row.id])
            change = {
                "start_ns": min(row.start_ns, finding.start_ns),
                "end_ns": max(row.end_ns, finding.end_ns),
                "spans": row.spans and gathered_spans(matched[row.id], row.spans),
                "resolved_ns": (row.resolved_ns or now_ns) if finding.is_over else None,
            }
            # The findings at hand may be only the latest part of what the alert tells of.
            is_whole = finding.lasts or row.start_ns >= found.since_ns
            if (is_whole and may_resolve) or _excess(finding) > _excess(row):
                change |= _facts(finding, watch.rule)
                if finding.is_grave and not row.is_grave:
                    change |= _send_again(connection, row.id)
        elif may_resolve and row.resolved_ns is None and row.end_ns >= found.since_ns:
            change = {"resolved_ns": now_ns}
        else:
            continue
        if any(getattr(row, name) != value for name, value in change.items()):
            connection.execute(alerts.update().where(alerts.c.id == row.id).values(change))

    gathered = [finding for finding in new if finding.weight is not None]
    if gathered:
        new = [*(finding for finding in new if finding.weight is None), _together(gathered)]
    for finding in new:
        raised = {
            "id": _free_id(connection, site, watch),
            **{"rule": watch.name, "subject": watch.subject, "kind": watch.rule.on},
            **{name: getattr(finding, name) for name in ("key", "start_ns", "end_ns", "time_ns")},
            "spans": None if finding.weight is None else gathered_spans(gathered),
            **{"raised_ns": now_ns, "resolved_ns": now_ns if finding.is_over else None},
            "has_targets": bool(watch.rule.notify),
            **dict.fromkeys(("is_delivered", "is_announced"), False),
        }
        connection.execute(alerts.insert(), raised | _facts(finding, watch.rule))


def _free_id(connection: Connection, site: Site, watch: Watch) -> str:
    own = _of(watch.name, watch.subject, watch.rule.on)
    number = connection.execute(select(func.count()).where(*own)).scalar_one()
    while True:
        # A source that takes a name back has alerts that were numbered under another.
        alert_id = fingerprint([site.name, watch.name, watch.rule.on, watch.subject, number])[:10]
        if not connection.execute(select(alerts.c.id).where(alerts.c.id == alert_id)).first():
            return alert_id
        number += 1


def _is_anothers(finding: Finding, row: Row, on_record: Sequence[Row]) -> bool:
    during = range(finding.start_ns, finding.end_ns + 1)
    if finding.weight is not None or finding.lasts or row.time_ns in during:
        return False
    return any(each.key == row.key and each.time_ns in during for each in on_record)


def _excess(told: Finding | Row) -> float:
    return abs((told.value or 0.0) - (told.threshold or 0.0))


def _send_again(connection: Connection, alert_id: str) -> dict[str, Any]:
    """Make an alert new again: whoever acknowledged an earthquake's start has not seen it fail."""
    connection.execute(deliveries.delete().where(deliveries.c.alert_id == alert_id))
    return {"is_delivered": False, "is_announced": False, "acknowledged_ns": None}


def _together(findings: list[Finding]) -> Finding:
    return replace(
        max(findings, key=lambda each: (each.weight or each.value or 0, -each.time_ns)),
        start_ns=min(each.start_ns for each in findings),
        end_ns=max(each.end_ns for each in findings),
        is_over=all(each.is_over for each in findings),
    )


def _facts(finding: Finding, rule: AlertRule) -> dict[str, Any]:
    severity = rule.severity or ("critical" if finding.is_grave else "warning")
    names = ("summary", "value", "threshold", "coverage", "is_suspect", "is_grave")
    return {name: getattr(finding, name) for name in names} | {"severity": severity}
