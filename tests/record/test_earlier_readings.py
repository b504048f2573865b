"""Files that the first release misread. The archive holds three of them, and its store of them.

`pm` has an afternoon on a 12-hour clock, `long` has two gauges in turns, and `good` is plain.
"""

import shutil
from pathlib import Path

import pytest

import strainwatch


@pytest.fixture
def folder(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("misread-by-0001.zip"), tmp_path)
    return tmp_path


def status_after_run(cli, folder):
    cli("run", folder / "site.toml", "--direct")
    return strainwatch.open_site(folder).status()


def test_a_file_that_is_still_there_is_read_again_once(folder, cli):
    ids = [each["id"] for each in cli("inputs", folder / "site.toml", "--json").json()]
    status = status_after_run(cli, folder)
    assert status["details"]["pm"]["start"].startswith("2024-05-13T14:59:50")
    assert [status["details"][name]["samples"] for name in ("pm", "good")] == [6, 6]
    [problem] = status["problems"]
    assert "long/log.csv: this version refuses the file" in problem
    assert ids == [e["id"] for e in cli("inputs", folder / "site.toml", "--json").json()]
    assert strainwatch.run(folder).rows == 0


def test_the_advice_on_a_file_that_is_now_refused_mends_the_results(folder, cli):
    assert "channel_column" in status_after_run(cli, folder)["files"]["refused"][0]["reason"]
    text = (folder / "site.toml").read_text()
    text = text.replace('path = "long/*"', 'path = "long/*"\nchannel_column = "Node ID"')
    text = text.replace('source = "long"\ncolumn = "sg1"', 'source = "long"\ncolumn = "101"')
    (folder / "site.toml").write_text(text)
    status = status_after_run(cli, folder)
    assert (status["details"]["long"]["max_range_mpa"], status["problems"]) == (80, [])


def test_files_that_are_gone_are_reported_where_their_rows_look_misread(folder, cli):
    for name in ("pm", "long", "good"):
        (folder / name / "log.csv").rename(folder / f"{name}.csv")
    status = status_after_run(cli, folder)
    assert status["details"]["long"]["samples"] == 12
    long, pm = sorted(status["problems"])
    assert "long/log.csv: its rows take turns by 'Node ID'" in long
    assert "pm/log.csv: column" in pm

    (folder / "pm.csv").rename(folder / "pm" / "log.csv")
    assert status_after_run(cli, folder)["problems"] == [long]
    cli("repair", folder / "site.toml", "--accept-loss")
    assert status_after_run(cli, folder)["problems"] == []
