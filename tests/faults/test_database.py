"""The database goes away in mid-run: a proxy cuts every connection at a chosen commit."""

import pytest

from strainwatch.flows import pipeline
from strainwatch.record import register
from strainwatch.store.store import CatalogUnavailable
from tests.faults.proxy import proxy
from tests.faults.size import IS_FULL
from tests.scale.story import Story, command

# For good or for a moment; before the commit, or after it and before its confirmation.
CASES = [(True, False, 7), (False, True, 7), (False, False, 7)]
if IS_FULL:
    CASES = [(*case[:2], commit) for case in CASES for commit in range(1, 17)]


@pytest.mark.parametrize(("lasts", "is_applied", "commit"), CASES)
def test_the_database_goes_away(
    tmp_path, postgres, hook, reference, cli, monkeypatch, lasts, is_applied, commit
):
    monkeypatch.setattr("strainwatch.flows.runner.RETRY_DELAYS_S", [0.05])
    with proxy(postgres()) as line:
        story = Story(tmp_path / "site", catalog=line.url)
        line.lasts, line.is_applied = lasts, is_applied
        steps = zip(reference[: None if IS_FULL else 1], story.steps("--direct"), strict=False)
        for expected, step in steps:
            line.commits_left, told = commit, len(hook.messages)
            done = cli(*step)
            if line.is_down:
                assert done.status == 1 and "Check the database" in done.err
                # A monitor that stays without its catalog says so by its second run.
                cli(*step)
                titles = [each["title"] for each in hook.messages[told:]]
                assert step[0] != "run" or "[FAILED RUN] Story" in titles
            line.is_down, line.commits_left = False, 0
            command(*step)
            story.check(expected, hook)
        assert line.cuts


def test_a_commit_that_is_tried_again_still_knows_a_copy(site, monkeypatch):
    def fail_once(connection, accepted):
        if accepted[0].arrival.path.endswith("b.csv") and faults:
            raise faults.pop()
        note_columns(connection, accepted)

    note_columns, faults = register._note_columns, [CatalogUnavailable("gone")]
    monkeypatch.setattr(register, "_note_columns", fail_once)
    monkeypatch.setattr("strainwatch.flows.runner.RETRY_DELAYS_S", [0.0])
    site.edit(site="workers = 1")
    for name, start_s in (("a.csv", 0), ("b.csv", 3), ("copy of b.csv", 3)):
        site.add(name, range(start_s, start_s + 3), [0.0, 50, 10])
    site.run()
    assert not faults and site.status()["files"]["ingested"] == 2


def test_a_commit_that_is_made_twice_keeps_a_grown_file_s_rows(site, monkeypatch):
    site.add("a.csv", range(3), [0.0, 50, 10])
    site.run()
    once = pipeline.register_files
    monkeypatch.setattr(pipeline, "register_files", lambda *same: once(*same) and once(*same))
    site.add("a.csv", range(5), [0.0, 50, 10, 70, 5])
    site.add("b.csv", range(5, 7), [30.0, 2])
    assert site.run().rows == 4 and site.values() == [0, 50, 10, 70, 5, 30, 2]
