"""Sending alerts from the outbox. An alert is marked only after it has arrived, so it may arrive
twice after a crash, with the same id, but never not at all."""

import time
from collections.abc import Callable, Iterator
from typing import Any

from pydantic import SecretStr
from sqlalchemy import Connection, select

from strainwatch.alerts.wording import Alert, digest, message
from strainwatch.connectors.notifier import send
from strainwatch.results.alerts import list_alerts
from strainwatch.schemas.alert import AlertRule
from strainwatch.schemas.errors import UsageError, chosen
from strainwatch.schemas.section import fingerprint
from strainwatch.schemas.site import Site
from strainwatch.schemas.site_file import key_path
from strainwatch.schemas.times import HOUR_NS
from strainwatch.store.alert_schema import alerts, deliveries
from strainwatch.store.database import in_chunks, upsert_rows
from strainwatch.store.store import Store, open_store

# Of one rule in one run, the newest go singly and the rest in lists.
SINGLE_MESSAGES = 20
DIGEST_LINES = 25
# A target that fails this often is left until the next run, so that it cannot stall this one.
FAILURES_A_RUN = 3

_IS_OPEN = alerts.c.resolved_ns.is_(None) & alerts.c.acknowledged_ns.is_(None)


def targets(name: str, rule: AlertRule) -> Iterator[tuple[str, SecretStr]]:
    for index, target in enumerate(rule.notify):
        yield key_path("alerts", name, "notify", index), target


def deliver_due(store: Store, site: Site) -> list[str]:
    """Send what is due, and return why some did not arrive. Those are tried again on every run."""
    notifying = ((name, rule) for name, rule in site.alerts.items() if rule.notify)
    errors = [error for each in notifying for error in _deliver_rule(store, site, *each)]
    return list(dict.fromkeys(errors))


def _deliver_rule(store: Store, site: Site, name: str, rule: AlertRule) -> list[str]:
    # One that was raised with nobody to tell is sent later only if it is still open.
    waiting = alerts.c.rule == name, _IS_OPEN | (alerts.c.has_targets & ~alerts.c.is_delivered)
    with store.reading() as connection:
        listed = list_alerts(connection, *waiting)
        sent = select(deliveries).join(alerts, alerts.c.id == deliveries.c.alert_id).where(*waiting)
        sent_ns = {(row.alert_id, row.target): row.sent_ns for row in connection.execute(sent)}
    errors: dict[str, list[str]] = {}
    for key, target in targets(name, rule):
        url = target.get_secret_value()
        marks = {each["id"]: fingerprint([each["id"], url]) for each in listed}
        last_ns = {alert_id: sent_ns.get((alert_id, mark)) for alert_id, mark in marks.items()}
        due = [each for each in listed if _is_due(each, rule, last_ns[each["id"]])]
        failures: list[str] = []
        for group, (title, body) in _messages(site, due, last_ns):
            is_given_up, severity = len(failures) >= FAILURES_A_RUN, group[0]["severity"]
            error = failures[-1] if is_given_up else send(target, key, title, body, severity)
            if error:
                failures.append(error)
                for each in group:
                    errors.setdefault(each["id"], []).append(error)
                continue
            with store.writing() as connection:
                rows = [
                    {"alert_id": each["id"], "target": marks[each["id"]], "sent_ns": time.time_ns()}
                    for each in group
                ]
                upsert_rows(connection, deliveries, rows)
    _record_outcome(store, listed, {alert_id: "; ".join(some) for alert_id, some in errors.items()})
    return [error for some in errors.values() for error in some]


def _is_due(alert: Alert, rule: AlertRule, last_ns: int | None) -> bool:
    if last_ns is None and not alert["delivered"]:
        return True
    if rule.remind_hours is None or alert["resolved"] or alert["acknowledged"]:
        return False
    return last_ns is None or time.time_ns() - last_ns >= rule.remind_hours * HOUR_NS


def _messages(
    site: Site, due: list[Alert], last_ns: dict[str, int | None]
) -> Iterator[tuple[list[Alert], tuple[str, str]]]:
    by_time = sorted(due, key=lambda each: each["time"])
    for alert in by_time[-SINGLE_MESSAGES:]:
        yield [alert], message(site.name, alert, is_reminder=last_ns[alert["id"]] is not None)
    for group in in_chunks(by_time[:-SINGLE_MESSAGES], DIGEST_LINES):
        yield group, digest(site.name, group)


def _record_outcome(store: Store, listed: list[Alert], errors: dict[str, str]) -> None:
    rows = []
    for each in listed:
        error, was_delivered = errors.get(each["id"]), each["delivered"]
        if error != each["delivery_error"] or not was_delivered:
            is_delivered = was_delivered or error is None
            rows.append({"id": each["id"], "is_delivered": is_delivered, "delivery_error": error})
    if rows:
        with store.writing() as connection:
            upsert_rows(connection, alerts, rows)


def send_unrecorded(site: Site, reason: str) -> list[str]:
    """Tell of a failed run where the catalog cannot be written, and so there is no outbox."""
    title = f"[FAILED RUN] {site.name}"
    body = f"The run failed, and could not record that in its store: {reason}"
    errors = (
        send(target, key, title, body, rule.severity or "warning")
        for name, rule in site.alerts.items()
        if rule.on == "failed-run"
        for key, target in targets(name, rule)
    )
    return list(filter(None, errors))


def announce_alerts(store: Store, announce: Callable[[dict[str, Any]], None]) -> None:
    """Hand each alert once to the orchestrator, which keeps no promise that it arrives."""
    with store.reading() as connection:
        listed = list_alerts(connection, ~alerts.c.is_announced)
    for alert in listed:
        announce(alert)
    if rows := [{"id": each["id"], "is_announced": True} for each in listed]:
        with store.writing() as connection:
            upsert_rows(connection, alerts, rows)


def send_tests(site: Site, names: list[str]) -> Iterator[tuple[str, str | None]]:
    """Send a test to the targets of some rules, or of all. Yields each one's key and error."""
    rules = [chosen("alert rule", name, site.alerts)[0] for name in names] or list(site.alerts)
    addressed = [(name, *target) for name in rules for target in targets(name, site.alerts[name])]
    if not addressed:
        raise UsageError(f'{site.path}: nobody is to be told. Give a rule notify = ["URL"]')
    for name, key, target in addressed:
        body = f"This is a test of the rule {name!r} of {site.name}. Nothing is wrong."
        yield key, send(target, key, f"[TEST] {site.name}", body, "info")


def acknowledge(site: Site, alert_ids: list[str], note: str | None) -> None:
    """Mark alerts as seen by a person, which ends their reminders."""
    with open_store(site) as store, store.writing() as connection:
        for alert_id in alert_ids:
            _acknowledge(connection, alert_id, note)


def _acknowledge(connection: Connection, alert_id: str, note: str | None) -> None:
    this = alerts.c.id == alert_id
    row = connection.execute(select(alerts.c.acknowledged_ns, alerts.c.note).where(this)).first()
    if row is None:
        mend = "`strainwatch alerts SITE --all` lists them."
        raise UsageError(f"there is no alert {alert_id!r}. {mend}")
    notes = "\n".join(filter(None, [row.note, note])) or None
    seen_ns = row.acknowledged_ns or time.time_ns()
    connection.execute(alerts.update().where(this).values(acknowledged_ns=seen_ns, note=notes))
