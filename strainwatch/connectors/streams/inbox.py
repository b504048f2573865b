"""A stream's folder: its journals, the messages set aside, and its identity at the broker."""

import json
import logging
import os
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock, Timeout

from strainwatch.connectors.streams.incidents import note_incident
from strainwatch.connectors.streams.journal import Journal, append_durably, to_line
from strainwatch.connectors.streams.messages import parse_message
from strainwatch.schemas.errors import InputError, StrainwatchError
from strainwatch.schemas.site import Source
from strainwatch.schemas.stream import JOURNAL_SUFFIX
from strainwatch.schemas.times import to_iso
from strainwatch.schemas.words import plural
from strainwatch.store.folder import write_durably

LOCK_NAME = "listener.lock"
SESSION_NAME = "session.json"
SET_ASIDE_NAME = "set-aside.jsonl"
SET_ASIDE_BYTES = 16 << 20
KEPT_PAYLOAD_BYTES = 64 << 10
# A flood of bad messages fills neither the log nor the journal.
REPORT_EVERY_S = 1.0

log = logging.getLogger(__name__)


class Message(NamedTuple):
    topic: str
    payload: bytes


class Inbox:
    """`prefix` begins each line of the log."""

    def __init__(self, name: str, source: Source, folder: Path, prefix: str = "") -> None:
        self.folder = folder
        self.taken = self.set_aside = 0
        self._name, self._source = name, source
        self._journal = Journal(folder)
        self._reported = 0
        self._reported_s = -REPORT_EVERY_S
        self._last_reason = ""
        self._prefix = prefix
        self._lock_stat: os.stat_result | None = None

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the inbox's lock, which ends with its process at the latest."""
        path = self.folder / LOCK_NAME
        if not self.folder.is_dir():
            write_durably(path, b"")
        try:
            held = FileLock(path).acquire(blocking=False)
        except Timeout:
            raise StrainwatchError(
                f"source {self._name!r}: another listener is using {self.folder}. Stop that one "
                "first. If it is another site's, give each site an mqtt.inbox of its own."
            ) from None
        with held:
            self._lock_stat = path.stat()
            yield

    def is_in_place(self) -> bool:
        """Tell whether the folder is still the one that was locked."""
        try:
            now = (self.folder / LOCK_NAME).stat()
        except FileNotFoundError:
            return False
        return self._lock_stat is not None and os.path.samestat(now, self._lock_stat)

    def read_session(self, earlier_folders: Sequence[Path] = ()) -> dict[str, Any]:
        """Read the session's client id and filters. With none, take an earlier inbox's, or make one.

        The id is random, so that the site file on a second machine does not take these messages.
        """
        paths = (folder / SESSION_NAME for folder in (self.folder, *earlier_folders))
        path = next(filter(Path.exists, paths), None)
        try:
            saved = json.loads(path.read_bytes()) if path else _new_session()
            client_id, filters = str(saved["client_id"]), list(saved["filters"])
            home = Path(saved.get("inbox", ""))
        except (ValueError, KeyError, TypeError):
            raise StrainwatchError(
                f"{path} is damaged. Restore it, or delete it to start a new session at the broker."
            ) from None
        if home != self.folder.absolute():
            if path == self.folder / SESSION_NAME and _is_copy(path, home / SESSION_NAME):
                raise StrainwatchError(
                    f"{path} is a copy of {home / SESSION_NAME}, and would take that inbox's "
                    "messages. Delete the copy, or the other if the site has moved."
                )
            self.write_session(client_id, filters)
        return {"client_id": client_id, "filters": filters}

    def write_session(self, client_id: str, filters: list[str]) -> None:
        session = {"client_id": client_id, "filters": filters, "inbox": str(self.folder.absolute())}
        write_durably(self.folder / SESSION_NAME, json.dumps(session).encode())

    def keep(self, messages: Sequence[Message]) -> None:
        """Put each message on disk, in the journal or set aside, before returning."""
        lines, refused = [], []
        for topic, payload in messages:
            try:
                lines.append(to_line(parse_message(topic, payload, self._source, self._on_text)))
            # Whatever one message does to the parser, those behind it must get through.
            except Exception as error:
                reason = str(error) if isinstance(error, InputError) else f"it gave {error!r}."
                refused.append(_set_aside_line(topic, payload, reason))
                self._last_reason = f"on topic {topic[:200]!r}: {reason}"
        # The bounded file first, as a failure has the whole batch written again.
        if refused:
            self._put_aside(refused)
        if lines:
            self._journal.append(b"".join(lines))
        self.taken += len(lines)
        self.set_aside += len(refused)
        if time.monotonic() - self._reported_s >= REPORT_EVERY_S:
            self.report()

    def report(self) -> None:
        """Tell the log, the journal and the inbox's incidents what has been set aside."""
        if count := self.set_aside - self._reported:
            note_incident(self.folder, "set-aside", count=count)
            record = {"set_aside": count, "time_ns": time.time_ns(), "last": self._last_reason}
            self._journal.append(to_line(record))
            self._reported, self._reported_s = self.set_aside, time.monotonic()
            aside = f"{plural(count, 'message')} in {self.folder / SET_ASIDE_NAME}"
            label = self._prefix + self._name
            log.warning("%s: set aside %s, the last %s", label, aside, self._last_reason)

    def _on_text(self, topic: str, key: str) -> None:
        _tell_left_out(self._prefix, topic, key)

    def _put_aside(self, lines: list[bytes]) -> None:
        path = self.folder / SET_ASIDE_NAME
        if path.exists() and path.stat().st_size > SET_ASIDE_BYTES:
            path.replace(path.with_suffix(".old.jsonl"))
        (append_durably if path.exists() else write_durably)(path, b"".join(lines))


def _new_session() -> dict[str, Any]:
    return {"client_id": f"strainwatch{uuid.uuid4().hex[:12]}", "filters": []}


def _is_copy(path: Path, original: Path) -> bool:
    try:
        ids = {json.loads(each.read_bytes())["client_id"] for each in (path, original)}
        return original.is_absolute() and len(ids) == 1 and not path.samefile(original)
    except (OSError, ValueError, KeyError, TypeError):
        return False


def has_journals(folder: Path) -> bool:
    return any(folder.glob(f"*{JOURNAL_SUFFIX}"))


@lru_cache(10_000)
def _tell_left_out(prefix: str, topic: str, key: str) -> None:
    log.warning("%s%r on %r holds text, which is left out.", prefix, key, topic)


def _set_aside_line(topic: str, payload: bytes, reason: str) -> bytes:
    record = {
        "received": to_iso(time.time_ns()),
        "topic": topic,
        "reason": reason,
        "bytes": len(payload),
        "payload": payload[:KEPT_PAYLOAD_BYTES].decode(errors="backslashreplace"),
    }
    return json.dumps(record).encode() + b"\n"
