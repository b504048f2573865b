"""A dam's verdicts rest on what its record can show."""

import numpy as np
import pytest
from sqlalchemy import select

from strainwatch.analyses.registry import load_plan
from strainwatch.dams.analysis import assess_dam
from strainwatch.store.alert_schema import alerts
from strainwatch.store.dam_schema import dam_events
from strainwatch.store.store import lock_store, open_store
from tests.dams.histories import burst
from tests.sites import as_text

T = np.arange(0, 20, 0.01)
ARCH = {"type": "arch", "tensile_strength_mpa": 3.0}
NONLINEAR = "needs-nonlinear-analysis"
VERDICT_RULE = '[alerts.verdict]\non = "dam-verdict"\n'


class Dam:
    """An arch dam with ft = 3 MPa, whose gauges read 100 microstrain at that stress."""

    def __init__(self, folder, cli):
        self.folder, self.path, self.cli = folder, folder / "site.toml", cli

    def define(self, names="a", dam="", point="", source="", more="", modulus_mpa=30_000):
        text = f'[site]\nname = "Dam"\n[sources.s]\npath = "*.csv"\ntimezone = "UTC"\n{source}\n'
        text += f'[dams.main]\ntype = "arch"\ntensile_strength_mpa = 3.0\n{dam}\n'
        for name in names:
            text += f'[channels.{name}]\nsource = "s"\nunit = "microstrain"\n'
            text += f'[dams.main.points.{name}]\nchannel = "{name}"\n{point}\n'
            text += f"youngs_modulus_mpa = {modulus_mpa}\nstatic_stress_mpa = 0\n"
        self.path.write_text(text + more)

    def run(self, time_s=None, **stress_mpa):
        if stress_mpa:
            strains = {name: np.round(each / 0.03, 3) for name, each in stress_mpa.items()}
            (self.folder / f"{time_s[0]}.csv").write_text(as_text(time_s, **strains))
        done = self.cli("run", self.path, "--direct")
        assert done.status == 0, done.err
        self.status = self.cli("status", self.path, "--json").json()["dams"]["main"]
        return " ".join(done.out.split())

    def outcomes(self, point="a"):
        return {each["check"]: each["outcome"] for each in self.status["points"][point]["checks"]}

    def verdicts(self):
        return [event["verdict"] for event in self.status["events"]]

    def alerts(self, kind):
        with open_store(load_plan(self.path).site) as store, store.reading() as connection:
            found = select(alerts).where(alerts.c.kind == kind).order_by(alerts.c.start_ns)
            return connection.execute(found).all()


@pytest.fixture
def dam(tmp_path, cli):
    return Dam(tmp_path, cli)


def test_a_dam_fails_on_area_though_no_point_passes_the_allowable(dam):
    stress = dict.fromkeys("abcd", burst(T, 5, 3.8, 1, 0.24))
    points = {name: {"area_m2": 10} for name in stress}
    computed = assess_dam(T, stress, points=points, allowable_tension_ratio=1.3, **ARCH)
    dam.define("abcd", point="area_m2 = 10", dam="allowable_tension_ratio = 1.3")
    dam.run(T, **stress)
    for (event,) in (computed.events, dam.status["events"]):
        assert (event["verdict"], event["failed"]) == (NONLINEAR, ["area"])
        assert event["overstressed_share"] == 1


def test_a_point_logged_at_1_hz_says_that_it_cannot_see_earthquakes(dam, cli):
    time_s = np.arange(60.0)
    stress = burst(time_s, 20, 7.0, 20)
    dam.define()
    printed = dam.run(time_s, a=stress)
    assert (dam.status["points"]["a"]["sample_rate_hz"], dam.outcomes()["sampling"]) == (1, "fail")
    assert "no events in the data so far, but" in printed
    assert "1 Hz cannot see earthquakes" in printed
    assert cli("report", dam.path, "-o", dam.folder / "report.html").status == 0
    page = (dam.folder / "report.html").read_text()
    assert "cannot be relied on to see an earthquake" in page and "sampling rate: 1 Hz" in page
    assert "cannot see earthquakes" in " ".join(assess_dam(time_s, {"a": stress}, **ARCH).warnings)


def test_a_failing_earthquake_at_5_hz_is_not_judged_until_that_is_overruled(dam):
    time_s = np.arange(100) / 5
    dam.define(more=VERDICT_RULE)
    printed = dam.run(time_s, a=burst(time_s, 5, 6.5, 2, 0.18))
    (event,), (alert,) = dam.status["events"], dam.alerts("dam-verdict")
    assert (event["verdict"], event["failed"]) == ("not-judged", [])
    assert event["points"]["a"]["peak_dcr"] > 1
    (reason,) = event["reasons"]
    assert "Log at 40 Hz" in reason and reason in alert.summary
    assert printed.index("too slow to see") < printed.index("Peak DCR")
    dam.define(dam='overrule = ["sampling"]', more=VERDICT_RULE)
    assert "Overruled in the site file" in dam.run()
    assert (dam.verdicts(), dam.outcomes()["sampling"]) == (["acceptable"], "overruled")
    assert dam.status["events"][0]["warnings"][0].startswith("Overruled")


