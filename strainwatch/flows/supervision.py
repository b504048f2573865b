"""What surrounds every run that writes: the lock, the record of a failure, and the outbox."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field

from strainwatch.alerts.outbox import announce_alerts, send_unrecorded
from strainwatch.analyses.plan import Plan
from strainwatch.flows.runner import Runner
from strainwatch.record.state import refuse_wrong_units
from strainwatch.schemas.errors import StrainwatchError
from strainwatch.schemas.words import plural
from strainwatch.store.store import Store, lock_store
from strainwatch.tasks.results import deliver_alerts, record_run

log = logging.getLogger(__name__)


@dataclass
class Outcome:
    """What a run did, and what went wrong in it."""

    files: int = 0
    rows: int = 0
    segments: int = 0
    # Refused in this run: path and reason.
    refused: list[tuple[str, str]] = field(default_factory=list)
    # What kept results from being made.
    failures: list[str] = field(default_factory=list)
    # What needs a person, though the run did all that it could.
    warnings: list[str] = field(default_factory=list)
    # What is only remarked on, and raises no alert.
    notes: list[str] = field(default_factory=list)
    # Why alerts are still in the outbox.
    undelivered: list[str] = field(default_factory=list)

    @property
    def exit_status(self) -> int:
        return 1 if self.refused or self.failures else 0

    def __str__(self) -> str:
        rows, files = plural(self.rows, "row"), plural(self.files, "file")
        done = [f"took {rows} from {files}"] * bool(self.files)
        done += [f"refused {plural(len(self.refused), 'file')}"] * bool(self.refused)
        done += [f"computed {plural(self.segments, 'segment')}"] * bool(self.segments)
        return f"{', '.join(done).capitalize() or 'Nothing new'}."


@contextmanager
def supervised(
    plan: Plan, runner: Runner, store: Store | None = None
) -> Iterator[tuple[Store, Outcome]]:
    """Run under the store's lock, which is taken here unless the caller has the store."""
    outcome = Outcome()
    with ExitStack() as stack:
        try:
            store = store or stack.enter_context(lock_store(plan.site))
            with store.reading() as connection:
                refuse_wrong_units(connection, plan.site)
            yield store, outcome
            outcome.refused = list(dict.fromkeys(outcome.refused))
            outcome.failures = list(dict.fromkeys(outcome.failures))
            runner.call(
                record_run,
                store,
                plan,
                " ".join([*outcome.warnings, *outcome.failures][:3]) or None,
            )
            outcome.undelivered = send_alerts(store, plan, runner)
        except Exception as error:
            _report_failure(store, plan, runner, error)
            raise


def send_alerts(store: Store, plan: Plan, runner: Runner) -> list[str]:
    if runner.announce is not None:
        announce_alerts(store, runner.announce)
    return runner.call(deliver_alerts, store, plan.site)


def _report_failure(store: Store | None, plan: Plan, runner: Runner, error: Exception) -> None:
    # Only our own messages and the system's are known to hold no secret.
    reason = str(error) if isinstance(error, StrainwatchError | OSError) else type(error).__name__
    try:
        if store is None:
            raise error
        record_run(store, plan, reason)
        undelivered = send_alerts(store, plan, runner)
    except Exception:
        undelivered = send_unrecorded(plan.site, reason)
    for problem in undelivered:
        log.warning("Alert not delivered: %s", problem)
