"""Prefect's settings, which it reads once, on import."""

import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager

DEFAULTS = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
    "PREFECT_WORKER_WEBSERVER_HOST": "127.0.0.1",
    # By default any web page that the user opens may call a server on loopback. No page has this origin.
    "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": "none",
    "PREFECT_SERVER_EPHEMERAL_ENABLED": "true",
    # Prefect's 20 s is about what a first start takes on a small machine.
    "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "180",
}


def prepare_environment() -> None:
    """Turn telemetry off and keep servers on loopback, unless the user has said otherwise."""
    for name, value in DEFAULTS.items():
        os.environ.setdefault(name, value)


@contextmanager
def loading_prefect() -> Iterator[None]:
    """Keep a command's first import of Prefect quiet and quick."""
    # Prefect logs a traceback for every failure; the command line reports it in one sentence.
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    # The import makes many objects and no garbage, and the collector would search them repeatedly.
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
