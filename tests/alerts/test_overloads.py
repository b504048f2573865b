"""An overload is told once, with the time of its peak and the figure that belongs to it."""

import numpy as np

from tests.alerts.test_rules import alerts, feed, rule
from tests.alerts.test_worsening import DAY_S
from tests.web.bridges import bridge

OVERLOAD = rule("stress-range", "above = 80")


def truck(site, day, peak_mpa, base_mpa):
    feed(site, day * DAY_S, base_mpa + np.array([0.1, 0, peak_mpa, -0.1, 0]))


def seen(site):
    return [(round(each["value"]), each["time"][8:19]) for each in alerts(site)]


def test_each_truck_on_a_drifting_baseline_keeps_its_time_and_its_figure(site):
    site.edit(more=OVERLOAD)
    for day, load in enumerate([(90, 5), (100, -4), (0, -6), (132, 3)]):
        truck(site, day, *load)
    assert seen(site) == [(99, "01T00:00:02"), (102, "02T00:00:02"), (141, "04T00:00:02")]


def test_late_quiet_files_repeat_no_overload(site):
    site.edit(more=OVERLOAD)
    for day, *load in [(2, 100, 0), (6, 110, 0), (4, 0, -5), (0, 0, -8)]:
        truck(site, day, *load)
    assert seen(site) == [(105, "03T00:00:02"), (118, "07T00:00:02")]


def test_a_load_is_measured_from_the_usual_level_and_not_from_zero(site):
    site.edit(more=OVERLOAD)
    feed(site, 0, np.resize([-500, -499], 12), step_s=900)
    truck(site, 1, 100, -500)
    assert seen(site) == [(100, "02T00:00:02")]


def test_a_peak_that_creeps_on_is_one_alert_at_its_latest_time(site):
    site.edit(more=OVERLOAD)
    for start_s, values in enumerate([[0, 90], [89, 95], [100, 99]]):
        feed(site, 2 * start_s, values)
    assert seen(site) == [(100, "01T00:00:04")]


def test_a_truck_after_one_that_was_just_over_the_limit_is_told(site):
    site.edit(more=OVERLOAD)
    feed(site, 0, [-4, 82, 3, 4])
    feed(site, 600, [4, 90, 3])
    assert seen(site) == [(86, "01T00:00:01"), (94, "01T00:10:01")]


def test_the_largest_range_is_told_at_its_peak(tmp_path):
    site = bridge(tmp_path)
    site.add("b.csv", range(20_000, 20_004), [0.0, 400, 0, 5], t=[1.0] * 4)
    site.run()
    told = [(round(each["value"]), each["time"][11:]) for each in alerts(site, "high")]
    assert told == [(197, "01:56:40.500000Z"), (410, "05:33:21Z")]
