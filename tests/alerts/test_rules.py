"""Each kind of rule fires once for each crossing, and is resolved when it no longer holds."""

import numpy as np
import pytest

from tests.sites import START

ONE_CYCLE = (100 / 71) ** 3 / 2e6


def rule(on, *lines):
    return "\n".join(["[alerts.watch]", f'on = "{on}"', *lines])


def alerts(site, name="watch"):
    return [alert for alert in site.status()["alerts"] if alert["rule"] == name]


def states(site, name="watch"):
    return ["resolved" if alert["resolved"] else "open" for alert in alerts(site, name)]


def feed(site, start_s, values, step_s=1):
    site.add(f"{start_s}.csv", start_s + np.arange(len(values)) * step_s, np.asarray(values, float))
    assert site.run().exit_status == 0


def test_damage(site):
    site.edit(more=rule("damage", f"above = {5 * ONE_CYCLE}"))
    feed(site, 0, [0, 100] * 4)
    assert alerts(site) == []
    feed(site, 8, [0, 100] * 4)
    [first] = alerts(site)
    assert (first["subject"], first["value"]) == ("weld", pytest.approx(7.5 * ONE_CYCLE))
    feed(site, 16, [0, 100] * 4)
    site.run()
    assert [alert["id"] for alert in alerts(site)] == [first["id"]]

    site.edit(curve="EN1993:112")
    site.run()
    assert states(site) == ["resolved"]
    site.edit(curve="EN1993:71")
    site.run()
    assert states(site) == ["open"]

    site.edit(curve="EN1993:112")
    site.run()
    feed(site, 24, [0, 100] * 20)
    assert states(site) == ["resolved", "open"]


def test_damage_before_monitoring_counts(site):
    site.edit(more=rule("damage", "above = 0.5"), detail="damage_before = 0.6")
    feed(site, 0, [0, 100, 0])
    assert "0.6 before monitoring" in alerts(site)[0]["summary"]


def test_damage_rate_and_remaining_life(site):
    a_year = 12 * ONE_CYCLE * 365.25
    life = '[alerts.life]\non = "remaining-life"\nbelow = 200\n'
    site.edit(more=life + rule("damage-rate", f"above = {a_year / 2}", "window_days = 2"))
    feed(site, 0, [0, 100] * 24, step_s=3600)
    assert alerts(site)[0]["value"] == pytest.approx(a_year, rel=0.03)
    assert alerts(site, "life")[0]["value"] == pytest.approx(1 / a_year, rel=0.03)
    feed(site, 48 * 3600, [100, 99] * 24, step_s=3600)
    assert states(site) == states(site, "life") == ["resolved"]


def test_a_stress_range_fires_for_each_overload_and_not_as_it_widens(site):
    site.edit(more=rule("stress-range", "above = 80"), source="segment_minutes = 1")
    feed(site, 0, [0, 30, 0, 120, 5, 30, 5], step_s=20)
    feed(site, 200, [0, 20, -10, 20, -20, 0], step_s=20)
    assert [alert["time"] for alert in alerts(site)] == ["2024-05-01T00:01:00Z"]
    feed(site, 90_000, [0, 95, 0, 10, -30, 0])
    assert states(site) == ["open", "open"]
    site.edit(curve="EN1993:56")
    site.run()
    assert states(site) == ["open", "open"]
    site.edit(channel='exclude = [{ start = 2024-05-02, reason = "load test" }]')
    site.run()
    assert states(site) == ["open", "resolved"]


def test_a_level(site):
    site.edit(
        more=rule("level", 'channel = "s"', "above = 50", "below = -50"),
        source="segment_minutes = 1",
    )
    feed(site, 0, [0, 10, 60], step_s=20)
    feed(site, 60, [70, 65, 80], step_s=20)
    feed(site, 200, [70, 65, 60, 60], step_s=20)
    assert states(site) == ["open"]
    feed(site, 280, [60, 10, 0], step_s=20)
    assert states(site) == ["resolved"]
    feed(site, 340, [0, -75, 0], step_s=20)
    assert [(alert["value"], alert["threshold"]) for alert in alerts(site)] == [
        (80, 50),
        (-75, -50),
    ]
    site.edit(channel="valid_range = [-500, 500]")
    site.run()
    assert states(site) == ["resolved", "resolved"]


def test_noise_at_a_level_is_one_alert_until_it_has_been_quiet(site):
    site.edit(more=rule("level", 'channel = "s"', "above = 50", "quiet_minutes = 5"))
    for start_s in (0, 400):
        feed(site, start_s, [49, 51, 49, 49] * 100 if start_s else [51, 49] * 200)
    assert states(site) == ["open"]
    feed(site, 800, [49, 48] * 200)
    assert states(site) == ["resolved"]


DAM = """
[dams.main]
type = "arch"
tensile_strength_mpa = 3.0
[dams.main.points.crown]
channel = "s"
static_stress_mpa = 0
"""


def burst(peak_mpa, cycles):
    shaking = peak_mpa * np.sin(2 * np.pi * np.arange(50 * cycles) / 50)
    return np.concatenate([np.zeros(200), shaking, np.zeros(200)])


