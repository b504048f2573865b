"""What the inboxes tell of a site's streams, for `status` and the alerts. It only reads."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, NamedTuple

from strainwatch.connectors.streams.heartbeat import HEARTBEAT_NAME, read_beat
from strainwatch.connectors.streams.incidents import INCIDENTS_NAME, Incident, read_incidents
from strainwatch.schemas.site import Site
from strainwatch.schemas.stream import Mqtt, default_inbox
from strainwatch.schemas.words import moment, plural

Kind = Literal["bad-messages", "lost-session", "stopped"]

_SENTENCES = {
    "set-aside": "{messages} could not be read, {span}. See set-aside.jsonl in {folder} for the "
    "reasons, and mend the publisher or the source's mqtt table.",
    "no-session": "the broker had no session for the listener ({times}), so what was published "
    "while it was away, {span}, is lost. Turn on the broker's persistence, and fill the gap from "
    "the logger's files.",
    "qos-0": "the listener was away ({times}), {span}, and what was published at QoS 0 meanwhile "
    "is lost. Publish at QoS 1, and fill the gap from the logger's files.",
    "inbox-gone": "its inbox was deleted, moved or changed ({times}), {span}. Journals that no run "
    "had taken are missing: copy them into {folder}.",
}


class Trouble(NamedTuple):
    """One occurrence, whose `key` stays the same while it grows or lasts.

    A "stopped" one `lasts`, and its `end_ns` is now. The others are over, and are listed for a week.
    """

    source: str
    key: str
    sentence: str
    start_ns: int
    end_ns: int
    lasts: bool
    kind: Kind


def stream_troubles(site: Site, now_ns: int | None = None) -> list[Trouble]:
    """List what keeps, or lately kept, the messages of a site's streams from being taken."""
    now_ns = now_ns or time.time_ns()
    troubles: list[Trouble] = []
    for name, source in site.sources.items():
        if source.mqtt is None:
            continue
        folders = inbox_folders(site, name)
        try:
            troubles += _stoppage(site, name, source.mqtt, folders[0], now_ns)
            for folder in folders:
                troubles += (_past(name, folder, each) for each in read_incidents(folder, now_ns))
        except OSError as error:
            words = f"{error.filename} cannot be read ({error.strerror}). Give this user access."
            troubles.append(_lasting(name, "unreadable", words, now_ns, now_ns))
        except ValueError:
            words = f"{INCIDENTS_NAME} in its inbox is damaged, and may hide losses. Delete it."
            troubles.append(_lasting(name, "damaged", words, now_ns, now_ns))
    return troubles


def inbox_folders(site: Site, name: str) -> list[Path]:
    """List a stream's inbox, and then those of the source's earlier names."""
    source = site.sources[name]
    assert source.mqtt is not None
    earlier = source.was if source.mqtt.inbox == default_inbox(name) else ()
    inboxes = [source.mqtt.inbox, *map(default_inbox, earlier)]
    return [site.folder / Path(each).expanduser() for each in inboxes]


def stream_name(mqtt: Mqtt) -> str:
    return f"{', '.join(mqtt.filters)} on {mqtt.broker}"


def _stoppage(site: Site, name: str, mqtt: Mqtt, folder: Path, now_ns: int) -> Iterator[Trouble]:
    beat = read_beat(folder, now_ns)
    if beat is None:
        return
    if beat.site_file not in ("", site.path.name) and beat.stream != stream_name(mqtt):
        words = (
            f"its inbox {folder} gets another stream's messages, from the listener of "
            f"{beat.site_file}. Give each site an mqtt.inbox of its own."
        )
        yield _lasting(name, "shared", words, now_ns, now_ns)
    elif beat.since_ns and now_ns >= beat.due_ns:
        words = f"the stream has been interrupted since {moment(beat.since_ns)}: {beat.fault}"
        if not beat.fault:
            words = (
                f"its listener has given no sign since {moment(beat.alive_ns)}. Start `strainwatch "
                f"listen`, or check that it can write to {folder}. If it is meant to be off, delete "
                f"{HEARTBEAT_NAME} there."
            )
        yield _lasting(name, str(beat.since_ns), words, beat.since_ns, now_ns)


def _lasting(name: str, mark: str, words: str, start_ns: int, now_ns: int) -> Trouble:
    sentence = f"Source {name!r}: {words}"
    return Trouble(name, f"stopped:{name}:{mark}", sentence, start_ns, now_ns, True, "stopped")


def _past(name: str, folder: Path, incident: Incident) -> Trouble:
    cause, noted_ns, start_ns, end_ns, times = incident
    start, end = moment(start_ns), moment(end_ns)
    words = _SENTENCES[cause].format(
        messages=plural(times, "message"),
        times="once" if times == 1 else plural(times, "time"),
        span=f"at {end}" if start == end else f"from {start} to {end}",
        folder=folder,
    )
    kind: Kind = "bad-messages" if cause == "set-aside" else "lost-session"
    key = f"{cause}:{name}:{noted_ns}"
    return Trouble(name, key, f"Source {name!r}: {words}", start_ns, end_ns, False, kind)
