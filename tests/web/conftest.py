import socket
import threading
from contextlib import ExitStack, contextmanager

import httpx
import pytest
import uvicorn

from strainwatch.web.app import make_app
from strainwatch.web.sites import LiveSites
from tests.browsers import browser  # noqa: F401


@contextmanager
def _served(names, bound="127.0.0.1", password=None):
    sites = LiveSites(list(map(str, names)))
    sites.all()
    config = uvicorn.Config(make_app(sites, bound, password), log_config=None, lifespan="off")
    server = uvicorn.Server(config)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        with httpx.Client(base_url=url, timeout=120) as client:
            yield client
        server.should_exit = server.force_exit = True
        thread.join()


@pytest.fixture
def dashboard():
    """A function that serves some sites on loopback, whatever it is told that it is bound to, and gives a client."""
    with ExitStack() as stack:
        yield lambda *names, **options: stack.enter_context(_served(names, **options))
