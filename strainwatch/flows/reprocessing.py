"""Changing history: reprocessing, and withdrawing or replacing files."""

from strainwatch.analyses.plan import Plan
from strainwatch.analyses.scope import Scope
from strainwatch.flows.pipeline import bring_up_to_date, take_new_files
from strainwatch.flows.runner import Runner
from strainwatch.flows.supervision import Outcome, supervised
from strainwatch.record.withdraw import Change, Withdrawal
from strainwatch.schemas.errors import InputError, UsageError
from strainwatch.tasks.files import look_again_at, withdraw_inputs
from strainwatch.tasks.results import mark_for_reprocessing


def reprocess_site(plan: Plan, runner: Runner, scope: Scope) -> Outcome:
    """Recompute a scope from the stored samples. No input file is read."""
    with supervised(plan, runner) as (store, outcome):
        runner.call(mark_for_reprocessing, store, scope)
        bring_up_to_date(store, plan, runner, outcome)
    return outcome


def change_inputs(plan: Plan, runner: Runner, change: Change) -> tuple[Outcome, Withdrawal]:
    """Take new files, withdraw, replace or bring back some, and publish what follows in one step."""
    mistake = None
    with supervised(plan, runner) as (store, outcome):
        if change.new is not None:
            runner.call(look_again_at, store, plan.site, change.new)
        take_new_files(store, plan, runner, outcome)
        try:
            done = runner.call(withdraw_inputs, store, plan, change)
        except (InputError, UsageError) as error:
            # A slip at the keyboard is no failed run, and the new files are taken all the same.
            mistake = error
        else:
            if any(row.is_outdated for row in done.returned):
                take_new_files(store, plan, runner, outcome)
        bring_up_to_date(store, plan, runner, outcome)
    if mistake:
        raise mistake
    return outcome, done
