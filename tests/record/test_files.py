"""What happens to files: repeats, conflicts, refusals, growth, rotation and re-reading."""

import gzip
import os

import numpy as np
import pytest

from strainwatch.record import identity, ingest
from tests.sites import Site, as_text, peer_cycles, stamps

VALUES = [0.0, 50, -10, 80, 5, 60, -30, 20]


def append(path, text):
    with path.open("a") as stream:
        stream.write(text)


def test_unchanged_files_are_not_opened_and_none_is_changed(site, monkeypatch):
    path = site.add("a.csv", range(8), VALUES)
    before = path.read_bytes(), path.stat().st_mtime_ns
    site.run()
    monkeypatch.setattr(identity, "read_content", None)
    assert str(site.run()) == "Nothing new."
    assert (path.read_bytes(), path.stat().st_mtime_ns) == before


def test_a_renamed_or_touched_file_is_known_by_its_content(site, monkeypatch):
    path = site.add("a.csv", range(8), VALUES)
    site.run()
    monkeypatch.setattr(ingest, "read_input", None)
    os.utime(path, (1, 1))
    assert site.run().files == 0
    path.rename(site.incoming / "b.csv")
    assert site.run().files == 0
    assert site.status()["files"]["ingested"] == 1


def test_a_detail_can_be_added_after_the_files_are_gone(site):
    path = site.add("a.csv", range(8), VALUES, other=VALUES[::-1])
    site.run()
    path.unlink()
    site.edit(
        more='[channels.other]\nsource = "logger"\nunit = "MPa"\n[details.late]\nchannel = "other"\ncurve = "EN1993:71"'
    )
    site.run()
    assert site.cycles("late") == peer_cycles(VALUES[::-1])
    assert site.cycles("weld") == peer_cycles(VALUES)


def test_a_bad_file_is_refused_and_the_others_go_on(site, cli):
    site.add("a.csv", range(8), VALUES)
    whole = gzip.compress(as_text(range(8, 2008), s=np.arange(2000.0)).encode())
    (site.incoming / "b.csv.gz").write_bytes(whole[:-400])
    outcome = cli("run", site.path, "--direct")
    assert outcome.status == 1
    assert "b.csv.gz" in outcome.err
    assert "Traceback" not in outcome.err
    [refused] = site.status()["files"]["refused"]
    assert (refused["path"], site.values()) == ("incoming/b.csv.gz", VALUES)

    assert site.run().refused == []
    site.edit(detail="gamma_mf = 1.15")
    assert len(site.run().refused) == 1
    (site.incoming / "b.csv.gz").write_bytes(whole)
    assert site.run().exit_status == 0
    assert (site.status()["files"]["refused"], site.weld()["samples"]) == ([], 2008)


def test_a_file_that_changes_while_it_is_read_is_taken_later(site, monkeypatch):
    path = site.add("a.csv", range(8), VALUES)
    read_input = ingest.read_input

    def rewriting(*arguments, **keywords):
        site.add("a.csv", range(9), [*VALUES[::-1], 1])
        return read_input(*arguments, **keywords)

    with monkeypatch.context() as patch:
        patch.setattr(ingest, "read_input", rewriting)
        assert site.run().files == 0
    assert path.exists()
    assert site.run().files == 1
    assert site.values() == [*VALUES[::-1], 1]


def test_a_column_that_no_file_has_is_reported_and_is_not_zero_damage(site, cli):
    site.add("a.csv", range(8), s1=VALUES)
    outcome = cli("run", site.path, "--direct")
    assert outcome.status == 1
    assert "Did you mean 's1'?" in outcome.err
    assert "no data" in outcome.out
    assert site.weld()["damage"] is None


def test_a_column_that_stops_lowers_the_coverage(site):
    site.add("a.csv", range(8), VALUES)
    site.add("b.csv", range(8, 16), other=VALUES)
    site.run()
    assert site.weld()["samples"] == 8
    assert site.weld()["coverage"] == pytest.approx(0.5)


def test_a_unit_in_the_file_that_contradicts_the_site_file_is_refused(site):
    site.add("a.csv", range(8), **{"s [microstrain]": VALUES})
    [(_, reason)] = site.run().refused
    assert "channels.s.unit" in reason


def test_in_a_conflict_what_is_stored_stays(site):
    site.add("b.csv", range(8), VALUES)
    site.run()
    site.add("a.csv", [6, 7, 8], [-30, 999, 40])
    site.run()
    assert site.values() == [*VALUES, 40]
    [held] = site.status()["files"]["held"]
    assert (held["path"], held["rows"]) == ("incoming/a.csv", 1)
    assert "incoming/b.csv" in held["reason"]
    assert site.tables.samples().collect()["file"].to_list()[-2:] == [
        "incoming/b.csv",
        "incoming/a.csv",
    ]


def test_row_counters_do_not_make_a_conflict(site):
    site.add("a.csv", range(6), VALUES[:6], RECORD=range(6))
    site.add("b.csv", range(3, 8), VALUES[3:], RECORD=range(5))
    site.run()
    assert (site.values(), site.status()["files"]["held"]) == (VALUES, [])


def test_files_with_other_columns_for_the_same_times_are_joined(site):
    site.add("a.csv", range(8), VALUES)
    site.add("b.csv", range(8), other=VALUES[::-1])
    site.run()
    assert (site.values(), site.values("other")) == (VALUES, VALUES[::-1])


