"""One source's listener: from its broker to its inbox, through whatever fails on the way."""

import logging
import threading
import time
from contextlib import ExitStack, closing, suppress
from typing import Any

from strainwatch.connectors.streams.broker import (
    Access,
    Connection,
    Disconnected,
    Refused,
    prepare_access,
)
from strainwatch.connectors.streams.heartbeat import Heartbeat
from strainwatch.connectors.streams.inbox import SESSION_NAME, Inbox, Message, has_journals
from strainwatch.connectors.streams.incidents import Cause, note_incident
from strainwatch.connectors.streams.troubles import inbox_folders, stream_name
from strainwatch.schemas.errors import StrainwatchError, UsageError
from strainwatch.schemas.site import Site
from strainwatch.schemas.site_file import key_path
from strainwatch.schemas.stream import Address
from strainwatch.schemas.times import MINUTE_NS
from strainwatch.schemas.words import plural

FIRST_RETRY_S = 0.25
LONGEST_RETRY_S = 10.0
# Two clients with one id throw each other off sooner than this.
STEADY_S = 30.0
BREAKS_IN_A_ROW = 3
# A restart takes less, and who publishes at QoS 0 has accepted that much.
QOS_0_GAP_NS = MINUTE_NS

log = logging.getLogger(__name__)

# Who in this process uses each session at a broker.
_sessions: dict[tuple[Address, str], "Listener"] = {}


class _InboxGoneError(Exception):
    """The folder was deleted or moved, so what is written to its path may never be read."""


def _general_mend(error: Exception) -> str:
    if isinstance(error, OSError):
        return " Free some space, or give the listener's user access."
    is_away = type(error) is Disconnected and "Check" not in str(error)
    return " See that the broker runs and can be reached." if is_away else ""


