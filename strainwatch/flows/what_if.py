"""Recounting history under other settings, in memory. The store is only read."""

from collections import defaultdict
from types import SimpleNamespace
from typing import Any

import numpy as np

from strainwatch.analyses.analyse import Analysed, analyse_segments
from strainwatch.analyses.details.fold import fold_days
from strainwatch.analyses.plan import Plan
from strainwatch.analyses.publish import group_by_day
from strainwatch.analyses.staleness import Work, all_work
from strainwatch.analyses.subject import DetailSubject
from strainwatch.fatigue.fold import Fold
from strainwatch.fatigue.tally import POINT, Tally, open_cycles, weigh
from strainwatch.flows.batches import work_batches
from strainwatch.flows.progress import progress
from strainwatch.flows.runner import Runner
from strainwatch.results.status import refuse_wrong_units
from strainwatch.schemas.errors import StoreError
from strainwatch.store.store import open_store


def what_if(plan: Plan, runner: Runner, details: list[DetailSubject]) -> dict[str, Tally | None]:
    """Each detail's sums over the whole record; None where it has no valid sample."""
    with open_store(plan.site) as store:
        with store.reading() as connection:
            refuse_wrong_units(connection, plan.site)
        work = all_work(store, details)
    rows: dict[str, list[Any]] = defaultdict(list)
    with progress("Counting segments", len(work)) as advance:
        for batch in runner.map(_analyse_in_memory, plan, work_batches(work, runner.workers)):
            for analysed in batch:
                if analysed.failure:
                    raise StoreError(analysed.failure)
                for row in analysed.rows:
                    rows[row["subject"]].append(SimpleNamespace(**row))
            advance(len(batch))
    return {subject.name: _total(plan, subject, rows[subject.key]) for subject in details}


def _analyse_in_memory(plan: Plan, batch: list[Work]) -> list[Analysed]:
    return analyse_segments(plan, batch, writes=False)


def _total(plan: Plan, subject: DetailSubject, rows: list[Any]) -> Tally | None:
    if not any(row.samples for row in rows):
        return None
    fold = Fold(np.empty(0, POINT), subject.gate_mpa, subject.recipe.breaks_ns)
    no_steps = np.empty(0, np.int64)
    tallies = [
        Tally.from_row(SimpleNamespace(**entry))
        for _, entries in fold_days(subject, fold, group_by_day(rows), no_steps)
        for entry in entries
    ]
    provisional = open_cycles(
        fold.residue, plan.site.details[subject.name].residue, subject.gate_mpa
    )
    return Tally.total(
        [*tallies, Tally.of(weigh(provisional, subject.rule, None, no_steps), subject.rule)]
    )
