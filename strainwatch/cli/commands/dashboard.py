import argparse
import os
import signal
import socket
import threading
from contextlib import suppress

from strainwatch.analyses.registry import load_plan
from strainwatch.cli.site_output import add_log, add_sites, site_names
from strainwatch.schemas.errors import UsageError
from strainwatch.schemas.site_file import names_one_site

DEFAULT_HOST, DEFAULT_PORT = "127.0.0.1", 8600


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_sites(parser)
    add_address(parser, "--")
    add_log(parser)
    # For `serve --dashboard`: end when the standard input does.
    parser.add_argument("--with-parent", action="store_true", help=argparse.SUPPRESS)


def add_address(parser: argparse.ArgumentParser, prefix: str) -> None:
    where = f"the dashboard's address; any but loopback needs a password ({DEFAULT_HOST})"
    parser.add_argument(f"{prefix}host", default=DEFAULT_HOST, metavar="ADDRESS", help=where)
    port = f"the dashboard's port ({DEFAULT_PORT})"
    parser.add_argument(f"{prefix}port", type=int, default=DEFAULT_PORT, metavar="N", help=port)


def open_port(host: str, port: int, prefix: str) -> tuple[socket.socket, str | None]:
    """Listen on an address if that is safe. Returns the socket, and the password if one is set."""
    from strainwatch.web.guard import PASSWORD_VARIABLE, is_loopback

    password = os.environ.get(PASSWORD_VARIABLE) or None
    if not 0 <= port <= 65_535:
        raise UsageError(f"{prefix}port must be between 1 and 65535, or 0 for any free one")
    if not is_loopback(host) and not password:
        raise UsageError(
            f"{prefix}host {host}: others could reach it there, so it needs a password. Set the "
            f"environment variable {PASSWORD_VARIABLE}, and put a proxy with TLS in front of it."
        )
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family), password
    except OSError as error:
        raise UsageError(
            f"port {port} on {host} is in use, or not open to this user. Choose another with "
            f"{prefix}port or {prefix}host."
        ) from error


def run(arguments: argparse.Namespace) -> int:
    names, host = site_names(arguments), arguments.host
    if arguments.with_parent:
        _end_with_input()
    elif names_one_site(names):
        load_plan(names[0])
    listener, password = open_port(host, arguments.port, "--")
    from strainwatch.web.app import serve_dashboard

    shown = f"[{host}]" if ":" in host else host
    print(f"The dashboard is at http://{shown}:{listener.getsockname()[1]}", flush=True)
    # Uvicorn stops on a signal, and then passes it on.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with listener, suppress(KeyboardInterrupt):
        serve_dashboard(names, listener, host, password)
    return 0


def _end_with_input() -> None:
    # Moved aside, as a pending read of the standard input can hang the loading of a library on Windows.
    pipe = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def wait() -> None:
        os.read(pipe, 1)
        os._exit(0)

    threading.Thread(target=wait, daemon=True).start()
