"""What gets materially worse is told again, and nothing else is."""

import numpy as np
import pytest

from strainwatch.analyses.rules import COUNT, Scale
from tests.alerts.test_rules import DAM, ONE_CYCLE, alerts, burst, feed, rule

DAY_S = 86_400
MONTH_S = 30 * DAY_S


def watch(site, hook, on, *lines, more=""):
    site.edit(more=more + rule(on, *lines, f'notify = "{hook.url}"'))


def acknowledge(site, cli):
    assert cli("alerts", site.path, "--ack", *(each["id"] for each in alerts(site))).status == 0
    return alerts(site)


def told(hook):
    return [each["title"].partition("]")[0].removeprefix("[") for each in hook.messages]


@pytest.mark.parametrize("before", [[0, 110, 100], [0, 110, 0], [-300, 110, 0]])
def test_a_member_that_fails_after_an_acknowledged_swing(site, hook, cli, before):
    watch(site, hook, "stress-range", "above = 80")
    feed(site, 0, before)
    [seen] = acknowledge(site, cli)
    feed(site, MONTH_S, [100, 100, 350, 349, 349.5])
    feed(site, MONTH_S + 5, [349, 349.5])
    cli("reprocess", site.path, "--direct")
    old, new = alerts(site)
    # After a load that has passed, it is an overload of its own.
    goes_on = before[-1] == 100
    assert old == seen | {"followed_by": new["id"] if goes_on else None}
    assert (new["value"], new["time"]) == (350 - before[0], "2024-05-31T00:00:02Z")
    assert (new["acknowledged"], new["resolved"]) == (False, False)
    assert told(hook) == ["WARNING", "Worse, WARNING" if goes_on else "WARNING"]
    assert new["id"] in hook.messages[1]["message"]


def test_the_lesser_swing_of_an_alert_is_watched_too(site, hook):
    watch(site, hook, "stress-range", "above = 80")
    feed(site, 0, [-200, 200, 90])
    feed(site, MONTH_S, [90, -150, -149])
    feed(site, MONTH_S + 3, [-149.5, -149])
    assert [each["value"] for each in alerts(site)] == [400, 350]
    assert len(hook.messages) == 2


def test_a_larger_overload_that_passes_is_one_new_alert(site, hook):
    watch(site, hook, "stress-range", "above = 80")
    feed(site, 0, [0, 110, 1])
    feed(site, MONTH_S, [2, 350, 3])
    feed(site, MONTH_S + 3, [4, 3])
    assert [round(each["value"], -1) for each in alerts(site)] == [110, 350]
    assert len(hook.messages) == 2


def test_creep_is_held_against_what_was_last_told(site, hook):
    watch(site, hook, "level", 'channel = "s"', "above = 80")
    for index, value in enumerate([100, 110, 120, 130, 140]):
        feed(site, 10 * index, [value - 1, value] if index else [0, value])
    [alert] = alerts(site)
    assert told(hook) == ["WARNING", "Worse, WARNING"]
    assert "reached 130" in hook.messages[1]["message"]
    assert (alert["value"], alert["time"]) == (140, "2024-05-01T00:00:31Z")


def test_a_level_far_from_zero_and_one_that_changes_sides(site, hook, cli):
    watch(site, hook, "level", 'channel = "s"', "above = 410", "below = 395")
    feed(site, 0, [400, 410.5])
    acknowledge(site, cli)
    feed(site, 2, [410.2, 411])
    assert len(alerts(site)) == 1
    feed(site, 4, [412, 415])
    feed(site, 6, [394.9, 394.8])
    assert [each["value"] for each in alerts(site)] == [410.5, 415, 394.8]
    feed(site, 8, [400, 401])
    assert all(each["resolved"] for each in alerts(site))
    assert told(hook) == ["WARNING", "Worse, WARNING", "ALL CLEAR", "WARNING", "ALL CLEAR"]


def test_damage_its_rate_and_the_life(site, cli):
    limits = {"damage": f"above = {ONE_CYCLE}", "damage-rate": "above = 1e-4"}
    limits["remaining-life"] = "below = 1e5"
    site.edit(more="".join(f'[alerts.{on}]\non = "{on}"\n{key}\n' for on, key in limits.items()))
    feed(site, 0, [0, 100] * 24, step_s=3600)
    seen = [alerts(site, on)[0] for on in limits]
    cli("alerts", site.path, "--ack", *(each["id"] for each in seen))
    feed(site, 2 * DAY_S, [0, 100], step_s=3600)
    assert [len(alerts(site, on)) for on in limits] == [1, 1, 1]
    feed(site, 2 * DAY_S + 7200, [0, 200] * 12, step_s=3600)
    for on, first in zip(limits, seen, strict=True):
        old, new = alerts(site, on)
        assert (old["summary"], old["acknowledged"]) == (first["summary"], True)
        assert (new["was"], new["acknowledged"]) == (first["summary"], False)


