"""The outbox, against a real HTTP receiver and a real SMTP server."""

import numpy as np
import pytest

from strainwatch.schemas.errors import StoreError
from tests.receivers import mailbox
from tests.servers import free_port


def watch(site, *urls, more=""):
    site.edit(more=f'[alerts.used]\non = "damage"\nabove = 1e-6\nnotify = {list(urls)}\n{more}')
    site.add("a.csv", range(8), [0.0, 100] * 4)


def the_alert(site):
    [alert] = site.status()["alerts"]
    return alert


def test_it_is_tried_until_it_arrives_and_then_never_again(site, hook, cli):
    watch(site, hook.url)
    hook.status = 500
    for _ in range(2):
        outcome = cli("run", site.path, "--direct")
        assert outcome.status == 0
        assert "not delivered" in outcome.err
    waiting = the_alert(site)
    assert (waiting["delivered"], hook.attempts) == (False, 2)
    hook.status = 200
    for command in ("run", "run", "reprocess"):
        assert cli(command, site.path, "--direct").status == 0
    [sent] = hook.messages
    assert the_alert(site)["delivered"]
    assert sent["title"] == "[WARNING] Test: weld, damage"
    for fact in (
        waiting["id"],
        "Threshold: 1e-06",
        "2024-05-01 00:00:07 UTC",
        "100.0 %",
        "Suspect data involved: no",
    ):
        assert fact in sent["message"]


def test_each_target_gets_it_once_whatever_the_others_do(site, hook):
    with mailbox() as mail:
        watch(site, hook.url, mail.url)
        site.path.write_text(
            site.path.read_text().replace('"Test"', r'"A<b>\r\nBcc: x@example.org"')
        )
        mail.reply = "451 Try later"
        site.run()
        assert (len(hook.messages), the_alert(site)["delivered"]) == (1, False)
        mail.reply = "250 OK"
        site.run()
    [letter] = mail.messages
    assert (len(hook.messages), the_alert(site)["delivered"]) == (1, True)
    assert (letter["To"], letter["Bcc"]) == ("owner@example.org", None)
    assert letter.get_content_type() == "text/plain"
    assert "A<b>" in letter.get_content()


def test_secrets_stay_out_of_output_and_store(site, hook, cli, monkeypatch):
    watch(
        site, "${HOOK}", f"json://me:hunter2@127.0.0.1:{free_port()}/hunter2", "nonsense://hunter2"
    )
    shown = cli("run", site.path, "--direct")
    assert "set the environment variable HOOK" in shown.err
    monkeypatch.setenv("HOOK", hook.url + "/hunter2")
    outputs = [
        shown,
        cli("run", site.path, "--direct"),
        cli("status", site.path, "--json"),
        cli("alerts", site.path, "--test"),
    ]
    assert len(hook.messages) == 2
    assert outputs[-1].status == 1
    assert not any("hunter2" in each.out + each.err for each in outputs)
    assert not any(
        b"hunter2" in path.read_bytes()
        for path in (site.folder / "store").rglob("*")
        if path.is_file()
    )


def test_reminders_go_on_until_it_is_acknowledged(site, hook, cli):
    watch(site, hook.url, more="remind_hours = 1e-9")
    site.run()
    site.run()
    assert [message["title"].startswith("[Reminder") for message in hook.messages] == [False, True]
    alert_id = the_alert(site)["id"]
    assert alert_id in cli("alerts", site.path).out
    assert cli("alerts", site.path, "--ack", "nothing").status == 2
    assert "No open alert" in cli("alerts", site.path, "--ack", alert_id, "--note", "[red]seen").out
    site.run()
    assert len(hook.messages) == 2
    assert "[red]seen" in cli("alerts", site.path, "--all").out
    assert site.tables.alerts().collect().select("acknowledged", "note").row(0) == (
        True,
        "[red]seen",
    )


def test_one_that_was_resolved_before_it_could_be_sent_still_arrives(site, hook):
    watch(site, hook.url)
    hook.status = 503
    site.run()
    hook.status = 200
    site.edit(curve="EN1993:160")
    site.run()
    assert "no longer holds" in hook.messages[0]["message"]


def test_a_flood_is_sent_in_lists(site, hook):
    site.edit(more=f'[alerts.held]\non = "held-data"\nnotify = "{hook.url}"')
    for index in range(31):
        site.add(f"{index:02}.csv", range(2), np.array([0.0, index]))
    site.run()
    text = "".join(message["message"] for message in hook.messages)
    assert len(hook.messages) == 21
    assert [text.count(alert["id"]) for alert in site.status()["alerts"]] == [1] * 30


def test_an_alert_and_its_cause_are_committed_together(site, hook, monkeypatch):
    watch(site, hook.url)

    def fail(*_):
        raise StoreError("cut off")

    with monkeypatch.context() as patch:
        patch.setattr("strainwatch.tasks.results.review_alerts", fail)
        with pytest.raises(StoreError):
            site.run()
    assert site.weld()["damage"] is None
    site.run()
    assert len(hook.messages) == 1


def test_a_failed_run_is_told_even_without_a_catalog(site, hook, cli):
    site.edit(more=f'[alerts.failed]\non = "failed-run"\nnotify = "{hook.url}"')
    site.run()
    (site.folder / "store" / "catalog.sqlite").write_bytes(b"not a database" * 100)
    outcome = cli("run", site.path, "--direct")
    assert outcome.status == 1
    assert "catalog.sqlite" in outcome.err
    assert "not a database" in hook.messages[0]["message"]
