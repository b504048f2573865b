"""Targets, their recipients, the waits between attempts, and the all-clear."""

import base64
import sqlite3
import time
from contextlib import closing

import numpy as np
import pytest
from pydantic import SecretStr

from strainwatch.alerts.outbox import check_targets
from strainwatch.alerts.stoppages import tell_recovery, tell_stoppage
from strainwatch.alerts.wording import messages
from strainwatch.analyses.registry import load_plan
from strainwatch.connectors.notifier import expand_url, recipients, send
from strainwatch.schemas.section import fingerprint
from tests.alerts.test_delivery import the_alert, watch
from tests.alerts.test_rules import alerts, feed, rule, states
from tests.receivers import mailbox, webhook
from tests.sites import START


def seconds_now():
    return int((np.datetime64("now") - START) / np.timedelta64(1, "s"))


def let_pass(monkeypatch, minutes):
    before = time.time_ns
    monkeypatch.setattr(time, "time_ns", lambda: before() + minutes * 60 * 10**9)


def send_to(url):
    [recipient] = recipients(SecretStr(url), "notify")
    return send(recipient, "Title", "Body", "info")


def test_a_redirect_is_no_delivery(site, hook):
    watch(site, hook.url)
    hook.status = 302
    [error] = site.run().undelivered
    assert "redirect" in error
    assert not the_alert(site)["delivered"]


def test_a_slow_hook_is_waited_for(hook, monkeypatch):
    monkeypatch.setattr("apprise.URLBase.socket_read_timeout", 0.05)
    hook.delay_s = 0.2
    assert send_to(hook.url) is None


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("p@ss:w/o#r%d?&+ x", "p@ss:w/o#r%d?&+ x"),
        ("100%", "100%"),
        ("50%ab", "50%ab"),
        ("a@b%41", "a@b%41"),
        ("p%40ss%2Fw%25", "p@ss/w%"),
    ],
)
def test_a_password_arrives_as_it_is_meant(hook, monkeypatch, given, meant):
    monkeypatch.setenv("PASSWORD", given)
    monkeypatch.setenv("NAME", "me@example.org")
    assert send_to(hook.url.replace("//", "//me:${PASSWORD}@")) is None
    assert base64.b64decode(hook.logins[0].split()[1]).decode() == f"me:{meant}"
    with mailbox() as mail:
        assert send_to(mail.url.replace("//", "//${NAME}:${PASSWORD}@")) is None
        assert send_to(mail.url + "&user=${NAME}&pass=${PASSWORD}") is None
    assert mail.logins == [("me@example.org", meant)] * 2


@pytest.mark.parametrize(
    ("template", "value"),
    [
        ("${X}", "mailtos://me:p%40@example.org?to=a@example.org"),
        ("json://${X}", "example.org:8080/a/b?c=d"),
        ("json://${X}?to=a@example.org", "example.org:8080/a"),
        ("json://${X}@example.org", "me:secret"),
        ("slack://${X}", "T1/B2/C3/#alerts"),
        ("slack://bot@${X}/@someone", "T1/B2/C3"),
        ("mailto://example.org?to=${X}", "a@example.org,b@example.org"),
    ],
)
def test_other_variables_stay_as_they_are(monkeypatch, template, value):
    monkeypatch.setenv("X", value)
    assert expand_url(template, "notify") == template.replace("${X}", value)


def test_targets_are_checked_without_sending(site, hook):
    bad = "${NOT_SET_ANYWHERE}", "nonsense://hunter2", "http://127.0.0.1:9/hunter2"
    watch(site, hook.url, *bad)
    unset, unknown, plain = found = check_targets(load_plan(site.path).site)
    assert hook.attempts == 0
    assert "notify[2]: set the environment variable NOT_SET_ANYWHERE" in unset
    assert "notify[3]: Apprise does not understand" in unknown
    assert "json://" in plain
    assert "hunter2" not in "".join(found)
    assert [f"{each}." for each in site.run().undelivered] == found


@pytest.mark.parametrize("second", [",gone@example.org", "&cc=gone@example.org"])
def test_an_address_that_bounces_costs_the_other_nothing(site, second):
    with mailbox() as mail:
        mail.unknown = {"gone@example.org"}
        watch(site, mail.url + second)
        for _ in range(2):
            [error] = site.run().undelivered
        assert "address 2" in error
        watch(site, mail.url + second.replace("gone", "deputy"))
        assert site.run().undelivered == []
    assert mail.received == ["owner@example.org", "deputy@example.org"]


def test_retries_back_off_until_something_changes(site, hook, monkeypatch):
    monkeypatch.setenv("HOOK", hook.url)
    watch(site, "${HOOK}")
    hook.status, attempts = 500, []
    for minutes in (0, 0, 0, 4, 2, 9, 2):
        let_pass(monkeypatch, minutes)
        assert len(site.run().undelivered) == 1
        attempts.append(hook.attempts)
    assert attempts == [1, 2, 3, 3, 4, 4, 5]
    hook.status = 200
    monkeypatch.setenv("HOOK", hook.url + "2")
    assert site.run().undelivered == []
    assert len(hook.messages) == 1


