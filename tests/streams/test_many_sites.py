"""One process for a folder of sites."""

import os
import shutil
import signal

import pytest

from strainwatch.connectors.streams.troubles import stream_troubles
from strainwatch.schemas.site_file import load_site
from tests.brokers import Listener, Mosquitto
from tests.servers import wait_for
from tests.sites import Site
from tests.streams.bridges import Bridge

pytest.importorskip("paho.mqtt")


@pytest.fixture
def sites(tmp_path):
    (tmp_path / "sites").mkdir()
    return tmp_path / "sites"


def test_no_site_stops_another_and_each_is_tried_again(sites, mosquitto, listening, monkeypatch):
    (sites.parent / "closed").mkdir()
    closed = Mosquitto(sites.parent / "closed", "allow_anonymous false")
    sound, broken = Bridge(sites / "sound", mosquitto.port), Bridge(sites / "typo", mosquitto.port)
    broken.rewrite("[site]", "[site")
    unset = Bridge(sites / "unset", mosquitto.port, username="${LATE_USER}")
    refused = Bridge(sites / "refused", closed.port)
    Site(sites / "files-only")
    try:
        with listening(sites) as log:
            log.says("sound: logger: listening")
            sound.send(1)
            sound.receives(1)
            assert "refused the login" in refused.trouble().sentence
            assert "LATE_USER" in unset.trouble().sentence

            broken.rewrite("[site", "[site]")
            monkeypatch.setenv("LATE_USER", "me")
            refused.set(broker=f"mqtt://127.0.0.1:{mosquitto.port}")
            for name in ("typo", "unset", "refused"):
                log.says(f"{name}: logger: listening")
    finally:
        closed.stop()
    assert [each.troubles() for each in (sound, broken, unset, refused)] == [[]] * 4
    assert (log.text.count("not valid TOML"), "files-only" in log.text) == (1, False)


@pytest.mark.skipif(os.name == "nt", reason="moves an open file")
def test_a_folder_is_followed(sites, mosquitto, listening):
    with listening(sites) as log:
        log.says("Waiting for one")
        assert "No such file" not in log.text
        bridge = Bridge(sites / "a", mosquitto.port)
        log.says("a: logger: listening to a/#")
        bridge.set(topics="new/#")
        log.says("a: logger: listening to new/#")

        bridge.rewrite("[site]", "[site")
        log.says("go on as they were")
        bridge.send(1, topic="new/s")
        bridge.receives(1)
        bridge.rewrite("[site", "[site]")

        # What comes while the site is away waits at the broker.
        bridge.folder.rename(sites.parent / "away")
        bridge.send(2, topic="new/s")
        log.says("a: logger: stopped. Took 1 message")
        assert not bridge.folder.exists()
        (sites.parent / "away").rename(bridge.folder)
        bridge.receives(1, 2)
        assert bridge.troubles() == []

        bridge.set(inbox="elsewhere")
        assert "Journals that no run had taken" in bridge.trouble().sentence
        bridge.send(3, topic="new/s")
        bridge.receives(3, inbox="elsewhere")
    assert "no session" not in log.text


def test_a_copied_site_does_not_take_the_originals_messages(sites, mosquitto, listening):
    original = Bridge(sites / "b", mosquitto.port)
    with listening(sites) as log:
        log.says("listening")
    original.send(1)
    shutil.copytree(original.folder, sites / "a")
    copy = Bridge(sites / "a", mosquitto.port)
    with listening(copy.path, sites / "absent.toml") as log:
        assert "is a copy of" in copy.trouble().sentence
        (copy.folder / "inbox/logger/session.json").unlink()
        log.says("a: logger: listening")
    with listening(sites):
        original.receives(1)
    assert (original.troubles(), copy.troubles()) == ([], [])


def test_two_sites_cannot_share_a_client_id(sites, mosquitto, listening):
    first = Bridge(sites / "a", mosquitto.port, client_id="same")
    with listening(sites) as log:
        log.says("a: logger: listening")
        second = Bridge(sites / "b", mosquitto.port, client_id="same")
        assert "same client id" in second.trouble().sentence
        first.send(1)
        first.receives(1)


def test_two_site_files_with_one_inbox_are_pointed_out(sites, mosquitto, listening):
    bridge = Bridge(sites / "a", mosquitto.port)
    other = bridge.folder / "other.toml"
    other.write_text(bridge.path.read_text().replace("a/#", "b/#"))
    with listening(bridge.path) as log:
        log.says("listening")
        (trouble,) = stream_troubles(load_site(other))
    assert "an mqtt.inbox of its own" in trouble.sentence


@pytest.mark.skipif(os.name == "nt", reason="sends a signal")
def test_twenty_sites_are_heard_and_stop_on_a_signal(sites, mosquitto):
    bridges = [Bridge(sites / f"bridge{at}", mosquitto.port) for at in range(20)]
    listener = Listener(sites, sites.parent / "listener.log")
    try:
        listener.says("listening", 20)
        bridges[7].send(7)
        wait_for(bridges[7].journaled, "the message", 30)
        listener.process.send_signal(signal.SIGTERM)
        assert listener.process.wait(20) == 0
    finally:
        listener.kill()
    assert "bridge7: logger: stopped. Took 1 message," in listener.log
    assert listener.log.count("Took 0 messages") == 19
