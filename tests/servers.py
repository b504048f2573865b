"""Real servers for tests, on loopback."""

import os
import socket
import subprocess
import sys
import time
import uuid
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass

import httpx
import pytest

from strainwatch.flows.environment import DEFAULTS

# Making a client takes far longer than a request on loopback.
_HTTP = httpx.Client(timeout=60, trust_env=False, limits=httpx.Limits(max_keepalive_connections=0))


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def wait_for(condition, what, timeout_s=120):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.1)
    return result


def prefect_environment(home, api_url=None):
    """An environment that knows nothing of the user's own Prefect."""
    inherited = {
        name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")
    }
    return (
        inherited
        | DEFAULTS
        | {"PREFECT_HOME": str(home)}
        | ({"PREFECT_API_URL": api_url} if api_url else {})
    )


def run_strainwatch(*arguments, **options):
    command = [sys.executable, "-m", "strainwatch", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)


@contextmanager
def running(*arguments, **options):
    """`python -m ...` for the length of the block."""
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen([sys.executable, "-m", *map(str, arguments)], **quiet | options)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(60)
        finally:
            process.kill()


@contextmanager
def serving(site, env, *options):
    """Serve a site or a folder of them. Yields the process, and a function that waits for a text in its log."""
    named = getattr(site, "path", site)
    path = getattr(site, "folder", site) / "serve.log"
    with (
        path.open("w") as log,
        running("strainwatch", "serve", named, *options, env=env, stdout=log, stderr=log) as it,
    ):

        def told(text, times=1):
            wait_for(
                lambda: path.read_text().count(text) >= times or it.poll() is not None, repr(text)
            )
            assert text in path.read_text() and "Traceback" not in path.read_text()
            return path.read_text()

        yield it, told


@dataclass
class Prefect:
    url: str
    home: object

    @property
    def env(self):
        return prefect_environment(self.home, self.url)

    def post(self, path, **body):
        def answer():
            # On SQLite the server answers 503 while its database is busy.
            got = _HTTP.post(f"{self.url}/{path}", json=body)
            return None if got.status_code == 503 else got

        return wait_for(answer, "the Prefect server").raise_for_status().json()

    def find(self, what, **filters):
        return self.post(f"{what}/filter", **filters)

    def runs(self, site_path):
        """A site's flow runs that have begun, oldest first."""
        begun = {"state": {"type": {"not_any_": ["SCHEDULED"]}}}
        runs = self.find("flow_runs", flow_runs=begun, sort="EXPECTED_START_TIME_ASC")
        return [run for run in runs if run["parameters"].get("site") == str(site_path)]

    def logs(self, run):
        found = self.find("logs", logs={"flow_run_id": {"any_": [run["id"]]}})
        return "\n".join(line["message"] for line in found)


@contextmanager
def prefect_server(home):
    port = free_port()
    prefect = Prefect(f"http://127.0.0.1:{port}/api", home)
    eager = {
        "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_FLUSH_INTERVAL": "1",
        "PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "2",
        "PREFECT_SERVER_SERVICES_SCHEDULER_MAX_RUNS": "5",
        "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    }
    options = ["--host", "127.0.0.1", "--port", port, "--no-ui"]
    with running("prefect", "server", "start", *options, env=prefect.env | eager) as server:

        def is_up():
            assert server.poll() is None, "the Prefect server ended"
            with suppress(httpx.TransportError):
                return _HTTP.get(f"{prefect.url}/health").is_success

        wait_for(is_up, "the Prefect server")
        yield prefect


_PREFECT = pytest.StashKey[tuple[Prefect, ExitStack]]()
on_prefect = pytest.mark.xdist_group("prefect")


@pytest.fixture
def prefect(pytestconfig, tmp_path_factory):
    """One real server for all tests that are marked `on_prefect`, whichever folder imports this."""
    if _PREFECT not in pytestconfig.stash:
        stack = ExitStack()
        pytestconfig.add_cleanup(stack.close)
        server = prefect_server(tmp_path_factory.mktemp("prefect"))
        pytestconfig.stash[_PREFECT] = stack.enter_context(server), stack
    return pytestconfig.stash[_PREFECT][0]


def without_server(tmp_path_factory):
    """An environment with no server configured. Its tests share a database, which is slow to make."""
    home = tmp_path_factory.getbasetemp() / "no-server"
    home.mkdir(exist_ok=True)
    return prefect_environment(home)


def stop_prefect(config):
    if _PREFECT in config.stash:
        config.stash[_PREFECT][1].close()
        del config.stash[_PREFECT]


@contextmanager
def dask_cluster(env):
    """A scheduler and two worker processes. Yields a client."""
    from distributed import Client

    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    private = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    sizes = ["--nworkers", 2, "--nthreads", 1]
    with (
        running("dask", "scheduler", "--port", port, *private, env=env),
        running("dask", "worker", address, *sizes, *private, env=env),
        Client(address, timeout=120, set_as_default=False) as client,
    ):
        client.wait_for_workers(2, timeout=120)
        yield client


def _service(variable, what):
    return os.environ.get(variable) or pytest.skip(f"no {what}: set {variable}, as .ci/run does")


@pytest.fixture
def postgres():
    """A function that makes a fresh database and returns its URL."""
    import psycopg

    server, names = _service("STRAINWATCH_TEST_POSTGRES", "PostgreSQL"), []
    with psycopg.connect(server, autocommit=True) as admin:

        def create():
            names.append(f"strainwatch_{uuid.uuid4().hex}")
            # As on most servers, text sorts by language here, and not by bytes as in SQLite.
            locale = "TEMPLATE template0 LOCALE_PROVIDER icu ICU_LOCALE 'en'"
            admin.execute(f"CREATE DATABASE {names[-1]} {locale}")
            return f"{server.rpartition('/')[0]}/{names[-1]}"

        yield create
        for name in names:
            admin.execute(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture
def s3(monkeypatch):
    """A fresh bucket on moto, as s3://NAME, and an environment that leads nowhere else."""
    endpoint = _service("STRAINWATCH_TEST_S3", "S3")
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in {
        "AWS_ACCESS_KEY_ID": "testing",
        "AWS_SECRET_ACCESS_KEY": "testing",
        "AWS_REGION": "us-east-1",
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_EC2_METADATA_DISABLED": "true",
    }.items():
        monkeypatch.setenv(name, value)
    bucket = f"strainwatch-{uuid.uuid4().hex}"
    _HTTP.put(f"{endpoint}/{bucket}").raise_for_status()
    return f"s3://{bucket}"
