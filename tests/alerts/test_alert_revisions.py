"""Alerts under late, withdrawn and piecemeal data."""

import numpy as np
import pytest

from tests.alerts.test_rules import DAM, alerts, burst, feed, rule, states

DAY_S = 86_400
OVERLOAD = rule("stress-range", "above = 80")
HIGH = rule("level", 'channel = "s"', "above = 80")


def add_days(site, peaks_mpa, floor_mpa=0.0):
    for day, peak_mpa in peaks_mpa.items():
        values = [floor_mpa + day / 100, 3, peak_mpa, 3, floor_mpa + day / 50]
        site.add(f"day{day}.csv", day * DAY_S + np.arange(5) * 600, values)
    site.run()


@pytest.mark.parametrize("watch", [OVERLOAD, HIGH], ids=["stress-range", "level"])
def test_a_late_overload_between_two_that_were_found_together(site, watch):
    site.edit(more=watch)
    add_days(site, {0: 100, 10: 110})
    add_days(site, {5: 90}, floor_mpa=2.0)
    add_days(site, {7: 20}, floor_mpa=2.5)
    site.edit(detail="gamma_mf = 1.35", channel="valid_range = [-500, 500]")
    site.run()
    assert [round(alert["value"]) for alert in alerts(site)] == [110, 90]


def test_withdrawing_one_of_two_overloads_leaves_their_alert_open(site, cli):
    site.edit(more=OVERLOAD)
    add_days(site, {0: 100, 1: 150, 2: 100, 3: 160, 6: 5, 10: 170})
    cli("withdraw", site.path, "incoming/day10.csv")
    assert [(alert["value"], alert["resolved"]) for alert in alerts(site)] == [
        (pytest.approx(160), False)
    ]


def test_withdrawing_the_end_of_a_long_swing_resolves_its_alert(site, cli):
    site.edit(more=OVERLOAD)
    feed(site, 0, [0, -10, 0], step_s=600)
    feed(site, 10 * DAY_S, [0, 50, 100], step_s=600)
    cli("withdraw", site.path, f"incoming/{10 * DAY_S}.csv")
    assert states(site) == ["resolved"]


def test_a_level_that_lasts_for_days_tells_of_its_worst(site):
    site.edit(more=HIGH)
    for day, value in enumerate([90, 91, 92, 93, 300, 94, 95, 96, 97]):
        feed(site, day * DAY_S, [value] * 4, step_s=DAY_S // 4)
    assert [alert["value"] for alert in alerts(site)] == [300]


def test_an_event_that_turns_critical_is_sent_again(site, cli, monkeypatch):
    sent = []
    monkeypatch.setattr("strainwatch.alerts.outbox.send", lambda *message: sent.append(message[-1]))
    site.edit(more=DAM + rule("excursion", 'notify = "json://127.0.0.1:9/unused"'))
    feed(site, 0, burst(3.3, 1)[:250], step_s=0.005)
    cli("alerts", site.path, "--ack", alerts(site)[0]["id"])
    feed(site, 1.25, burst(5.9, 10)[200:], step_s=0.005)
    site.run()
    assert sent == ["warning", "critical"]
    assert [alert["acknowledged"] for alert in alerts(site)] == [False]
