"""A place whose files cannot be listed is told, and the other sources go on."""

import errno
import os
import shutil
import socket
from pathlib import Path

import pytest

from strainwatch.analyses.registry import load_plan
from strainwatch.connectors.discovery import list_matches
from strainwatch.record.discover import unreachable_inputs


def with_source(site, path, more=""):
    site.edit(more=f"[alerts.runs]\non = 'failed-run'\n[sources.other]\npath = {path!r}\n{more}")
    return load_plan(site.path).site


def deny(monkeypatch, *names, code=errno.EACCES):
    """The administrator may read anything, so the refusal is imitated."""
    scandir = os.scandir

    def guarded(path):
        if not isinstance(path, int) and Path(path).name in names and Path(path).exists():
            raise OSError(code, os.strerror(code))
        return scandir(path)

    monkeypatch.setattr(os, "scandir", guarded)


@pytest.mark.parametrize(
    ("path", "absent"),
    [
        ("gone", "gone"),
        ("gone.d/", "gone.d"),
        ("gone/log.dat", "gone"),
        ("gone/**/*.dat", "gone"),
        ("incoming/gone/20??/*/a.dat", "incoming/gone"),
        ("gone [[]1]/*", "gone [1]"),
        (["incoming", "gone/*.dat"], "gone"),
        ("incoming", None),
        ("incoming/rotated.dat", None),
        ("incoming/20??/*/a.dat", None),
        ("*/not-in-each/*.dat", None),
        ("s3://not-asked/in", None),
    ],
)
def test_an_absent_folder_is_a_fault_and_an_empty_one_is_not(site, path, absent):
    told = unreachable_inputs(with_source(site, path))
    assert [text.partition(". ")[0] for text in told] == (
        [f"Source 'other': there is no folder {site.folder / absent}"] if absent else []
    )


@pytest.mark.parametrize("code", [errno.EACCES, errno.EIO])
@pytest.mark.parametrize("path", ["data/may", "data/*/*.dat", "data/**", "*/may/*"])
def test_an_unreadable_folder_is_named_but_not_the_systems_own(site, monkeypatch, path, code):
    for name in ("may", "lost+found", "System Volume Information"):
        (site.folder / "data" / name).mkdir(parents=True)
    deny(monkeypatch, "may", "lost+found", "System Volume Information", code=code)
    (told,) = unreachable_inputs(with_source(site, path))
    assert f"{site.folder / 'data' / 'may'} cannot be read ({os.strerror(code)})" in told


def test_an_inbox_need_not_exist_but_must_be_readable(site, monkeypatch):
    stream = 'mqtt = { broker = "mqtt://127.0.0.1", topics = ["a/#"] }'
    loaded = with_source(site, [], stream)
    assert unreachable_inputs(loaded) == []
    (site.folder / "inbox" / "other").mkdir(parents=True)
    deny(monkeypatch, "other")
    assert "cannot be read" in unreachable_inputs(loaded)[0]


def test_a_link_back_to_a_folder_lists_nothing_twice(site):
    site.add("a.csv", range(2), [0, 1])
    (site.incoming / "again").symlink_to(site.incoming)
    assert [path for path, *_ in list_matches(["incoming/**"], site.folder)] == ["incoming/a.csv"]


def assert_fails_and_goes_on(site, cli, words):
    site.add("a.csv", range(3), [0, 80, 0])
    done = cli("run", site.path, "--direct")
    assert done.status == 1 and words in done.out + done.err
    assert site.values() == [0, 80, 0]
    (alert,) = [each for each in site.status()["alerts"] if each["on"] == "failed-run"]
    assert words in alert["summary"]


def test_the_run_fails_until_the_folder_is_back(site, cli):
    with_source(site, "share/*.csv")
    assert_fails_and_goes_on(site, cli, "there is no folder")
    assert any("there is no folder" in text for text in site.status()["problems"])
    (site.folder / "share").mkdir()
    assert site.run().exit_status == 0
    assert not any("there is no folder" in text for text in site.status()["problems"])


def test_a_refusal_outlasts_the_absence_of_its_folder(site):
    (site.incoming / "a.csv").write_text("<html>\n")
    assert site.run().refused
    shutil.move(site.incoming, site.folder / "away")
    site.run()
    shutil.move(site.folder / "away", site.incoming)
    assert site.run().exit_status == 0
    assert len(site.status()["files"]["refused"]) == 1


def test_a_missing_bucket(site, cli, s3):
    with_source(site, f"{s3}-not/in/*.csv")
    assert_fails_and_goes_on(site, cli, "NO_SUCH_BUCKET")
    with_source(site, f"{s3}/in/*.csv")
    assert site.run().exit_status == 0


def test_a_dead_endpoint(site, cli, s3, monkeypatch):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{deaf.getsockname()[1]}")
        with_source(site, f"{s3}/in")
        assert_fails_and_goes_on(site, cli, f"{s3}/in cannot be listed")
