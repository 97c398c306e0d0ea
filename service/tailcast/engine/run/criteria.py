"""Each criterion's own probability: the event's, times the share of its failures that meet it."""

from typing import Any

import numpy as np

from tailcast.engine.evaluation.accounting import CallAccount
from tailcast.engine.evaluation.formula_backend import evaluate_formula
from tailcast.estimators.core import intervals
from tailcast.estimators.core.protocol import Estimate, Shares
from tailcast.job.criteria import Criteria
from tailcast.job.plan import Plan
from tailcast.surrogates.kernel import squared_distances
from tailcast_workers.formula import Formula


def criteria_of(plan: Plan, estimate: Estimate, account: CallAccount) -> dict[str, Any] | None:
    if not isinstance(plan.of, Criteria):
        return None
    shares = estimate.shares or _sampled_shares(plan, plan.of, estimate, account)
    value, found = estimate.value, {}
    where = {"at": estimate.curve[0]["value"]} if estimate.curve and not estimate.solution else {}
    low, high = estimate.interval or (0.0, 0.0)
    # A surrogate's own shares hold all its allowances but that for calls with no value.
    allowance = 0.0 if estimate.shares and not account.failed else _allowance(plan, estimate)
    for name in plan.of.margins:
        share, least, most = shares.get(name, (None, 0.0, 1.0))
        found[name] = {
            "estimate": value if not value else None if share is None else float(share * value),
            "interval": estimate.interval
            and (float(least * low), float(most * high + (1 - most) * allowance)),
        } | where
    return found


def _allowance(plan: Plan, estimate: Estimate) -> float:
    """The part of the upper end that sampling error does not explain. It stands for what the sample
    lacks, such as calls with no value or a missed mode, so any one criterion may hold all of it.
    """
    if not estimate.interval:
        return 0.0
    error = intervals.normal_factor(plan.job.confidence) * (estimate.std_error or 0.0)
    return max(estimate.interval[1] - (estimate.value or 0.0) - error, 0.0)


def _sampled_shares(plan: Plan, of: Criteria, estimate: Estimate, account: CallAccount) -> Shares:
    """From the method's weighted sample of failures. Where a simulator was not called at one of its
    points, the nearest failure that it was called at stands in.
    """
    if not (failures := estimate.failures) or plan.integrated or plan.job.vary:
        return {}
    points, worth = failures.whole_points, failures.effective_size
    if isinstance(plan.model, Formula):
        inputs = plan.space.to_inputs(points)
        columns = plan.space.operands(inputs) | evaluate_formula(plan, inputs)[0]
        holding = of.holding(columns, len(points))
    elif account.failing:
        called, held = map(np.array, zip(*account.failing, strict=True))
        nearest = [squared_distances(point[None], called).argmin() for point in points]
        holding, worth = held[nearest], min(worth, len(set(nearest)))
    else:
        return {}
    weights, found = failures.weights / failures.weights.sum(), {}
    without_value = float(weights @ ~holding.any(axis=1))  # any criterion may hold there
    for name, share in zip(of.margins, np.minimum(weights @ holding, 1.0).tolist(), strict=True):
        least, most = intervals.binomial(share * worth, worth, plan.job.confidence)
        found[name] = share, least, min(most + without_value, 1.0)
    return found
