"""An operator's routines on files: packing, renaming, withdrawing, replacing, and undoing those."""

import gzip
import hashlib
import re
import shutil
import sqlite3
import zipfile
from contextlib import closing

import numpy as np
import pytest

from tests.sites import Site, stamps

DAY_S = 86_400
NOISE = np.round(np.random.default_rng(8).normal(0, 40, 400), 1).tolist()
FIRST_DAY = "--from", "2024-05-01", "--to", "2024-05-02"


def pack(path, name):
    target = path.with_name(name)
    if name.endswith(".zip"):
        with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.write(path, path.name)
    else:
        target.write_bytes(gzip.compress(path.read_bytes()))
    path.unlink()
    return target


def add_day(site, name, day, values=None):
    values = NOISE[50 * day :][:50] if values is None else values
    return site.add(name, day * DAY_S + np.arange(len(values)), values)


def listed(cli, site):
    found = cli("inputs", site.path, "--json").json()
    return [(each["id"], each["path"].removeprefix("incoming/"), each["state"]) for each in found]


def times(site):
    return site.tables.samples().collect()["time_utc"].to_numpy().tolist()


def notes(site):
    return " ".join(each["note"] for each in site.status()["files"]["notes"])


def follow(cli, site, text, after):
    """Run the commands that a message gives on one line, after some words."""
    line = text[text.index(after) :].partition("\n")[0].partition("To keep it out")[0]
    commands = re.findall(r"strainwatch (\w+) SITE((?: --undo| \d+)+)", line)
    assert commands
    for name, arguments in commands:
        assert cli(name, site.path, *arguments.split()).status == 0


def lose_samples(site):
    for path in site.folder.glob("store/samples/*/*/*"):
        path.unlink()


@pytest.mark.parametrize(
    ("name", "order"),
    [("log.2.gz", "withdraw first"), ("log.2.gz", "pack first"), ("log.zip", "withdraw first")],
)
def test_a_packed_file_is_the_same_input(site, cli, name, order):
    path = add_day(site, "log.csv", 0)
    site.run()
    path = path.rename(site.incoming / "log.csv.1")
    add_day(site, "log.csv", 1)
    if order == "withdraw first":
        cli("withdraw", site.path, path)
    path = pack(path, name)
    assert cli("withdraw", site.path, path).status == 0
    assert site.values() == NOISE[50:100]
    packed, _ = listed(cli, site)
    assert packed == (1, name, "withdrawn")


def test_logrotate_and_a_corrected_zone_count_each_row_once(site, cli):
    for day in range(3):
        add_day(site, "log.csv", day, NOISE[50 * day :][:30])
        assert site.run().rows == (50 if day else 30)
        if day == 1:
            (site.incoming / "log.csv.1.gz").rename(site.incoming / "log.csv.2.gz")
        if day < 2:
            pack(add_day(site, "log.csv", day), "log.csv.1.gz")
    assert site.values() == NOISE[:130]
    site.path.write_text(site.path.read_text().replace('"UTC"', '"+02:00"'))
    site.run()
    assert (site.values(), site.status()["problems"]) == (NOISE[:130], [])
    assert times(site)[0] == stamps([-7200]).tolist()[0]
    assert [name for _, name, _ in listed(cli, site)] == ["log.csv.2.gz", "log.csv.1.gz", "log.csv"]


def test_a_file_that_is_unpacked_and_grows_is_the_same_input(site, cli):
    packed = pack(add_day(site, "a.csv", 0), "a.csv.gz")
    site.run()
    packed.unlink()
    add_day(site, "a.csv", 0, NOISE[:70])
    site.run()
    assert (site.values(), listed(cli, site)) == (NOISE[:70], [(1, "a.csv", "stored")])


@pytest.mark.parametrize("name", ["a.csv.gz", "a.zip"])
def test_repair_reads_a_file_that_was_packed_since(site, cli, name):
    path = add_day(site, "a.csv", 0)
    site.run()
    pack(path, name)
    lose_samples(site)
    assert cli("repair", site.path).status == 0
    assert (site.values(), listed(cli, site)) == (NOISE[:50], [(1, name, "stored")])


