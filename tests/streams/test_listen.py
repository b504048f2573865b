"""The listener against a real Mosquitto."""

import errno
import json
import os
import signal
import subprocess
import sys
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from strainwatch.connectors.streams.listener import log as listener_log
from strainwatch.connectors.streams.messages import MESSAGE_BYTES
from strainwatch.connectors.streams.troubles import stream_troubles
from strainwatch.flows import listen as listen_flow
from strainwatch.schemas.site_file import load_site
from tests.brokers import Listener, Mosquitto, program, publish
from tests.servers import wait_for
from tests.sites import peer_cycles

pytest.importorskip("paho.mqtt")

START_MS = 1714521600000
SECRET = "s3cret p@ss"
TOPIC = f"test-{uuid.uuid4().hex}"


@pytest.fixture
def address(request):
    """Of a broker that stays up."""
    given = os.environ.get("STRAINWATCH_TEST_MQTT")
    return given or f"127.0.0.1:{request.getfixturevalue('mosquitto').port}"


@pytest.fixture
def start(site, tmp_path):
    started = []

    def start_listener(**environment):
        started.append(Listener(site.path, tmp_path / f"{len(started)}.log", **environment))
        return started[-1]

    yield start_listener
    for listener in started:
        listener.kill()


def stream(site, broker, topics=f"{TOPIC}/#", **keys):
    lines = [
        f"{key} = '{value}'" for key, value in {"broker": broker, "topics": topics, **keys}.items()
    ]
    site.edit(source="\n".join(["[sources.logger.mqtt]", *lines]))


def readings(values, first=0):
    return [
        (f"{TOPIC}/s", {"time": START_MS + 10 * at, "value": value})
        for at, value in enumerate(values, first)
    ]


def journaled(site):
    """The distinct whole records."""
    paths = site.folder.glob("inbox/*/*.journal")
    return len(
        {x for path in paths for x in path.read_bytes().split(b"\n")[1:-1] if b" [" in x[:10]}
    )


def await_journaled(site, count):
    wait_for(lambda: journaled(site) >= count, f"{count} messages", 60)


def test_nothing_is_lost_or_doubled_by_a_kill_and_a_broker_restart(site, mosquitto, start):
    address = f"127.0.0.1:{mosquitto.port}"
    stream(site, f"mqtt://{address}")
    values = np.random.default_rng(2).integers(-99, 99, 12_000).tolist()
    messages = readings(values)
    listener = start().says("listening")
    with ThreadPoolExecutor() as pool:
        sending = pool.submit(publish, address, messages[:5000])
        await_journaled(site, 1)
        listener.kill()
        sending.result()
    site.run()
    assert site.values() == values[: journaled(site)]

    publish(address, messages[5000:11_000][::-1])
    before = journaled(site)
    listener = start()
    await_journaled(site, before + 1)
    mosquitto.stop()
    listener.says("Trying again")
    site.run()
    mosquitto.start()
    publish(address, messages[11_000:])
    await_journaled(site, len(values))
    assert site.run().exit_status == 0
    assert site.values() == values
    assert site.cycles() == peer_cycles(values)
    assert site.status()["files"]["held"] == []
    assert "no session" not in listener.log
    assert stream_troubles(load_site(site.path)) == []


def test_it_subscribes_again_and_warns_when_the_broker_forgot_it(site, mosquitto, start, tmp_path):
    address = f"127.0.0.1:{mosquitto.port}"
    stream(site, f"mqtt://{address}")
    listener = start().says("listening")
    mosquitto.stop()
    (tmp_path / "mosquitto.db").unlink()
    mosquitto.start()
    listener.says("no session").says("listening", 2)
    publish(address, readings([1]), qos=0)
    listener.says("QoS 0")
    assert journaled(site) == 1
    assert [each.kind for each in stream_troubles(load_site(site.path))] == ["lost-session"]


