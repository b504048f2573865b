"""The process of one run of `serve`, so that a crash or a leak ends with that run."""

import logging
import os
import sys
import threading
import time
from contextlib import suppress
from uuid import UUID

from strainwatch.flows.environment import loading_prefect


def execute(flow_run_id: UUID) -> None:
    with loading_prefect():
        from prefect.client.orchestration import get_client
        from prefect.flow_engine import run_flow

        from strainwatch.flows.monitor import monitor
        from strainwatch.flows.prefect_server import ServerUnavailable, server_explained

    warnings = logging.StreamHandler()
    warnings.setLevel(logging.WARNING)
    logging.getLogger("strainwatch").addHandler(warnings)
    # `serve` tells of the outcome, and of a server that is gone.
    with suppress(ServerUnavailable), server_explained(""):
        flow_run = get_client(sync_client=True).read_flow_run(flow_run_id)
        run_flow(monitor, flow_run, flow_run.parameters, return_type="state")


def _end_with(parent: int) -> None:
    """End this process with its parent, so that it cannot keep the store's lock from the next `serve`."""
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_end_with, args=(os.getppid(),), daemon=True).start()
    execute(UUID(sys.argv[1]))