@pytest.mark.parametrize("state", ["stored", "withdrawn"])
def test_an_input_known_by_its_packed_bytes_is_not_doubled(site, cli, state):
    packed = pack(add_day(site, "a.csv", 0), "a.csv.1.gz")
    add_day(site, "b.csv", 1)
    site.run()
    data = packed.read_bytes()
    with closing(sqlite3.connect(site.folder / "store" / "catalog.sqlite")) as catalog, catalog:
        # As the migration leaves an input of format 0001.
        catalog.execute(
            "UPDATE inputs SET sha256 = ?, size = ?, anchor = NULL, reading_version = 1 WHERE id = 1",
            (hashlib.sha256(data).hexdigest(), len(data)),
        )
    if state == "withdrawn":
        cli("withdraw", site.path, 1)
    packed = packed.rename(site.incoming / "a.csv.2.gz")
    assert site.run().rows == 0
    (site.incoming / "a.csv").write_bytes(gzip.decompress(data))
    packed.unlink()
    assert site.run().rows == 0
    assert listed(cli, site) == [(1, "a.csv", state), (2, "b.csv", "stored")]
    assert site.status()["problems"] == []


def test_withdraw_names_the_input_through_which_its_rows_still_count(site, cli):
    site.add("a.csv", range(50), NOISE[:50])
    site.add("b.csv", range(30, 80), NOISE[30:80])
    site.add("c.csv", range(10), NOISE[100:110])
    told = cli("withdraw", site.path, "incoming/a.csv").err
    assert re.findall(r"(\d+) rows of id 1 can still count, through (\S+),", told) == [
        ("20", "incoming/b.csv")
    ]


def test_a_later_file_that_brings_withdrawn_rows_back_is_noted(site, cli):
    site.add("a.csv", range(50), NOISE[:50])
    cli("withdraw", site.path, "incoming/a.csv")
    site.add("b.csv", range(30), NOISE[100:130])
    site.run()
    assert notes(site) == ""
    site.add("c.csv", range(30, 80), NOISE[30:80])
    site.run()
    assert "repeats readings of incoming/a.csv (id 1)" in notes(site)


@pytest.mark.parametrize("copy", ["a (copy).csv", "z.csv"])
def test_a_stray_copy_does_not_take_the_original_with_it(site, cli, copy):
    shutil.copy(add_day(site, "a.csv", 0), site.incoming / copy)
    add_day(site, "b.csv", 1)
    for command in (["withdraw"], ["replace", "incoming/b.csv"]):
        done = cli(command[0], site.path, *command[1:], f"incoming/{copy}")
        assert done.status == 2 and "one input with incoming/a.csv" in done.err
    assert site.values() == NOISE[:100]
    cli("withdraw", site.path, f"incoming/{copy}", "incoming/a.csv")
    assert site.values() == NOISE[50:100]


def test_replace_finds_an_input_whose_last_copy_was_corrected(site, cli):
    path = add_day(site, "a.csv", 0)
    shutil.copy(path, site.incoming / "b.csv")
    site.run()
    path.unlink()
    cli("replace", site.path, add_day(site, "b.csv", 0, NOISE[50:100]))
    assert listed(cli, site) == [(1, "b.csv", "withdrawn"), (2, "b.csv", "stored")]


def test_withdrawing_a_refused_file_leaves_what_its_name_held_before(site, cli):
    path = add_day(site, "log.csv", 0)
    site.run()
    path.rename(site.incoming / "log.csv.1")
    path.write_bytes(b"\x1f\x8b\x08 broken")
    done = cli("withdraw", site.path, path)
    assert (done.status, site.values()) == (2, NOISE[:50])


@pytest.mark.parametrize("shift_s", [DAY_S, 20])
def test_replace_asks_about_a_file_whose_stamps_were_moved(site, cli, shift_s):
    for day in (0, 3):
        path = add_day(site, "table.csv", day)
        site.run()
    moved_s = 3 * DAY_S + shift_s + np.arange(50)
    site.add("table.csv", moved_s, NOISE[150:200])
    done = cli("replace", site.path, path)
    assert done.status == 1 and "Nothing was withdrawn" in done.err
    assert "replace SITE 3 2" in notes(site)
    follow(cli, site, done.err, "If the file corrects it")
    assert times(site) == stamps([*range(50), *moved_s]).tolist()


def test_a_file_moved_onto_an_earlier_day_of_its_name_does_not_withdraw_that(site, cli):
    for day in (0, 1):
        add_day(site, "table.csv", day)
        site.run()
    assert cli("replace", site.path, add_day(site, "table.csv", 0, NOISE[50:100])).status == 1
    assert {state for _, _, state in listed(cli, site)} == {"stored", "held"}


