"""Alerts in words that can be acted on from a phone, in messages as long as a service takes."""

from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple
from urllib.parse import quote

from strainwatch.results.alerts import SEVERITIES
from strainwatch.schemas.site import Site
from strainwatch.schemas.words import address_name, figure, percent, plural, when

# Of one rule in one run, the gravest and newest go singly and the rest in lists.
SINGLE_MESSAGES = 20
LIST_LINES = 25

Alert = dict[str, Any]
Occasion = Literal["alert", "reminder", "all-clear"]


class Message(NamedTuple):
    title: str
    body: str
    severity: str
    alerts: Sequence[Alert] = ()


def messages(site_name: str, due: Sequence[tuple[Alert, Occasion]], room: int) -> Iterator[Message]:
    """Word what is due to one recipient. Title and body together have at most `room` characters."""
    ranked = sorted(due, key=lambda each: (-SEVERITIES.index(each[0]["severity"]), each[0]["time"]))
    ranked.sort(key=lambda each: each[1] == "alert")
    for alert, occasion in sorted(ranked[-SINGLE_MESSAGES:], key=lambda each: each[0]["time"]):
        yield _single(site_name, alert, occasion, room)
    yield from _lists(site_name, ranked[:-SINGLE_MESSAGES], room)


def alert_link(site: Site, alert_id: str) -> str | None:
    """The alert's page in the live view, if the site file gives that an address."""
    url = site.site.dashboard
    return url and f"{url}/sites/{quote(address_name(site.name))}/alerts/{alert_id}"


def plain_message(title: str, body: str, severity: str, room: int) -> Message:
    title = _cut(title, room // 3)
    return Message(title, _cut(body, room - len(title)), severity)


def _cut(text: str, most: int) -> str:
    return text if len(text) <= most else text[: max(most - 3, 0)] + "..."


def _single(site_name: str, alert: Alert, occasion: Occasion, room: int) -> Message:
    state, summary, severity = alert["severity"].upper(), alert["summary"], alert["severity"]
    facts = {
        "Before": alert["was"],
        "Structure": site_name,
        "Subject": alert["subject"],
        "Value": None if alert["value"] is None else figure(alert["value"], 4),
        "Threshold": None if alert["threshold"] is None else f"{alert['threshold']:g}",
        "Time": f"{when(alert['time'])} UTC",
        "Coverage of the record": None if alert["coverage"] is None else percent(alert["coverage"]),
        "Suspect data involved": {True: "YES", False: "no"}.get(alert["suspect"]),
        "Provisional": "some stored data could not be used" if alert["provisional"] else None,
        "Since then": "it no longer holds" if alert["resolved"] else None,
        "See": alert.get("link"),
        "Rule": alert["rule"],
        "Alert id": alert["id"],
    }
    if occasion == "all-clear":
        state, summary, severity = "ALL CLEAR", f"This no longer holds: {summary}", "info"
        if alert.get("ending"):
            state, summary, severity = "GONE UNREAD", alert["ending"], alert["severity"]
        facts = {name: facts[name] for name in ("Structure", "Subject", "Rule", "Alert id")}
        facts = {"Resolved": f"{when(alert['resolved_at'])} UTC"} | facts
    elif occasion == "reminder":
        state = f"Reminder, {state}"
    elif alert["was"]:
        state = f"Worse, {state}"
    title = f"[{state}] {site_name}: {alert['subject']}, {alert['on'].replace('-', ' ')}"
    title = _cut(title, room // 3)
    room -= len(title)
    # The facts give way to the summary as far as half the room, but the id never does.
    chief = "Value", "Time", "Provisional", "Since then"
    for kept in (facts, (*chief, "See", "Alert id"), (*chief, "Alert id"), ("Alert id",)):
        tail = "\n" + "".join(f"\n{name}: {facts[name]}" for name in kept if facts.get(name))
        if len(tail) + min(len(summary), room // 2) <= room:
            break
    return Message(title, _cut(summary, room - len(tail)) + tail, severity, [alert])


def _lists(site_name: str, due: Sequence[tuple[Alert, Occasion]], room: int) -> Iterator[Message]:
    name = _cut(site_name, room // 4)
    room -= len(f"{name}: {LIST_LINES} more alerts")
    groups: list[list[tuple[Alert, str]]] = []
    free = 0
    for alert, occasion in due:
        said = "All clear, " * (occasion == "all-clear") + f"{when(alert['time'])} UTC"
        summary = alert["summary"]
        if occasion == "all-clear" and alert.get("ending"):
            said, summary = f"{when(alert['time'])} UTC", alert["ending"]
        tail = f" ({alert['id']})"
        line = _cut(f"{said}, {alert['subject']}: {summary}", room - len(tail)) + tail
        if len(line) > free or len(groups[-1]) == LIST_LINES:
            groups.append([])
            free = room
        groups[-1].append((alert, line))
        free -= len(line) + 1
    for group in groups:
        listed, lines = zip(*group, strict=True)
        severity = min((each["severity"] for each in listed), key=SEVERITIES.index)
        title = f"{name}: {plural(len(listed), 'more alert')}"
        yield Message(title, "\n".join(lines), severity, listed)
