"""Routines that could drop history unseen. Each is refused or reported, and its advice is followed."""

import re
import shutil

import polars as pl
import pytest

from tests.sites import Site, peer_cycles
from tests.store.losing import SECONDS, VALUES, change_a_value, clear, log, on_damage, problems
from tests.store.samples import FORMATS
from tests.store.test_custody import files, lose_catalog


def test_a_rebuilt_catalog_does_not_replace_a_backup_that_it_could_not_use(half, cli, tmp_path):
    backup, manifest = tmp_path / "backup", tmp_path / "backup" / "backup.json"
    cli("alerts", half.path, "--ack", on_damage(half)["id"])
    cli("backup", half.path, backup)
    before = manifest.read_bytes()
    lose_catalog(half)
    backup.rename(tmp_path / "unmounted")
    assert "could not be used" in cli("repair", half.path).out
    (tmp_path / "unmounted").rename(backup)
    half.edit(site=f"backup = '{backup}'")
    assert "1 acknowledgement" in half.run().failures[0]
    assert (cli("backup", half.path, backup).status, manifest.read_bytes()) == (1, before)
    assert cli("backup", half.path, backup, "--accept-loss").status == 0
    assert half.run().exit_status == cli("backup", half.path, backup).status == 0


def test_repair_finds_the_last_backup_without_the_catalog(half, cli, tmp_path):
    cli("alerts", half.path, "--ack", on_damage(half)["id"])
    cli("backup", half.path, tmp_path / "backup")
    clear(half)
    files(half)[0].unlink()
    lose_catalog(half)
    assert cli("repair", half.path).status == 0
    assert on_damage(half)["acknowledged"] and half.values() == VALUES[:20].tolist()
    cli("compact", half.path)
    assert cli("backup", half.path, tmp_path / "backup").status == 0


def test_after_an_older_backup_the_newer_stays_and_the_old_store_gives_its_rows(
    half, cli, tmp_path
):
    cli("backup", half.path, tmp_path / "older")
    log(half, 2)
    log(half, 3)
    cli("withdraw", half.path, "incoming/3.csv")
    cli("compact", half.path)
    cli("backup", half.path, tmp_path / "newer")
    clear(half)
    aside = (half.folder / "store").rename(tmp_path / "aside")
    assert "--adopt-from" in cli("restore", half.path, tmp_path / "older").err
    half.run()
    assert "rows of incoming/2.csv between" in problems(half)
    refusal = cli("backup", half.path, tmp_path / "newer")
    assert refusal.status == 1 and "samples between" in refusal.err
    assert cli("repair", half.path, "--adopt-from", half.incoming).status == 2
    kept = {path: path.read_bytes() for path in aside.rglob("*.*")}
    for rows in (20, 0):
        done = cli("repair", half.path, "--adopt-from", aside)
        assert done.status == 0 and f"Adopted {rows} rows" in done.out
    assert kept == {path: path.read_bytes() for path in aside.rglob("*.*")}
    assert (half.cycles(), problems(half)) == (peer_cycles(VALUES[:30]), "")
    assert "samples between" not in cli("backup", half.path, tmp_path / "newer").err


def test_backups_in_turn_on_two_disks_follow_every_decision(half, cli, tmp_path):
    cli("withdraw", half.path, 1)
    cli("backup", half.path, tmp_path / "odd")
    cli("withdraw", half.path, "--undo", 1)
    for name in ("even", "odd"):
        assert cli("backup", half.path, tmp_path / name).status == 0


def test_a_trial_copy_of_the_site_leaves_the_backup_alone(half, cli, tmp_path):
    half.edit(site='backup = "../backup"\nbackup_every_hours = 0')
    half.run()
    before = (tmp_path / "backup" / "backup.json").read_bytes()
    trial = shutil.copytree(half.folder, tmp_path / "trial")
    assert "of which this site is a copy" in cli("run", trial, "--direct").err
    assert (tmp_path / "backup" / "backup.json").read_bytes() == before
    assert cli("run", half.folder.rename(tmp_path / "moved"), "--direct").status == 0


def test_a_damaged_pack_does_not_replace_its_sound_parts_in_the_backup(half, cli, tmp_path):
    cli("backup", half.path, tmp_path / "backup")
    clear(half)
    cli("compact", half.path)
    change_a_value(files(half)[0])
    assert "strainwatch repair" in cli("backup", half.path, tmp_path / "backup").err
    assert cli("repair", half.path).status == 0
    assert cli("backup", half.path, tmp_path / "backup").status == 0
    assert half.values() == VALUES[:20].tolist()


