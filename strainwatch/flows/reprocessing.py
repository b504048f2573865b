"""Changing history: reprocessing, and withdrawing or replacing files."""

from collections.abc import Callable

from sqlalchemy import Row

from strainwatch.analyses.plan import Plan
from strainwatch.analyses.scope import Scope, mark_history
from strainwatch.flows.pipeline import bring_up_to_date, take_new_files
from strainwatch.flows.runner import Runner
from strainwatch.flows.supervision import Outcome, supervised
from strainwatch.schemas.errors import InputError, UsageError
from strainwatch.store.store import Store


def reprocess_site(plan: Plan, runner: Runner, scope: Scope) -> Outcome:
    """From the stored samples; no input file is read."""
    with supervised(plan, runner) as (store, outcome):
        runner.call(mark_history, store, scope)
        bring_up_to_date(store, plan, runner, outcome)
    return outcome


def change_inputs(
    plan: Plan, runner: Runner, change: Callable[[Store], list[Row]]
) -> tuple[Outcome, list[Row]]:
    """Take new files, withdraw or replace some, and publish what follows in one step."""
    mistake = None
    with supervised(plan, runner) as (store, outcome):
        take_new_files(store, plan, runner, outcome)
        try:
            withdrawn = change(store)
        except (InputError, UsageError) as error:
            # A slip at the keyboard is no failed run, and the new files are taken all the same.
            mistake = error
        bring_up_to_date(store, plan, runner, outcome)
    if mistake:
        raise mistake
    return outcome, withdrawn
