"""Keeping a site's runs in Prefect few: one at a time, no backlog, and none kept for ever."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any
from uuid import UUID

import httpx
from filelock import FileLock, Timeout
from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.filters import ArtifactFilter, FlowFilter, FlowRunFilter
from prefect.client.schemas.sorting import FlowRunSort
from prefect.exceptions import ObjectNotFound
from prefect.runtime import deployment, flow_run
from prefect.settings import get_current_settings

from strainwatch.schemas.section import fingerprint
from strainwatch.schemas.site import Site

# The server lists 200 runs at most, so after a long list there may be more.
LONG_LIST = 100
# Each run adds one, so this many also work off years of them.
FORGOTTEN_A_RUN = 20


def due_runs(client: SyncPrefectClient, deployment_ids: Sequence[UUID]) -> list[Any]:
    """Each deployment's next due run, the longest waiting first.

    Runs that were missed are deleted, as one run takes all that is new.
    """
    while deployment_ids:
        due = client.get_scheduled_flow_runs_for_deployments([*deployment_ids], datetime.now(UTC))
        latest = {run.deployment_id: run.id for run in due}
        missed = {run.id for run in due if run.auto_scheduled} - {*latest.values()}
        for run_id in missed:
            with suppress(ObjectNotFound):
                client.delete_flow_run(run_id)
        if len(due) < LONG_LIST or not missed:
            first: dict[UUID | None, Any] = {}
            for run in (run for run in due if run.id not in missed):
                first.setdefault(run.deployment_id, run)
            return list(first.values())
    return []


@contextmanager
def sole_run(site_path: str) -> Iterator[bool]:
    """Yield whether no other run of a deployment is at work on this site, on this machine.

    The lock ends with its process. A slot on Prefect's server outlasts a power cut, and then cancels
    every later run.
    """
    name = f"run-{fingerprint(str(Path(site_path).resolve()))[:12]}.lock"
    lock = FileLock(get_current_settings().home / name)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        yield False
        return
    try:
        with suppress(httpx.HTTPError), get_client(sync_client=True) as client:
            due_runs(client, [UUID(deployment.id)])
        yield True
    finally:
        lock.release()


def forget_old_runs(site: Site) -> None:
    """Delete some of this site's old runs, with their logs and artifacts.

    Prefect's own cleaning would take the user's other flows too, and its embedded server has none.
    """
    before = datetime.now(UTC) - timedelta(days=site.site.keep_runs_days)
    own = {"any_": [deployment.id]} if deployment.id else {"is_null_": True}
    old = {"deployment_id": own, "expected_start_time": {"before_": before}}
    # Tidying is no reason for a run to fail, and the next one tries again.
    with suppress(httpx.HTTPError, ObjectNotFound), get_client(sync_client=True) as client:
        runs = client.read_flow_runs(
            flow_filter=FlowFilter.model_validate({"name": {"any_": [flow_run.flow_name]}}),
            flow_run_filter=FlowRunFilter.model_validate(old),
            sort=FlowRunSort.EXPECTED_START_TIME_DESC,
        )
        same = [run.id for run in runs if run.parameters.get("site") == flow_run.parameters["site"]]
        if run_ids := [each for each in same if str(each) != flow_run.id][:FORGOTTEN_A_RUN]:
            of_runs = ArtifactFilter.model_validate({"flow_run_id": {"any_": run_ids}})
            for artifact in client.read_artifacts(artifact_filter=of_runs):
                client.delete_artifact(artifact.id)
            for run_id in run_ids:
                client.delete_flow_run(run_id)