@pytest.mark.parametrize("is_noted", [True, False])
def test_a_rebuilt_catalog_takes_no_damaged_file(half, cli, is_noted):
    if not is_noted:
        (half.folder / ".site.toml.stores").unlink()
    victim = next(path for path in files(half) if pl.read_parquet(path)["input_id"][0] == 2)
    change_a_value(victim)
    clear(half)
    lose_catalog(half)
    done = cli("repair", half.path)
    assert done.status == 1 and f"{victim.name}: it is damaged" in done.out
    assert half.values() == VALUES[:10].tolist()
    assert ("incoming/1.csv" in problems(half)) == is_noted
    log(half, 1)
    half.run()
    assert (half.values(), problems(half)) == (VALUES[:20].tolist(), "")


@pytest.mark.parametrize("was_upgraded", [True, False])
def test_files_of_format_0001_are_checked_by_a_list_or_said_to_be_unchecked(
    tmp_path, cli, was_upgraded
):
    site = Site(tmp_path)
    shutil.unpack_archive(FORMATS / "0001.zip", tmp_path)
    clear(site)
    victim = max(tmp_path.glob("store/samples/source-logger/*/*"), key=lambda p: p.stat().st_size)
    if was_upgraded:
        cli("compact", site.path, "--keep-hours", 1)
    change_a_value(victim)
    lose_catalog(site)
    told = cli("repair", site.path).out
    assert (f"{victim.name}: it is damaged" in told) == was_upgraded
    assert ("Could not check" in told) != was_upgraded
    assert ("without a checksum" in str(site.status()["files"]["notes"])) != was_upgraded


@pytest.mark.parametrize("how", ["column", "source", "channel", "confirmed"])
def test_an_exchanged_logger_drops_no_history_unseen(half, cli, how):
    text = half.path.read_text()
    source = '[sources.new]\npath = "new/*"\ntimezone = "UTC"\n'
    if how == "source":
        (half.folder / "new").mkdir()
        half.add("../new/2.csv", SECONDS[20:23], [0.0, 1, 0])
        edited = text.replace('source = "logger"', 'source = "new"') + source
    else:
        half.add("2.csv", SECONDS[20:23], t=[0.0, 1, 0])
        edited = text.replace('"MPa"', '"MPa"\ncolumn = "t"')
        if how == "channel":
            edited = text.replace("channels.s", "channels.t").replace('= "s"', '= "t"')
    half.path.write_text(edited)
    for _ in range(2):
        assert half.run().exit_status == 1
    assert "lacks readings between 2024-05-01 04:00" in problems(half)
    assert half.weld()["samples"] == 3 and not on_damage(half)["resolved"]
    if how == "confirmed":
        assert "Accepted" in cli("repair", half.path, "--accept-loss").out
    elif how == "source":
        assert "was = 'logger'" in problems(half)
        half.path.write_text(re.sub(r"\[sources.logger][^[]*", "", edited) + "was = 'logger'")
    else:
        [mend] = re.findall(r"column = \[.*?]", problems(half))
        half.path.write_text(edited.replace('column = "t"', "").replace('"MPa"', f'"MPa"\n{mend}'))
    assert (half.run().exit_status, problems(half)) == (0, "")
    assert half.cycles() == peer_cycles([*([] if how == "confirmed" else VALUES[:20]), 0, 1, 0])
    assert on_damage(half)["resolved"] == (how == "confirmed")


def test_another_column_of_the_same_files_is_no_loss(site):
    site.add("a.csv", SECONDS, VALUES, t=VALUES[::-1])
    site.run()
    site.edit(channel='column = "t"')
    assert (site.run().exit_status, problems(site)) == (0, "")


@pytest.mark.parametrize(
    "mend",
    [
        'column = ["s", "S_1"]',
        'exclude = [{ start = 2024-05-01T07:20:00Z, end = 2024-05-01T09:00:00Z, reason = "off" }]',
        None,
    ],
)
def test_a_column_that_had_another_name_for_a_while(half, cli, mend):
    log(half, 2, "S_1")
    log(half, 3)
    assert half.run().exit_status == 1
    assert "incoming/2.csv have no column 's', and nothing reads their 'S_1'" in problems(half)
    half.edit(channel=mend) if mend else cli("repair", half.path, "--accept-loss")
    assert (half.run().exit_status, problems(half)) == (0, "")
    assert half.weld()["samples"] == (40 if "column" in str(mend) else 30)


def test_a_gauge_that_was_off_and_a_second_table_are_no_loss(site):
    for part in (0, 2):
        site.add(f"{part}.csv", SECONDS[10 * part :][:10], VALUES[:10], volts=VALUES[:10])
    log(site, 1, "volts")
    for part in (0, 1):
        log(site, part, "wind", "weather{}.csv")
    assert (site.run().exit_status, problems(site)) == (0, "")
