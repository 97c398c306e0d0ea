"""A run's result: its last estimate, with its cost and every warning."""

from tailcast.engine.evaluation.accounting import CallAccount
from tailcast.engine.run.advice import small_batch
from tailcast.engine.run.criteria import criteria_of
from tailcast.engine.run.data_edge import data_edge
from tailcast.engine.run.progress import Tracker
from tailcast.engine.run.stopping import StopRule
from tailcast.estimators.core.protocol import Estimate
from tailcast.job.plan import Plan
from tailcast.result import Result, StoppedBy


def conclude(
    plan: Plan,
    tracker: Tracker,
    account: CallAccount,
    stopped_by: StoppedBy,
    new_calls: int,
    own_slots: int,
) -> Result:
    stop = StopRule.of(plan)
    estimate = tracker.estimate or Estimate(
        method=plan.job.method.name,
        value=None,
        std_error=None,
        interval=None,
        settled=False,
        warnings=("The job stopped before its first calls had ended. Run it again to go on.",),
    )
    failures = {"failures": account.failure_examples()} if account.failed else {}
    notes = {"input_notes": plan.space.notes_without_files} if plan.space.notes else {}
    return Result(
        converged=stop.converged(estimate, stopped_by),
        estimate=None if estimate.value is None else float(estimate.value),
        std_error=None if estimate.std_error is None else float(estimate.std_error),
        interval=estimate.interval and (float(estimate.interval[0]), float(estimate.interval[1])),
        confidence=plan.job.confidence,
        method=estimate.method,
        calls=tracker.calls,
        new_calls=new_calls,
        failed_calls=tracker.failed,
        stopped_by=stopped_by,
        warnings=[
            *stop.shortfall(estimate, tracker.calls, stopped_by),
            *account.rounded.warnings(),
            *plan.warnings,
            *estimate.warnings,
            *data_edge(plan, estimate),
            *small_batch(plan, estimate, own_slots),
            *account.failure_warnings(estimate),
        ],
        diagnostics=estimate.diagnostics | failures | notes,
        seconds=tracker.seconds,
        sensitivity=estimate.sensitivity,
        criteria=criteria_of(plan, estimate, account),
        summary=estimate.summary,
        curve=estimate.curve,
        solution=estimate.solution,
    )
