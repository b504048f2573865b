"""The Prefect flows."""

import logging
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from prefect import flow, get_run_logger
from prefect.artifacts import create_markdown_artifact
from prefect.logging.handlers import APILogHandler
from prefect.runtime import flow_run
from prefect.states import Completed, Failed

from strainwatch.analyses.plan import Plan
from strainwatch.analyses.registry import load_plan
from strainwatch.analyses.scope import Scope
from strainwatch.flows.pipeline import monitor_site
from strainwatch.flows.prefect_runner import thread_runner
from strainwatch.flows.reprocessing import reprocess_site
from strainwatch.flows.runner import Runner
from strainwatch.flows.supervision import Outcome
from strainwatch.report.summary import status_remarks, status_tables
from strainwatch.results.status import read_status
from strainwatch.schemas.errors import StrainwatchError, import_extra
from strainwatch.schemas.site import Site

# A run's message names this many problems; its log has all.
PROBLEMS_IN_MESSAGE = 3

log = logging.getLogger("strainwatch")


@flow(name="monitor", persist_result=False)
def monitor(site: str) -> Any:
    """Take a site's new files and bring its results up to date. `site` is the site file's path."""
    return run_as_flow(site, monitor_site)


@flow(name="reprocess", persist_result=False)
def reprocess(
    site: str, details: list[str] | None = None, start: str | None = None, end: str | None = None
) -> Any:
    """Recompute a site's history from its stored samples, for chosen details or a period."""
    return run_as_flow(
        site, lambda plan, runner: reprocess_site(plan, runner, Scope.of(plan, details, start, end))
    )


def run_as_flow(site: str, pipeline: Callable[[Plan, Runner], Outcome]) -> Any:
    try:
        plan = load_plan(site)
        with _logs_to_prefect(), _runner(plan.site) as runner:
            outcome = pipeline(plan, runner)
        create_markdown_artifact(_markdown(plan, outcome), key=f"status-{slug(plan.site.name)}")
    except (StrainwatchError, OSError) as error:
        # Returned, as Prefect would bury a raised one in a traceback.
        get_run_logger().error("%s", error)
        return Failed(message=str(error), data=error)
    problems = [
        *outcome.notes,
        *outcome.warnings,
        *outcome.failures,
        *(f"Refused {path}: {reason}" for path, reason in outcome.refused),
        *(f"Alert not delivered: {error}." for error in outcome.undelivered),
    ]
    for problem in problems:
        get_run_logger().warning("%s", problem)
    state = Failed if outcome.failures else Completed
    return state(message=" ".join([str(outcome), *problems[:PROBLEMS_IN_MESSAGE]]), data=outcome)


def slug(name: str) -> str:
    """A name in the few characters that Prefect takes everywhere."""
    return re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-") or "site"


def _runner(site: Site) -> AbstractContextManager[Runner]:
    """Make the task runner that the site file asks for, which a flow's decorator cannot know."""
    if site.site.dask is None:
        return thread_runner(site)
    import_extra("prefect_dask", "dask")
    from strainwatch.flows.dask_runner import dask_runner

    return dask_runner(site)


@contextmanager
def _logs_to_prefect() -> Iterator[None]:
    handler, level = APILogHandler(), log.level
    # Where several flows share a process, each handler takes the lines of its own.
    own_id = flow_run.id
    handler.addFilter(lambda _: flow_run.id == own_id)
    log.addHandler(handler)
    log.setLevel(level or logging.INFO)
    try:
        yield
    finally:
        log.setLevel(level)
        log.removeHandler(handler)


def _markdown(plan: Plan, outcome: Outcome) -> str:
    status = read_status(plan)
    lines = [f"# {_text(plan.site.name)}", "", str(outcome), ""]
    for table in status_tables(plan, status):
        rows = [map(_text, table.header), ["---"] * len(table.header)]
        rows += [map(_text, row) for row in table.rows]
        lines += [f"## {_text(table.title)}", "", *(f"| {' | '.join(row)} |" for row in rows), ""]
    return "\n".join([*lines, *(f"- {_text(remark)}" for remark in status_remarks(plan, status))])


def _text(text: str) -> str:
    """Escape a text for Markdown."""
    return re.sub(r"[\\`*_\[\]<>|&#~]", lambda match: f"&#{ord(match[0])};", " ".join(text.split()))