def test_dam_events_are_alerts_with_no_rule_and_verdicts_with_one(site):
    # The first burst's record ends a second after it, which would leave it not judged.
    dam = DAM.replace("= 3.0", '= 3.0\noverrule = "recording"')
    site.edit(more=dam + rule("dam-verdict", 'severity = "critical"'))
    feed(site, 0, burst(3.3, 2), step_s=0.005)
    large = burst(5.9, 10)
    for start, part in ((0, large[:310]), (310, large[310:])):
        feed(site, 3600 + start * 0.005, part, step_s=0.005)
    assert states(site, "dam-exceedance") == ["open", "open"]
    assert [alert["severity"] for alert in alerts(site, "dam-exceedance")] == [
        "warning",
        "critical",
    ]
    [verdict] = alerts(site)
    assert "fails on duration" in verdict["summary"]
    assert verdict["value"] == pytest.approx(5.9, abs=0.02)
    site.edit(more=dam.replace("3.0", "3.5") + rule("dam-verdict"))
    site.run()
    assert states(site, "dam-exceedance") == ["resolved", "open"]


def test_a_silent_source(site):
    site.edit(more=rule("silent-source", "after_minutes = 30"))
    feed(site, 0, [0, 10, 0])
    site.run()
    assert states(site) == ["open"]
    feed(site, int((np.datetime64("now") - START) / np.timedelta64(1, "s")) - 60, [0, 10, 0])
    assert states(site) == ["resolved"]


def test_a_faulty_sensor_is_one_alert_with_no_rule(site):
    values = np.round(np.random.default_rng(0).normal(0, 0.3, 600), 2)
    values[300] = 500
    for start_s in (0, 7200):
        feed(site, start_s, values, step_s=0.1)
    [alert] = alerts(site, "suspect-sensor")
    assert (alert["subject"], alert["time"], alert["suspect"]) == (
        "s",
        "2024-05-01T00:00:30Z",
        True,
    )
    site.edit(channel='quality.remove = ["spike"]')
    site.run()
    assert states(site, "suspect-sensor") == ["resolved"]


def test_held_data_is_an_alert_with_no_rule(site, cli):
    feed(site, 0, [0, 10, 0])
    feed(site, 1, [99, 0])
    assert states(site, "held-data") == ["open"]
    cli("withdraw", site.path, "incoming/1.csv")
    assert states(site, "held-data") == ["resolved"]


def test_refused_input(site):
    site.edit(more=rule("refused-input"))
    for name, size in (("a.gz", 10), ("a.gz", 20), ("b.gz", 10)):
        (site.incoming / name).write_bytes(b"\x1f\x8b\x08" + b"x" * size)
        site.run()
    (site.incoming / "a.gz").unlink()
    site.run()
    assert states(site) == ["resolved", "open"]


def test_a_failed_run(site, monkeypatch):
    site.edit(more=rule("failed-run"))
    site.add("a.csv", range(3), [0, 10, 0])

    def full(*_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("strainwatch.analyses.analyse.analyse_batch", full)
        for _ in range(2):
            with pytest.raises(OSError, match="No space"):
                site.run()
    assert "No space left" in alerts(site)[0]["summary"]
    site.run()
    assert states(site) == ["resolved"]


def test_a_new_rule_looks_at_history_and_a_removed_one_is_resolved(site):
    feed(site, 0, [0, 120, 0])
    for more, expected in ((rule("stress-range", "above = 80"), "open"), ("", "resolved")):
        site.edit(more=more)
        assert site.run().segments == 0
        assert states(site) == [expected]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (rule("damage"), "needs above"),
        (rule("damages", "above = 1"), "Did you mean 'damage'?"),
        (rule("remaining-life", "above = 1"), "has no above"),
        (rule("damage", "above = 1", 'detail = "welt"'), "alerts.watch.detail"),
    ],
)
def test_mistakes(site, cli, text, message):
    site.edit(more=text)
    outcome = cli("status", site.path)
    assert outcome.status == 2
    assert message in outcome.err


def test_an_event_that_comes_to_fail_is_open_again_whatever_the_severity(site, cli):
    site.edit(more=DAM + rule("excursion", 'severity = "critical"'))
    feed(site, 0, burst(3.3, 2), step_s=0.005)
    cli("alerts", site.path, "--ack", alerts(site)[0]["id"])
    feed(site, 2.5, burst(6.5, 4), step_s=0.005)
    [alert] = alerts(site)
    assert (alert["acknowledged"], alert["value"]) == (False, pytest.approx(6.5, abs=0.02))


def test_events_that_were_joined_and_are_parted_keep_their_own_verdicts(site, cli):
    site.edit(more=DAM)
    for start_s, peak_mpa in ((0, 6.5), (100, 3.3), (50, 3.2)):
        feed(site, start_s, burst(peak_mpa, 2), step_s=0.005)
    cli("withdraw", site.path, "incoming/50.csv")
    assert sorted(alert["severity"] for alert in alerts(site, "dam-exceedance")) == [
        "critical",
        "warning",
    ]
