"""Listening: from each source's broker to its inbox, where the monitor flow finds the journals.

The store is never opened here, so a run and a listener do not wait for each other.
"""

import logging
import threading
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, closing
from pathlib import Path

from strainwatch.connectors.streams.broker import Connection, Disconnected, Refused, prepare_access
from strainwatch.connectors.streams.inbox import Inbox, Message
from strainwatch.schemas.errors import StrainwatchError, UsageError, chosen
from strainwatch.schemas.site import Site
from strainwatch.schemas.site_file import key_path
from strainwatch.schemas.words import plural

FIRST_RETRY_S = 0.25
LONGEST_RETRY_S = 10.0

log = logging.getLogger(__name__)


def listen(site: Site, source: str | None, stop: threading.Event) -> None:
    """Listen to one source, or to all that have a stream, until `stop` is set or one fails."""
    names = [name for name in chosen("source", source, site.sources) if site.sources[name].mqtt]
    if not names:
        table = key_path("sources", source or "NAME", "mqtt")
        raise UsageError(
            f"{site.path}: nothing to listen to. Add [{table}] with broker and topics."
        )
    listeners = [_Listener(site, name, stop) for name in names]
    with ExitStack() as stack:
        for listener in listeners:
            stack.enter_context(listener.inbox.locked())
        pool = stack.enter_context(ThreadPoolExecutor(len(listeners)))
        stack.callback(stop.set)
        running = [pool.submit(listener.run) for listener in listeners]
        # Windows delivers Ctrl-C only between waits.
        while not wait(running, 0.2, "FIRST_COMPLETED").done:
            pass
    for each in running:
        each.result()


class _Listener:
    def __init__(self, site: Site, name: str, stop: threading.Event) -> None:
        source, key = site.sources[name], f"{site.path}: {key_path('sources', name)}"
        assert source.mqtt is not None
        if source.format is not None:
            raise UsageError(f"{key}.format: would also apply to the stream's journals. Remove it.")
        self.inbox = Inbox(name, source, site.folder / Path(source.mqtt.inbox).expanduser())
        self._name, self._mqtt, self._stop = name, source.mqtt, stop
        self._access = prepare_access(source.mqtt, site.folder, f"{key}.mqtt")
        self._has_connected = False
        self._last_warning = ""

    def run(self) -> None:
        session = self.inbox.read_session()
        retry_s = FIRST_RETRY_S
        while not self._stop.is_set():
            taken = self.inbox.taken
            try:
                self._listen(session["client_id"], session["filters"])
            except Disconnected as error:
                # A refusal at the start is the user's to mend; a later one may be the broker's.
                if isinstance(error, Refused) and not self._has_connected:
                    raise StrainwatchError(f"{self._name}: {self._mqtt.broker}: {error}") from None
                self._warn(f"{self._mqtt.broker}: {error} Trying again.")
            is_fresh = self.inbox.taken > taken
            retry_s = FIRST_RETRY_S if is_fresh else min(2 * retry_s, LONGEST_RETRY_S)
            self._stop.wait(retry_s)
        self.inbox.report()
        took, set_aside = plural(self.inbox.taken, "message"), self.inbox.set_aside
        log.info("%s: stopped. Took %s, set aside %d.", self._name, took, set_aside)

    def _listen(self, own_id: str, earlier_filters: list[str]) -> None:
        filters = self._mqtt.filters
        with closing(Connection(self._access, self._mqtt.client_id or own_id)) as connection:
            connection.open([each for each in earlier_filters if each not in filters])
            if not self._has_connected and earlier_filters != filters:
                self.inbox.write_session(own_id, filters)
            if not connection.had_session and (self._has_connected or earlier_filters):
                self._warn(
                    "the broker has no session for this listener, so what was published while it "
                    "was away is lost. Turn on the broker's persistence."
                )
            self._has_connected, self._last_warning = True, ""
            log.info("%s: listening to %s on %s", self._name, ", ".join(filters), self._mqtt.broker)
            unwritten = self._relay(connection)
        # Off the broker meanwhile, which queues. What QoS 0 brought exists only here.
        while unwritten is not None and not self._stop.wait(1.0):
            if self._keep(unwritten):
                log.info("%s: the inbox can be written again.", self._name)
                return

    def _relay(self, connection: Connection) -> list[Message] | None:
        """Keep messages until stopped, or until a batch cannot be written, which is returned."""
        while not self._stop.is_set():
            messages = connection.receive()
            if not self._keep(messages):
                return messages
            connection.acknowledge()
            if connection.has_seen_qos_0:
                self._warn(
                    "messages come at QoS 0, which loses them in any outage. Publish at QoS 1."
                )
        return None

    def _keep(self, messages: list[Message]) -> bool:
        try:
            self.inbox.keep(messages)
        except OSError as error:
            self._warn(
                f"cannot write to {self.inbox.folder}: {error.strerror}. Nothing is acknowledged "
                "until it can; the broker holds the messages as far as its queue allows."
            )
            return False
        return True

    def _warn(self, text: str) -> None:
        if text != self._last_warning:
            self._last_warning = text
            log.warning("%s: %s", self._name, text)
