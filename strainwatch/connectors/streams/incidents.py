"""The inbox's list of the times when messages were refused or lost."""

import json
import time
from pathlib import Path
from typing import Literal, NamedTuple

from strainwatch.schemas.times import DAY_NS, HOUR_NS
from strainwatch.store.folder import write_durably

INCIDENTS_NAME = "incidents.json"
KEPT_NS = 7 * DAY_NS

Cause = Literal["set-aside", "no-session", "qos-0", "inbox-gone"]

# So long after an incident is noted, more of its cause adds to it. A flood is then one alert,
# and a trickle that was acknowledged cannot hide a flood for good.
_OPEN_NS: dict[Cause, int] = {
    "set-aside": DAY_NS,
    "no-session": HOUR_NS,
    "qos-0": DAY_NS,
    "inbox-gone": HOUR_NS,
}


class Incident(NamedTuple):
    cause: Cause
    noted_ns: int
    start_ns: int
    end_ns: int
    times: int


def read_incidents(folder: Path, now_ns: int) -> list[Incident]:
    """Read those of the last week, oldest first. A damaged file raises ValueError."""
    try:
        entries = json.loads((folder / INCIDENTS_NAME).read_bytes())
        incidents = [
            Incident(each["cause"], *(int(each[key]) for key in Incident._fields[1:]))
            for each in entries
            if each["cause"] in _OPEN_NS
        ]
    except FileNotFoundError:
        return []
    except (KeyError, TypeError):
        raise ValueError("not a list of incidents") from None
    return [each for each in incidents if now_ns - each.end_ns < KEPT_NS]


def note_incident(folder: Path, cause: Cause, start_ns: int | None = None, count: int = 1) -> None:
    """Add what has just ended. The list is read anew, as deleting it is how a person clears it."""
    now_ns = time.time_ns()
    try:
        incidents = read_incidents(folder, now_ns)
    except ValueError:
        incidents = []
    for at, each in enumerate(incidents):
        if each.cause == cause and 0 <= now_ns - each.noted_ns < _OPEN_NS[cause]:
            incidents[at] = each._replace(end_ns=now_ns, times=each.times + count)
            break
    else:
        incidents.append(Incident(cause, now_ns, min(start_ns or now_ns, now_ns), now_ns, count))
    entries = [each._asdict() for each in incidents]
    write_durably(folder / INCIDENTS_NAME, json.dumps(entries).encode())