def test_a_false_reading_once_mended_hides_nothing(site, hook):
    watch(site, hook, "level", 'channel = "s"', "above = 80")
    feed(site, 0, [0, 100, 5000, 100])
    site.edit(channel="valid_range = [-1000, 1000]")
    site.run()
    feed(site, 4, [100, 350])
    assert "reached 350" in hook.messages[-1]["message"]


def test_a_withdrawn_swing_hides_no_true_one(site, hook, cli):
    watch(site, hook, "stress-range", "above = 80")
    feed(site, 0, [5, 0, 1])
    feed(site, 10, [1, 350, 349])
    cli("withdraw", site.path, "incoming/10.csv")
    feed(site, 20, [1, 340, 339])
    assert "340 MPa" in hook.messages[-1]["message"]


def test_a_dam_event_with_a_higher_peak(site, hook, cli):
    watch(site, hook, "excursion", more=DAM)
    feed(site, 0, burst(6.5, 2), step_s=0.005)
    [seen] = acknowledge(site, cli)
    feed(site, 2.5, burst(9, 2), step_s=0.005)
    site.run()
    old, new = alerts(site)
    assert (old["summary"], old["acknowledged"]) == (seen["summary"], True)
    assert (new["value"], new["acknowledged"]) == (pytest.approx(9, abs=0.03), False)
    assert len(hook.messages) == 2


def test_a_failed_run_with_another_cause(site, hook, cli, monkeypatch):
    watch(site, hook, "failed-run")
    site.add("a.csv", range(3), [0, 10, 0])

    def run_failing(error):
        def fail(*_):
            raise error

        monkeypatch.setattr("strainwatch.analyses.analyse.analyse_batch", fail)
        with pytest.raises(OSError, match="store"):
            site.run()

    run_failing(OSError(28, "No space left on device", "/store/a1.parquet"))
    acknowledge(site, cli)
    run_failing(OSError(28, "No space left on device", "/store/b2.parquet"))
    assert len(alerts(site)) == 1
    run_failing(OSError(30, "Read-only file system", "/store/c3.parquet"))
    assert ["Read-only" in each["summary"] for each in alerts(site)] == [False, True]
    monkeypatch.undo()
    site.run()
    site.run()
    assert told(hook) == ["WARNING", "Worse, WARNING", "ALL CLEAR"]


def test_more_refused_files(site, hook, cli):
    watch(site, hook, "refused-input")
    for name in ("a.gz", "b.gz"):
        (site.incoming / name).write_bytes(b"\x1f\x8b\x08" + name.encode() * 5)
        site.run()
        acknowledge(site, cli)
    assert ["b.gz" in each["message"] for each in hook.messages] == [False, True]


def test_a_sensor_with_another_kind_of_fault(site, hook, cli):
    watch(site, hook, "suspect-sensor")
    values = np.round(np.random.default_rng(0).normal(0, 0.3, 600), 2)
    feed(site, 0, np.r_[values[:300], 500, values[301:]], step_s=0.1)
    acknowledge(site, cli)
    feed(site, 7200, np.r_[values[:300], values[300:] + 200], step_s=0.1)
    assert ["step" in each["summary"] for each in alerts(site)] == [False, True]


@pytest.mark.parametrize(
    ("scale", "before", "not_yet", "worse"),
    [
        (Scale(), 100, 125, 126),
        (Scale(step=80), 500, 580, 581),
        (Scale(is_falling=True), 10, 8.1, 7.9),
        (Scale(is_falling=True), 0.001, 0.001, 0),
        (COUNT, 4, 7, 8),
    ],
)
def test_what_is_material(scale, before, not_yet, worse):
    assert not scale.is_worse(not_yet, before)
    assert scale.is_worse(worse, before)
    assert not scale.is_worse(worse, worse)


@pytest.mark.parametrize("lowest", [0, 340])
def test_a_dropout_or_a_drawdown_does_not_stop_a_level_getting_worse(site, hook, lowest):
    watch(site, hook, "level", 'channel = "s"', "above = 410")
    feed(site, 0, [400, lowest, 405], step_s=600)
    for index, value in enumerate([410.1, 410.4, 411, 413, 415, 420, 425, 450]):
        feed(site, 1800 + 600 * index, [value])
    figures = [each["message"].split()[3] for each in hook.messages]
    assert figures == ["410.1", "413", "420", "450"]
    assert "Before: The level reached 420 m" in hook.messages[-1]["message"].replace("MPa", "m")


def test_a_failed_run_with_one_cause_less_is_not_worse(site, hook, monkeypatch):
    watch(site, hook, "failed-run")
    failures = ["The backup failed: Not a directory: '/bk/x'", "The report was not written."]
    for left in (failures, failures[1:]):
        monkeypatch.setattr("strainwatch.flows.pipeline.back_up_when_due", lambda *_, f=left: f)
        site.run()
    assert told(hook) == ["WARNING"]
