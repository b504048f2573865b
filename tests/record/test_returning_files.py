"""Files that come again: uploaded anew and caught halfway, or inside an archive."""

import os
import time
import zipfile

import pytest

from tests.record.test_identity import NOISE, add_day, follow, listed
from tests.store.test_custody import lose_catalog


def upload(site, path, data):
    """Write a file, leave it long enough to count as complete, and run."""
    path.write_bytes(data)
    os.utime(path, (time.time() - 300,) * 2)
    site.run()


@pytest.mark.parametrize("state", ["stored", "withdrawn", "replaced"])
def test_a_file_that_is_uploaded_again_stays_one_input(site, cli, state):
    add_day(site, "a.csv", 0)
    path = add_day(site, "b.csv", 1)
    site.run()
    if state == "withdrawn":
        cli("withdraw", site.path, path)
    elif state == "replaced":
        cli("replace", site.path, add_day(site, "c.csv", 2, NOISE[50:100]), path)
    whole, values, before = path.read_bytes(), site.values(), listed(cli, site)
    line_end = whole.index(b"\n", 300)
    # Empty, at the end of a line, and within a number.
    for size in (0, line_end + 1, whole.index(b".", line_end + 30)):
        upload(site, path, whole[:size])
        assert site.values() == values and site.status()["files"]["held"] == []
    upload(site, path, whole)
    assert (site.values(), listed(cli, site), site.status()["problems"]) == (values, before, [])


def test_a_file_that_grows_to_equal_an_input_under_another_name_is_that_input(site, cli):
    path = add_day(site, "a.csv", 0)
    cli("withdraw", site.path, path)
    whole = path.read_bytes()
    path.unlink()
    upload(site, site.incoming / "b.csv", whole[: whole.index(b"\n", 300) + 1])
    assert "count again, through incoming/b.csv" in site.status()["problems"][0]
    upload(site, site.incoming / "b.csv", whole)
    assert (listed(cli, site), site.status()["problems"]) == ([(1, "b.csv", "withdrawn")], [])


def test_a_withdrawn_file_that_is_shortened_is_reported_and_counts_by_replace(site, cli):
    path = add_day(site, "a.csv", 0)
    cli("withdraw", site.path, path)
    whole = path.read_bytes()
    add_day(site, "a.csv", 0, NOISE[:30])
    site.run()
    assert "has only the start of what was withdrawn" in site.status()["problems"][0]
    assert cli("replace", site.path, path).status == 0
    assert (site.values(), site.status()["problems"]) == (NOISE[:30], [])
    # The original goes on from its correction, and must not lengthen that.
    for data in (whole[:-200], whole):
        upload(site, path, data)
        assert site.values() == NOISE[:30]


@pytest.mark.parametrize("how", ["withdrawn", "replaced at another time", "replaced"])
def test_an_archive_that_brings_withdrawn_readings_back_is_a_problem(site, cli, how):
    paths = [add_day(site, f"{day}.csv", day) for day in (0, 1)]
    if how == "withdrawn":
        cli("withdraw", site.path, paths[1])
    else:
        right = add_day(site, "right.csv", 1 if how == "replaced" else 2, NOISE[100:150])
        cli("replace", site.path, right, paths[1])
    with zipfile.ZipFile(site.incoming / "may.zip", "w") as archive:
        for path in paths:
            archive.write(path, path.name)
            path.unlink()
    site.run()
    told = [each for each in site.status()["problems"] if "count again, through" in each]
    if how == "replaced":
        assert (told, site.values()) == ([], NOISE[:50] + NOISE[100:150])
    else:
        assert "incoming/1.csv" in told[0] and "incoming/may.zip" in told[0]
        follow(cli, site, told[0], "Once")
        assert site.status()["problems"] == []


def test_a_rebuilt_catalog_knows_a_withdrawn_file_that_is_gone_by_its_path(site, cli):
    path = add_day(site, "a.csv", 0)
    cli("withdraw", site.path, path)
    path.unlink()
    lose_catalog(site)
    cli("repair", site.path)
    assert cli("withdraw", site.path, "--undo", path).status == 0
    assert site.values() == NOISE[:50]
