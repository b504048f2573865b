"""Monitoring on a schedule. Prefect keeps the schedule; this loop makes one due run at a time.

Prefect's own runner either queues the runs that it cannot start or cancels them by a slot on the
server, which a killed run keeps.
"""

import logging
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from uuid import UUID

from filelock import FileLock, Timeout
from prefect.client.orchestration import get_client
from prefect.settings import get_current_settings, temporary_settings
from prefect.states import Cancelled, Crashed

from strainwatch.alerts.outbox import send_unrecorded
from strainwatch.analyses.registry import load_plan
from strainwatch.flows import prefect_server
from strainwatch.flows.deployment import Deployment, Schedule, deployment_name
from strainwatch.flows.prefect_server import ServerUnavailable, server_explained
from strainwatch.schemas.errors import UsageError
from strainwatch.schemas.site import Site

POLL_S = 1.0
STOP_WAIT_S = 10
# A server on SQLite answers 503 now and then while its database is busy, which is no outage.
FAILURES_UNTIL_AWAY = 2

log = logging.getLogger(__name__)


def serve_site(site: Site, schedule: Schedule, described: str, port: int) -> None:
    """Monitor a site on a schedule, until SIGTERM or Ctrl-C comes."""
    with ExitStack() as stack:
        stack.enter_context(_served_once(site))
        signals = stack.enter_context(_noting_signals())
        if not get_current_settings().api.url:
            listener = prefect_server.listen(port)
            log.info("No Prefect server is configured: starting one, which takes some seconds.")
            stack.enter_context(prefect_server.local_server(listener))
        # The loop tries again by itself, and a request that Prefect repeats would hold up a stop.
        stack.enter_context(temporary_settings({"client.max_retries": 1}))
        with server_explained("Start it, or correct PREFECT_API_URL."):
            service = _Service(site, schedule, signals)
        address = prefect_server.without_login(get_current_settings().ui_url or "")
        print(f"Monitoring {site.name} {described}. Prefect's UI: {address}", flush=True)
        service.run_until_stopped()
    _tell("Stopped.")


@contextmanager
def _served_once(site: Site) -> Iterator[None]:
    lock = FileLock(get_current_settings().home / f"serve-{deployment_name(site)}.lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise UsageError(f"{site.path} is being served already, by another process.") from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def _noting_signals() -> Iterator[list[int]]:
    # Not an Event: a handler that takes a lock may interrupt the very code that holds it.
    signals: list[int] = []
    before = {
        number: signal.signal(number, lambda number, _: signals.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield signals
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _tell(message: str) -> None:
    log.info("%s UTC  %s", f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S}", message)


class _Service:
    def __init__(self, site: Site, schedule: Schedule, signals: list[int]) -> None:
        self._site, self._signals = site, signals
        self._deployment = Deployment(get_client(sync_client=True), site, schedule)
        # What keeps runs from being made, or from reporting their own failure.
        self._trouble: str | None = None

    def run_until_stopped(self) -> None:
        failures = 0
        while not self._signals:
            try:
                with server_explained("No run is made until it is back."):
                    if failures or not self._deployment.exists():
                        self._deployment.register()
                        failures = 0
                    if run_id := self._deployment.claim():
                        self._run(run_id)
                        continue
            except ServerUnavailable as error:
                failures += 1
                if failures == FAILURES_UNTIL_AWAY:
                    _tell(f"Waiting: {error}")
                    self._notify(str(error))
            time.sleep(POLL_S)
        with suppress(ServerUnavailable), server_explained(""):
            self._deployment.pause()

    def _run(self, run_id: UUID) -> None:
        trouble = None
        try:
            self._site = load_plan(self._site.path).site
        except UsageError as error:
            # The run fails on it too, but has no rules to tell anyone by.
            trouble = str(error)
        exit_status = self._execute(run_id)
        state = self._deployment.state(run_id)
        if state is None or not (state.is_completed() or state.is_failed()):
            if exit_status is None:
                state = Cancelled(message="The next run goes on from here.")
            else:
                trouble = f"the run's process ended early, with status {exit_status}."
                state = Crashed(message=trouble)
            self._deployment.end(run_id, state)
        _tell(f"{'' if state.is_completed() else f'{state.name}: '}{state.message}")
        self._notify(trouble)

    def _execute(self, run_id: UUID) -> int | None:
        """The exit status of the run's process, or None where it had to be stopped."""
        # -P: a folder of the user's must not stand in for a package. The new session keeps Ctrl-C
        # from the run, which is stopped from here.
        command = [sys.executable, "-P", "-m", "strainwatch.flows.scheduled_run", str(run_id)]
        process = subprocess.Popen(command, start_new_session=True)
        try:
            while not self._signals and not self._is_cancelled(run_id):
                with suppress(subprocess.TimeoutExpired):
                    return process.wait(POLL_S)
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(STOP_WAIT_S)
            return None
        finally:
            process.kill()
            process.wait()

    def _is_cancelled(self, run_id: UUID) -> bool:
        with suppress(ServerUnavailable), server_explained(""):
            state = self._deployment.state(run_id)
            return state is None or state.is_cancelling() or state.is_cancelled()
        return False

    def _notify(self, trouble: str | None) -> None:
        """Tell the rules on failed runs, once for as long as the trouble stays the same."""
        if trouble not in (None, self._trouble):
            for problem in send_unrecorded(self._site, str(trouble)):
                _tell(f"Alert not delivered: {problem}")
        self._trouble = trouble
