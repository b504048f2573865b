import argparse
from typing import TYPE_CHECKING, Any

from strainwatch.cli.output import print_json, print_table, tell
from strainwatch.cli.site_output import add_site
from strainwatch.schemas.errors import UsageError

if TYPE_CHECKING:
    from strainwatch.schemas.site import Site


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser("alerts", help="list and acknowledge alerts, or send a test")
    add_site(parser)
    action = parser.add_mutually_exclusive_group()
    action.add_argument(
        "--all", action="store_true", help="list the resolved and acknowledged ones too"
    )
    action.add_argument("--ack", nargs="+", metavar="ID", help="acknowledge these")
    action.add_argument(
        "--test",
        nargs="*",
        metavar="RULE",
        help="send a test to the targets of these rules, or of all",
    )
    parser.add_argument("--note", metavar="TEXT", help="with --ack: kept with the alert")
    parser.add_argument("--json", action="store_true", help="list all, as JSON")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    from strainwatch.alerts.wording import alerts_table
    from strainwatch.results.alerts import acknowledge, list_alerts, open_alerts
    from strainwatch.schemas.site_file import load_site
    from strainwatch.store.store import open_store

    if arguments.note is not None and not arguments.ack:
        raise UsageError("--note goes with --ack ID")
    site = load_site(arguments.site)
    if arguments.test is not None:
        return _send_test(site, arguments.test)
    with open_store(site) as store:
        if arguments.ack:
            with store.writing() as connection:
                for alert_id in arguments.ack:
                    acknowledge(connection, alert_id, arguments.note)
            tell(f"Acknowledged {', '.join(arguments.ack)}.")
        with store.reading() as connection:
            listed = list_alerts(connection)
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


def _send_test(site: "Site", names: list[str]) -> int:
    from strainwatch.alerts.outbox import targets
    from strainwatch.connectors.notifier import send
    from strainwatch.schemas.errors import chosen

    rules = [chosen("alert rule", name, site.alerts)[0] for name in names] or list(site.alerts)
    addressed = [(name, *target) for name in rules for target in targets(name, site.alerts[name])]
    if not addressed:
        raise UsageError(f'{site.path}: nobody is to be told. Give a rule notify = ["URL"]')
    status = 0
    for name, key, target in addressed:
        body = f"This is a test of the rule {name!r} of {site.name}. Nothing is wrong."
        error = send(target, key, f"[TEST] {site.name}", body, "info")
        print(error or f"{key}: sent")
        status |= error is not None
    return status
