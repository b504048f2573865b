"""Flows on Dask, with a real Prefect server; and Dask, PostgreSQL and S3 together."""

import json
import os
import subprocess
import sys

import polars as pl
import pytest

from strainwatch.store.folder import S3Folder
from tests.faults.size import IS_FULL
from tests.scale.story import Story, command, damage_in
from tests.servers import dask_cluster, on_prefect, run_strainwatch, wait_for
from tests.sites import Site

SECRET = "hush-hush"


def die_after_a_write(token):
    """On a worker. The first worker to write a file ends itself, before it can report that file."""
    write = S3Folder.write

    def write_and_die(self, path, data):
        write(self, path, data)
        try:
            token.unlink()
        except FileNotFoundError:
            return
        os._exit(1)

    S3Folder.write = write_and_die


def use_up_memory(dask_worker):
    """On a worker. Dask pauses it at its next look at the memory."""
    dask_worker.memory_manager.memory_pause_fraction = 1e-9


def assert_paused_workers_end_the_run(cluster, site, env):
    cluster.run(use_up_memory)
    workers = lambda: cluster.scheduler_info()["workers"].values()  # noqa: E731
    wait_for(lambda: all(each["status"] == "paused" for each in workers()), "the pause")
    site.edit(site=f'dask = "{cluster.scheduler.address}"')
    site.add("a.csv", range(3), [0, 80, 0])
    impatient = (
        "import strainwatch.flows.dask_runner as dask; dask.WORKER_WAIT_S = 1\n"
        "from strainwatch.cli.program import run_program; run_program()"
    )
    command = [sys.executable, "-c", impatient, "run", site.path]
    done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=120)
    assert done.returncode == 1 and "2 of 2 paused for lack of memory" in done.stderr, done.stderr
    assert "Traceback" not in done.stderr
    assert site.run().rows == 3


def assert_readable_and_tidy(story, store, expected, tmp_path):
    assert command("export", story.path, "cycles", "-o", tmp_path / "cycles.parquet") == 0
    assert pl.read_parquet(tmp_path / "cycles.parquet").write_csv() == expected["cycles"]
    assert command("manifest", story.path, "-o", tmp_path) == 0
    listed = json.loads((tmp_path / "files.json").read_text())["samples"].values()
    rows = sum(pl.read_parquet(path).height for paths in listed for path in paths)
    assert rows == expected["samples"].count("\n") - 1

    orphan = "samples/source-logger/2024-05/orphan.parquet"
    S3Folder(store).write(orphan, b"left by a killed run")
    assert command("compact", story.path) == 0
    with pytest.raises(FileNotFoundError):
        S3Folder(store).read(orphan)


@on_prefect
def test_all_three_together_and_a_killed_worker(
    tmp_path, prefect, postgres, s3, hook, reference, monkeypatch
):
    monkeypatch.setenv("CATALOG", f"{postgres()}?sslpassword={SECRET}")
    with dask_cluster(prefect.env) as cluster:
        story = Story(tmp_path / "site", f'dask = "{cluster.scheduler.address}"', "${CATALOG}", s3)
        (token := tmp_path / "alive").touch()
        cluster.run(die_after_a_write, token)
        workers = set(cluster.run(os.getpid).values())
        printed = ""
        for step, expected in zip(story.steps(), reference, strict=True):
            if step[0] in ("run", "reprocess"):
                printed += run_strainwatch(*step, env=prefect.env).stderr
            else:
                command(*step)
            assert "Traceback" not in printed
            assert story.damage() == damage_in(expected)
        story.check(expected, hook)
        assert_readable_and_tidy(story, f"{s3}/site/store", expected, tmp_path)
        assert len(workers - set(cluster.run(os.getpid).values())) == 1

        # These workers know another catalog under the same name.
        monkeypatch.setenv("CATALOG", postgres())
        stray = Story(tmp_path / "stray", f'dask = "{cluster.scheduler.address}"', "${CATALOG}")
        done = run_strainwatch(*next(stray.steps()), env=prefect.env)
        assert done.returncode == 1 and "Dask worker" in done.stderr, done.stderr
        assert "The run failed" in hook.messages[-1]["message"]

        assert_paused_workers_end_the_run(cluster, Site(tmp_path / "paused"), prefect.env)

    runs = prefect.runs(story.path) + prefect.runs(stray.path)
    assert [run["state_name"] for run in runs] == ["Completed"] * 3 + ["Failed"]
    tasks = prefect.find("task_runs", flow_runs={"id": {"any_": [run["id"] for run in runs]}})
    assert {"ingest", "analyse"} <= {task["name"].split()[0] for task in tasks}
    assert SECRET not in printed + done.stderr + json.dumps([runs, tasks, *map(prefect.logs, runs)])


@pytest.mark.skipif(not IS_FULL, reason="STRAINWATCH_TEST_FAULTS=full")
@on_prefect
def test_local_processes(tmp_path, prefect, hook, reference):
    story = Story(tmp_path / "site", 'dask = "local"')
    done = run_strainwatch(*next(story.steps()), env=prefect.env)
    assert done.returncode == 0, done.stderr
    assert "distributed" not in done.stderr and "Warning" not in done.stderr
    story.check(reference[0], hook)
