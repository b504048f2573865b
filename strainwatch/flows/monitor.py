"""The Prefect flows."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

from prefect import flow
from prefect.artifacts import create_markdown_artifact
from prefect.states import Completed, Failed
from prefect.task_runners import ThreadPoolTaskRunner

from strainwatch.flows.pipeline import monitor_site
from strainwatch.flows.prefect_runner import PrefectRunner
from strainwatch.flows.reprocessing import reprocess_site
from strainwatch.flows.runner import Runner, worker_count
from strainwatch.flows.supervision import Outcome
from strainwatch.report.summary import status_remarks, status_tables
from strainwatch.store.plan import Plan, load_plan
from strainwatch.store.status import read_status
from strainwatch.tasks.revisit import Scope


@flow(name="monitor", persist_result=False)
def monitor(site: str) -> Any:
    """Take a site's new files and bring its results up to date. `site` is the site file's path."""
    return run_as_flow(load_plan(site), monitor_site)


@flow(name="reprocess", persist_result=False)
def reprocess(
    site: str, details: list[str] | None = None, start: str | None = None, end: str | None = None
) -> Any:
    """Recompute a site's history from its stored samples, for chosen details or a period."""
    plan = load_plan(site)
    return run_as_flow(plan, partial(reprocess_site, scope=Scope.of(plan, details, start, end)))


def run_as_flow(plan: Plan, pipeline: Callable[[Plan, Runner], Outcome]) -> Any:
    """The site file chooses the workers, so the task runner is made here and not on the flow."""
    workers = worker_count(plan.site)
    with ThreadPoolTaskRunner[Any](max_workers=workers) as task_runner:
        outcome = pipeline(plan, PrefectRunner(task_runner, workers, plan.site.name))
    slug = re.sub(r"[^a-z0-9]+", "-", plan.site.name.lower()).strip("-")
    create_markdown_artifact(_markdown(plan, outcome), key=f"status-{slug}".rstrip("-"))
    state = Failed if outcome.failures else Completed
    return state(message=" ".join([str(outcome), *outcome.failures]), data=outcome)


def _markdown(plan: Plan, outcome: Outcome) -> str:
    status = read_status(plan)
    lines = [f"# {_text(plan.site.name)}", "", str(outcome), ""]
    for table in status_tables(status):
        rows = [map(_text, table.header), ["---"] * len(table.header)]
        rows += [map(_text, row) for row in table.rows]
        lines += [f"## {_text(table.title)}", "", *(f"| {' | '.join(row)} |" for row in rows), ""]
    return "\n".join([*lines, *(f"- {_text(remark)}" for remark in status_remarks(status))])


def _text(text: str) -> str:
    """Names stay text and never become markup."""
    return re.sub(r"[\\`*_\[\]<>|&#~]", lambda match: f"&#{ord(match[0])};", " ".join(text.split()))
