"""Real servers for tests, on loopback."""

import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import httpx

from strainwatch.flows.environment import DEFAULTS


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


def run_strainwatch(*arguments, env=None):
    command = [sys.executable, "-m", "strainwatch", *map(str, arguments)]
    return subprocess.run(command, env=env, capture_output=True, text=True, timeout=300)


@contextmanager
def prefect_server(home):
    """Yields the API's address."""
    port = free_port()
    url = f"http://127.0.0.1:{port}/api"
    command = [
        sys.executable,
        "-m",
        "prefect",
        "server",
        "start",
        "--host",
        "127.0.0.1",
        "--port",
        str(port),
        "--no-ui",
    ]
    server = subprocess.Popen(
        command,
        env=prefect_environment(home, url),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )

    def is_up():
        assert server.poll() is None, "the Prefect server ended"
        with suppress(httpx.TransportError):
            return httpx.get(f"{url}/health").is_success

    try:
        wait_for(is_up, "the Prefect server")
        yield url
    finally:
        server.terminate()
        server.wait(60)
