"""Another curve or factor weighs the stored cycles again, and gives what a new count would."""

import shutil

import numpy as np
import pytest

from strainwatch.store import samples
from tests.sites import Site, peer_cycles, peer_damage

SECONDS = np.arange(0, 5400, 0.5)
SOURCE = "segment_minutes = 10"
SECOND = '[details.second]\nchannel = "s"\ncurve = "EN1993:90"\n'
EDITS = [
    {"curve": "EN1993:36", "detail": "gamma_mf = 1.35"},
    {"curve": "AASHTO:C", "detail": ""},
    {"curve": "EN1993:71", "detail": "compression_factor = 0.6"},
    {"curve": "EN1993:71", "detail": 'mean_stress_correction = "swt"'},
]


def loads(has_spike=True):
    random = np.random.default_rng(5)
    values = np.convolve(random.normal(0, 9, len(SECONDS)), np.hanning(15), "same").round(1)
    if has_spike:
        values[3000:3040], values[3020] = 0, 500
    return values


def filled(folder, values, **settings):
    site = Site(folder, source=SOURCE, gate=1, more=SECOND, **settings)
    site.add("a.csv", SECONDS, values)
    assert site.run().exit_status == 0
    return site


@pytest.fixture
def reads(monkeypatch):
    paths, read = [], samples.read_bytes
    monkeypatch.setattr(
        samples, "read_bytes", lambda at, file: paths.append(file) or read(at, file)
    )
    return paths


def answers(site):
    cycles = site.tables.cycles().collect().sort("detail", "start_utc", "end_utc")
    return site.status()["details"], cycles.rows(), site.tables.damage().collect().rows()


def test_each_edit_gives_what_a_new_store_does(tmp_path, reads, cli):
    site = filled(tmp_path / "site", loads())
    assert site.tables.cycles().collect()["is_suspect"].any()
    for number, edit in enumerate([*EDITS, EDITS[0]]):
        site.edit(**edit)
        reads.clear()
        assert site.run().segments == 9
        # Only after a rule that leaves cycles without a value is the flagged segment read again.
        assert len(reads) <= (3 if number == len(EDITS) else 0)
        assert answers(site) == answers(filled(tmp_path / str(number), loads(), **edit))
    assert cli("verify", site.path).status == 0


def test_a_what_if_reads_no_samples(tmp_path, reads, cli):
    site = filled(tmp_path, values := loads(has_spike=False))
    reads.clear()
    tried = cli("reprocess", site.path, "--dry-run", "--set", "curve=EN1993:56", "--json").json()
    after = tried["details"]["weld"]["after"]["damage"]
    assert after == pytest.approx(peer_damage(peer_cycles(values, 1), 56))
    assert not reads
    cli("reprocess", site.path, "--dry-run", "--set", "gate_mpa=5")
    assert reads


@pytest.mark.parametrize("mishap", ["late file", "lost cycles", "reprocess"])
def test_samples_are_read_where_the_cycles_will_not_do(tmp_path, reads, cli, mishap):
    values, hole = loads(has_spike=False), slice(4000, 4100)
    site, kept = Site(tmp_path, source=SOURCE, gate=1), np.ones(len(values), bool)
    kept[hole] = mishap != "late file"
    site.add("a.csv", SECONDS[kept], values[kept])
    site.run()
    site.edit(curve="EN1993:56")
    if mishap == "late file":
        site.add("b.csv", SECONDS[hole], values[hole])
    elif mishap == "lost cycles":
        shutil.rmtree(site.folder / "store" / "cycles")
    reads.clear()
    cli("reprocess" if mishap == "reprocess" else "run", site.path, "--direct")
    assert reads
    assert site.weld()["damage"] == pytest.approx(peer_damage(peer_cycles(values, 1), 56))
    assert site.cycles() == peer_cycles(values, 1)


def test_a_damaged_file_that_an_edit_meets_is_listed(tmp_path, monkeypatch, cli):
    site = filled(tmp_path, values := loads(has_spike=False))
    monkeypatch.setattr("strainwatch.store.faults.MOST_FILES", 0)
    damaged = min(site.folder.glob("store/cycles/*/*/*.parquet"))
    damaged.write_bytes(damaged.read_bytes()[:-1])
    site.edit(curve="EN1993:56")
    assert site.run().exit_status == 1
    assert any(damaged.name in each for each in site.status()["problems"])
    assert cli("repair", site.path).status == site.run().exit_status == 0
    assert site.status()["problems"] == []
    assert site.weld()["damage"] == pytest.approx(peer_damage(peer_cycles(values, 1), 56))


def test_sums_over_the_cycles_are_the_same_to_the_last_digit_every_time(tmp_path):
    tables = filled(tmp_path, loads()).tables
    assert len({tuple(tables.table("spectrum").collect().rows()) for _ in range(5)}) == 1
