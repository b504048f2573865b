"""From the inbox to the results, with no broker."""

import json

import numpy as np
import pytest

from strainwatch.connectors.streams import inbox as inbox_module
from strainwatch.connectors.streams import journal
from strainwatch.connectors.streams.inbox import Inbox, Message
from strainwatch.schemas.site_file import load_site
from tests.sites import Site, peer_cycles

START_S = 1714521600
MQTT = 'mqtt = { broker = "mqtt://127.0.0.1:1", topics = "b/#" }'


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path, source=MQTT)


def open_inbox(site):
    return Inbox("logger", load_site(site.path).sources["logger"], site.folder / "inbox" / "logger")


def message(topic, **fields):
    return Message(topic, json.dumps(fields).encode())


def reading(second, value, channel="s"):
    return message(f"b/{channel}", time=START_S + int(second), value=value)


def test_order_repeats_and_restarts_change_nothing(site):
    random = np.random.default_rng(1)
    seconds = np.arange(300) * 20
    s, t = random.integers(-90, 90, (2, 300)).tolist()
    messages = [reading(second, value) for second, value in zip(seconds, s, strict=True)]
    messages += [reading(seconds[at] + at % 2, t[at], "t") for at in range(300)]
    messages += [
        message("b/s", start=START_S + at * 20, sample_rate_hz=0.05, values=s[at : at + 30])
        for at in (0, 170)
    ]
    order = random.permutation([*range(len(messages)), *random.integers(0, 600, 200)])
    for half in np.array_split(order, 2):
        inbox = open_inbox(site)
        for part in np.array_split(half, 3):
            inbox.keep([messages[at] for at in part])
            assert site.run().exit_status == 0
    stored = site.tables.samples().collect()
    assert (stored["s"].drop_nulls().to_list(), stored["t"].drop_nulls().to_list()) == (s, t)
    assert site.cycles() == peer_cycles(s)
    files = site.status()["files"]
    assert (files["ingested"], files["held"], files["notes"]) == (2, [], [])


def test_a_journal_in_order_is_read_on_from_where_it_was_left(site):
    inbox = open_inbox(site)
    inbox.keep([reading(1, 5), reading(0, 4)])
    site.run()
    inbox.keep([reading(2, 6)])
    assert site.run().rows == 1
    inbox.keep([reading(2, 6), reading(2, 7, "t")])
    site.run()
    assert (site.values(), site.values("t")) == ([4, 5, 6], [None, None, 7])


@pytest.mark.parametrize("is_restarted", [False, True])
def test_another_value_for_the_same_time_is_a_conflict(site, is_restarted):
    inbox = open_inbox(site)
    inbox.keep([reading(0, 1), reading(1, 2), reading(2, None)])
    site.run()
    inbox = open_inbox(site) if is_restarted else inbox
    inbox.keep([reading(1, 99), reading(1, 99), reading(2, 3), reading(0, None)])
    site.run()
    assert site.values() == [1, 2, 3]
    (held,) = site.status()["files"]["held"]
    assert (held["rows"], held["start"]) == (1, "2024-05-01T00:00:01Z")
    assert held["reason"].startswith("conflict")


def test_a_torn_end_waits_and_a_damaged_line_is_reported(site):
    inbox = open_inbox(site)
    inbox.keep([reading(0, 1), reading(1, 2), reading(2, 3)])
    (path,) = inbox.folder.glob("*.journal")
    whole = path.read_bytes()
    path.write_bytes(whole[:-4])
    assert (site.run().exit_status, site.values()) == (0, [1, 2])
    assert site.status()["files"]["notes"] == []
    path.write_bytes(whole + whole.splitlines(keepends=True)[1].replace(b"[1]", b"[7]"))
    site.run()
    files = site.status()["files"]
    assert (site.values(), files["held"]) == ([1, 2, 3], [])
    assert "1 damaged line" in files["notes"][0]["note"]


def test_a_full_or_removed_journal_is_followed_by_a_new_one(site, monkeypatch):
    monkeypatch.setattr(journal, "MOST_BYTES", 100)
    inbox = open_inbox(site)
    for second in range(5):
        inbox.keep([reading(second, second)])
    site.run()
    paths = list(inbox.folder.glob("*.journal"))
    assert len(paths) == 3
    for path in paths:
        path.unlink()
    inbox.keep([reading(5, 5)])
    site.run()
    assert site.values() == [0, 1, 2, 3, 4, 5]


def test_the_loggers_own_files_repeat_and_fill_the_stream(site):
    open_inbox(site).keep([reading(0, 1), reading(3, 4)])
    site.add("card.csv", [0, 1, 2], [1, 2, 3])
    site.run()
    assert (site.values(), site.status()["files"]["held"]) == ([1, 2, 3, 4], [])


def test_one_name_on_two_topics_is_pointed_out(site):
    inbox = open_inbox(site)
    for second, topic in enumerate(["b/east", "b/west"]):
        inbox.keep([message(topic, time=START_S + second, s=1)])
        site.run()
    assert "both 'b/east' and 'b/west'" in site.status()["files"]["notes"][0]["note"]


def test_what_is_set_aside_is_bounded_and_all_counted(site, monkeypatch):
    monkeypatch.setattr(inbox_module, "SET_ASIDE_BYTES", 2000)
    inbox = open_inbox(site)
    for _ in range(2):
        for _ in range(50):
            inbox.keep([Message("b/s", b"x" * 100)])
        inbox.report()
        site.run()
    assert sum(path.stat().st_size for path in inbox.folder.glob("set-aside*")) < 5000
    (note,) = site.status()["files"]["notes"]
    assert note["note"].startswith("100 messages set aside")
