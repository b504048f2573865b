"""The file in which a listener says that it is alive, and why it takes no messages."""

import json
import time
from contextlib import suppress
from pathlib import Path

from pydantic import BaseModel

from strainwatch.schemas.times import MINUTE_NS

HEARTBEAT_NAME = "listener.json"
BEAT_S = 30.0
# A restart or a short outage is over within this, and the broker queues meanwhile.
GRACE_NS = 10 * MINUTE_NS
FAULT_LENGTH = 600
_FILE_BYTES = 4096


class Beat(BaseModel):
    """`since_ns` is when messages stopped, and `due_ns` when that needs a person. Both are 0 if not."""

    alive_ns: int
    site_file: str = ""
    stream: str = ""
    fault: str = ""
    since_ns: int = 0
    due_ns: int = 0
    has_qos_0: bool = False


def read_beat(folder: Path, now_ns: int) -> Beat | None:
    """Read the last beat, if any. One that is overdue comes back as a stoppage with no `fault`."""
    path = folder / HEARTBEAT_NAME
    try:
        stat, text = path.stat(), path.read_bytes()
    except FileNotFoundError:
        return None
    try:
        beat = Beat.model_validate(json.loads(text))
    except ValueError:
        beat = Beat(alive_ns=stat.st_mtime_ns)
    # A copy may keep the time of modification, but not the other.
    placed_ns = max(stat.st_mtime_ns, stat.st_ctime_ns)
    is_restored = placed_ns - beat.alive_ns > GRACE_NS
    if is_restored or abs(now_ns - placed_ns) > GRACE_NS:
        beat.fault, beat.since_ns = "", beat.since_ns or beat.alive_ns
        beat.due_ns = placed_ns + GRACE_NS
    return beat


class Heartbeat:
    """Writes the beats of the listener that holds the inbox's lock."""

    def __init__(self, folder: Path, site_file: str, stream: str) -> None:
        now_ns = time.time_ns()
        self._path = folder / HEARTBEAT_NAME
        self._written_s = 0.0
        # A stoppage goes on through a restart, until the listener has subscribed.
        beat = self.beat = read_beat(folder, now_ns) or Beat(alive_ns=now_ns)
        beat.site_file, beat.stream = site_file, stream
        beat.since_ns = beat.since_ns or beat.alive_ns
        self.fail(beat.fault or "the listener has yet to reach its broker.")

    def fail(self, fault: str, needs_person: bool = False) -> None:
        """Say why no messages are taken. Unless it `needs_person`, it has time to pass."""
        beat, now_ns = self.beat, time.time_ns()
        due_ns = now_ns if needs_person else now_ns + GRACE_NS
        beat.fault, beat.since_ns = fault[:FAULT_LENGTH], beat.since_ns or now_ns
        beat.due_ns = min(beat.due_ns or due_ns, due_ns)
        self.write()

    def recover(self) -> None:
        if self.beat.since_ns:
            self.beat.fault, self.beat.since_ns, self.beat.due_ns = "", 0, 0
            self.write()

    def tick(self) -> None:
        if time.monotonic() - self._written_s >= BEAT_S:
            self.write()

    def write(self) -> None:
        """Overwrite the file in place, which a full disk allows. If not, its age tells."""
        self.beat.alive_ns, self._written_s = time.time_ns(), time.monotonic()
        text = json.dumps(self.beat.model_dump()).encode().ljust(_FILE_BYTES)
        with suppress(OSError), self._path.open("r+b" if self._path.exists() else "wb") as file:
            file.write(text)
            file.truncate()