@pytest.mark.skipif(os.name == "nt", reason="sends signals")
def test_bad_messages_are_set_aside_and_a_signal_stops_it(site, address, start, cli):
    stream(site, f"mqtt://{address}")
    listener = start().says("listening")
    second = cli("listen", site.path)
    assert (second.status, "another listener" in second.err) == (1, True)
    bad = [(f"{TOPIC}/s", b" " * (MESSAGE_BYTES + 1)), (f"{TOPIC}/s", b"12,5")]
    block = {"start": START_MS + 10, "sample_rate_hz": 100, "s": [2, 3], "t": [7, 8]}
    publish(address, [*readings([1]), *bad, (f"{TOPIC}/block", block)])
    await_journaled(site, 2)
    listener.process.send_signal(signal.SIGTERM)
    assert listener.process.wait(20) == 0
    assert "not JSON" in listener.log
    assert "Took 2 messages, set aside 2." in listener.log
    aside = (site.folder / "inbox/logger/set-aside.jsonl").read_text().splitlines()
    assert "over the limit" in json.loads(aside[0])["reason"]
    assert json.loads(aside[1])["payload"] == "12,5"

    # They were acknowledged, and a topic that is no longer listed stops coming.
    stream(site, f"mqtt://{address}", topics=f"{TOPIC}/s")
    listener = start().says("listening")
    publish(address, [(f"{TOPIC}/other", b"?"), *readings([4], 3)])
    await_journaled(site, 3)
    listener.process.send_signal(signal.SIGINT)
    assert listener.process.wait(20) == 0
    site.run()
    assert site.values() == [1, 2, 3, 4]
    assert "set aside 0." in listener.log
    assert "2 messages set aside" in cli("status", site.path).out


