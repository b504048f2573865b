"""The monitor flow on a real Prefect server."""

import subprocess
import sys

import pytest

from tests.servers import on_prefect, wait_for
from tests.sites import peer_cycles

VALUES = [0.0, 50, -10, 80, 5, 60, -30, 20]
# The command line with one passing I/O error, and a line for every step of progress.
FLAKY = """
import sys
from strainwatch.cli.main import main
from strainwatch.flows import progress, runner
from strainwatch.store import folder
progress.LOG_EVERY_S, runner.RETRY_DELAYS_S[0] = 0, 0.01
write, faults = folder.LocalFolder.write, [OSError(5, "Input/output error")]
def flaky(self, path, data):
    if faults and path.startswith("samples"):
        raise faults.pop()
    write(self, path, data)
folder.LocalFolder.write = flaky
status = main(sys.argv[1:])
assert not faults and "prefect.server.api.server" not in sys.modules
sys.exit(status)
"""


@on_prefect
def test_what_prefect_gets_to_see_of_a_run(prefect, site):
    absent = '[channels.absent]\nsource = "logger"\nunit = "MPa"\n'
    site.edit(
        source="segment_minutes = 1440",
        more=absent + '[alerts.high]\non = "stress-range"\nabove = 100',
    )
    site.path.write_text(site.path.read_text().replace('"Test"', '"Pont <b>Neuf</b>"'))
    site.add("a.csv", range(0, 8 * 40_000, 40_000), VALUES)
    (site.incoming / "bad.csv").write_bytes(b"\x1f\x8b\x08 broken")
    long_ago = {"type": "SCHEDULED", "state_details": {"scheduled_time": "2020-01-01T00:00:00Z"}}
    old = {}
    for flow, path in (("monitor", site.path), ("monitor", "other.toml"), ("theirs", site.path)):
        own = {"flow_id": prefect.post("flows/", name=flow)["id"], "state": long_ago}
        old[flow, path] = prefect.post("flow_runs/", parameters={"site": str(path)}, **own)["id"]
    prefect.post("artifacts/", flow_run_id=old["monitor", site.path], data="old")
    command = [sys.executable, "-c", FLAKY, "run", site.path]
    done = subprocess.run(command, env=prefect.env, capture_output=True, text=True)
    assert done.returncode == 1 and "bad.csv" in done.stderr
    assert "embedded" not in done.stderr and "Traceback" not in done.stderr
    assert site.cycles() == peer_cycles(VALUES)

    # Its own old runs are forgotten, and nobody else's.
    of_old = {"any_": list(old.values())}
    kept = {each["id"] for each in prefect.find("flow_runs", flow_runs={"id": of_old})}
    assert kept == {*old.values()} - {old["monitor", site.path]}
    assert prefect.find("artifacts", artifacts={"flow_run_id": of_old}) == []

    [run] = prefect.runs(site.path)
    assert run["state_name"] == "Failed" and "which no file" in run["state"]["message"]
    only = {"id": {"any_": [run["id"]]}}

    def tasks():
        found = prefect.find("task_runs", flow_runs=only)
        # Once for the results, and once for the run's own failure.
        deliveries = [run for run in found if run["name"] == "deliver alerts of Pont <b>Neuf</b>"]
        return found if len(deliveries) == 2 else None

    task_runs = wait_for(tasks, "the tasks")
    named = {run["name"]: run for run in task_runs}
    ids = {run["id"]: run["name"] for run in task_runs}
    after = {
        name: {ids[each["id"]] for inputs in run["task_inputs"].values() for each in inputs}
        for name, run in named.items()
    }
    assert after["ingest logger: a.csv"] == {"discover logger"}
    assert after["register logger: a.csv"] == {"ingest logger: a.csv"}
    staged = {name for name in named if name.startswith("stage logger: 2024-05-0")}
    assert after["publish Pont <b>Neuf</b>"] == staged and staged
    assert [name for name in named if not after[name]] == ["discover logger"]
    keys = {name.split()[0]: run["task_key"] for name, run in named.items()}
    assert len(set(keys.values())) == len(keys) == 11
    assert "Took 8 rows from 1 file." in prefect.logs(run)
    assert "Finished in state Completed()" not in prefect.logs(run)
    assert "Reading files: 2 of 2" in prefect.logs(run)
    assert "Refused incoming/bad.csv" in prefect.logs(run)
    [artifact] = prefect.find("artifacts", flow_runs=only)
    assert "| weld |" in artifact["data"] and "<b>" not in artifact["data"]

    # The alert was handed over at the very end of a process that is gone now.
    [alert] = site.status()["alerts"]
    about = {"resource": {"id": [f"strainwatch.alert.{alert['id']}"]}}
    [event] = wait_for(lambda: prefect.post("events/filter", filter=about)["events"], "the event")
    assert (event["event"], event["payload"]["value"]) == ("strainwatch.alert.stress-range", 110)


def test_another_error_is_not_blamed_on_the_server():
    from strainwatch.flows.prefect_server import server_explained

    with pytest.raises(RuntimeError, match="a bug"), server_explained(""):
        raise RuntimeError("a bug")


def test_the_demo_leaves_a_real_site_alone(site, cli):
    before = site.path.read_text()
    assert cli("demo", site.folder, "--direct").status == 2
    assert site.path.read_text() == before


@on_prefect
def test_a_notebook_runs_the_flow_inside_its_event_loop(prefect, site):
    site.add("a.csv", range(8), VALUES)
    script = (
        "import asyncio, sys, strainwatch\n"
        "async def cell(): print(strainwatch.run(sys.argv[1], prefect=True).rows)\n"
        "asyncio.run(cell())"
    )
    command = [sys.executable, "-c", script, site.path]
    done = subprocess.run(command, env=prefect.env, capture_output=True, text=True)
    assert done.stdout.strip() == "8", done.stderr
