"""The pipeline's steps as Prefect tasks."""

import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, TypeVar

from prefect import Task
from prefect.cache_policies import NO_CACHE
from prefect.events import emit_event
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner

from strainwatch.flows.runner import RETRY_DELAYS_S, in_order, is_passing, worker_count
from strainwatch.schemas.site import Site

T = TypeVar("T")


def _should_retry(_task: Any, _run: Any, state: Any) -> bool:
    return is_passing(state.result(raise_on_failure=False))


def _do(work: Callable[[], T]) -> T:
    return work()


@cache
def as_task(name: str) -> Task[..., Any]:
    """It takes a step bound to its arguments, so that Prefect neither searches nor copies them."""
    # The store decides what is done already; a cached task would skip its side effects.
    return Task(
        _do,
        name=name.replace("_", "-"),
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
        id=uuid.uuid5(uuid.NAMESPACE_OID, f"{alert['id']} {alert['raised']} {alert['summary']}"),
    )


class PrefectRunner:
    def __init__(self, task_runner: TaskRunner[Any], workers: int, site_name: str) -> None:
        self.workers, self._task_runner = workers, task_runner
        self.announce: Callable[[dict[str, Any]], None] | None = partial(_emit, site_name)

    def call(self, step: Callable[..., T], *arguments: Any) -> T:
        return as_task(step.__name__)(partial(step, *arguments))

    def map(self, step: Callable[..., T], common: Any, batches: Iterable[Any]) -> Iterator[T]:
        works = (partial(step, common, batch) for batch in batches)
        return in_order(partial(self._submit, as_task(step.__name__)), works, 2 * self.workers)

    def _submit(self, task: Task[..., T], work: Callable[[], T]) -> Callable[[], T]:
        return self._task_runner.submit(task, {"work": work}).result


@contextmanager
def thread_runner(site: Site) -> Iterator[PrefectRunner]:
    workers = worker_count(site)
    with ThreadPoolTaskRunner[Any](max_workers=workers) as threads:
        yield PrefectRunner(threads, workers, site.name)
