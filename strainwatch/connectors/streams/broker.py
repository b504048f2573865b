"""One connection to an MQTT broker, on a session that the broker keeps between connections."""

import logging
import selectors
import socket
import ssl
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from strainwatch.connectors.streams.inbox import Message
from strainwatch.schemas.errors import StrainwatchError, UsageError, import_extra
from strainwatch.schemas.site_file import expand_variables
from strainwatch.schemas.stream import Mqtt

KEEPALIVE_S = 30
ANSWER_S = 10
WAIT_S = 0.2
BATCH_MESSAGES = 1000
BATCH_BYTES = 2 << 20
BATCH_S = 1.0

_PINGREQ = b"\xc0\x00"
# By OpenSSL's X509_V_ERR codes.
_CERTIFICATE_MENDS = {
    9: "Check this machine's clock.",
    10: "Renew it and its authority's, or check this machine's clock.",
    62: "In broker, use the host name that it is for.",
    64: "In broker, use the host name that it is for, or add the address to its subjectAltName.",
}


class Disconnected(StrainwatchError):
    """There is no connection now; there may be one later."""


class Refused(Disconnected):
    """One side does not accept the other, which waiting is unlikely to mend."""


@dataclass(frozen=True)
class Access:
    """What it takes to connect, with the environment filled in."""

    paho: Any
    mqtt: Mqtt
    username: str | None
    password: str | None = field(repr=False)
    tls: ssl.SSLContext | None


def prepare_access(mqtt: Mqtt, base: Path, key: str) -> Access:
    """Resolve a broker's variables and files. `key` names its table in the site file."""

    def setting(name: str) -> str | None:
        text = getattr(mqtt, name)
        return text and expand_variables(text, f"{key}.{name}")

    def file(name: str) -> Path | None:
        text = setting(name)
        path = base / Path(text).expanduser() if text else None
        # The value is not shown: a variable may hold the key itself by mistake.
        if text is not None and (path is None or "\n" in text or not path.is_file()):
            raise UsageError(f"{key}.{name}: {getattr(mqtt, name)[:25]!r} does not name a file")
        return path

    paho = import_extra("paho.mqtt.client", "mqtt")
    tls = None
    if mqtt.address.has_tls:
        try:
            tls = ssl.create_default_context(cafile=file("ca_file"))
        except OSError:
            raise UsageError(f"{key}.ca_file: cannot be read as PEM certificates") from None
        # Python 3.13 sets this, and then refuses an authority with no keyUsage, such as the one in
        # Mosquitto's manual. The chain, the dates and the host name are verified without it.
        tls.verify_flags &= ~ssl.VERIFY_X509_STRICT
        try:
            if cert_file := file("cert_file"):
                # An empty password keeps OpenSSL from prompting for one.
                tls.load_cert_chain(cert_file, file("key_file"), password=lambda: "")
        except OSError:
            raise UsageError(
                f"{key}.cert_file: it and key_file must be a readable PEM certificate and its "
                "key, with no passphrase"
            ) from None
    return Access(paho, mqtt, setting("username"), setting("password"), tls)


class _LastError(logging.Handler):
    """Paho tells why a socket failed only to its log."""

    error: ssl.SSLError | None = None

    def emit(self, record: logging.LogRecord) -> None:
        for each in record.args or ():
            if isinstance(each, ssl.SSLError):
                self.error = each


