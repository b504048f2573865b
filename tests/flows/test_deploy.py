"""The files of `strainwatch deploy` and in deploy/, as far as they run without Docker or systemd."""

import os
import shlex
import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml

from strainwatch.cli.deploy.systemd import unit, unit_name
from strainwatch.cli.main import build_parser
from tests.servers import on_prefect
from tests.sites import Site, peer_cycles

DEPLOY = Path(__file__).parents[2] / "deploy"
VALUES = [0.0, 50, -10, 80, 5, 60, -30, 20]
STREAM = 'mqtt = { broker = "mqtt://127.0.0.1", topics = "a/#" }'
SECRET = '[alerts.down]\non = "failed-run"\nnotify = "${HOOK_URL}"'


@on_prefect
def test_the_work_pool_takes_a_second_site_and_outlasts_a_power_cut(prefect, site, tmp_path):
    def command(*arguments, path=site.path):
        done = subprocess.run(
            [sys.executable, "-m", "prefect", "--no-prompt", *arguments],
            env=prefect.env | {"STRAINWATCH_SITE": str(path)},
            cwd=tmp_path,
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert done.returncode == 0, done.stdout + done.stderr

    site.add("a.csv", range(8), VALUES)
    other = Site(tmp_path / "Mill Road")
    # As version 0.1.0 deployed it, and with the slot of a run that a power cut has ended.
    flow_id = prefect.post("flows/", name="monitor")["id"]
    limit = {"concurrency_limit": 1, "concurrency_options": {"collision_strategy": "CANCEL_NEW"}}
    old = {"name": "site", "flow_id": flow_id, "parameters": {"site": str(site.path)}, **limit}
    first = f"deployments/{prefect.post('deployments/', **old)['id']}"
    dead = prefect.post(f"{first}/create_flow_run")
    for state in ("PENDING", "RUNNING"):
        prefect.post(f"flow_runs/{dead['id']}/set_state", state={"type": state})

    command("work-pool", "create", "strainwatch", "--type", "process")
    for path in (site.path, other.path):
        command("deploy", "--all", "--prefect-file", DEPLOY / "prefect.yaml", path=path)
    pooled = [each for each in prefect.find("deployments") if each["work_pool_name"]]
    assert sorted((each["name"][:14], each["parameters"]["site"]) for each in pooled) == [
        ("history", str(site.path)),
        *[("pool-mill-road", str(other.path))] * 2,
        ("site", str(site.path)),
    ]
    prefect.post(f"{first}/create_flow_run")
    command("worker", "start", "--pool", "strainwatch", "--install-policy", "never", "--run-once")
    assert "Completed" in [run["state_name"] for run in prefect.runs(site.path)]
    assert site.cycles() == peer_cycles(VALUES)


def test_compose_publishes_on_loopback_and_has_no_default_password():
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"].values()
    assert [port for each in services for port in each.get("ports", ())] == ["127.0.0.1:4200:4200"]
    for name, value in (item for each in services for item in each.get("environment", {}).items()):
        assert ":?" in value or not name.endswith(("PASSWORD", "AUTH_STRING")), name
    assert ["strainwatch", "listen", "/site"] in [each.get("command") for each in services]


@pytest.mark.parametrize(("service", "flags"), [("serve", ["--interval", "10m"]), ("listen", [])])
def test_the_example_units_are_what_deploy_writes(service, flags):
    command = ["/opt/strainwatch/.venv/bin/strainwatch", service, "/srv/bridge/site.toml", *flags]
    text = (DEPLOY / f"{unit_name(service)}.service").read_text()
    assert text.endswith(unit(service, command, "strainwatch"))


@pytest.fixture
def odd_site(tmp_path):
    return Site(tmp_path / "Pont d'Été & 50% $HOME", source=STREAM, more=SECRET)


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="no systemd-analyze")
def test_systemd_reads_the_units_as_meant(odd_site, cli, tmp_path):
    out = tmp_path / "out"
    done = cli("deploy", "systemd", odd_site.path, "-o", out, "--cron", "*/5 * * * *")
    assert done.status == 0 and "enable --now strainwatch strainwatch-listen" in done.out
    for name, flags in (("strainwatch", ["--cron", "*/5 * * * *"]), ("strainwatch-listen", [])):
        command = ["systemd-analyze", "verify", out / f"{name}.service"]
        debug = os.environ | {"SYSTEMD_LOG_LEVEL": "debug"}
        read = subprocess.run(command, env=debug, capture_output=True, text=True)
        assert read.returncode == 0, read.stderr
        [line] = [each for each in read.stdout.splitlines() if "-m strainwatch" in each]
        # It prints the words as for a shell, before it turns $$ into $.
        words = shlex.split(line.partition(": ")[2].replace("\\$\\$", "$"))
        assert words[4 : 5 + len(flags)] == [str(odd_site.path), *flags]
        assert words[0] == sys.executable and build_parser(words[3:]).parse_args(words[3:])


