"""One connection to an MQTT broker, on a session that the broker keeps between connections."""

import logging
import socket
import ssl
import time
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
    """Driven by its caller, with no thread: nothing is read while the disk is being written."""

    def __init__(self, access: Access, client_id: str) -> None:
        self.had_session = False
        self.has_seen_qos_0 = False
        self._access = access
        self._received: list[Any] = []
        self._received_bytes = 0
        self._given: list[Any] = []
        self._answer: Any = None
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

    def open(self, dropped_filters: list[str]) -> None:
        mqtt = self._access.mqtt
        try:
            self._client.connect(mqtt.address.host, mqtt.address.port, KEEPALIVE_S)
            # Acknowledgements are small, and the broker sends no more until it has them.
            self._client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except (OSError, AttributeError) as error:
            raise self._failure(self._last.error or error) from None
        answer = self._await_answer()
        if answer.is_failure:
            if answer == "Server unavailable":
                raise Disconnected("the broker says that it is unavailable.")
            raise Refused(
                f"the broker refused the login ({answer}). Check username, password and client_id."
            )
        if dropped_filters:
            self._client.unsubscribe(dropped_filters)
        self._client.subscribe([(each, 1) for each in mqtt.filters])
        for each, granted in zip(mqtt.filters, self._await_answer(), strict=False):
            if granted.value != 1:
                raise Refused(
                    f"the broker does not grant {each!r} at QoS 1. Check its access list."
                )

    def receive(self) -> list[Message]:
        """Wait a moment, and return all that has arrived, so that it can share one sync."""
        count, wait_s = -1, 0.0 if self._received else WAIT_S
        while count < len(self._received) < BATCH_MESSAGES and self._received_bytes < BATCH_BYTES:
            count = len(self._received)
            if self._client.loop(wait_s) and not self._received:
                raise Disconnected("the connection was lost.")
            wait_s = 0.0
        self._given, self._received, self._received_bytes = self._received, [], 0
        return [Message(each.topic, each.payload) for each in self._given]

    def acknowledge(self) -> None:
        """Release the broker from what `receive` last returned."""
        for each in self._given:
            self._client.ack(each.mid, each.qos)
        self._given = []

    def close(self) -> None:
        self._client.disconnect()
        if unclosed := self._client.socket():
            unclosed.close()

    def _await_answer(self) -> Any:
        deadline_s = time.monotonic() + ANSWER_S
        while self._answer is None:
            is_lost = self._client.loop(WAIT_S)
            if self._answer is None and (is_lost or time.monotonic() > deadline_s):
                raise self._failure(self._last.error)
        answer, self._answer = self._answer, None
        return answer

    def _failure(self, error: Exception | None) -> Disconnected:
        if isinstance(error, ssl.SSLCertVerificationError):
            return Refused(
                f"the broker's certificate is not trusted ({error.verify_message.rstrip('.')}). Set "
                "ca_file to the authority that signed it, and use the host name that it is for."
            )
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
        self.had_session, self._answer = flags.session_present, answer

    def _on_subscribe(self, _client: Any, _data: Any, _id: int, granted: Any, _more: Any) -> None:
        self._answer = granted

    def _on_message(self, _client: Any, _data: Any, message: Any) -> None:
        self._received.append(message)
        self._received_bytes += len(message.payload)
        self.has_seen_qos_0 |= message.qos == 0