@pytest.mark.parametrize("is_freed_in_time", [True, False])
def test_a_full_disk_stops_acknowledgements(site, address, start, monkeypatch, is_freed_in_time):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    stream(site, f"mqtt://{address}")
    said, stop = [], threading.Event()
    for level in ("info", "warning"):
        monkeypatch.setattr(listener_log, level, lambda text, *args: said.append(text % args))
    with ThreadPoolExecutor() as pool:
        running = pool.submit(listen_flow.listen, load_site(site.path), None, stop)
        try:
            wait_for(lambda: said, "the listener", 20)
            with monkeypatch.context() as patch:
                patch.setattr(os, "fsync", full)
                publish(address, readings([1, 2, 3]))
                wait_for(lambda: "No space left" in said[-1], "the warning", 20)
                assert journaled(site) == 0
                (trouble,) = stream_troubles(load_site(site.path))
                assert (trouble.lasts, "No space left" in trouble.sentence) == (True, True)
                if not is_freed_in_time:
                    stop.set()
                    running.result()
                    start()
            await_journaled(site, 3)
            wait_for(lambda: not stream_troubles(load_site(site.path)), "the all-clear", 20)
        finally:
            stop.set()
    site.run()
    assert site.values() == [1, 2, 3]


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """A broker that wants TLS, a client certificate and a password, and the keys to it."""
    folder = tmp_path_factory.mktemp("tls")

    def certify(name, *more):
        command = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2".split()  # noqa: SIM905
        files = ["-subj", f"/CN={name}", "-keyout", f"{name}.key", "-out", f"{name}.pem"]
        subprocess.run(
            [program("openssl"), *command, *files, *more],
            cwd=folder,
            check=True,
            capture_output=True,
        )

    for name in ("ca", "stranger"):
        certify(name, "-addext", "keyUsage=keyCertSign,digitalSignature")
    signed = ["-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"]
    certify("server", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
    certify("client", *signed)
    passwords = [program("mosquitto_passwd"), "-b", "-c", folder / "passwords", "bridge", SECRET]
    subprocess.run(passwords, check=True)
    broker = Mosquitto(
        folder,
        f"cafile {folder}/ca.pem\ncertfile {folder}/server.pem\nkeyfile {folder}/server.key\n"
        f"require_certificate true\npassword_file {folder}/passwords",
    )
    yield {
        "broker": f"mqtts://127.0.0.1:{broker.port}",
        "username": "bridge",
        "password": "${MQTT_PASSWORD}",
        "ca_file": folder / "ca.pem",
        "cert_file": folder / "client.pem",
        "key_file": folder / "client.key",
    }
    broker.stop()


def test_tls_and_a_password(site, guarded, start):
    def log_in(client):
        client.tls_set(*(str(guarded[key]) for key in ("ca_file", "cert_file", "key_file")))
        client.username_pw_set("bridge", SECRET)

    stream(site, **guarded | {"ca_file": "${MQTT_CA}"})
    listener = start(MQTT_PASSWORD=SECRET, MQTT_CA=str(guarded["ca_file"])).says("listening")
    publish(guarded["broker"].removeprefix("mqtts://"), readings(range(500)), prepare=log_in)
    await_journaled(site, 500)
    site.run()
    assert site.values() == list(range(500))
    assert SECRET not in listener.log
    written = [path.read_bytes() for path in site.folder.rglob("*") if path.is_file()]
    assert SECRET.encode() not in b"".join(written)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("password", "refused the login"),
        ("authority", "certificate is not trusted"),
        ("host", "mismatch"),
        ("client", "cert_file"),
        ("no client", "cert_file"),
        ("no TLS", "needs mqtts://"),
    ],
)
def test_a_refusal_says_what_to_check(site, guarded, start, fault, words):
    stranger = guarded["ca_file"].with_name("stranger.pem")
    keys = (
        guarded
        | {
            "password": {},
            "authority": {"ca_file": stranger},
            "host": {"broker": guarded["broker"].replace("127.0.0.1", "localhost")},
            "client": {"cert_file": stranger, "key_file": stranger.with_suffix(".key")},
            "no client": {"cert_file": None, "key_file": None},
            "no TLS": {"broker": guarded["broker"].replace("mqtts", "mqtt")}
            | dict.fromkeys(("ca_file", "cert_file", "key_file")),
        }[fault]
    )
    stream(site, **{key: value for key, value in keys.items() if value})
    listener = start(MQTT_PASSWORD=SECRET + "!" * (fault == "password")).says(words)
    if fault in ("password", "authority", "host"):
        assert listener.process.wait(20) == 1
        (trouble,) = stream_troubles(load_site(site.path))
        assert (words in trouble.sentence, SECRET in trouble.sentence) == (True, False)
    assert SECRET not in listener.log
    assert "Traceback" not in listener.log


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"broker": f"mqtt://me:{SECRET}@127.0.0.1"}, "keys of their own"),
        ({"username": "me", "password": SECRET}, "environment variable that holds it"),
        ({"username": "me", "password": "${NOT_SET_HERE}"}, "variable NOT_SET_HERE"),
        ({"topics": "a/#/b"}, "fill a level"),
        ({"inbox": "~nobody-of-this-name/inbox"}, "whole path"),
        ({"ca_file": "ca.pem"}, "certificates need TLS"),
        ({"broker": "mqtts://127.0.0.1:1", "ca_file": "ca.pem"}, "does not name a file"),
        ({"broker": "mqtts://127.0.0.1:1", "ca_file": "site.toml"}, "PEM"),
        ({"broker": "mqtts://127.0.0.1:1", "cert_file": "site.toml"}, "PEM"),
    ],
)
def test_bad_settings(site, cli, keys, words):
    stream(site, **{"broker": "mqtt://127.0.0.1:1", **keys})
    outcome = cli("listen", site.path)
    assert (outcome.status, words in outcome.err, SECRET in outcome.err) == (2, True, False)


def test_a_site_with_no_stream_and_a_missing_extra(site, cli, monkeypatch):
    assert "nothing to listen to" in cli("listen", site.path).err
    stream(site, "mqtt://127.0.0.1:1")
    monkeypatch.setitem(sys.modules, "paho.mqtt.client", None)
    assert 'pip install ".[mqtt]"' in cli("listen", site.path).err
