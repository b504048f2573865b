"""A column of labels tells several gauges apart, or the states of one."""

import numpy as np
import pytest

from strainwatch.connectors.inputs import read_input
from strainwatch.connectors.reading import CannotResume, NeedsSetting
from strainwatch.schemas.reading import ReadSettings
from tests.connectors.read import gather, read

RNG = np.random.default_rng(3)
TURNS = np.round(np.tile([50, -20], 60) + RNG.normal(0, 3, 120), 1).tolist()
ROWS = np.arange(120)
IRREGULAR, BLOCKS = RNG.integers(0, 2, 120), ROWS // 60
# Two smooth series that cross.
WAVES = np.round([40 * np.sin(ROWS / 20), 40 * np.cos(ROWS / 15)], 2)


def table(name, labels, values, seconds=ROWS):
    rows = zip(seconds, labels, values, strict=True)
    return f"time,{name},v\n" + "".join(f"{1715594400 + s},{k},{v}\n" for s, k, v in rows)


@pytest.mark.parametrize(
    ("name", "words", "is_noted"),
    [
        ("kind", "peak valley", False),
        ("point_id", "Max Min", False),
        ("what", "load unload", False),
        ("pump", "ON OFF", False),
        ("direction", "A B", False),
        ("Richtung", "Nord Süd", False),
        ("kind", "piek dal", True),
        ("heading", "N S", True),
        ("sign", "1 -1", True),
    ],
)
def test_one_gauge_with_a_label_that_alternates(tmp_path, name, words, is_noted):
    text = table(name, words.split() * 60, TURNS)
    found = read(tmp_path, text)
    assert found["v"] == TURNS
    assert ["as one gauge" in note for note in found.reading.notes] == [True] * is_noted
    assert read(tmp_path, text, channel_column="").reading.notes == []


def test_a_label_that_only_sets_the_level_is_noted(tmp_path):
    values = [TURNS[2 * (row // 2) + kind] for row, kind in enumerate(IRREGULAR)]
    found = read(tmp_path, table("what", np.array(["tram", "car"])[IRREGULAR], values))
    assert (found["v"], len(found.reading.notes)) == (values, 1)


@pytest.mark.parametrize(
    ("name", "words", "which", "seconds"),
    [
        ("topic", "deck pier", IRREGULAR, ROWS),
        ("mac", "a4:cf:12:01 a4:cf:12:02", IRREGULAR, ROWS),
        ("src", "deck/a deck/b", IRREGULAR, ROWS),
        ("where", "deck pier", IRREGULAR, ROWS),
        ("where", "deck pier", ROWS % 2, ROWS),
        ("device", "7 9", ROWS // 10 % 2, ROWS),
        ("where", "deck pier", BLOCKS, ROWS % 60 * 2 + BLOCKS),
        ("q", "7 9", BLOCKS, ROWS % 60 * 2 + BLOCKS),
        ("depth", "0.5 1.5", ROWS % 2, ROWS // 2),
        ("depth (m)", "0.5 1.5", ROWS % 2, ROWS),
        ("depth", "5 10", IRREGULAR, ROWS),
        ("q", "2.5 7.5", ROWS % 2, ROWS // 2),
    ],
)
def test_several_gauges_are_refused_and_either_advice_holds(tmp_path, name, words, which, seconds):
    values = WAVES[which, ROWS]
    text = table(name, np.array(words.split())[which], values, seconds)
    with pytest.raises(NeedsSetting, match="several gauges") as refusal:
        read(tmp_path, text)
    found = read(tmp_path, text, channel_column=refusal.value.choices[0])
    for index, word in enumerate(words.split()):
        assert found.frame[word].drop_nulls().to_list() == values[which == index].tolist()
    whole = read_input(tmp_path / "log.csv", ReadSettings(channel_column=""), needs_time=False)
    assert [v for rows in whole.batches for v in rows.columns["v"]] == values.tolist()


def test_a_block_that_outlasts_the_first_rows(tmp_path, monkeypatch):
    monkeypatch.setattr("strainwatch.connectors.readers.text.lines.BLOCK_BYTES", 500)
    text = table("where", np.array(["deck", "pier"])[BLOCKS], WAVES[BLOCKS, ROWS], ROWS % 60)
    with pytest.raises(NeedsSetting, match="in blocks by 'where'"):
        read(tmp_path, text)


def test_blocks_that_follow_each_other_are_noted_and_without_times_refused(tmp_path):
    text = table("logger", np.array(["old", "new"])[BLOCKS], TURNS)
    [note] = read(tmp_path, text).reading.notes
    assert "in blocks by 'logger'" in note
    assert read(tmp_path, text.replace("logger", "train_id")).reading.notes == []
    (tmp_path / "a.csv").write_text("node,v\n1,0\n1,60\n1,10\n2,40\n2,-20\n2,30\n")
    with pytest.raises(NeedsSetting, match="in blocks by 'node'"):
        list(read_input(tmp_path / "a.csv", ReadSettings(), needs_time=False).batches)


@pytest.mark.parametrize(
    ("words", "which"),
    [("web flange", BLOCKS), ("web flange", ROWS // 5 % 2), ("77 78", IRREGULAR)],
)
def test_unknown_labels_at_which_the_level_leaps_are_noted(tmp_path, words, which):
    text = table("q", np.array(words.split())[which], np.array(TURNS[::2] * 2) + 100 * which)
    [note] = read(tmp_path, text).reading.notes
    assert "by 'q'" in note


def test_maxima_and_minima_that_share_stamps_are_two_channels_with_a_note(tmp_path):
    text = table("kind", ["max", "min"] * 60, TURNS, ROWS // 2)
    assert 'channel_column = ""' in read(tmp_path, text).reading.notes[0]
    assert read(tmp_path, text, channel_column="")["v"] == TURNS


def test_a_misspelt_channel_is_noted(tmp_path):
    text = table("sensor", ["<b>a</b>", "b", *["a", "b"] * 59], TURNS, ROWS // 2)
    [note] = read(tmp_path, text).reading.notes
    assert "Only one row has '<b>a</b>'" in note


def test_an_id_that_changes_as_a_file_grows_has_it_judged_whole(tmp_path):
    state = read(tmp_path, table("topic", ["a"], [1.5], [0])).reading.resume
    (tmp_path / "log.csv").write_text(table("topic", ["a", "b"], [1.5, 2.5], [0, 1]))
    with pytest.raises(CannotResume):
        gather(read_input(tmp_path / "log.csv", ReadSettings(timezone="UTC"), resume=state))