def test_a_proved_failure_stays_one_at_any_rate():
    (event,) = assess_dam(np.arange(7) / 5, {"a": [0, 0, -5, 7, -5, 0, 0]}, **ARCH).events
    assert (event["verdict"], event["reasons"]) == (NONLINEAR, [])


@pytest.mark.parametrize(("lost", "verdict"), [(1, "acceptable"), (30, "not-judged")])
def test_an_earthquake_with_a_cycle_missing_is_not_judged(lost, verdict):
    stress = burst(T, 5, 4, 4)
    stress[538 : 538 + lost] = np.nan
    assert assess_dam(T, {"a": stress}, **ARCH).events[0]["verdict"] == verdict
    assert assess_dam(T, {"a": stress}, overrule="recording", **ARCH).events[0]["reasons"] == []


@pytest.mark.parametrize("slow_step_s", [1, 60, 3600])
def test_slow_rows_with_a_triggered_burst_are_sound(dam, slow_step_s):
    slow_s, fast_s = np.arange(0, 12 * 3600, slow_step_s), 19_000.5 + T
    time_s = np.sort(np.append(slow_s[(slow_s < 19_000.5) | (slow_s > 19_021)], fast_s))
    dam.define()
    dam.run(
        time_s,
        a=burst(time_s, 19_001.5, 4, 2) + np.random.default_rng(0).normal(0, 0.01, len(time_s)),
    )
    assert (dam.verdicts(), set(dam.outcomes().values())) == (["acceptable"], {"pass"})


def test_the_modulus_of_steel_gives_no_verdict(dam):
    dam.define(modulus_mpa=210_000)
    dam.run(T, a=burst(T, 5, 4 / 7, 2))
    assert (dam.verdicts(), dam.outcomes()["settings"]) == (["not-judged"], "fail")
    assert "youngs_modulus_mpa" in dam.status["events"][0]["reasons"][0]


@pytest.mark.parametrize("dead_value", [0.25, np.nan, None])
def test_a_gauge_that_dies_raises_one_alert(dam, dead_value):
    hours = np.arange(10 * 24)
    sound = np.sin(2 * np.pi * hours / 24) + np.random.default_rng(0).normal(0, 0.02, len(hours))
    dying = np.where(hours < 4 * 24, sound, np.nan if dead_value is None else dead_value)
    dam.define("ab")
    for rows in (slice(0, 8 * 24), slice(8 * 24, None)):
        text = as_text(hours[rows] * 3600, a=dying[rows] / 0.03, b=sound[rows] / 0.03)
        text = text.replace("NaN", "") if dead_value is None else text
        (dam.folder / f"{rows.start}.csv").write_text(text)
        dam.run()
    (alert,) = dam.alerts("suspect-sensor")
    assert (alert.subject, alert.resolved_ns) == ("a", None)
    assert (dam.outcomes("a")["response"], dam.outcomes("b")["response"]) == ("fail", "pass")
    assert dam.status["points"]["a"]["coverage"] == pytest.approx(0.4, abs=0.01)


def test_an_earthquake_that_a_frozen_gauge_missed_is_not_judged(dam):
    time_s = np.append(np.arange(6 * 24) * 3600.0, 6 * 86_400 + T)
    sound = np.sin(2 * np.pi * time_s / 86_400) + burst(time_s, 6 * 86_400 + 5, 4, 2)
    dam.define("ab")
    dam.run(time_s, a=np.where(time_s < 2 * 86_400, sound, 0.3), b=sound)
    assert dam.verdicts() == ["not-judged"]
    assert "At a: The gauge was frozen" in dam.status["events"][0]["reasons"][0]


def test_one_sample_of_250_microstrain_is_suspect(dam):
    stress = np.random.default_rng(0).normal(0, 0.01, len(T))
    stress[900] = 7.5
    dam.define()
    dam.run(T, a=stress)
    assert [alert.is_suspect for alert in dam.alerts("excursion")] == [True]


def winter(days, peak_mpa):
    """Hourly rows, and a stress that passes ft in spells of nine days."""
    time_s = np.arange(days * 24) * 3600.0
    return time_s, np.where((time_s / 86_400 + 9.5) % 10 < 9, peak_mpa, 2.0)


@pytest.mark.parametrize(
    ("peak_mpa", "severity"), [(3.03, "warning"), (4.0, "critical"), (5.4, "critical")]
)
def test_a_winter_of_tension_is_one_alert_as_grave_as_it_is(dam, peak_mpa, severity):
    time_s, stress = winter(30, peak_mpa)
    dam.define()
    for rows in (slice(0, 100), slice(100, None)):
        dam.run(time_s[rows], a=stress[rows])
    (alert,) = dam.alerts("excursion")
    assert (len(dam.verdicts()), alert.severity) == (3, severity)
    assert "days above the tensile strength, in 3 spells" in alert.summary
    dam.run(time_s[:48] + 365 * 86_400, a=np.where(np.arange(48) == 9, 3.03, 2.0))
    assert [each.severity for each in dam.alerts("excursion")] == [severity, "warning"]


