"""The ways of Windows and macOS, imitated."""

import errno
import os
import sys
from pathlib import Path

import duckdb
import pytest

from strainwatch.record import discover
from strainwatch.store import database, disk
from strainwatch.store.folder import write_durably
from tests.sites import as_text, peer_cycles


@pytest.fixture
def held_open(monkeypatch):
    """For each path, how many more times Windows refuses to replace or delete it."""
    refusals = {}
    replace, unlink = Path.replace, Path.unlink

    def refuse(path, winerror):
        if refusals.get(path):
            refusals[path] -= 1
            error = PermissionError(errno.EACCES, "Access is denied")
            error.winerror = winerror
            raise error

    monkeypatch.setattr(Path, "replace", lambda path, to: refuse(to, 5) or replace(path, to))
    monkeypatch.setattr(Path, "unlink", lambda path, **k: refuse(path, 32) or unlink(path, **k))
    monkeypatch.setattr(disk, "IN_USE_DELAYS_S", (0, 0))
    return refusals


def test_an_open_export_is_waited_for_and_then_left_as_it_is(site, cli, held_open, tmp_path):
    site.add("a.csv", range(3), [0, 80, 0])
    site.run()
    (target := tmp_path / "out.csv").write_text("old")
    held_open[target] = 4
    done = cli("export", site.path, "samples", "-o", target)
    assert done.status == 1 and f"{target} cannot be written: another program has it" in done.err
    assert (target.read_text(), list(tmp_path.glob(".*"))) == ("old", [])
    assert cli("export", site.path, "samples", "-o", target).status == 0
    assert target.read_text().count("\n") == 4


def test_open_decisions_hold_no_run_up(site, held_open):
    site.add("a.csv", range(3), [0, 80, 0])
    held_open[decisions := site.folder / "store" / "decisions.json"] = 99
    assert site.run().exit_status == 0 and site.cycles() == peer_cycles([0, 80, 0])
    assert not decisions.exists()
    held_open.clear()
    site.run()
    assert decisions.exists()


def test_an_open_stored_file_is_left_for_the_next_compaction(site, cli, held_open):
    for at in (0, 2):
        site.add(f"{at}.csv", [at, at + 1], [at, 80])
    site.run()
    small = sorted((site.folder / "store" / "samples").rglob("*.parquet"))
    held_open[small[0]] = 99
    assert cli("compact", site.path).status == 0
    assert [path.exists() for path in small] == [True, False]
    assert (site.values(), site.status()["problems"]) == ([0, 80, 2, 80], [])
    held_open.clear()
    assert cli("compact", site.path).status == 0 and not small[0].exists()


@pytest.mark.parametrize("is_windows", [True, False])
def test_a_file_whose_time_stands_still_gives_no_half_written_number(site, monkeypatch, is_windows):
    monkeypatch.setattr(discover, "TIMES_MAY_LAG", is_windows)
    path, text = site.incoming / "log.csv", as_text(range(5), s=[0, 50, 130, 120, 110]).rstrip()

    def values_at(end):
        path.write_text(text[:end])
        os.utime(path, (1, 1))
        site.run()
        return site.values()

    # Elsewhere, as on a share of a Windows machine, the first growth shows that the time lags.
    assert values_at(text.index(",130") + (2 if is_windows else -23)) == [0, 50]
    assert values_at(text.index(",120") + 3) == [0, 50, 130]
    assert values_at(None) == [0, 50, 130, 120]
    assert values_at(None) == [0, 50, 130, 120, 110]


def test_names_that_differ_only_by_case_neither_collide_nor_count_twice(site, cli, tmp_path):
    site.edit(
        more="""
        [sources.Logger]
        path = ["other/*", "OTHER/*"]
        timezone = "UTC"
        [channels.S]
        source = "Logger"
        unit = "MPa"
        [details.Weld]
        channel = "S"
        curve = "EN1993:71"
        gate_mpa = 0
        """
    )
    # Each pair of spellings leads to one folder.
    kinds = ("samples", "merged", "cycles", "bins", "day-bins")
    pairs = [(f"store/{kind}/source-logger", f"store/{kind}/source-Logger") for kind in kinds]
    for one, other in [("other", "OTHER"), *pairs]:
        (site.folder / one).mkdir(parents=True)
        if not (site.folder / other).exists():
            (site.folder / other).symlink_to(site.folder / one)
    lower, upper = [0, 80, 10, 60, 0], [5, 90, 20, 40, 0, 70, 30]
    site.add("a.csv", range(5), lower)
    for rows in (4, 7):
        (site.folder / "other" / "a.csv").write_text(as_text(range(rows), S=upper[:rows]))
        assert site.run().exit_status == 0
    assert (cli("compact", site.path).status, cli("verify", site.path).status) == (0, 0)
    assert (site.cycles("weld"), site.cycles("Weld")) == (peer_cycles(lower), peer_cycles(upper))
    assert cli("manifest", site.path, "-o", tmp_path).status == 0
    views = duckdb.connect().execute((tmp_path / "views.sql").read_text())
    for view, values in (("samples_logger", lower), ("samples_Logger_2", upper)):
        rows = views.execute(f"SELECT s FROM {view} ORDER BY time_utc").fetchall()
        assert [value for (value,) in rows] == values


def test_on_macos_a_file_and_its_folder_reach_the_drive(tmp_path, monkeypatch):
    fcntl, synced = pytest.importorskip("fcntl"), []

    def full_sync(descriptor, command):
        synced.append((os.fstat(descriptor).st_ino, command))
        raise OSError(errno.ENOTSUP, "as on a network share")

    with monkeypatch.context() as patch:
        patch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
        patch.setattr(fcntl, "fcntl", full_sync)
        patch.setattr(sys, "platform", "darwin")
        write_durably(tmp_path / "a", b"x")
    assert synced == [(path.stat().st_ino, 51) for path in (tmp_path / "a", tmp_path)]
    with database.connect(database.sqlite_url(None)).connect() as connection:
        assert connection.exec_driver_sql("PRAGMA fullfsync").scalar() == 1
