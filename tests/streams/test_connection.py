"""Slow links, ports that misbehave, and certificates."""

import gc
import json
import ssl
import subprocess
from contextlib import closing
from pathlib import Path

import pytest

from strainwatch.connectors.streams import broker
from strainwatch.connectors.streams.broker import Connection, Disconnected, Refused, prepare_access
from strainwatch.schemas.stream import Mqtt
from tests.brokers import Mosquitto, program, publish, serving, slow_link
from tests.servers import wait_for
from tests.streams.bridges import START_S, Bridge

pytest.importorskip("paho.mqtt")

CONNACK = b"\x20\x02\x00\x00"
SUBACK = b"\x90\x03\x00\x01\x01"


def connect(address, folder=Path(), **keys):
    mqtt = Mqtt(broker=address, topics="a/#", inbox="inbox", **keys)
    return closing(Connection(prepare_access(mqtt, folder, "mqtt"), "test"))


def test_a_backlog_over_a_slow_link_is_all_taken(tmp_path, mosquitto, listening, monkeypatch):
    bridge = Bridge(tmp_path / "a", mosquitto.port)
    with listening(bridge.path) as log:
        log.says("listening")
    # The last alone takes longer than any of the limits below.
    sizes = [10_000] * 30 + [1_000_000]
    backlog = [
        ("a/s", json.dumps({"time": START_S + at, "value": at}).encode().ljust(size))
        for at, size in enumerate(sizes)
    ]
    publish(f"127.0.0.1:{mosquitto.port}", backlog)
    monkeypatch.setattr(broker, "ANSWER_S", 0.5)
    monkeypatch.setattr(broker, "KEEPALIVE_S", 1)
    with slow_link(mosquitto.port, 400_000) as port:
        bridge.set(broker=f"mqtt://127.0.0.1:{port}")
        with listening(bridge.path) as log:
            bridge.receives(*range(len(sizes)))
            log.says("listening")
    assert bridge.troubles() == []


@pytest.mark.parametrize("answers", [[], [CONNACK], [CONNACK, SUBACK]])
def test_silence_ends_a_connection(monkeypatch, answers):
    def fall_silent(link):
        for answer in answers:
            link.recv(1000)
            link.sendall(answer)
        while link.recv(1000):
            pass

    def listen(connection):
        connection.open()
        connection.subscribe([])
        wait_for(connection.receive, "the end", 20)

    monkeypatch.setattr(broker, "ANSWER_S", 0.3)
    monkeypatch.setattr(broker, "KEEPALIVE_S", 0)
    with (
        serving(fall_silent) as port,
        connect(f"mqtt://127.0.0.1:{port}") as connection,
        pytest.raises(Disconnected, match=r"fell silent|did not answer"),
    ):
        listen(connection)


@pytest.mark.skipif(not Path("/dev/fd").is_dir(), reason="counts descriptors")
@pytest.mark.parametrize(
    ("scheme", "answer"),
    [("mqtt", b""), ("mqtts", b""), ("mqtt", CONNACK), ("mqtt", b"HTTP/1.1 400 Bad\r\n\r\n")],
)
def test_a_port_that_hangs_up_leaks_nothing(tmp_path, listening, scheme, answer):
    counts = []

    def hang_up(link):
        link.recv(1000)
        counts.append(len(list(Path("/dev/fd").iterdir())))
        link.sendall(answer)

    gc.disable()
    try:
        with serving(hang_up) as port:
            bridge = Bridge(tmp_path / "a", port, broker=f"{scheme}://127.0.0.1:{port}")
            with listening(bridge.path):
                wait_for(lambda: len(counts) >= 12, "twelve tries", 30)
                assert bridge.troubles() == []
    finally:
        gc.enable()
    assert counts[11] <= counts[0] + 2


def test_a_connection_that_keeps_breaking_is_a_stoppage(tmp_path, listening):
    def throw_off(link):
        for answer in (b"\x20\x02\x01\x00", SUBACK):
            link.recv(1000)
            link.sendall(answer)

    with serving(throw_off) as port:
        bridge = Bridge(tmp_path / "a", port)
        with listening(bridge.path) as log:
            log.says("keeps breaking")
    beat = json.loads((bridge.folder / "inbox/logger/listener.json").read_text())
    assert "no other client" in beat["fault"]


def test_a_session_is_known_lost_though_the_link_breaks_at_once(tmp_path, mosquitto, listening):
    bridge = Bridge(tmp_path / "a", mosquitto.port)
    with listening(bridge.path) as log:
        log.says("listening")
    with serving(lambda link: (link.recv(1000), link.sendall(CONNACK))) as port:
        bridge.set(broker=f"mqtt://127.0.0.1:{port}")
        with listening(bridge.path):
            assert bridge.trouble().kind == "lost-session"


def test_certificates_from_mosquittos_manual_pass_a_strict_python(tmp_path, monkeypatch):
    """The commands are those of mosquitto-tls(7), with the answers to their questions."""
    for command in (
        "req -new -x509 -days 2 -extensions v3_ca -keyout ca.key -out ca.crt -nodes -subj /CN=ca",
        "genrsa -out server.key 2048",
        "req -out server.csr -key server.key -new -subj /CN=localhost",
        "x509 -req -in server.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out server.crt -days 2",
    ):
        openssl = [program("openssl"), *command.split()]
        subprocess.run(openssl, cwd=tmp_path, check=True, capture_output=True)
    default_context = ssl.create_default_context

    def strict_context(**keys):
        context = default_context(**keys)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict_context)
    server = Mosquitto(
        tmp_path,
        f"allow_anonymous true\ncertfile {tmp_path}/server.crt\nkeyfile {tmp_path}/server.key",
    )
    try:
        with connect(f"mqtts://localhost:{server.port}", tmp_path, ca_file="ca.crt") as connection:
            connection.open()
            connection.subscribe([])
            wait_for(lambda: connection.receive() or connection.is_subscribed, "the SUBACK", 20)
        for host, keys, mend in (
            ("127.0.0.1", {"ca_file": "ca.crt"}, "subjectAltName"),
            ("localhost", {}, "Set ca_file"),
        ):
            with (
                connect(f"mqtts://{host}:{server.port}", tmp_path, **keys) as connection,
                pytest.raises(Refused, match=mend),
            ):
                connection.open()
    finally:
        server.stop()
