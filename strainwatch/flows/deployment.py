"""A served site as Prefect knows it: a deployment with a schedule, and its runs."""

from contextlib import suppress
from datetime import UTC, datetime
from uuid import UUID

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas import OrchestrationResult, SetStateStatus, State
from prefect.client.schemas.actions import DeploymentScheduleCreate
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.schedules import CronSchedule, IntervalSchedule
from prefect.exceptions import ObjectNotFound
from prefect.states import Crashed, Pending

from strainwatch.flows.monitor import monitor, slug
from strainwatch.schemas.section import fingerprint
from strainwatch.schemas.site import Site

Schedule = IntervalSchedule | CronSchedule

# The server lists 200 runs at most, so after a long list there may be more.
LONG_LIST = 100


def deployment_name(site: Site) -> str:
    """The site's name and a digest of its path, so that two sites of one name stay apart."""
    return f"{slug(site.name)}-{fingerprint(str(site.path.resolve()))[:6]}"


class Deployment:
    """A site's deployment. One process runs it, so it needs no slot, which a killed run would keep."""

    def __init__(self, client: SyncPrefectClient, site: Site, schedule: Schedule) -> None:
        self._client, self._site, self._schedule = client, site, schedule
        self.register()

    def register(self) -> None:
        """Set the schedule, close what was left under way, and have a run made at once."""
        client = self._client
        self.id = client.create_deployment(
            client.create_flow(monitor),
            deployment_name(self._site),
            schedules=[DeploymentScheduleCreate(schedule=self._schedule)],
            parameters={"site": str(self._site.path)},
            paused=False,
        )
        under_way = {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}}
        own = {"deployment_id": {"any_": [self.id]}, "state": under_way}
        reason = "`strainwatch serve` or the server went away in mid-run."
        for run in client.read_flow_runs(flow_run_filter=FlowRunFilter.model_validate(own)):
            self.end(run.id, Crashed(message=reason))
        if self._due() is None:
            client.create_flow_run_from_deployment(self.id)

    def _due(self) -> UUID | None:
        """Return a run that is due, and delete the missed ones, as a run takes all that is new."""
        while True:
            due = self._client.get_scheduled_flow_runs_for_deployments([self.id], datetime.now(UTC))
            missed = [run.id for run in due[:-1] if run.auto_scheduled]
            for run_id in missed:
                with suppress(ObjectNotFound):
                    self._client.delete_flow_run(run_id)
            if len(missed) < LONG_LIST:
                return next((run.id for run in due if run.id not in missed), None)

    def claim(self) -> UUID | None:
        """The run to make now, if any."""
        run_id = self._due()
        if run_id is None:
            return None
        answer: OrchestrationResult = self._client.set_flow_run_state(run_id, Pending())
        return run_id if answer.status == SetStateStatus.ACCEPT else None

    def state(self, run_id: UUID) -> State | None:
        """The run's state, or None once it has been deleted in the UI."""
        try:
            return self._client.read_flow_run(run_id).state
        except ObjectNotFound:
            return None

    def end(self, run_id: UUID, state: State) -> None:
        with suppress(ObjectNotFound):
            self._client.set_flow_run_state(run_id, state, force=True)

    def exists(self) -> bool:
        try:
            self._client.read_deployment(self.id)
        except ObjectNotFound:
            return False
        return True

    def pause(self) -> None:
        with suppress(ObjectNotFound):
            self._client.pause_deployment(self.id)
