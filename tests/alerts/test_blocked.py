"""Alerts while something else is broken."""

import numpy as np
import pytest

from strainwatch.analyses.details import Details
from tests.alerts.test_rules import DAM, alerts, burst, feed, rule

DAY_S = 86_400
OTHER = """
[sources.other]
path = "other/*"
timezone = "UTC"
[channels.t]
source = "other"
unit = "MPa"
[details.rib]
channel = "t"
curve = "EN1993:71"
"""


def damage(site, kind, source="logger"):
    """Spoil the one stored file of a kind. Returns what puts it right."""
    [path] = (site.folder / "store" / kind / f"source-{source}").rglob("*.parquet")
    data = path.read_bytes()
    path.write_bytes(data[:-20] + bytes(20))
    return lambda: path.write_bytes(data)


def add_other(site, start_s, values):
    (site.folder / "other").mkdir(exist_ok=True)
    path = site.add(f"t{start_s}.csv", start_s + np.arange(len(values)), t=np.array(values, float))
    path.rename(site.folder / "other" / path.name)


@pytest.mark.parametrize("start_s", [4, 100, DAY_S], ids=["overlapping", "same-day", "next-day"])
def test_new_data_beside_a_damaged_file_are_alerted_once(site, hook, start_s):
    kinds = {"stress-range": "above = 200", "level": 'channel = "s"\nabove = 200'}
    kinds["damage"] = "above = 1e-5"
    notify = f'notify = "{hook.url}"'
    site.edit(
        more="".join(f'[alerts.{on}]\non = "{on}"\n{key}\n{notify}\n' for on, key in kinds.items()),
        source="segment_minutes = 1440",
    )
    feed(site, 0, [0, -7, 20, 0, 5.0])
    before, mend = site.weld(), damage(site, "samples")
    site.add("new.csv", start_s + np.arange(5), [5, 3, 300, 4, 6.0])
    for _ in range(2):
        assert site.run().exit_status == 1
    assert [len(alerts(site, on)) for on in kinds] == [1, 1, 1]
    assert alerts(site, "stress-range")[0]["value"] == pytest.approx(307, abs=10)
    assert all("Provisional" in each["message"] for each in hook.messages)
    assert site.weld()["damage"] == before["damage"]
    mend()
    site.run()
    assert site.run().exit_status == 0
    assert len(hook.messages) == 3
    [[overload], [level], [used]] = [alerts(site, on) for on in kinds]
    assert (overload["value"], level["value"], used["resolved"]) == (307, 300, False)
    assert not any(each["provisional"] for each in (overload, level, used))


def test_an_older_overload_is_not_told_again_and_each_new_one_is(site, hook, cli):
    site.edit(more=rule("stress-range", "above = 80", f'notify = "{hook.url}"'))
    feed(site, 0, [0, 120, 1, 2])
    damage(site, "samples")
    for count, (start_s, peak_mpa) in enumerate([(10, 9), (20, 110), (5 * DAY_S, 100)], 1):
        site.add(f"{start_s}.csv", start_s + np.arange(4), [3, peak_mpa, 2.0 + count / 10, 3])
        assert site.run().exit_status == 1
        assert len(hook.messages) == count
    assert cli("repair", site.path).status == 0
    assert site.run().exit_status == 0
    assert len(hook.messages) == len(alerts(site)) == 3


@pytest.mark.parametrize("start_s", [60, DAY_S])
def test_an_earthquake_beside_a_damaged_file(site, hook, start_s):
    site.edit(
        more=DAM + rule("excursion", f'notify = "{hook.url}"'), source="segment_minutes = 1440"
    )
    feed(site, 0, burst(1.0, 2), step_s=0.005)
    mend, shaking = damage(site, "samples"), burst(6.5, 4)
    site.add("quake.csv", start_s + np.arange(len(shaking)) * 0.005, shaking)
    assert site.run().exit_status == 1
    assert site.status()["dams"]["main"]["events"] == []
    assert [each["title"] for each in hook.messages] == ["[CRITICAL] Test: main, excursion"]
    mend()
    site.run()
    assert (len(site.status()["dams"]["main"]["events"]), len(hook.messages)) == (1, 1)


def test_a_detail_that_reads_a_blocked_source_beside_its_own(site):
    both = '[details.sum]\nchannels = { s = 1, t = 1 }\ncurve = "EN1993:71"\n'
    site.edit(more=OTHER + both + rule("stress-range", "above = 80", 'detail = "sum"'))
    for start_s in (0, 10 * DAY_S):
        add_other(site, start_s, [0, 1, 0])
        if not start_s:
            feed(site, 0, [0, 10, 0])
            damage(site, "samples", "other")
    site.edit(more=site._settings["more"].replace('"EN1993:71"', '"EN1993:80"', 1))
    site.add("new.csv", 10 * DAY_S + np.arange(3), [0, 120, 0.0])
    assert site.run().exit_status == 1
    assert [each["value"] for each in alerts(site)] == [121]


def test_a_damaged_cycles_file_and_a_new_rule(site, hook):
    site.edit(more=OTHER)
    add_other(site, 0, [0, 10, 0])
    feed(site, 0, [-10, 100, 0, 110, 105])
    mend = damage(site, "cycles")
    site.edit(more=OTHER + rule("stress-range", "above = 80", f'notify = "{hook.url}"'))
    add_other(site, 10, [0, 200, 0])
    outcome = site.run()
    assert any("cycles" in each and "damaged" in each for each in outcome.failures)
    assert site.status()["details"]["rib"]["max_range_mpa"] == 200
    site.add("later.csv", 5 * DAY_S + np.arange(3), [100, -100, -99.0])
    site.run()
    assert sorted(each["value"] for each in alerts(site)) == [120, 200, 210]
    mend()
    site.run()
    assert site.run().exit_status == 0
    assert len(hook.messages) == 3


def test_a_rule_that_fails_stops_no_other_and_catches_up(site, monkeypatch):
    high = '\n[alerts.high]\non = "level"\nchannel = "s"\nabove = 80'
    site.edit(more=rule("stress-range", "above = 80") + high)
    feed(site, 0, [0, 10, 0])
    site.add("b.csv", 3 * DAY_S + np.arange(3), [0, 120, 0.0])
    with monkeypatch.context() as patch:
        patch.setattr("strainwatch.analyses.details.cycles.cycles_above", lambda *_: 1 / 0)
        site.run()
    assert (len(alerts(site)), len(alerts(site, "high"))) == (0, 1)
    site.run()
    assert len(alerts(site)) == 1


@pytest.mark.parametrize("step", ["analyse", "fold"])
def test_a_subject_that_fails_stops_no_other(site, monkeypatch, step):
    twin = '[details.twin]\nchannel = "s"\ncurve = "EN1993:71"\n'
    site.edit(more=OTHER + twin + rule("stress-range", "above = 80"))
    site.add("a.csv", range(3), [0, 120, 0.0])
    add_other(site, 0, [0, 130, 0])
    sound = getattr(Details, step)

    def fail_for_the_weld(self, *arguments):
        subject = arguments[0].subject if step == "analyse" else arguments[1]
        return 1 / 0 if subject.name == "weld" else sound(self, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(Details, step, fail_for_the_weld)
        site.run()
    assert sorted(each["subject"] for each in alerts(site)) == ["rib", "twin"]
    assert site.status()["details"]["rib"]["max_range_mpa"] == 130
    assert site.weld()["damage"] is None
    assert site.run().exit_status == 0
    assert sorted(each["subject"] for each in alerts(site)) == ["rib", "twin", "weld"]
