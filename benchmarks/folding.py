"""The fold of a whole history: within the commit, or ahead of it on two of Dask's processes."""

import time
from functools import partial
from pathlib import Path

from distributed import Client

from benchmarks.processes import Row, faster, medians
from strainwatch.analyses.analyse import analyse_batch, stage_results
from strainwatch.analyses.folding import Folded, fold_ahead, folds_due
from strainwatch.analyses.plan import SiteData
from strainwatch.analyses.publish import publish
from strainwatch.analyses.registry import load_plan
from strainwatch.analyses.staleness import all_work
from strainwatch.store.store import lock_store


def measure(site: Path) -> Row:
    """The first segment is counted again each time, as after a late file, and all the rest is folded."""
    plan = load_plan(site)
    cluster = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        lock_store(plan.site) as store,
        Client(**cluster, dashboard_address=None, scheduler_kwargs=scheduler) as client,
    ):
        work = all_work(store, list(plan.subjects.values()))

        def fold_s(is_ahead: bool) -> float:
            stage_results(store, analyse_batch(plan, work[:1]))
            start, ahead = time.perf_counter(), list[Folded]()
            if is_ahead:
                batches = [[each] for each in folds_due(store, plan)]
                done = client.gather(client.map(partial(fold_ahead, plan), batches, pure=False))
                ahead = [each for batch in done for each in batch]
                assert len(ahead) == len(plan.subjects)
            with store.writing() as connection:
                publish(SiteData(connection, store.folder, plan), ahead)
            return time.perf_counter() - start

        fold_s(True)
        took = medians({"ahead": partial(fold_s, True), "within": partial(fold_s, False)}, runs=3)
    folded = f"Joining and saving that year's results for {len(plan.subjects)} details, on Dask"
    return faster(folded, took["ahead"], "in one process", took["within"])
