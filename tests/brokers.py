"""A real Mosquitto on loopback, a publisher, and the listener as a process."""

import getpass
import json
import os
import shutil
import socket
import socketserver
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress

import pytest

from tests.servers import free_port, wait_for


def program(name):
    found = shutil.which(name) or shutil.which(name, path="/usr/sbin")
    return found or pytest.skip(f"{name} is not installed")


class Mosquitto:
    """Set as the manual says. `settings` are further lines of its configuration."""

    def __init__(self, folder, settings="allow_anonymous true"):
        self.port = free_port()
        self._configuration = folder / "mosquitto.conf"
        self._configuration.write_text(
            f"user {getpass.getuser()}\npersistence true\npersistence_location {folder}/\n"
            "max_queued_messages 0\nmax_inflight_messages 1000\nset_tcp_nodelay true\n"
            f"listener {self.port} 127.0.0.1\n{settings}\n"
        )
        self.start()

    def start(self):
        command = [program("mosquitto"), "-c", self._configuration]
        self._process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
        wait_for(self._is_up, "Mosquitto", 20)

    def _is_up(self):
        assert self._process.poll() is None, "Mosquitto ended"
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
            return True

    def stop(self):
        self._process.terminate()
        self._process.wait(20)


@contextmanager
def serving(answer):
    """Give a port on loopback that calls `answer` with each connection, and then hangs up."""

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            with suppress(OSError):
                answer(self.request)

    with socketserver.TCPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()


def slow_link(port, bytes_a_second):
    """Give a port that leads to a broker's, and is slow on the way back."""

    def carry(source, target, byte_s):
        with suppress(OSError):
            while data := source.recv(4096):
                target.sendall(data)
                time.sleep(len(data) * byte_s)
        with suppress(OSError):
            target.shutdown(socket.SHUT_RDWR)

    def answer(client):
        with socket.create_connection(("127.0.0.1", port)) as broker:
            threading.Thread(target=carry, args=(client, broker, 0), daemon=True).start()
            carry(broker, client, 1 / bytes_a_second)

    return serving(answer)


def publish(address, messages, qos=1, prepare=None):
    """Returns once the broker has them all. A message is a topic with bytes or JSON."""
    import paho.mqtt.client as paho

    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    if prepare:
        prepare(client)
    host, port = address.rsplit(":", 1)
    client.connect(host, int(port))
    client.loop_start()
    sent = [
        client.publish(topic, body if isinstance(body, bytes) else json.dumps(body), qos)
        for topic, body in messages
    ]
    wait_for(lambda: all(each.is_published() for each in sent), "the publisher", 60)
    client.disconnect()
    client.loop_stop()


class Listener:
    def __init__(self, site_path, log_path, **environment):
        self._log_path = log_path
        with log_path.open("wb") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "strainwatch", "listen", site_path],
                env=os.environ | environment,
                stdout=log,
                stderr=log,
            )

    @property
    def log(self):
        return self._log_path.read_text()

    def says(self, text, times=1):
        def has_said():
            has_ended = self.process.poll() is not None
            is_said = self.log.count(text) >= times
            assert is_said or not has_ended, self.log
            return is_said

        wait_for(has_said, repr(text), 60)
        return self

    def kill(self):
        self.process.kill()
        self.process.wait(20)