def test_a_new_user_is_given_every_folder_that_is_written(site, cli, tmp_path):
    site.edit(site='backup = "../copies"')
    done = cli("deploy", "systemd", site.path, "-o", tmp_path / "out", "--user", "strainwatch")
    assert f"chown -R strainwatch {tmp_path / 'copies'} {site.folder}\n" in done.out


def test_secrets_and_edits_are_not_written_over(odd_site, cli, tmp_path):
    command, out = ["deploy", "systemd", odd_site.path, "-o", tmp_path / "out"], tmp_path / "out"
    assert cli(*command).status == 0
    assert "HOOK_URL" in (out / "strainwatch.env").read_text()
    cli(*command[:-1], tmp_path / "live", "--dashboard-host", "192.0.2.1")
    assert "DASHBOARD_PASSWORD" in (tmp_path / "live" / "strainwatch.env").read_text()
    (out / "strainwatch.env").write_text("HOOK_URL='x'")
    assert cli(*command).status == 0
    assert "--force" in cli(*command, "--interval", "1h").err
    assert cli(*command, "--interval", "1h", "--force").status == 0
    assert (out / "strainwatch.env").read_text() == "HOOK_URL='x'"
    assert cli(*command, "--interval", "soon").status == 2


@pytest.mark.skipif(os.name == "nt", reason="it is refused there")
def test_the_compose_project_has_the_package_and_every_folder(odd_site, cli, tmp_path):
    odd_site.edit(site=f'backup = "{tmp_path}/copies/bridge"')
    text = odd_site.path.read_text().replace('"incoming/*"', '["incoming/*", "../ftp/20*/*.dat"]')
    odd_site.path.write_text(text)
    out = tmp_path / "out"
    assert cli("deploy", "compose", odd_site.folder, "-o", out).status == 0
    services = yaml.safe_load((out / "compose.yaml").read_text())["services"]
    folder = str(odd_site.folder).replace("$", "$$")
    assert services["listen"]["command"] == ["listen", folder]
    bound = [each for each in services["serve"]["volumes"] if each["type"] == "bind"]
    assert {each["source"]: each["read_only"] for each in bound} == {
        folder: False,
        f"{tmp_path}/copies/bridge": False,
        f"{tmp_path}/ftp": True,
    }
    pins = (out / "image" / "requirements.txt").read_text().split()
    assert {f"{n}=={metadata.version(n)}" for n in ("prefect", "paho-mqtt", "anyio")} <= {*pins}
    assert not [pin for pin in pins if pin.startswith(("moto", "strainwatch"))]
    script = "import strainwatch.cli.main as m; print(m.__file__)"
    copy = os.environ | {"PYTHONPATH": str(out / "image")}
    done = subprocess.run([sys.executable, "-Pc", script], env=copy, capture_output=True, text=True)
    assert done.stdout.startswith(str(out / "image"))


def test_the_windows_tasks(odd_site, cli, tmp_path):
    done = cli("deploy", "windows", odd_site.path, "-o", tmp_path / "out", "--user", "PC\\anna")
    assert done.status == 0 and "setx HOOK_URL" in done.out
    for service in ("serve", "listen"):
        task = ElementTree.parse(tmp_path / "out" / f"strainwatch-{service}.xml")
        assert task.findtext(".//{*}Command") == f'"{sys.executable}"'
        assert task.findtext(".//{*}ExecutionTimeLimit") == "PT0S"
        words = shlex.split(task.findtext(".//{*}Arguments"))[2:]
        arguments = build_parser(words).parse_args(words)
        assert arguments.log == tmp_path / "out" / f"{service}.log"
        assert words[:2] == [service, str(odd_site.path)]


def test_a_service_keeps_its_log_in_a_file(site, tmp_path):
    site.edit(curve="EN1993:17")
    command = [sys.executable, "-m", "strainwatch", "serve", site.path, "--log", tmp_path / "log"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (2, "") and "EN1993:17" in (
        tmp_path / "log"
    ).read_text()
