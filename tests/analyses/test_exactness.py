"""However the record arrives, the pipeline gives the cycles of one pass over all of it."""

import shutil
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
import rainflow

import strainwatch
from strainwatch.fatigue.tally import bin_ranges
from tests.conftest import ROOT
from tests.faults.size import IS_FULL
from tests.sites import Site, peer_cycles, peer_damage, stamps


def random_record(random, samples):
    if random.random() < 0.6:
        return random.integers(-4, 5, samples) * 15.0
    return np.round(random.normal(0, 12, samples).cumsum(), 1)


def random_pieces(random, samples):
    """Cuts that cover the record, with some repeats and overlapping downloads, shuffled."""
    edges = sorted({0, samples, *random.integers(1, samples, random.integers(1, 7)).tolist()})
    pieces = list(pairwise(edges))
    pieces += [pieces[random.integers(len(pieces))] for _ in range(random.integers(2))]
    pieces += [
        tuple(sorted(random.choice(samples + 1, 2, replace=False)))
        for _ in range(random.integers(3))
    ]
    return [pieces[index] for index in random.permutation(len(pieces))]


@pytest.mark.parametrize("seed", range(30 if IS_FULL else 10))
def test_any_cuts_order_repeats_and_gate(tmp_path, seed):
    random = np.random.default_rng(seed)
    samples, gate = int(random.integers(20, 200)), random.choice([0, 0, 15, 16, 45, 70])
    values = random_record(random, samples)
    values[random.random(samples) < 0.03] = np.nan
    seconds = np.arange(samples) * random.choice([200, 900, 5000])
    site = Site(tmp_path, gate=gate, source=f"segment_minutes = {random.choice([60, 240, 1440])}")
    for index, (start, stop) in enumerate(random_pieces(random, samples)):
        site.add(f"{random.integers(1000)}-{index}.csv", seconds[start:stop], values[start:stop])
        if random.random() < 0.4:
            site.run()
    assert site.run().exit_status == 0

    expected, status = peer_cycles(values, gate), site.status()
    weld = status["details"]["weld"]
    assert site.cycles() == expected
    assert weld["samples"] == np.count_nonzero(~np.isnan(values))
    assert weld["cycles"] == sum(expected.values())
    assert weld["damage"] == pytest.approx(peer_damage(expected), rel=1e-12)
    assert site.tables.damage().collect()["damage"].sum() == pytest.approx(weld["damage"])
    assert status["files"]["held"] == status["problems"] == []


@pytest.mark.parametrize("seed", range(12 if IS_FULL else 4))
def test_coarse_stamps_cut_anywhere(tmp_path, seed):
    random = np.random.default_rng(seed)
    seconds = np.repeat(np.arange(50, 70), random.integers(19, 22, 20))
    values = np.round(random.normal(0, 30, len(seconds)), 2)
    rate = "sample_rate_hz = 20" if seed % 2 else ""
    site = Site(tmp_path, source=f"segment_minutes = 1\n{rate}")
    for index, (start, stop) in enumerate(random_pieces(random, len(values))):
        site.add(f"{start:03}-{index}.csv", seconds[start:stop], values[start:stop])
        if random.random() < 0.4:
            site.run()
    site.run()

    assert site.values() == values.tolist()
    assert site.cycles() == peer_cycles(values)
    assert site.weld()["coverage"] == pytest.approx(1)


def test_equal_values_at_a_cut_inside_a_stamp_are_not_taken_for_repeats(site):
    seconds, values = np.repeat([0, 1, 2], 6), [0.0, 9, 0, 9, 0, 9] * 3
    site.add("a.csv", seconds[8:], values[8:])
    site.run()
    site.add("b.csv", seconds[:8], values[:8])
    site.run()
    assert site.values() == values


def test_turning_points_and_cycles_have_their_times(site):
    values = [0, 60, 40, 100, 70, 80, -20, -25, -30]
    site.edit(source="segment_minutes = 1")
    site.add("a.csv", np.arange(9) * 40, values)
    site.run()

    points = site.tables.turning_points().collect()
    positions = [position for position, _ in rainflow.reversals(values)]
    assert points["time_utc"].to_numpy().tolist() == stamps(np.array(positions) * 40).tolist()
    assert points["stress_mpa"].to_list() == [values[position] for position in positions]
    cycle = site.tables.cycles().collect().filter(stress_range_mpa=20)
    assert [cycle[end].to_numpy()[0] for end in ("start_utc", "end_utc")] == list(stamps([40, 80]))
    assert not cycle["is_residue"].item()


