import argparse

from strainwatch.alerts.outbox import acknowledge, send_tests
from strainwatch.analyses.plan import read_site
from strainwatch.analyses.registry import load_plan
from strainwatch.cli.output import print_json, print_table, tell
from strainwatch.cli.site_output import add_site
from strainwatch.report.summary import alerts_table
from strainwatch.results.alerts import list_alerts, open_alerts
from strainwatch.schemas.errors import UsageError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add = parser.add_mutually_exclusive_group().add_argument
    add("--all", action="store_true", help="list the resolved and acknowledged ones too")
    add("--ack", nargs="+", metavar="ID", help="acknowledge these")
    tested = "send a test to the targets of these rules, or of all"
    add("--test", nargs="*", metavar="RULE", help=tested)
    parser.add_argument("--note", metavar="TEXT", help="with --ack: kept with the alert")
    parser.add_argument("--json", action="store_true", help="list all, as JSON")


def run(arguments: argparse.Namespace) -> int:
    if arguments.note is not None and not arguments.ack:
        raise UsageError("--note goes with --ack ID")
    plan, status = load_plan(arguments.site), 0
    if arguments.test is not None:
        for key, error in send_tests(plan.site, arguments.test):
            print(error or f"{key}: sent")
            status |= error is not None
        return status
    if arguments.ack:
        acknowledge(plan.site, arguments.ack, arguments.note)
        tell(f"Acknowledged {', '.join(arguments.ack)}.")
    with read_site(plan) as data:
        listed = list_alerts(data.connection)
    shown = listed if arguments.all else open_alerts(listed)
    if arguments.json:
        print_json(listed)
        return 0
    if shown:
        print_table(*alerts_table("Alerts" if arguments.all else "Open alerts", shown))
    else:
        print("No open alert.")
    if len(shown) < len(listed):
        print(f"{len(listed) - len(shown):,} resolved or acknowledged; --all lists them.")
    return 0
