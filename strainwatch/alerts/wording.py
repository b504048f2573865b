"""An alert in words that can be acted on from a phone."""

from collections.abc import Sequence
from typing import Any

from strainwatch.schemas.words import figure, percent, plural, when

Alert = dict[str, Any]


def message(site_name: str, alert: Alert, is_reminder: bool = False) -> tuple[str, str]:
    """Word one alert as a message's title and body."""
    state = "Reminder, " * is_reminder + alert["severity"].upper()
    title = f"[{state}] {site_name}: {alert['subject']}, {alert['on'].replace('-', ' ')}"
    facts = {
        "Structure": site_name,
        "Subject": alert["subject"],
        "Value": None if alert["value"] is None else figure(alert["value"], 4),
        "Threshold": None if alert["threshold"] is None else f"{alert['threshold']:g}",
        "Time": f"{when(alert['time'])} UTC",
        "Coverage of the record": None if alert["coverage"] is None else percent(alert["coverage"]),
        "Suspect data involved": {True: "YES", False: "no"}.get(alert["suspect"]),
        "Since then": "it no longer holds" if alert["resolved"] else None,
        "Rule": alert["rule"],
        "Alert id": alert["id"],
    }
    lines = [f"{name}: {fact}" for name, fact in facts.items() if fact is not None]
    return title, "\n".join([alert["summary"], "", *lines])


def digest(site_name: str, alerts: Sequence[Alert]) -> tuple[str, str]:
    lines = [
        f"{when(each['time'])} UTC, {each['subject']}: {each['summary']} ({each['id']})"
        for each in alerts
    ]
    return f"{site_name}: {plural(len(alerts), 'more alert')}", "\n".join(lines)
