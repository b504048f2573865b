"""An all-clear rests on sound readings of the present, and comes in its turn."""

import numpy as np
import pytest

from tests.alerts.test_rules import alerts, feed, states
from tests.alerts.test_worsening import DAY_S, told, watch
from tests.sites import START

HIGH = "level", 'channel = "s"', "above = 50"


def now_s():
    return int((np.datetime64("now") - START) / np.timedelta64(1, "s"))


def noise(level, count=300):
    return np.round(np.random.default_rng(count).normal(level, 0.3, count), 3)


@pytest.mark.parametrize("ahead_s", [1800, DAY_S])
def test_rows_from_the_future_end_no_level_and_hide_none(site, hook, ahead_s):
    watch(site, hook, *HIGH)
    start_s = now_s() - 600
    feed(site, start_s, noise(60), step_s=0.1)
    feed(site, start_s + 600 + ahead_s, noise(0, 20), step_s=0.1)
    assert states(site) == ["open"]
    feed(site, start_s + 60, noise(90), step_s=0.1)
    feed(site, start_s + 120, noise(0), step_s=0.1)
    feed(site, start_s + 180, noise(60), step_s=0.1)
    assert told(hook) == ["WARNING", "Worse, WARNING", "ALL CLEAR", "WARNING"]
    assert states(site) == ["resolved", "open"]


def test_a_dead_gauge_ends_no_level(site, hook):
    watch(site, hook, *HIGH)
    feed(site, 0, noise(60), step_s=0.1)
    # At first it has not stood for long enough to be flagged.
    for start_s, count in ((30, 300), (60, 3000), (3 * DAY_S, 3000)):
        feed(site, start_s, np.zeros(count), step_s=0.1)
        assert states(site) == ["open"]
    feed(site, 6 * DAY_S, noise(60), step_s=0.1)
    feed(site, 6 * DAY_S + 30, noise(10), step_s=0.1)
    assert told(hook) == ["WARNING", "ALL CLEAR"]


def test_a_dead_gauge_ends_no_damage_rate(site, hook):
    watch(site, hook, "damage-rate", "above = 0.01")
    feed(site, 0, noise(0) + 120 * np.sin(np.linspace(0, 6 * np.pi, 300)) ** 2, step_s=0.1)
    feed(site, 10 * DAY_S, np.zeros(3000), step_s=0.1)
    feed(site, 19 * DAY_S, np.zeros(3000), step_s=0.1)
    assert told(hook) == ["WARNING"]
    feed(site, 20 * DAY_S, noise(5), step_s=0.1)
    assert told(hook) == ["WARNING", "ALL CLEAR"]


def test_rows_from_the_future_end_no_damage_rate(site):
    site.edit(more='[alerts.watch]\non = "damage-rate"\nabove = 0.01\nwindow_days = 1')
    feed(
        site,
        now_s() - 600,
        noise(0) + 120 * np.sin(np.linspace(0, 6 * np.pi, 300)) ** 2,
        step_s=0.1,
    )
    feed(site, now_s() + DAY_S + 3600, noise(0, 20), step_s=0.1)
    assert [each["resolved"] for each in alerts(site)] == [False]


def test_an_all_clear_that_is_overtaken_by_a_new_alarm_is_dropped(site, hook):
    watch(site, hook, *HIGH)
    feed(site, 0, [59, 60])
    hook.status = 503
    feed(site, 2, [1, 0])
    feed(site, 4, [59, 60])
    hook.status = 200
    site.run()
    site.run()
    assert told(hook) == ["WARNING", "WARNING"]


@pytest.mark.parametrize("fate", ["removed", "rotated", "mended"])
def test_a_refused_file_is_cleared_only_if_it_was_read(site, hook, fate):
    watch(site, hook, "refused-input")
    feed(site, 0, [0, 10, 0])
    path = site.incoming / "0.csv"
    path.write_text(path.read_text() + "2024-05-01T00:00:03.000,OVR\n2024-05-01T00:00:04.000,1.0\n")
    site.run()
    path.unlink()
    if fate != "removed":
        site.add("0.csv", np.arange(4) + 600 * (fate == "rotated"), [0, 10, 0, 5.0])
    site.run()
    assert told(hook) == ["WARNING", "ALL CLEAR" if fate == "mended" else "GONE UNREAD"]
