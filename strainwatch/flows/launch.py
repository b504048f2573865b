"""Starting a flow from the command line, with or without Prefect."""

import logging
from functools import cache
from typing import Any

from strainwatch.analyses.plan import Plan
from strainwatch.analyses.scope import Scope
from strainwatch.connectors.prefect_database import database_fault
from strainwatch.flows.environment import loading_prefect
from strainwatch.flows.pipeline import monitor_site
from strainwatch.flows.reprocessing import reprocess_site
from strainwatch.flows.runner import direct_runner
from strainwatch.flows.supervision import Outcome, report_failure

log = logging.getLogger(__name__)


def run_monitor(plan: Plan, is_direct: bool) -> Outcome:
    if is_direct:
        return monitor_site(plan, direct_runner(plan.site))
    try:
        return _through_prefect("monitor", site=str(plan.site.path))
    except Exception as error:
        report_failure(plan, error)
        raise


def run_reprocess(
    plan: Plan, is_direct: bool, details: list[str] | None, start: str | None, end: str | None
) -> Outcome:
    scope = Scope.of(plan, details, start, end)
    if is_direct:
        return reprocess_site(plan, direct_runner(plan.site), scope)
    site = str(plan.site.path)
    return _through_prefect("reprocess", site=site, details=details, start=start, end=end)


def _through_prefect(name: str, **parameters: Any) -> Outcome:
    with loading_prefect():
        from prefect.settings import get_current_settings

        from strainwatch.flows import monitor
        from strainwatch.flows.prefect_server import ServerUnavailable, server_explained

    if not get_current_settings().api.url:
        url = get_current_settings().server.database.connection_url
        if fault := url and database_fault(url.get_secret_value()):
            raise ServerUnavailable(fault)
        _tell_of_embedded_server()
    with server_explained("Start it, correct PREFECT_API_URL, or run with --direct."):
        state = getattr(monitor, name)(**parameters, return_state=True)
    # Left to itself, Prefect answers with a coroutine inside a notebook's event loop.
    result = state.result(raise_on_failure=False, _sync=True)
    if isinstance(result, BaseException):
        raise result
    return result


@cache
def _tell_of_embedded_server() -> None:
    """Say once that the embedded server starts, which then lasts as long as the process."""
    log.info(
        "No Prefect server is configured: starting the embedded one, which takes some seconds. "
        "(--direct does without.)"
    )
