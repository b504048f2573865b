"""The monitor flow on a real Prefect server."""

import subprocess
import sys

import pytest

from tests.servers import free_port, prefect_environment, run_strainwatch, wait_for
from tests.sites import peer_cycles

VALUES = [0.0, 50, -10, 80, 5, 60, -30, 20]
on_server = pytest.mark.xdist_group("prefect")


def latest_run(prefect, site):
    runs = prefect.find("flow_runs", sort="START_TIME_DESC")
    return next(run for run in runs if run["parameters"].get("site") == str(site.path))


@on_server
def test_the_flow_has_named_tasks_and_a_summary(prefect, site):
    site.path.write_text(site.path.read_text().replace('"Test"', '"Pont <b>Neuf</b>"'))
    site.add("a.csv", range(0, 8 * 40_000, 40_000), VALUES)
    (site.incoming / "bad.csv").write_bytes(b"\x1f\x8b\x08 broken")
    done = run_strainwatch("run", site.path, env=prefect.env)
    assert done.returncode == 1, done.stderr
    assert "bad.csv" in done.stderr
    assert "embedded" not in done.stderr
    assert site.cycles() == peer_cycles(VALUES)

    only = {"id": {"any_": [latest_run(prefect, site)["id"]]}}

    def task_names():
        return {run["name"].rpartition("-")[0] for run in prefect.find("task_runs", flow_runs=only)}

    wait_for(
        lambda: {"discover", "ingest-files", "analyse-segments", "publish"} <= task_names(),
        "the tasks",
    )
    [artifact] = prefect.find("artifacts", flow_runs=only)
    assert "| weld |" in artifact["data"]
    assert "<b>" not in artifact["data"]


@on_server
def test_io_errors_are_retried(prefect, site):
    site.add("a.csv", range(8), VALUES)
    script = """
import sys
from strainwatch.flows.monitor import monitor
from strainwatch.store import folder
write, faults = folder.LocalFolder.write, [OSError(5, "Input/output error")]
def flaky(self, path, data):
    if faults and path.startswith("samples"):
        raise faults.pop()
    write(self, path, data)
folder.LocalFolder.write = flaky
assert monitor(sys.argv[1]).files == 1 and not faults
"""
    done = subprocess.run(
        [sys.executable, "-c", script, site.path], env=prefect.env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert site.values() == VALUES


@on_server
def test_a_failure_fails_the_flow_run_without_a_traceback(prefect, site):
    site.add("a.csv", range(8), other=VALUES)
    done = run_strainwatch("run", site.path, env=prefect.env)
    assert done.returncode == 1
    assert "which no file" in done.stderr
    assert "Traceback" not in done.stderr
    assert latest_run(prefect, site)["state_type"] == "FAILED"


def test_a_server_that_is_down_is_explained(site, tmp_path):
    env = prefect_environment(tmp_path, f"http://127.0.0.1:{free_port()}/api") | {
        "PREFECT_CLIENT_MAX_RETRIES": "0"
    }
    done = run_strainwatch("run", site.path, env=env)
    assert done.returncode == 1
    assert "--direct" in done.stderr
    assert "Traceback" not in done.stderr


def test_the_demo_on_the_embedded_server(tmp_path):
    done = run_strainwatch("demo", tmp_path / "demo", env=prefect_environment(tmp_path / "prefect"))
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("starting the embedded one") == 1
    assert "file by file" in done.stdout


def test_the_demo_leaves_a_real_site_alone(site, cli):
    before = site.path.read_text()
    assert cli("demo", site.folder, "--direct").status == 2
    assert site.path.read_text() == before