def test_events_and_alerts_of_the_release_are_read_and_not_raised_again(dam, monkeypatch, cli):
    time_s, stress = winter(30, 3.3)
    dam.define()
    with monkeypatch.context() as release:
        release.setattr("strainwatch.analyses.dams.seasons.SEASON_GAP_NS", 0)
        dam.run(time_s[:600], a=stress[:600])
    with lock_store(load_plan(dam.path).site) as store, store.writing() as connection:
        connection.execute(alerts.update().values(acknowledged_ns=1))
        for row in connection.execute(select(dam_events)).all():
            event = {key: value for key, value in row.event.items() if key != "reasons"}
            own = dam_events.c.start_ns == row.start_ns
            connection.execute(dam_events.update().where(own).values(event=event))
    assert "sustained tension" in cli("status", dam.path).out
    dam.run(time_s[600:], a=stress[600:])
    assert [(each.acknowledged_ns, each.resolved_ns) for each in dam.alerts("excursion")] == [
        (1, None)
    ] * 3


LONG = np.arange(0, 120, 0.01)


def swelling(time_s, peak_mpa, start_s=60, lasts_s=8):
    """Shaking at 3 Hz that swells and dies away, with noise."""
    share = ((time_s - start_s) / lasts_s).clip(0, 1)
    noise_mpa = np.random.default_rng(1).normal(0, 0.01, len(time_s))
    return peak_mpa * np.sin(np.pi * share) ** 2 * np.sin(6 * np.pi * time_s) + noise_mpa


@pytest.mark.parametrize(
    ("spoiled", "reason"),
    [
        (lambda mpa: np.where((LONG > 61.5) & (LONG < 66.5), np.nan, mpa), "Data are missing"),
        (lambda mpa: np.where(np.abs(mpa) > 2.85, np.nan, mpa), "Data are missing"),
        (lambda mpa: mpa.clip(-2.8, 2.8), "clipped"),
    ],
)
def test_an_earthquake_that_only_a_fault_keeps_under_the_strength_is_not_judged(
    dam, spoiled, reason
):
    dam.define(more=VERDICT_RULE)
    dam.run(LONG, a=spoiled(swelling(LONG, 8)))
    assert dam.verdicts() == ["not-judged"]
    assert reason in dam.status["events"][0]["reasons"][0]
    assert len(dam.alerts("dam-verdict")) == 1


def test_strong_shaking_under_the_strength_is_no_event_in_a_sound_record(dam):
    dam.define()
    dam.run(LONG, a=swelling(LONG, 2.8))
    assert dam.verdicts() == []


def test_a_gap_that_opens_in_the_shaking_after_the_last_excursion_leaves_it_unjudged(dam):
    stress = swelling(LONG, 3.2, lasts_s=4) + swelling(LONG, 8, 62.6, 30)
    is_kept = (LONG < 63) | (LONG > 95)
    dam.define()
    dam.run(LONG[is_kept], a=stress[is_kept])
    assert dam.verdicts() == ["not-judged"]


def test_a_gauge_that_froze_just_before_an_earthquake_leaves_it_unjudged(dam):
    dam.define("ab")
    dam.run(LONG, a=swelling(LONG, 3.3), b=np.where(LONG < 30, swelling(LONG, 5), 0.01))
    assert "At b: The gauge was frozen" in dam.status["events"][0]["reasons"][0]


def test_a_late_trigger_leaves_an_earthquake_unjudged(dam):
    time_s = np.append(np.arange(5) * 3600.0, 18_000 + LONG[LONG > 65.2])
    dam.define()
    dam.run(time_s, a=swelling(time_s, 5, 18_060))
    assert "start or stop in strong shaking" in dam.status["events"][0]["reasons"][0]


def test_a_history_that_is_cut_short_or_has_flat_peaks_says_so():
    cut = assess_dam(LONG[:6284], {"a": swelling(LONG, 5)[:6284]}, **ARCH)
    assert "ends in strong shaking" in cut.events[0]["warnings"][0]
    flat = assess_dam(LONG, {"a": swelling(LONG, 8).clip(-2.8, 2.8)}, **ARCH)
    assert any("peaks are flat" in each for each in flat.warnings)


def test_minutes_of_slow_rows_within_a_fast_hour_are_told(dam):
    time_s = np.concatenate([np.arange(0, 1900, 0.02), np.arange(1900, 3500, 5.0), 3500 + T])
    dam.define()
    dam.run(time_s, a=swelling(time_s, 0))
    assert dam.outcomes()["sampling"] == "warning"
