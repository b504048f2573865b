import argparse
import signal
import threading

from strainwatch.cli.site_output import add_log, add_sites, site_names
from strainwatch.flows.listen import listen_to_sites

# Windows has no SIGTERM to send. A service manager there sends SIGBREAK.
STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGBREAK")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Keep the messages of the sites' MQTT sources on disk, until stopped. "
        "`run` and `serve` take them from there."
    )
    add_sites(parser)
    parser.add_argument("--source", metavar="NAME", help="only this source (default: all)")
    add_log(parser)


def run(arguments: argparse.Namespace) -> int:
    stop = threading.Event()
    numbers = [getattr(signal, name) for name in STOP_SIGNALS if hasattr(signal, name)]
    handlers = {number: signal.signal(number, lambda *_: stop.set()) for number in numbers}
    try:
        listen_to_sites(site_names(arguments), arguments.source, stop)
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    return 0
