import argparse
import asyncio
import re
from datetime import timedelta
from typing import TYPE_CHECKING

from pydantic import ValidationError

from strainwatch.analyses.registry import load_plan
from strainwatch.cli.site_output import add_site
from strainwatch.flows.environment import loading_prefect
from strainwatch.schemas.errors import UsageError

if TYPE_CHECKING:
    from strainwatch.flows.deployment import Schedule

DEFAULT_INTERVAL = "10m"
UNITS_S = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    when = parser.add_mutually_exclusive_group()
    forms = f"such as 30s, 10m, 6h or 1d; a bare number is seconds ({DEFAULT_INTERVAL})"
    when.add_argument("--interval", default=DEFAULT_INTERVAL, metavar="TIME", help=forms)
    when.add_argument("--cron", metavar="LINE", help='such as "0 6 * * *", for six every morning')
    parser.add_argument("--timezone", metavar="ZONE", help="of the cron line (UTC)")
    whose = "of the Prefect server that is started where none is configured (4200)"
    parser.add_argument("--port", type=int, default=4200, help=whose)


def run(arguments: argparse.Namespace) -> int:
    if not 1 <= arguments.port <= 65_535:
        raise UsageError("--port must be between 1 and 65535")
    if arguments.timezone and arguments.cron is None:
        raise UsageError("--timezone goes with --cron")
    site = load_plan(arguments.site).site
    with loading_prefect():
        from strainwatch.flows.serving import serve_site

    if arguments.cron is None:
        schedule, described = _interval(arguments.interval)
    else:
        schedule, described = _cron(arguments.cron, arguments.timezone or "UTC")
    serve_site(site, schedule, described, arguments.port)
    return 0


def _interval(text: str) -> tuple["Schedule", str]:
    from prefect.client.schemas.schedules import IntervalSchedule

    match = re.fullmatch(r"(\d+(?:\.\d+)?) ?([a-z]*)", text.strip())
    seconds = float(match[1]) * UNITS_S.get(match[2], 0) if match else 0
    if not match or not 1 <= seconds <= 366 * UNITS_S["d"]:
        raise UsageError(f"--interval {text}: write a time from 1s to 366d, such as 10m or 6h")
    schedule = IntervalSchedule(interval=timedelta(seconds=seconds), timezone="UTC")
    return schedule, f"every {match[1]} {match[2] or 's'}"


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