class Connection:
    """Driven by its caller, with no thread: nothing is read while the disk is being written.

    Only silence ends it. Paho's own loop is not used, as it gives up on a ping whose answer waits
    behind a backlog, and opens a pair of sockets that nothing closes.
    """

    def __init__(self, access: Access, client_id: str) -> None:
        self.had_session = False
        self.is_subscribed = False
        self.has_seen_qos_0 = False
        self._access = access
        self._received: list[Any] = []
        self._received_bytes = 0
        self._given: list[Any] = []
        self._login: Any = None
        self._granted: list[Any] = []
        self._heard_s = self._pinged_s = 0.0
        self._last = _LastError()
        logger = logging.Logger("paho", logging.ERROR)
        logger.addHandler(self._last)
        client = self._client = access.paho.Client(
            access.paho.CallbackAPIVersion.VERSION2,
            client_id,
            clean_session=False,
            manual_ack=True,
            reconnect_on_failure=False,
        )
        client.enable_logger(logger)
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_message = self._on_message
        if access.username:
            client.username_pw_set(access.username, access.password)
        if access.tls:
            client.tls_set_context(access.tls)

    def open(self) -> None:
        """Connect and log in."""
        address = self._access.mqtt.address
        try:
            self._client.connect(address.host, address.port, KEEPALIVE_S)
            # Acknowledgements are small, and the broker sends no more until it has them.
            self._client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except (OSError, AttributeError) as error:
            raise self._failure(self._last.error or error) from None
        started_s = self._heard_s = self._pinged_s = time.monotonic()
        while self._login is None:
            self._exchange(WAIT_S)
            # Nothing may come before this answer, so other bytes are no sign of life.
            is_late = time.monotonic() - started_s > ANSWER_S
            if self._login is None and (is_late or not self._client.socket()):
                raise self._failure(self._last.error)
        if self._login == "Server unavailable":
            raise Disconnected("the broker says that it is unavailable.")
        if self._login.is_failure:
            raise Refused(
                f"the broker refused the login ({self._login}). Check username, password and "
                "client_id."
            )

    def subscribe(self, dropped_filters: list[str]) -> None:
        """Ask for the topics. `receive` gets the answer, which may follow all that was queued."""
        if dropped_filters:
            self._client.unsubscribe(dropped_filters)
        self._client.subscribe([(each, 1) for each in self._access.mqtt.filters])

    def receive(self) -> list[Message]:
        """Wait a moment, and return all that has arrived, so that it can share one sync."""
        wait_s, end_s = WAIT_S, time.monotonic() + BATCH_S
        while self._exchange(wait_s) and time.monotonic() < end_s:
            if len(self._received) >= BATCH_MESSAGES or self._received_bytes >= BATCH_BYTES:
                break
            wait_s = 0.0
        if not self._received and not self._client.socket():
            raise Disconnected("the connection was lost.")
        for each, granted in zip(self._access.mqtt.filters, self._granted, strict=False):
            if granted.value != 1:
                raise Refused(
                    f"the broker does not grant {each!r} at QoS 1. Check its access list."
                )
        self.is_subscribed = bool(self._granted)
        self._given, self._received, self._received_bytes = self._received, [], 0
        return [Message(_topic_of(each), each.payload) for each in self._given]

    def acknowledge(self) -> None:
        """Release the broker from what `receive` last returned."""
        for each in self._given:
            self._client.ack(each.mid, each.qos)
        self._given = []

    def close(self) -> None:
        self._client.disconnect()
        if unclosed := self._client.socket():
            unclosed.close()

    def _exchange(self, wait_s: float) -> bool:
        """Send what waits, read at most one packet, and tell whether any byte came."""
        client = self._client
        if client.want_write():
            client.loop_write()
        if not (link := client.socket()):
            return False
        if time.monotonic() - self._pinged_s > KEEPALIVE_S / 2 and not client.want_write():
            self._pinged_s = time.monotonic()
            # A broken link shows when it is read.
            with suppress(OSError):
                link.send(_PINGREQ)
        if _is_readable(link, wait_s):
            self._heard_s = time.monotonic()
            client.loop_read()
            return True
        silence_s = time.monotonic() - self._heard_s
        if silence_s > (KEEPALIVE_S if self._granted else 0) + ANSWER_S and not self._received:
            raise (
                Disconnected("the broker fell silent.")
                if self._login is not None
                else self._failure(None)
            )
        return False

    def _failure(self, error: Exception | None) -> Disconnected:
        if isinstance(error, ssl.SSLCertVerificationError):
            mend = _CERTIFICATE_MENDS.get(
                error.verify_code, "Set ca_file to the authority that signed it."
            )
            reason = error.verify_message.rstrip(".")
            return Refused(f"the broker's certificate is not trusted ({reason}). {mend}")
        if isinstance(error, ssl.SSLError) and "ALERT" in (error.reason or ""):
            return Refused(
                f"the broker refused the TLS handshake ({error.reason}). Check cert_file and key_file."
            )
        is_hang_up = isinstance(error, ssl.SSLError | ConnectionResetError)
        if isinstance(error, OSError) and not is_hang_up:
            return Disconnected(f"cannot connect ({error.strerror or error}).")
        has_tls = self._access.tls is not None
        doubt = "takes TLS, and whether it needs cert_file" if has_tls else "needs mqtts://"
        fault = f"the broker hung up or did not answer. Check whether this port {doubt}."
        return Disconnected(fault)

    def _on_connect(self, _client: Any, _data: Any, flags: Any, answer: Any, _more: Any) -> None:
        self.had_session, self._login = flags.session_present, answer

    def _on_subscribe(self, _client: Any, _data: Any, _id: int, granted: Any, _more: Any) -> None:
        self._granted = granted

    def _on_message(self, _client: Any, _data: Any, message: Any) -> None:
        self._received.append(message)
        self._received_bytes += len(message.payload)
        self.has_seen_qos_0 |= message.qos == 0


def _is_readable(link: socket.socket, wait_s: float) -> bool:
    if isinstance(link, ssl.SSLSocket) and link.pending():
        return True
    # select() fails on a descriptor above 1023, and Windows has nothing else.
    with getattr(selectors, "PollSelector", selectors.SelectSelector)() as selector:
        selector.register(link, selectors.EVENT_READ)
        return bool(selector.select(wait_s))


def _topic_of(message: Any) -> str:
    try:
        return str(message.topic)
    except UnicodeDecodeError as error:
        return error.object.decode(errors="backslashreplace")
