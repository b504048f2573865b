import argparse
import signal
import threading

from strainwatch.analyses.registry import load_plan
from strainwatch.cli.site_output import add_site
from strainwatch.flows.listen import listen


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Keep the messages of a site's MQTT sources on disk, until stopped. "
        "`run` and `serve` take them from there."
    )
    add_site(parser)
    parser.add_argument("--source", metavar="NAME", help="only this source (default: all)")


def run(arguments: argparse.Namespace) -> int:
    site, stop = load_plan(arguments.site).site, threading.Event()
    handlers = {
        number: signal.signal(number, lambda *_: stop.set())
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        listen(site, arguments.source, stop)
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    return 0
