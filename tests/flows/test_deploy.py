"""The files in deploy/. Only prefect.yaml can be run without Docker or systemd."""

import subprocess
import sys
from pathlib import Path

import yaml

from tests.servers import on_prefect
from tests.sites import peer_cycles

DEPLOY = Path(__file__).parents[2] / "deploy"
VALUES = [0.0, 50, -10, 80, 5, 60, -30, 20]


@on_prefect
def test_the_work_pool(prefect, site, tmp_path):
    def command(*arguments):
        done = subprocess.run(
            [sys.executable, "-m", "prefect", "--no-prompt", *arguments],
            env=prefect.env | {"STRAINWATCH_SITE": str(site.path)},
            cwd=tmp_path,
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert done.returncode == 0, done.stdout + done.stderr

    site.add("a.csv", range(8), VALUES)
    command("work-pool", "create", "strainwatch", "--type", "process")
    command("deploy", "--all", "--prefect-file", DEPLOY / "prefect.yaml")
    deployed = {each["name"]: each for each in prefect.find("deployments")}
    assert deployed["history"]["parameters"] == {"site": str(site.path)}
    assert deployed["site"]["concurrency_options"]["collision_strategy"] == "CANCEL_NEW"
    prefect.post(f"deployments/{deployed['site']['id']}/create_flow_run")
    command("worker", "start", "--pool", "strainwatch", "--install-policy", "never", "--run-once")
    assert "Completed" in [run["state_name"] for run in prefect.runs(site.path)]
    assert site.cycles() == peer_cycles(VALUES)


def test_compose_publishes_on_loopback_and_has_no_default_password():
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"].values()
    assert [port for each in services for port in each.get("ports", ())] == ["127.0.0.1:4200:4200"]
    for name, value in (item for each in services for item in each["environment"].items()):
        assert ":?" in value or not name.endswith(("PASSWORD", "AUTH_STRING")), name
