"""Recounting history under other settings, in memory. The store is only read."""

from collections import defaultdict
from functools import partial
from types import SimpleNamespace
from typing import Any

from strainwatch.analyses.analyse import analyse_batch
from strainwatch.analyses.details.fold import fold_in_memory
from strainwatch.analyses.details.state import DetailState
from strainwatch.analyses.details.subject import DetailSubject
from strainwatch.analyses.plan import Plan
from strainwatch.analyses.staleness import all_work
from strainwatch.analyses.stored import group_by_day
from strainwatch.flows.batches import work_batches
from strainwatch.flows.progress import progress
from strainwatch.flows.runner import Runner
from strainwatch.record.state import refuse_wrong_units
from strainwatch.schemas.errors import StoreError
from strainwatch.store.store import open_store


def what_if(plan: Plan, runner: Runner, details: list[DetailSubject]) -> list[DetailState]:
    """Count the details' whole record under the plan's settings, and return their states."""
    with open_store(plan.site) as store:
        with store.reading() as connection:
            refuse_wrong_units(connection, plan.site)
        work = all_work(store, details)
    rows: dict[str, list[Any]] = defaultdict(list)
    with progress("Counting segments", len(work)) as advance:
        analyse = partial(analyse_batch, writes=False)
        for batch in runner.map(analyse, plan, work_batches(work, runner.workers)):
            for analysed in batch:
                if analysed.failure:
                    raise StoreError(analysed.failure)
                for row in analysed.rows:
                    rows[row["subject"]].append(SimpleNamespace(**row))
            advance(len(batch))
    return [fold_in_memory(plan, each, group_by_day(rows[each.key])) for each in details]
