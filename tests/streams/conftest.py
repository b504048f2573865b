import logging
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from strainwatch.connectors.streams import listener
from strainwatch.flows import listen
from tests.brokers import Mosquitto
from tests.servers import wait_for


@pytest.fixture
def mosquitto(tmp_path):
    broker = Mosquitto(tmp_path)
    yield broker
    broker.stop()


class Said(logging.Handler):
    text = ""

    def emit(self, record):
        self.text += record.getMessage() + "\n"

    def says(self, words, times=1):
        wait_for(lambda: self.text.count(words) >= times, repr(words), 30)
        return self


@pytest.fixture
def listening(monkeypatch):
    """Listen in this process for the length of a `with`, with short waits. Gives the log."""
    monkeypatch.setattr(listener, "FIRST_RETRY_S", 0.01)
    monkeypatch.setattr(listener, "LONGEST_RETRY_S", 0.05)
    monkeypatch.setattr(listen, "REVIEW_S", 0.05)

    @contextmanager
    def listen_to(*names):
        said, stop, log = Said(), threading.Event(), logging.getLogger("strainwatch")
        level = log.level
        log.setLevel(logging.INFO)
        log.addHandler(said)
        with ThreadPoolExecutor() as pool:
            running = pool.submit(listen.listen_to_sites, names, None, stop)
            try:
                yield said
            finally:
                stop.set()
                error = running.exception()
                log.removeHandler(said)
                log.setLevel(level)
                print(said.text)
                if error:
                    raise error

    return listen_to