def test_one_crossing_is_all_provisional(site):
    site.add("a.csv", [0, 1, 2], [0, 80, 0])
    site.run()
    weld = site.weld()
    assert weld["residue_mpa"] == [0, 80, 0]
    assert weld["damage_closed"] == 0
    assert weld["damage"] == weld["damage_residue"] == pytest.approx((80 / 71) ** 3 / 2e6)


def test_a_segment_delivered_twice_counts_once(site):
    for name in ("a.csv", "a again.csv"):
        site.add(name, [0, 1, 2], [0, 50, -10])
    site.add("b.csv", [3, 4], [80, 0])
    site.run()
    assert sum(n * size**3 for (size, _), n in site.cycles().items()) == 791_000
    assert site.status()["files"]["ingested"] == 2


@pytest.mark.parametrize("sign", [1, -1], ids=["growing", "dying"])
def test_a_late_file_under_a_residue_as_long_as_the_record(site, sign):
    values = (np.arange(1.0, 241) * (-1) ** np.arange(240))[::sign]
    values[200] *= 7
    seconds = np.arange(240) * 3600
    for part in (slice(0, 50), slice(70, 240), slice(50, 70)):
        site.add(f"{part.start}.csv", seconds[part], values[part])
        site.run()
    assert site.cycles() == peer_cycles(values)


@pytest.mark.parametrize("runs", [[(0, 1)], [(0,), (1,)], [(1,), (0,)]], ids=str)
def test_almere_joined(tmp_path, real_data, cli, runs):
    path = shutil.copy(ROOT / "examples" / "almere" / "site.toml", tmp_path)
    files = sorted((real_data / "almere").glob("*.gz"))
    (tmp_path / "incoming").mkdir()
    for run in runs:
        for index in run:
            shutil.copy(files[index], tmp_path / "incoming")
        assert cli("run", path, "--direct").status == 0

    midspan = cli("status", path, "--json").json()["details"]["midspan"]
    cycles = strainwatch.open_site(path).cycles().collect()
    cubes = (cycles["count"] * (cycles["stress_range_mpa"] / 0.21) ** 3).sum()
    assert (midspan["samples"], midspan["cycles"], midspan["flags"]) == (23_998, 7_572.5, [])
    assert midspan["max_range_mpa"] == pytest.approx(27.6 * 0.21)
    assert cubes == pytest.approx(153_058.0, abs=0.05)


def test_files_of_several_row_groups(site, monkeypatch):
    monkeypatch.setattr("strainwatch.store.encoding.ROW_GROUP_ROWS", 37)
    values = random_record(np.random.default_rng(5), 3000)
    site.edit(source="segment_minutes = 10")
    site.add("a.csv", np.arange(3000) // 2, values, **{"s.x": values[::-1]})
    site.run()
    assert site.cycles() == peer_cycles(values)
    assert site.weld()["samples"] == 3000


def test_the_largest_float_is_a_missing_reading_as_infinity_is(site, cli, tmp_path):
    most = np.finfo(float).max
    values = [0, 50, 0, most, -most, 40, 10, 60, 0, np.inf, 5, 0]
    path = site.add("a.csv", range(12), values)
    assert site.run().exit_status == 0
    sound = [each for each in values if abs(each) < most]
    assert site.cycles() == peer_cycles(sound) and site.weld()["masked"] == {"missing": 3}
    assert cli("report", site.path, "-o", tmp_path / "report.html").status == 0
    flags = ["--column", "s", "--unit", "MPa", "--curve", "EN1993:71", "--json"]
    counted = cli("count", path, *flags).json()
    assert counted["damage"] == pytest.approx(peer_damage(peer_cycles(sound)))


@pytest.mark.parametrize("spread_mpa", [3, 1e5, np.inf])
def test_each_cycle_is_summed_in_its_own_bin(spread_mpa):
    random = np.random.default_rng(2)
    ranges, means = random.lognormal(2, 1, 500), random.normal(0, 20, 500)
    ranges[0] = means[0] = spread_mpa
    bins = bin_ranges(ranges, means, np.ones(500), ranges)
    found = dict(
        zip(zip(bins["range_bin"], bins["mean_bin"], strict=True), bins["count"], strict=True)
    )
    places = zip(
        np.floor(40 * np.log10(ranges)).clip(max=12_000),
        np.floor(means / 2).clip(max=2**30),
        strict=True,
    )
    assert found == Counter(places) and list(found) == sorted(found)
