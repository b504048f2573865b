"""What `serve` and a run do when Prefect or Dask fail them. Slow, so only in the long form."""

import time
from contextlib import ExitStack

import httpx
import psutil
import pytest
from filelock import FileLock

from tests.faults.proxy import proxy
from tests.faults.size import IS_FULL
from tests.servers import (
    free_port,
    on_prefect,
    prefect_environment,
    run_strainwatch,
    running,
    serving,
    wait_for,
)

pytestmark = [on_prefect, pytest.mark.skipif(not IS_FULL, reason="STRAINWATCH_TEST_FAULTS=full")]


def test_serve_outlasts_cancelled_and_crashed_runs_and_a_lost_server(prefect, site, hook):
    site.edit(more=f'[alerts.down]\non = "failed-run"\nnotify = "{hook.url}"')
    site.add("a.csv", range(4), [0.0, 50, 0, 60])
    lock = FileLock(site.folder / "store" / "writer.lock")
    with proxy(prefect.url) as line, lock:
        env = prefect_environment(prefect.home, line.url.partition("?")[0])
        with serving(site, env, "--interval", "1d") as (process, told):
            told("Another run is writing")
            assert "served already" in run_strainwatch("serve", site.path, env=env).stderr
            [run] = prefect.runs(site.path)
            deployment = f"deployments/{run['deployment_id']}"
            prefect.post(f"flow_runs/{run['id']}/set_state", state={"type": "CANCELLING"})
            told("Cancelled")

            prefect.post(f"{deployment}/create_flow_run", state={"type": "SCHEDULED"})
            told("Another run is writing", times=2)
            psutil.Process(process.pid).children()[0].kill()
            told("Crashed")
            lock.release()

            line.is_down = True
            told("does not answer")
            line.is_down = False
            told("Took 4 rows")
            httpx.delete(f"{prefect.url}/{deployment}").raise_for_status()
            told("Nothing new")

            deployment = f"{prefect.url}/deployments/{prefect.runs(site.path)[-1]['deployment_id']}"
            httpx.post(f"{deployment}/pause_deployment").raise_for_status()
            runs = len(prefect.runs(site.path))
            line.is_down = True
            time.sleep(3)
            line.is_down = False
            told("Paused in Prefect")
            time.sleep(5)
            assert httpx.get(deployment).json()["paused"] and len(prefect.runs(site.path)) == runs
    crashed, lost, recovered = (each["message"] for each in hook.messages)
    assert "ended early" in crashed and "does not answer" in lost and "succeeded again" in recovered


def test_a_damaged_prefect_database_is_told(site, hook, tmp_path):
    site.edit(more=f'[alerts.down]\non = "failed-run"\nnotify = "{hook.url}"')
    (tmp_path / "prefect.db").write_bytes(b"no database" * 1000)
    env = prefect_environment(tmp_path)
    for words in (["serve", "--port", free_port()], ["run"]):
        hook.messages.clear()
        done = run_strainwatch(words[0], site.path, *words[1:], env=env)
        assert done.returncode == 1 and "Traceback" not in done.stderr
        assert ["Prefect" in each["message"] for each in hook.messages] == [True]
        (site.folder / ".site.toml.stopped").unlink()


def test_a_worker_skips_a_run_beside_another_and_ends_one_that_hangs(prefect, site, hook):
    site.edit(site="time_limit_minutes = 1")
    site.edit(more=f'[alerts.down]\non = "failed-run"\nnotify = "{hook.url}"')
    own = {"flow_id": prefect.post("flows/", name="monitor")["id"], "name": "pooled"}
    deployment = prefect.post("deployments/", parameters={"site": str(site.path)}, **own)["id"]
    # As a process worker starts a run.
    env = prefect.env | {"PREFECT__FLOW_ENTRYPOINT": "strainwatch.flows.monitor.monitor"}
    with FileLock(site.folder / "store" / "writer.lock"), ExitStack() as stack:
        for _ in range(2):
            run = prefect.post(
                f"deployments/{deployment}/create_flow_run", state={"type": "PENDING"}
            )
            stack.enter_context(running("prefect.engine", run["id"], env=env))
            wait_for(lambda: "Another run" in prefect.logs(prefect.runs(site.path)[0]), "the first")
        wait_for(lambda: prefect.runs(site.path)[1]["state_name"] == "Skipped", "the second")
        wait_for(lambda: hook.messages, "the time limit")
    assert ["time limit" in each["message"] for each in hook.messages] == [True]


def test_a_dask_scheduler_that_is_down_is_explained(prefect, site, hook):
    site.edit(site=f'dask = "tcp://127.0.0.1:{free_port()}"')
    site.edit(more=f'[alerts.down]\non = "failed-run"\nnotify = "{hook.url}"')
    site.add("a.csv", range(4), [0.0, 50, 0, 60])
    env = prefect.env | {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "1s"}
    done = run_strainwatch("run", site.path, env=env)
    assert done.returncode == 1 and "Check its scheduler" in done.stderr
    assert "Traceback" not in done.stderr
    assert ["Check its scheduler" in each["message"] for each in hook.messages] == [True]