@pytest.fixture
def named(tmp_path):
    site = Site(tmp_path, source='time_in_name = "%Y%m%d"\nsample_rate_hz = 1')
    for day in (0, 1):
        text = "\n".join(map(str, ["s", *NOISE[50 * day :][:50], ""]))
        (site.incoming / f"2024050{day + 1}.csv").write_text(text)
    site.run()
    return site


def test_a_file_that_keeps_the_time_in_its_name_keeps_its_id(named, cli):
    (named.incoming / "20240501.csv").rename(named.incoming / "deck-20240501.csv")
    pack(named.incoming / "20240502.csv", "20240502.csv.gz")
    assert str(named.run()) == "Nothing new."
    assert [name for _, name, _ in listed(cli, named)] == ["deck-20240501.csv", "20240502.csv.gz"]


def test_correcting_the_time_in_names_moves_the_rows(named, cli):
    for day in (2, 1):
        (named.incoming / f"2024050{day}.csv").rename(named.incoming / f"2024050{day + 1}.csv")
    named.run()
    assert named.values() == NOISE[:100]
    assert times(named)[::50] == stamps([DAY_S, 2 * DAY_S]).tolist()
    assert listed(cli, named) == [(1, "20240502.csv", "stored"), (2, "20240503.csv", "stored")]
    (named.incoming / "20240502.csv").rename(named.incoming / "20240501.csv")
    named.run()
    assert times(named)[::50] == stamps([0, 2 * DAY_S]).tolist()


def test_the_same_content_written_anew_under_another_time_is_left_to_a_person(named, cli):
    old = named.incoming / "20240502.csv"
    (named.incoming / "20240505.csv").write_bytes(old.read_bytes())
    old.unlink()
    named.run()
    assert named.values() == NOISE[:100] + NOISE[50:100]
    follow(cli, named, notes(named), "If the two are one")
    assert times(named)[::50] == stamps([0, 4 * DAY_S]).tolist()


@pytest.mark.parametrize("is_packed", [False, True])
def test_a_run_does_not_claim_the_rows_that_a_withdrawn_file_gains(site, cli, is_packed):
    cli("withdraw", site.path, add_day(site, "log.csv", 0))
    path = add_day(site, "log.csv", 0, NOISE[:70])
    if is_packed:
        pack(path, "log.csv.gz")
    assert site.run().rows == 0
    cli("withdraw", site.path, "--undo", 1)
    assert site.values() == NOISE[:70]


def test_replace_on_a_rolling_download_keeps_what_it_does_not_cover(site, cli):
    for start in (0, 10, 20):
        site.add("latest.csv", range(start, start + 100), NOISE[start:][:100])
        site.run()
    right = [*NOISE[:60], 1.5, *NOISE[61:130]]
    done = cli("replace", site.path, site.add("latest.csv", range(30, 130), right[30:]))
    assert (done.status, site.values()) == (0, right)
    assert site.status()["files"]["withdrawn"] == []


def test_the_hint_of_replace_undoes_all_of_it(site, cli):
    site.add("a.csv", range(50), NOISE[:50])
    site.add("b.csv", range(40, 90), NOISE[50:100])
    site.run()
    before = site.values()
    new = site.add("c.csv", range(90), NOISE[100:190])
    told = cli("replace", site.path, new, "incoming/b.csv", "incoming/a.csv").err
    assert site.values() == NOISE[100:190]
    follow(cli, site, told, "To bring that back")
    assert site.values() == before


@pytest.mark.parametrize("names", [["a.csv"], ["b.csv", "a.csv"]], ids=["in place", "beside"])
def test_a_file_without_rows_replaces_nothing(site, cli, names):
    add_day(site, "a.csv", 0)
    site.run()
    (site.incoming / names[0]).write_text("time,s\n")
    done = cli("replace", site.path, *(site.incoming / name for name in names))
    assert done.status and "it has no rows. Nothing was replaced" in done.err
    assert site.values() == NOISE[:50]


@pytest.mark.parametrize("more", [["incoming/a.csv"], ["--source", "logger"]])
def test_naming_the_file_again_or_its_source_is_a_plain_replace(site, cli, more):
    add_day(site, "a.csv", 0)
    add_day(site, "b.csv", 1)
    site.run()
    add_day(site, "a.csv", 0, NOISE[200:240])
    assert cli("replace", site.path, "incoming/a.csv", *more).status == 0
    assert (site.values(), site.status()["files"]["held"]) == (NOISE[200:240] + NOISE[50:100], [])


