"""Records whose results could come to depend on their cuts, their order or on compaction."""

import numpy as np
import polars as pl
import pytest

from tests.sites import Site, as_text, peer_cycles, stamps

VALUES = np.round(np.random.default_rng(3).normal(0, 10, 1200), 1)
CENTURY_S = 100 * 365 * 86_400


@pytest.mark.parametrize("first_s", [120, 86_400 - 6_900 + 60])
def test_rows_that_share_a_stamp_are_counted_in_that_stamps_segment(tmp_path, first_s):
    site = Site(tmp_path, source="segment_minutes = 60")
    site.add("a.csv", first_s + np.arange(1200) // 100 * 600, VALUES)
    site.run()
    assert site.weld()["samples"] == 1200
    assert site.cycles() == peer_cycles(VALUES)
    assert site.tables.damage().collect()["damage"].sum() == pytest.approx(site.weld()["damage"])


@pytest.mark.parametrize("names", [("S", "s"), ("s", "s (MPa)"), ("s [MPa]", "S (MPa)")])
def test_a_column_whose_spelling_changes_survives_compaction(site, cli, names):
    for index, name in enumerate(names):
        site.add(f"{index}.csv", np.arange(10) + 10 * index, **{name: VALUES[10 * index :][:10]})
    site.run()
    assert site.weld()["samples"] == 20
    cli("compact", site.path)
    cli("reprocess", site.path, "--direct")
    assert site.cycles() == peer_cycles(VALUES[:20])


def test_a_conflict_is_found_whatever_the_columns_spelling(site):
    site.add("a.csv", range(5), S=VALUES[:5])
    site.add("b.csv", range(5), s=VALUES[:5] + 1)
    site.run()
    assert site.cycles() == peer_cycles(VALUES[:5])
    assert [each["rows"] for each in site.status()["files"]["held"]] == [5]


def test_columns_that_only_look_alike_stay_apart(site):
    site.add("a.csv", range(5), VALUES[:5], **{"t (top)": VALUES[:5]})
    site.add("b.csv", range(5), **{"t (foot)": VALUES[5:10]})
    site.run()
    assert site.values("t (top)") + site.values("t (foot)") == VALUES[:10].tolist()


def test_text_in_a_column_of_numbers_neither_wins_nor_hides_a_conflict(site):
    parts = {"a": ["OVER"] * 5, "b": VALUES[:5], "c": VALUES[:5] + 1}
    for name, values in parts.items():
        frame = pl.DataFrame({"time": stamps(range(5)), "s": values, "t": [1.5] * 5})
        frame.write_parquet(site.incoming / f"{name}.parquet")
    site.run()
    assert site.cycles() == peer_cycles(VALUES[:5])
    assert [each["path"] for each in site.status()["files"]["held"]] == ["incoming/c.parquet"]


def test_a_held_row_does_not_hide_that_a_file_ends_inside_a_stamp(site):
    seconds = np.arange(100) // 10
    site.add("a.csv", np.insert(seconds[:55], 20, CENTURY_S), np.insert(VALUES[:55], 20, 0))
    site.add("b.csv", seconds[55:], VALUES[55:100])
    site.run()
    assert site.values() == VALUES[:100].tolist()


def test_a_held_row_does_not_widen_what_a_file_replaces(site, cli):
    for start_s in (0, 100):
        site.add("a.csv", start_s + np.arange(20), VALUES[start_s:][:20])
        site.run()
    site.add("a.csv", [*range(100, 120), -CENTURY_S // 5], [*VALUES[200:220], 0])
    cli("replace", site.path, "incoming/a.csv")
    assert site.values() == [*VALUES[:20], *VALUES[200:220]]


def test_a_grown_file_that_was_packed_while_withdrawn_comes_back_in_order(site, cli):
    seconds = np.arange(60) // 4
    site.add("b.csv", [100, 101], [1.5, 2.5])
    site.add("a.csv", seconds[:30], VALUES[:30])
    site.run()
    cli("compact", site.path)
    with (site.incoming / "a.csv").open("a") as stream:
        stream.write(as_text(seconds[30:], header=False, s=VALUES[30:60]))
    cli("withdraw", site.path, "incoming/a.csv")
    for index in range(17):
        site.add(f"c{index}.csv", [200 + index], [index + 0.5])
    site.run()
    cli("replace", site.path, "incoming/a.csv")
    assert site.values()[:62] == [*VALUES[:60], 1.5, 2.5]


def test_a_slow_logger_that_writes_a_file_for_each_reading(site):
    for index in range(8):
        site.add(f"{index}.csv", [index * 6 * 3600], VALUES[index : index + 1])
    site.run()
    assert site.weld()["coverage"] == 1


def test_a_record_across_1970(site):
    seconds = -1_714_521_600 + (np.arange(100) - 60) * 3600
    for name, part in (("b", slice(50, 100)), ("a", slice(0, 55))):
        site.add(f"{name}.csv", seconds[part], VALUES[part])
        site.run()
    assert site.cycles() == peer_cycles(VALUES[:100])
    assert site.weld()["coverage"] == 1


def test_a_detail_moved_to_another_source_and_back(tmp_path):
    other = '[sources.other]\npath = "b.csv"\ntimezone = "UTC"\n[channels.u]\nsource = "other"\nunit = "MPa"'
    site = Site(tmp_path, more=other)
    site.add("a.csv", np.arange(60) * 3600, VALUES[:60])
    site.add("b.csv", np.arange(30, 90) * 3600, u=VALUES[60:120]).rename(tmp_path / "b.csv")
    text = site.path.read_text()
    for channel, values in (("s", VALUES[:60]), ("u", VALUES[60:120]), ("s", VALUES[:60])):
        site.path.write_text(text.replace('channel = "s"', f'channel = "{channel}"'))
        site.run()
        assert site.cycles() == peer_cycles(values)