def test_a_new_alert_does_not_wait_and_takes_the_others_along(site, hook):
    site.edit(more=rule("stress-range", "above = 80", f'notify = "{hook.url}"'))
    hook.status = 500
    feed(site, 0, [0, 120, 1])
    for _ in range(2):
        site.run()
    hook.status = 200
    feed(site, 10, [2, 110, 3])
    assert len(hook.messages) == 2


def test_what_format_0001_delivered_is_not_sent_again(site, hook):
    with mailbox() as mail:
        both = mail.url + ",deputy@example.org"
        watch(site, both, hook.url)
        hook.status = 500
        site.run()
        alert_id = the_alert(site)["id"]
        with closing(sqlite3.connect(site.folder / "store" / "catalog.sqlite")) as catalog, catalog:
            catalog.execute("update alerts set told = null")
            catalog.execute("delete from deliveries")
            old = "insert into deliveries (alert_id, target, sent_ns) values (?, ?, 1)"
            catalog.execute(old, (alert_id, fingerprint([alert_id, both])))
        hook.status = 200
        site.run()
    assert (len(mail.received), len(hook.messages)) == (2, 1)


def test_messages_fit_the_service_and_keep_their_ids(site, hook, monkeypatch):
    monkeypatch.setattr("apprise.plugins.custom_json.NotifyJSON.body_maxlen", 400)
    site.edit(more=f'[alerts.held]\non = "held-data"\nnotify = "{hook.url}"')
    for index in range(26):
        site.add(f"{index:02}{'long' * 30}.csv", range(2), np.array([0.0, index]))
    site.run()
    listed, text = site.status()["alerts"], "".join(each["message"] for each in hook.messages)
    assert max(len(each["title"] + each["message"]) for each in hook.messages) <= 400
    assert [text.count(alert["id"]) for alert in listed] == [1] * 25

    [pushover] = recipients(SecretStr(f"pover://{'u' * 30}@{'a' * 30}"), "notify")
    due = [(alert | {"summary": alert["summary"] * 9}, "alert") for alert in listed]
    for room, most in ((pushover.most_characters, 1024), (144, 160)):
        worded = list(messages("Bridge " * 40, due, room))
        assert max(len(each.title + each.body) for each in worded) <= most
        assert all(alert["id"] in each.body for each in worded for alert in each.alerts)


def test_rows_from_the_future_do_not_hide_a_silence(site, monkeypatch):
    site.edit(more=rule("silent-source", "after_minutes = 30"))
    feed(site, seconds_now() + 40 * 3600, [0, 10, 0])
    assert states(site) == []
    let_pass(monkeypatch, 31)
    site.run()
    assert states(site) == ["open"]
    feed(site, seconds_now() + 30 * 60, [0, 10, 0])
    assert states(site) == ["resolved"]


def test_an_all_clear_goes_once_to_those_who_were_told(site, hook):
    with webhook() as down:
        site.edit(
            more=rule("silent-source", "after_minutes = 30", f"notify = {[hook.url, down.url]}")
        )
        down.status = 500
        feed(site, 0, [0, 10, 0])
        hook.status, down.status = 500, 200
        feed(site, seconds_now() - 60, [0, 10, 0])
        hook.status = 200
        for _ in range(2):
            assert site.run().undelivered == []
    _, cleared = hook.messages
    assert cleared["title"] == "[ALL CLEAR] Test: logger, silent source"
    assert alerts(site)[0]["id"] in cleared["message"]
    [late] = down.messages
    assert "it no longer holds" in late["message"]


def test_what_holds_again_after_an_all_clear_is_told_again(site, hook):
    watch(site, hook.url)
    for curve in ("EN1993:71", "EN1993:160", "EN1993:71"):
        site.edit(curve=curve)
        site.run()
    assert [each["title"][:6] for each in hook.messages] == ["[WARNI", "[ALL C", "[WARNI"]


def test_no_all_clear_for_an_event_or_a_removed_rule(site, hook, cli):
    notify = f'notify = "{hook.url}"'
    overload = rule("stress-range", "above = 80", notify)
    silent = f'[alerts.silent]\non = "silent-source"\nafter_minutes = 30\n{notify}\n'
    site.edit(more=silent + overload)
    feed(site, 0, [0, 120, 0])
    site.edit(more=overload)
    cli("withdraw", site.path, "incoming/0.csv")
    site.run()
    assert states(site) == states(site, "silent") == ["resolved"]
    assert len(hook.messages) == 2


def test_a_failure_outside_the_store_and_its_end(site, hook):
    site.edit(more=rule("failed-run", f'notify = "{hook.url}"'))
    settings = load_plan(site.path).site
    assert tell_stoppage(settings, "no disk") == tell_recovery(settings) == []
    titles = [each["title"] for each in hook.messages]
    assert titles == ["[FAILED RUN] Test", "[ALL CLEAR] Test: failed run"]
