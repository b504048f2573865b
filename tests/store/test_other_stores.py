"""What another store, or a later state of this one, had and this one lacks."""

import re
import shutil
import zipfile

import numpy as np
import pytest

from strainwatch.record import noted_inputs
from strainwatch.record.spans import uncovered
from tests.sites import Site, peer_cycles
from tests.store.losing import SECONDS, VALUES, clear, log, problems
from tests.store.test_custody import lose_catalog


def test_rows_taken_while_the_disk_was_unmounted_are_missed_on_remount(half, cli, tmp_path):
    store = half.folder / "store"
    clear(half)
    store.rename(tmp_path / "disk")
    log(half, 2)
    half.run()
    clear(half)
    store.rename(tmp_path / "hidden")
    (tmp_path / "disk").rename(store)
    log(half, 3)
    assert "rows of incoming/2.csv between" in half.run().warnings[0]
    assert cli("repair", half.path, "--adopt-from", tmp_path / "hidden").status == 0
    assert (half.cycles(), problems(half)) == (peer_cycles(VALUES), "")


@pytest.mark.parametrize("has_catalog", [True, False])
def test_adopting_brings_no_withdrawn_file_back(half, cli, tmp_path, has_catalog):
    cli("withdraw", half.path, 1)
    if has_catalog:
        half.path.write_text(half.path.read_text().replace('"UTC"', '"+03:00"'))
    disk = (half.folder / "store").rename(tmp_path / "disk")
    late = log(half, 2)
    half.run()
    late.unlink()
    if not has_catalog:
        lose_catalog(half)
    hidden = (half.folder / "store").rename(tmp_path / "hidden")
    disk.rename(half.folder / "store")
    assert cli("repair", half.path, "--adopt-from", hidden).status == 0
    assert half.values() == VALUES[10:30].tolist()


def test_another_site_s_store_is_not_adopted(half, cli, tmp_path):
    other = Site(tmp_path / "other")
    other.path.write_text(other.path.read_text().replace("Test", "Other"))
    log(other, 2)
    other.run()
    assert "site 'Other'" in cli("repair", half.path, "--adopt-from", other.folder / "store").err
    assert half.values() == VALUES[:20].tolist()


@pytest.mark.parametrize("mask", ["site file", "zone", "growth", "many inputs"])
def test_nothing_masks_an_absent_store(half, cli, mask, monkeypatch):
    if mask == "many inputs":
        monkeypatch.setattr(noted_inputs, "MOST_LISTED", 1)
        half.run()
    shutil.rmtree(half.folder / "store")
    (half.incoming / "0.csv").unlink()
    if mask == "site file":
        half.path = half.path.rename(half.folder / "bridge.toml")
    elif mask == "growth":
        half.add("1.csv", SECONDS[10:], VALUES[10:])
    else:
        log(half, 2)
        half.path.write_text(half.path.read_text().replace('"UTC"', '"+02:00"'))
    half.run()
    assert "rows of incoming/0.csv between" in problems(half)
    log(half, 0)
    half.run()
    assert problems(half) == ""


def test_verify_finds_fault_with_an_absent_store(half, cli):
    shutil.rmtree(half.folder / "store")
    (half.folder / ".site.toml.stores").unlink()
    done = cli("verify", half.path)
    assert done.status == 1 and "there is no store here" in done.out


@pytest.mark.parametrize("step", ["withdrawn", "brought back", "store deleted"])
def test_a_decision_that_is_undone_is_reported(half, cli, tmp_path, step):
    if step == "brought back":
        cli("withdraw", half.path, 2)
    cli("backup", half.path, tmp_path / "backup")
    cli("withdraw", half.path, 2, *["--undo"] * (step == "brought back"))
    meant = half.values()
    shutil.rmtree(half.folder / "store")
    if step != "store deleted":
        assert f"What was {step}" in cli("restore", half.path, tmp_path / "backup").err
    half.run()
    [advice] = re.findall(r"`strainwatch withdraw SITE (.*?)`", problems(half))
    assert cli("withdraw", half.path, *advice.split()).status == 0
    assert (half.values(), problems(half)) == (meant, "")


def test_what_is_left_of_spans_equals_that_of_sets():
    random = np.random.default_rng(0)
    for _ in range(200):
        spans, covers = (np.sort(random.integers(0, 30, (3, 2))).tolist() for _ in range(2))
        left, whole, covered = (
            {at for first, last in each for at in range(first, last + 1)}
            for each in (uncovered(spans, covers), spans, covers)
        )
        assert left == whole - covered