class Listener:
    """Runs until `stop` is set. `prefix` begins each line of the log.

    One that `must_start` raises what only a person can mend, until it has first subscribed.
    """

    def __init__(self, site: Site, name: str, prefix: str = "", must_start: bool = False) -> None:
        source = site.sources[name]
        assert source.mqtt is not None
        folder, *self._earlier_folders = inbox_folders(site, name)
        self.inbox = Inbox(name, source, folder, prefix)
        self.stop = threading.Event()
        self.settings = (source.mqtt, source.timezone, source.time_unit, source.format, prefix)
        self._site, self._name, self._mqtt = site, name, source.mqtt
        self._label, self._must_start = prefix + name, must_start
        self._session: dict[str, Any] = {}
        self._unnoted: dict[Cause, int | None] = {}
        self._unwritten: list[Message] = []
        self._claims = ExitStack()
        self._breaks = 0
        self._last_warning = ""

    def follow(self, earlier: "Listener") -> None:
        """Go on from the listener that this source had before its settings were edited."""
        folder = earlier.inbox.folder
        self._unnoted, self._unwritten = earlier._unnoted, earlier._unwritten
        if folder.resolve() != self.inbox.folder.resolve():
            self._earlier_folders.insert(0, folder)
            if has_journals(folder):
                self._unnoted["inbox-gone"] = None

    def prepare(self) -> Access:
        """Check the settings and read the certificates, which may be renewed at any time."""
        key = f"{self._site.path}: {key_path('sources', self._name)}"
        if self._site.sources[self._name].format is not None:
            raise UsageError(f"{key}.format: would also apply to the stream's journals. Remove it.")
        return prepare_access(self._mqtt, self._site.folder, f"{key}.mqtt")

    def run(self) -> None:
        while not self.stop.is_set():
            try:
                self._run_in_inbox()
            except _InboxGoneError:
                self._warn(f"{self.inbox.folder} was deleted or moved.")
                # Whoever is moving or deleting the whole site has time to finish.
                self.stop.wait(LONGEST_RETRY_S)
                if self._site.path.exists() and not (self.inbox.folder / SESSION_NAME).exists():
                    self._unnoted["inbox-gone"] = None
            except Exception as error:
                if self._must_start:
                    raise
                self._warn(f"{self._explain(error)} Trying again.")
                self.stop.wait(LONGEST_RETRY_S)
        took, set_aside = plural(self.inbox.taken, "message"), self.inbox.set_aside
        log.info("%s: stopped. Took %s, set aside %d.", self._label, took, set_aside)

    def _run_in_inbox(self) -> None:
        # The folder of a site that has left must not be made again, to take messages for nobody.
        if not self._site.path.exists():
            raise StrainwatchError(f"{self._site.path} is gone.")
        with self.inbox.locked(), self._claims:
            heart = Heartbeat(self.inbox.folder, self._site.path.name, stream_name(self._mqtt))
            retry_s = FIRST_RETRY_S
            while not self.stop.is_set():
                taken = self.inbox.taken
                self._try_once(heart)
                is_fresh = self.inbox.taken > taken
                retry_s = FIRST_RETRY_S if is_fresh else min(2 * retry_s, LONGEST_RETRY_S)
                self.stop.wait(retry_s)
            with suppress(OSError):
                self._keep([])
                self.inbox.report()
            heart.write()

    def _try_once(self, heart: Heartbeat) -> None:
        try:
            # Off the broker until the disk takes what is in hand. What QoS 0 brought exists only here.
            was_stuck = bool(self._unwritten)
            self._keep([])
            if was_stuck:
                log.info("%s: the inbox can be written again.", self._label)
            self._listen(heart)
        except _InboxGoneError:
            raise
        except Exception as error:
            may_pass = isinstance(error, Disconnected) and not isinstance(error, Refused)
            self._breaks = self._breaks if may_pass else 0
            fault = self._explain(error)
            heart.fail(fault + _general_mend(error), needs_person=not may_pass)
            if self._must_start and isinstance(error, StrainwatchError) and not may_pass:
                if isinstance(error, Refused):
                    raise StrainwatchError(f"{self._name}: {fault}") from None
                raise
            self._warn(fault if isinstance(error, OSError) else f"{fault} Trying again.")

    def _explain(self, error: Exception) -> str:
        if isinstance(error, Disconnected):
            if self._breaks >= BREAKS_IN_A_ROW:
                return (
                    f"{self._mqtt.broker}: the connection keeps breaking. Check the network, and "
                    f"that no other client has this client_id or a copy of {SESSION_NAME}."
                )
            return f"{self._mqtt.broker}: {error}"
        if isinstance(error, StrainwatchError):
            return f"{str(error).rstrip('.')}."
        if isinstance(error, OSError):
            return (
                f"cannot write to {self.inbox.folder}: {error.strerror}. Nothing is acknowledged "
                "until it can; the broker holds the messages as far as its queue allows."
            )
        return f"the listener failed ({type(error).__name__}). Check broker and inbox."

    def _listen(self, heart: Heartbeat) -> None:
        breaks, self._breaks = self._breaks, 0
        access = self.prepare()
        self._load_session()
        client_id = self._mqtt.client_id or self._session["client_id"]
        self._claim(client_id)
        with closing(Connection(access, client_id)) as connection:
            connection.open()
            # At once: on the next connection the broker would have a session, an empty one.
            self._note_losses(connection, heart)
            connection.subscribe(
                [each for each in self._session["filters"] if each not in self._mqtt.filters]
            )
            self._breaks = breaks + 1
            self._relay(connection, heart)

    def _load_session(self) -> None:
        if self._session and not (self.inbox.folder / SESSION_NAME).exists():
            self.inbox.write_session(**self._session)
        self._session = self.inbox.read_session(self._earlier_folders)

    def _claim(self, client_id: str) -> None:
        key = (self._mqtt.address, client_id)
        if _sessions.get(key) is self:
            return
        if (holder := _sessions.setdefault(key, self)) is not self:
            raise StrainwatchError(
                f"the listener of {holder.inbox.folder} has the same client id. Give each source "
                "a client_id of its own."
            )
        self._claims.callback(_sessions.pop, key)

    def _note_losses(self, connection: Connection, heart: Heartbeat) -> None:
        since_ns = heart.beat.since_ns
        if not connection.had_session and (
            self._session["filters"] or has_journals(self.inbox.folder)
        ):
            self._unnoted.setdefault("no-session", since_ns)
            self._warn(
                "the broker has no session for this listener, so what was published while it "
                "was away is lost. Turn on the broker's persistence."
            )
        elif heart.beat.has_qos_0 and since_ns and time.time_ns() - since_ns > QOS_0_GAP_NS:
            self._unnoted.setdefault("qos-0", since_ns)
            heart.beat.has_qos_0 = False
        self._keep([])

    def _relay(self, connection: Connection, heart: Heartbeat) -> None:
        """Keep messages until stopped."""
        started_s, is_announced = time.monotonic(), False
        while not self.stop.is_set():
            messages = connection.receive()
            self._keep(messages)
            connection.acknowledge()
            if self._breaks and time.monotonic() - started_s > STEADY_S:
                self._breaks, heart.beat.has_qos_0 = 0, connection.has_seen_qos_0
            heart.beat.has_qos_0 |= connection.has_seen_qos_0
            if self._breaks <= BREAKS_IN_A_ROW and (connection.is_subscribed or messages):
                heart.recover()
            heart.tick()
            if connection.is_subscribed and not is_announced:
                is_announced = True
                self._announce()
            if connection.has_seen_qos_0:
                self._warn(
                    "messages come at QoS 0, which loses them in any outage. Publish at QoS 1."
                )

    def _announce(self) -> None:
        if self._session["filters"] != self._mqtt.filters:
            self._session["filters"] = self._mqtt.filters
            self.inbox.write_session(**self._session)
        self._must_start, self._last_warning = False, ""
        log.info("%s: listening to %s", self._label, stream_name(self._mqtt))

    def _keep(self, messages: list[Message]) -> None:
        """Write these and all that is in hand. What fails stays in hand."""
        self._unwritten += messages
        if not self.inbox.is_in_place():
            raise _InboxGoneError
        self.inbox.keep(self._unwritten)
        self._unwritten = []
        for cause, start_ns in list(self._unnoted.items()):
            note_incident(self.inbox.folder, cause, start_ns)
            del self._unnoted[cause]

    def _warn(self, text: str) -> None:
        if text != self._last_warning:
            self._last_warning = text
            log.warning("%s: %s", self._label, text)
