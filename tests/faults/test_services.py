"""What `serve` and a run do when Prefect or Dask fail them. Slow, so only in the long form."""

import httpx
import psutil
import pytest
from filelock import FileLock

from tests.faults.proxy import proxy
from tests.faults.size import IS_FULL
from tests.servers import free_port, on_prefect, prefect_environment, run_strainwatch, serving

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
    crashed, lost = (each["message"] for each in hook.messages)
    assert "ended early" in crashed and "does not answer" in lost


def test_a_dask_scheduler_that_is_down_is_explained(prefect, site):
    site.edit(site=f'dask = "tcp://127.0.0.1:{free_port()}"')
    site.add("a.csv", range(4), [0.0, 50, 0, 60])
    env = prefect.env | {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "1s"}
    done = run_strainwatch("run", site.path, env=env)
    assert done.returncode == 1 and "Check its scheduler" in done.stderr
    assert "Traceback" not in done.stderr