def restore(site, cli, backup):
    aside = (site.folder / "store").rename(backup.with_name("aside"))
    cli("restore", site.path, backup)
    site.run()
    return aside


def take_the_advice(site, cli):
    for advice in re.findall(r"`strainwatch withdraw SITE (.*?)`", problems(site)):
        assert cli("withdraw", site.path, *advice.split()).status == 0


@pytest.mark.parametrize("folder", ["other", "incoming"])
def test_a_withdrawn_source_is_not_taken_for_another_of_the_same_time(half, cli, folder):
    text = half.path.read_text()
    (half.folder / "other").mkdir()
    log(half, 0, "t", "../other/{}.csv")
    half.path.write_text(f'{text}\n[sources.b]\npath = "{folder}/*"\ntimezone = "UTC"\n')
    half.run()
    half.path.write_text(text)
    assert cli("withdraw", half.path, "--source", "b").status == 0
    shutil.rmtree(half.folder / "store")
    half.run()
    assert (half.values(), problems(half)) == (VALUES[:20].tolist(), "")


@pytest.mark.parametrize("goes_back", [False, True])
def test_a_withdrawn_file_is_not_taken_for_another_of_its_time_and_id(
    half, cli, tmp_path, goes_back
):
    def withdraw_a_stranger():
        path = half.add("2.csv", SECONDS[20:30], VALUES[:10])
        cli("withdraw", half.path, path)
        path.unlink()

    def take_the_right_one():
        log(half, 2)
        half.run()
        clear(half)

    cli("backup", half.path, tmp_path / "backup")
    take_the_right_one() if goes_back else withdraw_a_stranger()
    aside = restore(half, cli, tmp_path / "backup")
    withdraw_a_stranger() if goes_back else take_the_right_one()
    if goes_back:
        shutil.rmtree(half.folder / "store")
        aside.rename(half.folder / "store")
    assert (half.values(), problems(half)) == (VALUES[:30].tolist(), "")


@pytest.mark.parametrize("grows", ["before", "after"])
def test_an_undone_withdrawal_is_known_in_a_file_that_grew_and_went(half, cli, tmp_path, grows):
    cli("backup", half.path, tmp_path / "backup")
    if grows == "after":
        cli("withdraw", half.path, 2)
    half.add("1.csv", SECONDS[10:25], VALUES[10:25])
    if grows == "before":
        cli("withdraw", half.path, 2)
        clear(half)
    restore(half, cli, tmp_path / "backup")
    clear(half)
    half.run()
    take_the_advice(half, cli)
    assert (half.values(), problems(half)) == (VALUES[:10].tolist(), "")


def test_a_table_with_other_columns_does_not_stand_for_a_missing_one(half):
    for part in (0, 1):
        log(half, part, "wind", "weather{}.csv")
    half.run()
    (half.incoming / "0.csv").unlink()
    shutil.rmtree(half.folder / "store")
    half.run()
    assert "rows of incoming/0.csv between" in problems(half)
    with zipfile.ZipFile(half.incoming / "may.zip", "w") as archive:
        for path in (log(half, 0), half.incoming / "1.csv"):
            archive.write(path, path.name)
            path.unlink()
    half.run()
    assert (half.weld()["samples"], "another store" in problems(half)) == (20, False)


@pytest.mark.parametrize("how", ["beside", "in place", "shortened"])
def test_a_correction_that_a_restore_loses_is_reported_until_it_is_adopted(
    half, cli, tmp_path, how
):
    cli("backup", half.path, tmp_path / "backup")
    right = VALUES[10:17] if how == "shortened" else VALUES[30:]
    path = half.add("new.csv" if how == "beside" else "1.csv", SECONDS[10:][: len(right)], right)
    cli("replace", half.path, path)
    path.unlink()
    aside = restore(half, cli, tmp_path / "backup")
    take_the_advice(half, cli)
    assert f"rows of incoming/{path.name} between" in problems(half)
    for rows in (len(right), 0):
        assert f"Adopted {rows} rows" in cli("repair", half.path, "--adopt-from", aside).out
    assert half.values() == [*VALUES[:10], *right] and "another store" not in problems(half)
