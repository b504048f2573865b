"""A gauge that dies or fades lengthens no life."""

import numpy as np
import pytest

from benchmarks.judging import run_trial
from tests.analyses.bridges import (
    DAY_S,
    NEIGHBOUR,
    OLD,
    YEAR_DAYS,
    cycle_damage,
    life_of,
    outcomes,
    sensor_alerts,
    traffic,
    waves,
    write,
)

FAULTS = {
    "saturates": (lambda t, s, noise: np.minimum(s + noise, 42), "sampling"),
    "loses its peaks": (lambda t, s, noise: np.where(s > 42, np.nan, s + noise), "sampling"),
    "sees only temperature": (
        lambda t, s, noise: 22 * np.sin(2 * np.pi * t / DAY_S) + noise,
        "response",
    ),
    "dies on the second day": (lambda t, s, noise: s * (t < 1.5 * DAY_S) + 20 * noise, "response"),
    "drops out for hours": (lambda t, s, noise: s * (t // 7200 * 7 % 11 > 2) + noise, "response"),
    "gains": (lambda t, s, noise: s * (1 + 0.2 * (t > 7 * DAY_S)) + noise, "response"),
}


@pytest.mark.parametrize("noise_mpa", [0, 0.3])
def test_a_gauge_that_dies_does_not_lengthen_the_life(site, noise_mpa):
    seconds, stress = waves(60)
    is_dead = seconds >= 15 * DAY_S
    stress[is_dead] = 12 + np.random.default_rng(1).normal(0, noise_mpa, is_dead.sum())
    site.edit(detail=OLD, gate=1)
    write(site, seconds, s=stress)
    life = life_of(site)
    assert life["remaining_years"] == pytest.approx(11.3, abs=0.1)
    assert life["verdict"] == "short-of-design-life" and outcomes(site)["response"] == "warning"
    assert site.weld()["coverage"] == pytest.approx(0.25, abs=0.002)
    [alert] = sensor_alerts(site)
    assert alert["time"].startswith("2024-05-16") and not alert["resolved"]
    write(site, seconds[:20_000] + 60 * DAY_S, "still dead", s=stress[-20_000:])
    site.run()
    assert len(sensor_alerts(site)) == 1


@pytest.mark.parametrize("is_alone", [True, False])
def test_a_gauge_that_fades_is_told_from_loads_that_fall(site, is_alone):
    seconds, stress = waves(42, step_s=15)
    gain = np.interp(seconds / DAY_S, [14, 42], [1, 0.6])
    site.edit(more=NEIGHBOUR)
    write(site, seconds, s=gain * stress, n=stress * (1 if is_alone else gain))
    life, first = life_of(site), 288 * YEAR_DAYS * cycle_damage(60)
    assert (life["damage_per_year"] == pytest.approx(first, rel=0.03)) == is_alone
    assert [each["subject"] for each in sensor_alerts(site)] == ["s"] * is_alone


def test_a_closed_bridge_raises_no_alert_and_a_gauge_without_readings_does(site):
    seconds, stress = waves(17, step_s=15)
    stress = np.where((seconds > 12 * DAY_S) & (seconds < 15 * DAY_S), 0, stress)
    stress += np.random.default_rng(2).normal(0, 0.1, len(stress))
    site.edit(more=NEIGHBOUR)
    write(site, seconds, s=stress, n=stress)
    assert life_of(site)["verdict"] == "no-design-life" and not sensor_alerts(site)
    write(site, seconds[:15_000] + 17 * DAY_S, "b", s=np.full(15_000, np.nan), n=stress[:15_000])
    site.run()
    assert "no valid reading since 2024-05-17" in sensor_alerts(site)[0]["summary"]


def test_a_gauge_that_fades_and_dies_within_a_week_is_not_judged(tmp_path):
    trial = run_trial(483, tmp_path)
    assert (trial.ways["gauge"], trial.days, trial.verdict) == ("fades", 7, "not-judged")


@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_gauge_beside_a_sound_one_is_not_judged(site, fault):
    (seconds, stress, noise), (spoil, check) = traffic(14), FAULTS[fault]
    site.edit(more=NEIGHBOUR, gate=1)
    write(site, seconds, s=spoil(seconds, stress, noise), n=stress + noise)
    assert life_of(site)["verdict"] == "not-judged" and outcomes(site)[check] == "fail"
    assert site.status()["details"]["near"]["life"]["verdict"] == "no-design-life"
    assert check != "response" or {each["subject"] for each in sensor_alerts(site)} == {"s"}


def test_two_gauges_that_turn_to_noise_together_are_no_lighter_traffic(site):
    seconds, stress, noise = traffic(21)
    stress *= (seconds // 3600 % 24 > 4) | (seconds >= 14 * DAY_S)
    spoilt = np.where(seconds < 14 * DAY_S, stress + noise, 40 * noise)
    site.edit(more=NEIGHBOUR, gate=1)
    write(site, seconds, s=spoilt, n=0.9 * spoilt)
    site.run()
    assert {each["subject"] for each in sensor_alerts(site)} == {"s", "n"}
    assert site.weld()["life"]["covered_days"] == pytest.approx(14, abs=0.1)


def test_a_thermometer_is_not_blamed_for_a_dead_gauge(site):
    seconds, stress = waves(16)
    stress[seconds >= 12 * DAY_S] = np.random.default_rng(1).normal(0, 0.3, 4 * DAY_S // 10)
    site.edit(
        channel='compensation = { channel = "air", apparent_per_degc = 0.01, reference_degc = 20 }',
        more='[channels.air]\nsource = "logger"\nunit = "degC"',
    )
    write(site, seconds, s=stress, air=20 + np.sin(seconds / 1e4))
    site.run()
    assert [alert["subject"] for alert in sensor_alerts(site)] == ["s"]
