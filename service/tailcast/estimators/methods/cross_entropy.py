"""The cross-entropy method (Rubinstein and Kroese 2004) with Gaussian mixtures (Kurtz and Song
2013).

Each stage draws from q_t, sets a level that its lowest calls are below, and fits the next density
to those calls by weighted maximum likelihood:

    q_{t+1} = argmax_q sum_i 1[g(u_i) <= level] (phi(u_i) / q_t(u_i)) log q(u_i)

Once failures are common, importance sampling gives the estimate. We depart in four ways. The
weights are tempered. Components are found by splitting clusters and not by EM, and are shrunk
towards the standard normal. Scouts look for modes that the stages lost. And the last density goes
on adapting.
"""

from tailcast.estimators.core.failure_modes import FEW_MODES, FailureSample
from tailcast.estimators.core.limit_state import LimitState
from tailcast.estimators.core.mixture import Mixture
from tailcast.estimators.core.protocol import Estimates, Simulate, Stream, UQProblem, generator
from tailcast.estimators.design_points.locate import FailureRegion, with_piloted
from tailcast.estimators.design_points.missed_modes import MissedModes, find_missed_modes
from tailcast.estimators.design_points.mode_pilots import ModeMargins
from tailcast.estimators.importance.adaptive import (
    adaptive_importance,
    cross_entropy_stages,
    stage_size,
)
from tailcast.estimators.importance.caveats import with_raised_upper_end, with_search_caveats
from tailcast.estimators.methods.plain import likely_event, plain, unseen_event

TOO_MANY = (
    "The event has more ways to fail than a fitted mixture can tell apart, so the interval's upper "
    'end is only a guess. Set method.name = "importance" or "auto", which search for each.'
)


async def cross_entropy(problem: UQProblem, simulate: Simulate) -> Estimates:
    assert problem.event
    score, rng = LimitState.of(simulate, problem.sign), generator(problem.stream(Stream.SEARCH, 0))
    if counts := await likely_event(problem, score, rng, problem.calls_left(simulate) // 2):
        estimates = plain(problem, simulate, counts)
    else:
        standard = Mixture.standard(problem.space.dimension)
        proposal, failures, probability = await cross_entropy_stages(
            problem, simulate, standard, stage_size(problem)
        )
        estimates = unseen_event(problem, simulate)
        if failures:
            bound = problem.event.bound
            missed = await find_missed_modes(problem, simulate, bound, failures, probability)
            estimates = _with_missed_modes(
                problem, simulate, proposal, failures, missed, probability
            )
    async for estimate in estimates:
        yield estimate


async def _with_missed_modes(
    problem: UQProblem,
    simulate: Simulate,
    proposal: Mixture,
    failures: FailureSample,
    missed: MissedModes,
    probability: float,
) -> Estimates:
    """Importance sampling from the stages' mixture, widened to any modes that they lost."""
    if missed.modes or missed.cover:
        proposal = missed.proposal(failures)
    region, calls = FailureRegion(proposal, []), problem.calls_left(simulate) // 2
    if problem.follows_criteria:  # the stages follow only the margin that falls fastest
        score = LimitState.of(simulate, problem.sign)
        rng = generator(problem.stream(Stream.CRITERIA))
        modes = range(len(ModeMargins(problem).names))
        piloted = await with_piloted(problem, score, calls, rng, region, modes, probability)
        region = piloted or region
    many = missed.cover and not 0 < len(missed.mode_centres) <= FEW_MODES
    sampled = adaptive_importance(problem, simulate, region.proposal)
    async for estimate in with_search_caveats(problem, region, sampled):
        estimate = missed.allowed_for(estimate)
        yield with_raised_upper_end(estimate, TOO_MANY, 0.5) if many else estimate
