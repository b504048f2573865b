"""Running a decoder in another process, so that a file that crashes or hangs it is only refused.

The process is kept for the next file. What is pickled here is our own calls and their results.
"""

import atexit
import faulthandler
import os
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from subprocess import DEVNULL, PIPE, Popen
from typing import IO, Any, TypeVar

from strainwatch.connectors import limits
from strainwatch.schemas.errors import InputError

Item = TypeVar("Item")
_idle: list[Popen[bytes]] = []


def decoded(decoder: Callable[..., Iterator[Item]], *arguments: Any, size: int) -> Iterator[Item]:
    """Run a decoder in another process and yield its items. The file's `size` sets their time limit."""
    patience_s = limits.DECODING_S + size / limits.DECODING_BYTES_PER_S
    process, kind = _take_process(), "item"
    assert process.stdin and process.stdout
    try:
        _send(process.stdin, (decoder, arguments, patience_s))
        while kind == "item":
            kind, content = pickle.load(process.stdout)
            if kind == "item":
                yield content
    except (EOFError, OSError, pickle.UnpicklingError):
        raise InputError(
            f"its decoder crashed, ran out of memory or was stuck for {patience_s:.0f} s. It is "
            "probably damaged: copy or export it again."
        ) from None
    finally:
        if kind == "end":
            _idle.append(process)
        else:
            # Also after a refusal, which may have left the library in disorder.
            _stop(process)
    if kind == "refusal":
        raise content


def _take_process() -> Popen[bytes]:
    with suppress(IndexError):
        # One that has ended, or that belongs to the process we were forked from, has a status.
        while (process := _idle.pop()).poll() is not None:
            _stop(process)
        return process
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    # A file must not make HDF5 load a plugin.
    environment["HDF5_PLUGIN_PRELOAD"] = "::"
    command = [sys.executable, "-P", "-m", __name__]
    return Popen(command, stdin=PIPE, stdout=PIPE, stderr=DEVNULL, env=environment)


def _stop(process: Popen[bytes]) -> None:
    with suppress(OSError), process:
        process.kill()


@atexit.register
def _stop_idle() -> None:
    while _idle:
        _stop(_idle.pop())


def _send(pipe: IO[bytes], message: Any) -> None:
    pickle.dump(message, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()


def _answers(decoder: Callable[..., Iterator[Any]], arguments: Any) -> Iterator[tuple[str, Any]]:
    try:
        for item in decoder(*arguments):
            yield "item", item
    except InputError as error:
        yield "refusal", error
    except BaseException as error:  # A panic in Rust is no Exception.
        fault = (str(error).strip() or type(error).__name__).splitlines()[0][:200]
        yield "refusal", InputError(f"it is damaged or cut short ({fault}). Copy it again.")
    else:
        yield "end", None


def _serve() -> None:
    # What a library prints must not get among the answers.
    pipe = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        decoder, arguments, patience_s = pickle.load(sys.stdin.buffer)
        answers, kind = _answers(decoder, arguments), "item"
        while kind == "item":
            # This watchdog needs neither the interpreter's lock nor a parent that is still there.
            faulthandler.dump_traceback_later(patience_s, exit=True)
            kind, content = next(answers)
            faulthandler.cancel_dump_traceback_later()
            _send(pipe, (kind, content))


if __name__ == "__main__":
    _serve()
