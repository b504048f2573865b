import argparse
import asyncio
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING

from pydantic import ValidationError

from strainwatch.analyses.registry import load_plan
from strainwatch.cli.commands.dashboard import DEFAULT_HOST, DEFAULT_PORT, add_address, open_port
from strainwatch.cli.site_output import add_log, add_sites, duration, site_names
from strainwatch.flows.companion import kept_running
from strainwatch.flows.environment import loading_prefect
from strainwatch.schemas.errors import UsageError
from strainwatch.schemas.site_file import names_one_site

if TYPE_CHECKING:
    from strainwatch.flows.deployment import Schedule

DEFAULT_INTERVAL = "10m"
DEFAULT_JOBS = 4


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_sites(parser)
    add_service_flags(parser)
    add_log(parser)


def add_service_flags(parser: argparse.ArgumentParser) -> None:
    when = parser.add_mutually_exclusive_group()
    forms = f"such as 30s, 10m, 6h or 1d; a bare number is seconds ({DEFAULT_INTERVAL})"
    when.add_argument("--interval", default=DEFAULT_INTERVAL, metavar="TIME", help=forms)
    when.add_argument("--cron", metavar="LINE", help='such as "0 6 * * *", for six every morning')
    parser.add_argument("--timezone", metavar="ZONE", help="of the cron line (UTC)")
    whose = "of the Prefect server that is started where none is configured (4200)"
    parser.add_argument("--port", type=int, default=4200, help=whose)
    most = f"the most sites that compute at once, where their runs are long ({DEFAULT_JOBS})"
    parser.add_argument("--jobs", type=int, metavar="N", help=most)
    parser.add_argument("--dashboard", action="store_true", help="serve the live view too")
    add_address(parser, "--dashboard-")


def run(arguments: argparse.Namespace) -> int:
    names = site_names(arguments)
    if names_one_site(names):
        # Before Prefect is loaded, so that a slip is told at once.
        load_plan(names[0])
    with loading_prefect():
        from strainwatch.flows.roster import Roster
        from strainwatch.flows.serving import serve_sites

    schedule, described = checked_schedule(arguments)
    jobs = arguments.jobs or DEFAULT_JOBS
    with _dashboard(names, arguments):
        serve_sites(Roster(names), schedule, described, arguments.port, jobs)
    return 0


def _dashboard(names: list[str], arguments: argparse.Namespace) -> AbstractContextManager[None]:
    if not arguments.dashboard:
        return nullcontext()
    host, port = arguments.dashboard_host, arguments.dashboard_port
    with open_port(host, port, "--dashboard-")[0] as tried:
        address = ["--host", host, "--port", str(tried.getsockname()[1])]
    return kept_running(["dashboard", *address, "--with-parent", "--", *names])


def checked_schedule(arguments: argparse.Namespace) -> tuple["Schedule", str]:
    """Check the flags of the service. Returns the schedule that they give, and the same in words."""
    from prefect.client.schemas.schedules import IntervalSchedule

    if not 1 <= arguments.port <= 65_535:
        raise UsageError("--port must be between 1 and 65535")
    if arguments.jobs is not None and arguments.jobs < 1:
        raise UsageError("--jobs must be 1 or more")
    if (arguments.dashboard_host, arguments.dashboard_port) != (DEFAULT_HOST, DEFAULT_PORT):
        arguments.dashboard = True
    if arguments.dashboard and arguments.dashboard_port == arguments.port:
        raise UsageError("--dashboard-port must differ from --port, which is Prefect's")
    if arguments.cron is not None:
        return _cron(arguments.cron, arguments.timezone or "UTC")
    if arguments.timezone:
        raise UsageError("--timezone goes with --cron")
    interval, words = duration("--interval", arguments.interval)
    return IntervalSchedule(interval=interval, timezone="UTC"), f"every {words}"


def _cron(line: str, zone: str) -> tuple["Schedule", str]:
    from prefect.client.schemas.schedules import CronSchedule
    from prefect.server.schemas import schedules

    try:
        schedule = CronSchedule(cron=line, timezone=zone)
    except ValidationError as error:
        if error.errors()[0]["loc"] == ("timezone",):
            raise UsageError(f"--timezone {zone}: write a name such as Europe/Amsterdam") from None
        raise UsageError(
            f'--cron "{line}": write minute, hour, day, month and weekday, as in "0 6 * * *"'
        ) from None
    try:
        asyncio.run(schedules.CronSchedule(cron=line, timezone=zone).get_dates(n=1))
    except ValueError:
        raise UsageError(f'--cron "{line}": that day never comes') from None
    return schedule, f'at "{line}" ({zone})'
