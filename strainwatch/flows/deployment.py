"""A served site as Prefect knows it: a deployment with a schedule, and its runs."""

from contextlib import suppress
from uuid import UUID

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas import OrchestrationResult, SetStateStatus, State
from prefect.client.schemas.actions import DeploymentScheduleCreate
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.schedules import CronSchedule, IntervalSchedule
from prefect.exceptions import ObjectNotFound
from prefect.states import Crashed, Pending

from strainwatch.flows.flow_runs import due_runs
from strainwatch.schemas.section import fingerprint
from strainwatch.schemas.site import Site
from strainwatch.schemas.words import slug

Schedule = IntervalSchedule | CronSchedule


def deployment_name(site: Site) -> str:
    """The site's name and a digest of its path, so that two sites of one name stay apart."""
    return f"{slug(site.name)[:100]}-{fingerprint(str(site.path.resolve()))[:6]}"


class Deployment:
    """A site's deployment. One process runs it, so it needs no slot, which a killed run would keep."""

    def __init__(self, client: SyncPrefectClient, site: Site, schedule: Schedule) -> None:
        """Register it, which lifts a pause, and have a run made at once."""
        self._client = client
        self.id = client.create_deployment(
            # By name, as the flow's own module would load the readers into the service.
            client.create_flow_from_name("monitor"),
            deployment_name(site),
            schedules=[DeploymentScheduleCreate(schedule=schedule)],
            parameters={"site": str(site.path)},
            paused=False,
        )
        self.close_unfinished()
        self.ask_for_run()

    def close_unfinished(self) -> None:
        """Mark as crashed what was left under way."""
        under_way = {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}}
        own = {"deployment_id": {"any_": [self.id]}, "state": under_way}
        reason = "`strainwatch serve` or the server went away in mid-run."
        for run in self._client.read_flow_runs(flow_run_filter=FlowRunFilter.model_validate(own)):
            self.end(run.id, Crashed(message=reason))

    def ask_for_run(self) -> None:
        if not due_runs(self._client, [self.id]):
            self._client.create_flow_run_from_deployment(self.id)

    def claim(self, run_id: UUID) -> bool:
        with suppress(ObjectNotFound):
            answer: OrchestrationResult = self._client.set_flow_run_state(run_id, Pending())
            return answer.status == SetStateStatus.ACCEPT
        return False

    def state(self, run_id: UUID) -> State | None:
        """The run's state, or None once it has been deleted in the UI."""
        try:
            return self._client.read_flow_run(run_id).state
        except ObjectNotFound:
            return None

    def end(self, run_id: UUID, state: State) -> None:
        with suppress(ObjectNotFound):
            self._client.set_flow_run_state(run_id, state, force=True)

    def pause(self) -> None:
        with suppress(ObjectNotFound):
            self._client.pause_deployment(self.id)
