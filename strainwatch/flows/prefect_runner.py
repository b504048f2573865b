"""The pipeline's steps as Prefect tasks."""

import uuid
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from typing import Any, TypeVar

from prefect import Task
from prefect.cache_policies import NO_CACHE
from prefect.events import emit_event
from prefect.task_runners import TaskRunner
from prefect.utilities.annotations import quote
from prefect.utilities.callables import get_call_parameters

from strainwatch.flows.runner import RETRY_DELAYS_S, in_order, is_passing

T = TypeVar("T")


def _should_retry(_task: Any, _run: Any, state: Any) -> bool:
    return is_passing(state.result(raise_on_failure=False))


@cache
def _as_task(step: Callable[..., Any]) -> Task[..., Any]:
    # The store decides what is done already; a cached task would skip its side effects.
    return Task(
        step,
        name=step.__name__.replace("_", "-"),
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=len(RETRY_DELAYS_S),
        retry_delay_seconds=RETRY_DELAYS_S,
        retry_condition_fn=_should_retry,
    )


def _emit(site_name: str, alert: dict[str, Any]) -> None:
    labels = {f"strainwatch.{key}": alert[key] for key in ("rule", "subject", "severity")}
    emit_event(
        f"strainwatch.alert.{alert['on']}",
        {
            "prefect.resource.id": f"strainwatch.alert.{alert['id']}",
            "strainwatch.site": site_name,
            **labels,
        },
        payload=alert,
        # Prefect drops an event whose id it has seen, so a repeat after a crash is harmless.
        id=uuid.uuid5(uuid.NAMESPACE_OID, f"{alert['id']} {alert['raised']}"),
    )


class PrefectRunner:
    """Arguments are quoted, or Prefect would walk through each in search of futures."""

    def __init__(self, task_runner: TaskRunner[Any], workers: int, site_name: str) -> None:
        self.workers, self._task_runner = workers, task_runner
        self.announce: Callable[[dict[str, Any]], None] | None = partial(_emit, site_name)

    def call(self, step: Callable[..., T], *arguments: Any) -> T:
        return _as_task(step)(*map(quote, arguments))

    def map(self, step: Callable[..., T], common: Any, batches: Iterable[Any]) -> Iterator[T]:
        def submit(batch: Any) -> Any:
            parameters = get_call_parameters(step, (quote(common), quote(batch)), {})
            return self._task_runner.submit(_as_task(step), parameters)

        return in_order(submit, batches, 2 * self.workers)