def test_a_file_put_back_as_it_was_fills_an_accepted_loss(site, cli):
    path = add_day(site, "a.csv", 0)
    site.run()
    away = path.rename(site.folder / "a.csv")
    lose_samples(site)
    cli("repair", site.path, "--accept-loss")
    site.run()
    away.rename(path)
    assert site.run().rows == 50
    assert (site.values(), listed(cli, site)) == (NOISE[:50], [(1, "a.csv", "stored")])


@pytest.mark.parametrize("sweep", [FIRST_DAY, ("--source", "logger")], ids=["period", "source"])
def test_undo_brings_back_only_what_the_like_command_withdrew(site, cli, sweep):
    for index, name in enumerate("abcd"):
        site.add(f"{name}.csv", 3600 * index + np.arange(50), NOISE[50 * index :][:50])
    cli("withdraw", site.path, "incoming/a.csv")
    cli("withdraw", site.path, "--from", "2024-05-01T01:00:00Z", "--to", "2024-05-01T02:00:00Z")
    cli("replace", site.path, site.add("c.csv", 7200 + np.arange(40), NOISE[300:340]))
    cli("withdraw", site.path, *sweep)
    site.add("d.csv", [*(10800 + np.arange(50)), DAY_S], NOISE[150:201])
    site.run()
    for path in site.folder.glob("store/catalog.sqlite*"):
        path.unlink()
    cli("repair", site.path)
    for status in (0, 2):
        done = cli("withdraw", site.path, *sweep, "--undo")
        assert done.status == status and "--undo 1 2 3" in done.err
        assert site.values() == NOISE[300:340] + NOISE[150:201]


def test_undo_by_a_rotated_name_points_to_the_withdrawn_content(site, cli):
    cli("withdraw", site.path, add_day(site, "log.csv", 0))
    done = cli("withdraw", site.path, add_day(site, "log.csv", 1), "--undo")
    assert done.status == 2
    follow(cli, site, done.err, "To bring them back")
    assert site.values() == NOISE[:100]


@pytest.mark.parametrize("answer", ["undo", "confirm"])
def test_runs_and_status_say_that_a_withdrawn_file_grows(site, cli, answer):
    path = add_day(site, "log.csv", 0)
    add_day(site, "other.csv", 1)
    for _ in range(2):
        cli("withdraw", site.path, path)
    for rows in (60, 70):
        add_day(site, "log.csv", 0, NOISE[:rows])
        done = cli("run", site.path, "--direct")
    [problem] = site.status()["problems"]
    assert "log.csv has gained 20 rows" in problem and problem in done.err and done.status == 0
    if answer == "undo":
        follow(cli, site, problem, "To count")
    else:
        cli("withdraw", site.path, path)
    add_day(site, "log.csv", 0, NOISE[:80])
    site.run()
    assert site.values() == NOISE[: 80 * (answer == "undo")] + NOISE[50:100]
    assert site.status()["problems"] == []


def test_an_original_that_is_put_back_after_replace_is_reported(site, cli):
    add_day(site, "a.csv", 0)
    site.run()
    for index in (1, 2):
        cli("replace", site.path, add_day(site, "a.csv", 0, NOISE[50 * index :][:50]))
    assert site.status()["problems"] == []
    add_day(site, "a.csv", 0)
    told = cli("run", site.path, "--direct").err
    [problem] = site.status()["problems"]
    assert "a.csv again has the content that was replaced" in problem and problem in told
    follow(cli, site, problem, "To go back")
    assert (site.values(), site.status()["problems"]) == (NOISE[:50], [])


def test_a_withdrawn_file_that_is_put_back_fills_an_accepted_loss_too(site, cli):
    path = add_day(site, "a.csv", 0)
    cli("withdraw", site.path, path)
    away = path.rename(site.folder / "a.csv")
    lose_samples(site)
    cli("repair", site.path, "--accept-loss")
    away.rename(path)
    site.run()
    assert (listed(cli, site), site.status()["problems"]) == ([(1, "a.csv", "withdrawn")], [])
    cli("withdraw", site.path, "--undo", 1)
    assert site.values() == NOISE[:50]
