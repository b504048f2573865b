"""Dams through the whole pipeline, held against one pass over the arrays."""

from datetime import date
from itertools import pairwise

import numpy as np
import pytest

import strainwatch
from strainwatch.analyses.dams.judge import judge_dams
from strainwatch.analyses.dams.state import load_events
from strainwatch.analyses.registry import load_plan
from strainwatch.cli.demo import dam as demo_dam
from strainwatch.dams.analysis import assess_dam
from strainwatch.store.store import lock_store, open_store
from tests.dams.histories import burst, wild_record
from tests.sites import START, as_text

START_NS = int(START.astype(np.int64))
T = np.arange(0, 150, 0.02)

SITE = """
[site]
name = "Dam"
[sources.logger]
path = "incoming/*"
timezone = "UTC"
segment_minutes = {minutes}
[channels.a]
source = "logger"
unit = "MPa"
{channel}
[channels.b]
source = "logger"
unit = "MPa"
quality.checks = []
[dams.main]
type = "arch"
tensile_strength_mpa = 3.0
{dam}
[dams.main.points.a]
channel = "a"
{point}
{more}
"""
POINT_B = '[dams.main.points.b]\nchannel = "b"\n'


class DamSite:
    def __init__(self, folder, cli):
        self.path, self._cli = folder / "site.toml", cli
        (folder / "incoming").mkdir()
        self._settings = {"minutes": 1, "channel": "quality.checks = []", "more": POINT_B}
        self.edit(dam="", point="")

    def edit(self, **settings):
        self._settings |= settings
        self.path.write_text(SITE.format(**self._settings))

    def add(self, name, time_s, a, b=None):
        text = as_text(time_s, a=a, b=np.zeros(len(a)) if b is None else b)
        (self.path.parent / "incoming" / f"{name}.csv").write_text(text)

    def run(self):
        done = self._cli("run", self.path, "--direct")
        assert done.status == 0, done.err
        return done.out

    def status(self):
        return self._cli("status", self.path, "--json").json()["dams"]["main"]

    def read(self, query):
        plan = load_plan(self.path)
        with open_store(plan.site) as store, store.reading() as connection:
            return query(connection, plan)

    def table(self, name):
        return strainwatch.open_site(self.path).table(name).collect()

    def judge(self, changed, blocked=()):
        plan = load_plan(self.path)
        with lock_store(plan.site) as store, store.writing() as connection:
            return judge_dams(
                connection,
                plan,
                dict.fromkeys(plan.subjects, changed) if changed else {},
                set(blocked),
            )


@pytest.fixture
def dam(tmp_path, cli):
    return DamSite(tmp_path, cli)


def untimed(entry):
    if not isinstance(entry, dict):
        return entry
    times = ("start", "end", "start_ns", "end_ns", "start_s", "end_s", "peak_time", "peak_time_s")
    return {key: untimed(value) for key, value in entry.items() if key not in times}


def assert_as_on_arrays(dam, expected):
    events = dam.read(lambda connection, _: load_events(connection, "main"))
    assert list(map(untimed, events)) == list(map(untimed, expected.events))
    spans_s = [[(each[key] - START_NS) / 1e9 for key in ("start_ns", "end_ns")] for each in events]
    assert spans_s == [[each["start_s"], each["end_s"]] for each in expected.events]
    rows = []
    table = dam.table("excursions").drop("dam", "event_start_utc", "verdict")
    names = {"start_utc": "start_s", "end_utc": "end_s", "peak_utc": "peak_time_s"}
    for row in table.cast(dict.fromkeys(names, int)).rename(names).to_dicts():
        rows.append(row | {key: (row[key] - START_NS) / 1e9 for key in names.values()})
    order = lambda row: (row["start_s"], row["point"], row["end_s"])  # noqa: E731
    assert rows == sorted(expected.excursions, key=order)


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 5, 13, 14, 28])
def test_any_cuts_order_and_runs_give_the_events_of_one_pass(dam, seed):
    random = np.random.default_rng(seed)
    time_s, stress = wild_record(random)
    settings = {
        "allowable_tension_mpa": float(random.choice([2.8, 3, 3.9])),
        "allowable_compression_mpa": 6.0,
        "event_gap_s": float(random.choice([5, 60, 60])),
    }
    dam.edit(
        minutes=random.choice([1, 1, 10]),
        dam="\n".join(f"{key} = {value}" for key, value in settings.items()),
        point='opposite = "b"',
    )
    pieces = list(pairwise(np.unique([0, len(time_s), *random.integers(0, len(time_s), 4)])))
    for index in random.permutation(len(pieces)) if seed % 2 else range(len(pieces)):
        rows = slice(*pieces[index])
        dam.add(index, time_s[rows], stress["a"][rows], stress["b"][rows])
        if random.random() < 0.7:
            dam.run()
    dam.run()
    settings |= {"type": "arch", "tensile_strength_mpa": 3.0, "points": {"a": {"opposite": "b"}}}
    assert_as_on_arrays(dam, assess_dam(time_s, stress, **settings))