def test_a_growing_file_is_read_from_where_it_was_left(site):
    values = np.round(np.random.default_rng(0).normal(0, 40, 60), 3)
    text = "time,s\n" + "".join(
        f"{stamp},{value:.3f}\n" for stamp, value in zip(stamps(range(60)), values, strict=True)
    )
    path, rows = site.incoming / "log.csv", 0
    for start in range(0, len(text), 97):
        append(path, text[start : start + 97])
        outcome = site.run()
        rows += outcome.rows
        assert outcome.refused == []
        assert site.values() == values[:rows].tolist()
    assert rows == 60
    assert site.cycles() == peer_cycles(values)
    assert site.status()["files"] == {
        "ingested": 1,
        "refused": [],
        "held": [],
        "withdrawn": [],
        "notes": [],
    }


def test_a_last_line_that_seemed_whole_and_was_not_is_mended(site):
    path = site.incoming / "log.csv"
    path.write_text(as_text(range(3), s=[0, 50, 1]).rstrip())
    os.utime(path, (1, 1))
    site.run()
    assert site.values() == [0, 50, 1]
    append(path, "20\n")
    site.run()
    assert (site.values(), site.status()["files"]["held"]) == ([0, 50, 120], [])


def test_a_rotated_file_loses_and_doubles_nothing(site):
    path = site.add("log.csv", range(3), VALUES[:3])
    site.run()
    append(path, as_text([3, 4], header=False, s=VALUES[3:5]))
    path.rename(site.incoming / "log.1.csv")
    site.add("log.csv", range(5, 8), VALUES[5:])
    site.run()
    assert (site.values(), site.status()["files"]["held"]) == (VALUES, [])


def test_a_changed_zone_reads_the_files_again(site):
    site.add("a.csv", range(8), VALUES)
    gone = site.add("b.csv", range(90_000, 90_008), VALUES)
    site.run()
    gone.unlink()
    site.path.write_text(site.path.read_text().replace('"UTC"', '"+02:00"'))
    site.run()
    times = site.tables.samples().collect()["time_utc"].to_numpy()
    assert times.tolist() == stamps([*range(-7200, -7192), *range(90_000, 90_008)]).tolist()
    assert "incoming/b.csv" in site.status()["problems"][0]


def test_a_clock_that_jumps_back_is_held_until_corrected(site):
    site.add("a.csv", [100, 101, 102, 103, 4, 5, 6, 7], VALUES)
    site.run()
    assert site.values() == VALUES[:4]
    assert site.status()["files"]["held"][0]["rows"] == 4
    assert site.tables.held().collect()["s"].to_list() == VALUES[4:]
    site.edit(
        source="clock_corrections = [{ first = 2024-05-01T00:00:04Z, last = 2024-05-01T00:00:07Z, add_s = 100 }]"
    )
    site.run()
    assert (site.values(), site.status()["files"]["held"]) == (VALUES, [])


def test_a_pattern_that_takes_in_the_store_skips_it(tmp_path):
    site = Site(tmp_path / "odd [1] name=x")
    site.path.write_text(site.path.read_text().replace("incoming/*", "**/*"))
    site.add("a.csv", range(8), VALUES)
    assert [site.run().exit_status for _ in range(2)] == [0, 0]
    assert site.cycles() == peer_cycles(VALUES)


def test_names_stay_text(site):
    name = "../../x'; DROP TABLE files; -- [b]"
    text = (
        site.path.read_text()
        .replace("sources.logger", f'sources."{name}"')
        .replace('"logger"', f'"{name}"')
    )
    site.path.write_text(text.replace("details.weld", f'details."{name}"'))
    site.add(
        "a.csv",
        range(8),
        VALUES,
        **{"*": VALUES, "time_utc": VALUES, "^.*$": VALUES, "file": VALUES},
    )
    site.run()
    assert site.cycles(name) == peer_cycles(VALUES)
    assert site.values() == VALUES
    assert all(
        path.is_relative_to(site.folder / "store") for path in site.folder.parent.rglob("*.parquet")
    )


def test_equal_bytes_under_names_that_give_the_time_are_other_samples(site):
    site.edit(source='time_in_name = "%Y%m%d"\nsample_rate_hz = 1')
    for name in ("20240501.csv", "20240502.csv"):
        (site.incoming / name).write_text("s\n0\n50\n0\n")
    site.run()
    assert site.values() == [0, 50, 0] * 2


def test_copies_that_arrive_together_are_one_file(site):
    site.add("0.csv", [100, 101], [1, 2])
    for index in range(1, 7):
        site.add(f"{index}.csv", range(8), VALUES)
    assert site.run().files == 2
    site.path.write_text(site.path.read_text().replace('"UTC"', '"+02:00"'))
    assert site.run().files == site.status()["files"]["ingested"] == 2
    assert site.values() == [*VALUES, 1, 2]


def test_words_in_a_channel_s_column_refuse_the_file(site):
    site.add("a.csv", range(2), ["abc", "def"])
    [(_, reason)] = site.run().refused
    assert "'abc'" in reason


def test_a_unit_that_changes_between_files_is_never_mixed(site, cli):
    site.add("a.csv", range(8), VALUES)
    (site.incoming / "b.csv").write_text("time,s,u\n-,MPa,ksi\n2024-05-02T00:00:00,1,2\n")
    (site.incoming / "c.csv").write_text("time,s,u\n-,MPa,MPa\n2024-05-03T00:00:00,1,2\n")
    site.run()
    site.edit(more='[channels.u]\nsource = "logger"\nunit = "MPa"')
    outcome = cli("run", site.path, "--direct")
    assert outcome.status == 2
    assert "ksi and MPa" in outcome.err
