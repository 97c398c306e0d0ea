"""Importance sampling from a mixture of normals at the event's design points.

    P = (1/n) sum_i 1[g(u_i) <= 0] phi(u_i) / q(u_i),    u_i ~ q

The usual density q is a unit normal at FORM's design point. We put one at every design point that
scouts find, add a defensive share of the inputs' own law (Hesterberg 1995), and refit the mixture
to the failures as they come in.
"""

from collections.abc import Callable

from tailcast.estimators.core.limit_state import LimitState
from tailcast.estimators.core.protocol import (
    Estimates,
    Simulate,
    Stream,
    UQProblem,
    generator,
)
from tailcast.estimators.design_points.event_parts import with_margins
from tailcast.estimators.design_points.locate import FailureRegion, locate
from tailcast.estimators.importance.adaptive import adaptive_importance
from tailcast.estimators.importance.caveats import with_search_caveats
from tailcast.estimators.methods.plain import likely_event, plain, unseen_event


async def from_design_points(
    problem: UQProblem, simulate: Simulate, sample: Callable[[FailureRegion], Estimates]
) -> Estimates:
    """Find the event with at most half of the calls, and `sample` it there."""
    score, rng = LimitState.of(simulate, problem.sign), generator(problem.stream(Stream.SEARCH))
    if counts := await likely_event(problem, score, rng, problem.calls_left(simulate) // 2):
        estimates = plain(problem, simulate, counts)
    elif region := await locate(problem, score, problem.calls_left(simulate) // 2, rng):
        estimates = with_search_caveats(problem, region, sample(region))
    else:
        estimates = unseen_event(problem, simulate)
    async for estimate in estimates:
        yield estimate


def importance(problem: UQProblem, simulate: Simulate) -> Estimates:
    """`adaptive_importance`, from the mixture that the search for design points gives."""
    problem, simulate = with_margins(problem, simulate)
    return from_design_points(
        problem, simulate, lambda at: adaptive_importance(problem, simulate, at.proposal)
    )
