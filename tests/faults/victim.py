"""A command in a process of its own that has done its start-up, so that a kill hits the work."""

import multiprocessing
import os
import sys
import time

from tests.scale.story import command

if "forkserver" in multiprocessing.get_all_start_methods():
    _context = multiprocessing.get_context("forkserver")
    _context.set_forkserver_preload([__name__, "tests.faults.warm"])
else:
    _context = multiprocessing.get_context("spawn")


def _work(arguments, environment, channel):
    import tests.faults.warm  # noqa: F401

    os.environ.clear()
    os.environ.update(environment)
    with open(os.devnull, "w", encoding="utf-8") as sys.stdout:  # noqa: PTH123
        channel.send("ready")
        channel.recv()
        channel.send(command(*arguments))


class Victim:
    def __init__(self, *arguments):
        self._channel, theirs = _context.Pipe()
        self._process = _context.Process(
            target=_work, args=(arguments, dict(os.environ), theirs), daemon=True
        )
        self._process.start()
        theirs.close()
        self._channel.recv()

    def start(self):
        self._channel.send("go")
        self._started_s = time.monotonic()
        return self

    def finish(self):
        """The exit status. `took_s` is then the time that the work took."""
        assert self._channel.poll(300), "the command hangs"
        status = self._channel.recv()
        self.took_s = time.monotonic() - self._started_s
        self._process.join()
        return status

    def kill_after(self, delay_s):
        """Whether it was still at work."""
        self._channel.poll(delay_s)
        self.took_s = time.monotonic() - self._started_s
        self._process.kill()
        self._process.join()
        try:
            self._channel.recv()
        except (EOFError, ConnectionError):
            return True
        return False
