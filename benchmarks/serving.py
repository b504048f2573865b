"""The memory of `serve` with twenty idle sites, over many runs: python -m benchmarks.serving [RUNS]"""

import os
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import httpx
import psutil

from benchmarks.processes import output_of, strainwatch

SITES = 20
SITE = """
site.name = "Bridge {number}"
sources.logger = {{ path = "incoming/*", timezone = "UTC" }}
channels.s = {{ source = "logger", unit = "MPa" }}
details.weld = {{ channel = "s", curve = "EN1993:71" }}
alerts.used = {{ on = "damage", above = 0.5 }}
"""


def resident_mb(service: psutil.Process) -> tuple[float, float]:
    """Of the service alone, and with the processes of its runs."""
    own = total = service.memory_info().rss
    for child in service.children(recursive=True):
        with suppress(psutil.Error):
            total += child.memory_info().rss
    return own / 1e6, total / 1e6


def main(runs: int = 2000) -> None:
    with tempfile.TemporaryDirectory(prefix="strainwatch-") as scratch:
        sites, log = Path(scratch, "sites"), Path(scratch, "log")
        for number in range(SITES):
            (incoming := sites / str(number) / "incoming").mkdir(parents=True)
            rows = (f"2024-05-01 00:00:{at:02},{at * 37 % 90}\n" for at in range(60))
            (incoming / "a.csv").write_text("time,s\n" + "".join(rows))
            (incoming.parent / "site.toml").write_text(SITE.format(number=number))
            output_of(strainwatch("run", incoming.parent, "--direct"))
        with socket.create_server(("127.0.0.1", 0)) as free:
            port = free.getsockname()[1]
        env = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT")}
        command = strainwatch("serve", sites, "--interval", "1d", "--port", port, "--log", log)
        log.touch()
        with subprocess.Popen(list(map(str, command)), env=env | {"PREFECT_HOME": scratch}) as it:
            try:
                _watch(psutil.Process(it.pid), f"http://127.0.0.1:{port}/api", log, runs)
            finally:
                it.terminate()
        print(f"Prefect's database: {Path(scratch, 'prefect.db').stat().st_size / 1e6:.0f} MB")
        print(*(line for line in log.open() if "Nothing new" not in line), sep="")


def _ask_for_a_round(api: str) -> None:
    """Make every site due, as its schedule would after ten minutes."""
    with httpx.Client(base_url=api, timeout=120) as client:
        for deployment in _posted(client, "/deployments/filter", {}):
            due = {"state": {"type": "SCHEDULED"}}
            _posted(client, f"/deployments/{deployment['id']}/create_flow_run", due)


def _posted(client: httpx.Client, path: str, body: dict) -> list | dict:
    while (answer := client.post(path, json=body)).status_code == 503:
        time.sleep(1)
    return answer.raise_for_status().json()


def _watch(service: psutil.Process, api: str, log: Path, runs: int) -> None:
    print("| Runs | Minutes | `serve`, MB | With its runs: the median, MB | The most, MB |")
    start_s, done, asked = time.monotonic(), 0, SITES
    for goal in range(runs // 10, runs + 1, runs // 10):
        samples = []
        while done < goal:
            samples.append(resident_mb(service))
            time.sleep(0.5)
            if service.status() == psutil.STATUS_ZOMBIE:
                raise RuntimeError(log.read_text())
            done = log.read_text().count("Nothing new")
            if asked - 2 <= done < runs - 2:
                _ask_for_a_round(api)
                asked += SITES
        totals = sorted(total for _, total in samples)
        figures = (
            (time.monotonic() - start_s) / 60,
            samples[-1][0],
            totals[len(totals) // 2],
            totals[-1],
        )
        print(f"| {done} | {' | '.join(f'{each:.0f}' for each in figures)} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