def test_an_open_excursion_is_closed_by_the_next_file(dam):
    stress, is_early = burst(T, 59.94, 4.0, cycles=1), T < 59.99
    dam.add("early", T[is_early], stress[is_early])
    assert "acceptable (open)" in dam.run()
    assert dam.table("excursions")["is_open"].to_list() == [True]
    dam.add("late", T[~is_early], stress[~is_early])
    dam.run()
    assert dam.table("excursions").select("is_open", "count").rows() == [(False, 1)]
    assert dam.table("events").select("verdict", "peak_point").rows() == [("acceptable", "a")]


def test_edits_act_on_the_whole_history(dam):
    dam.add("quake", T, burst(T, 30, 4.0, 2), burst(T, 30, 3.5, 1))
    dam.run()
    dam.edit(dam="duration_limit_s = 0.05")
    assert (dam.status()["is_current"], dam.status()["duration_limit_s"]) == (False, 0.4)
    dam.run()
    assert dam.status()["events"][0]["failed"] == ["duration"]
    dam.edit(more="")
    dam.run()
    assert list(dam.status()["events"][0]["points"]) == ["a"]
    dam.edit(point="static_stress_mpa = -2")
    assert "no events" in dam.run()
    dam.edit(point="")
    dam.run()
    dam.path.write_text(dam.path.read_text().partition("[dams.main]")[0])
    dam.run()
    assert dam.read(lambda connection, _: load_events(connection, "main")) == []


def test_a_dead_point_and_a_missing_static_stress_are_shown(dam):
    dam.add("quake", T, burst(T, 30, 4.0, 2), T * np.nan)
    printed, status = dam.run(), dam.status()
    assert "b: No data" in printed and "No static stress" in printed
    assert [status["points"][name]["excursions"] for name in "ab"] == [2, None]
    assert status["events"][0]["points"]["b"]["excursions"] is None


def test_a_clipped_peak_is_warned_of(dam):
    dam.edit(channel="valid_range = [-4, 4]")
    dam.add("quake", T, burst(T, 30, 5.0, 2).clip(-4, 4))
    assert "clipped, so the true peak may be higher" in dam.run()
    assert dam.status()["events"][0]["is_suspect"]


def test_a_declared_break_is_no_earthquake(dam):
    dam.edit(point="breaks = [2024-05-01T00:01:00Z, 2024-05-01T00:01:10Z]")
    dam.add("rezeroed", T, np.where((T > 59.999) & (T < 69.999), 4.0, 0))
    dam.run()
    assert dam.table("excursions").select("verdict", "start_kind", "duration_s").rows() == [
        ("sustained-tension", "no-data", 9.98)
    ]


def test_judging_restarts_near_the_change_and_waits_for_a_blocked_source(dam):
    time_s = np.arange(0, 1200, 0.25)
    dam.add("long", time_s, burst(time_s, 30, 4, 1, 4) + burst(time_s, 800, 4, 1, 4))
    dam.run()
    events = dam.read(lambda connection, _: load_events(connection, "main"))
    minute_ns = 60 * 10**9
    assert dam.judge(None) == {}
    assert dam.judge(START_NS + 19 * minute_ns) == {"main": START_NS + 16 * minute_ns}
    assert dam.judge(START_NS + 17 * minute_ns, blocked=["logger"]) == {}
    assert (dam.status()["is_current"], len(dam.status()["events"])) == (False, 2)
    assert dam.judge(None) == {"main": events[1]["start_ns"]}
    assert dam.read(lambda connection, _: load_events(connection, "main")) == events


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"point": 'opposite = "bb"'}, "Did you mean 'b'"),
        ({"more": POINT_B.replace('"b"', '"c"')}, "dams.main.points.b.channel"),
        ({"dam": "area_limit = 20"}, "dams.main.area_limit"),
    ],
)
def test_mistakes_in_the_site_file(dam, cli, settings, said):
    dam.edit(**settings)
    done = cli("run", dam.path, "--direct")
    assert done.status == 2 and said in done.err


def test_the_demo_dam_has_a_small_and_a_large_earthquake(tmp_path, cli):
    path = tmp_path / "site.toml"
    path.write_text(f'[site]\nname = "Dam"\n{demo_dam.SITE}')
    for rows in demo_dam.simulate(date(2025, 6, 2)):
        demo_dam.write_file(tmp_path / "incoming" / "dam", rows)
    assert cli("run", path, "--direct").status == 0
    status = cli("status", path, "--json").json()["dams"]["main"]
    found = [(event["failed"], event["warnings"]) for event in status["events"]]
    assert found == [([], []), (["ratio", "duration", "area"], [])]
    crown = status["events"][1]["points"]["crown-upstream"]
    assert crown["opposite_mpa"] < 0 < crown["excursions"]
    # Hourly rows count as cover beside the bursts.
    assert status["points"]["crown-upstream"]["coverage"] > 0.98
