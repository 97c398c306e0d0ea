"""Sampling without a surrogate, from what the learner had found when it gave up."""

import itertools
import math
from contextlib import aclosing
from dataclasses import replace

import numpy as np

from tailcast.estimators.active_learning.new_modes import is_exact
from tailcast.estimators.active_learning.state import Stage, State
from tailcast.estimators.core.mixture import Mixture
from tailcast.estimators.core.protocol import Estimates
from tailcast.estimators.core.quantiles import event_at
from tailcast.estimators.design_points.cutting_planes import Evaluated
from tailcast.estimators.design_points.hlrf import DesignPoint, Margin
from tailcast.estimators.design_points.locate import FailureRegion, covering_mixture
from tailcast.estimators.design_points.multistart import DesignPointSearch
from tailcast.estimators.importance.adaptive import adaptive_importance
from tailcast.estimators.importance.caveats import with_raised_upper_end, with_search_caveats
from tailcast.estimators.importance.weighted_quantile import WeightedTail
from tailcast.estimators.methods.subset import DEFAULTS
from tailcast.job.distributions.laws import Array

STALL_CALLS, STALLED = 3000, 8  # with fewer effective terms by then, normals do not fit the event
ASTRAY = (
    "The ways to fail were sought far from this quantile, so one may be missing. Allow more "
    "calls, and subset simulation takes over."
)
FIFTHS = 14  # of the probability, down to about 1e-11


async def importance_after_learning(state: State) -> Estimates:
    """Adaptive importance sampling, from the surrogate's density and the failures' design points.

    A quantile's modes are those of the event beyond the learner's last guess. It ends with calls
    left only if it has stalled, and those calls are enough for subset simulation.
    """
    problem, simulate = state.problem, state.simulate
    calls, bound, dimension = state.training, state.bound, problem.space.dimension
    tail = None if problem.event else WeightedTail(problem)
    margin = Margin(calls.limit_state, bound, dimension, problem.calls_left(simulate) // 3)
    margin.safe = calls.points[(calls.scores > bound) & calls.own_constants]
    known, rows = _modes(state, await _confirmed_centres(state, margin))
    found = DesignPointSearch(margin, state.rng(Stage.HANDOVER), known)
    failures = [Evaluated(calls.points[row], calls.scores[row] - bound) for row in rows]
    await found.explore(tail.share if tail else None, failures)
    source = state.density.population.mixture if state.density else Mixture.standard(dimension)
    if found.points:
        source = Mixture.of([covering_mixture(found), source], [0.6, 0.4])
    located = FailureRegion(source, found.points, found)
    deadline = simulate.calls + STALL_CALLS + 40 * dimension
    levels = 1 - math.log10(tail.share) if tail else 20  # that subset simulation must afford
    event = replace(problem, event=problem.event or event_at(problem, bound))
    async with aclosing(adaptive_importance(event, simulate, source, tail)) as sampled:
        async for estimate in with_search_caveats(problem, located, sampled):
            stalled = (
                simulate.calls > deadline
                and estimate.diagnostics["effective_sample_size"] < STALLED
            )
            if tail and tail.is_far_from(bound):
                stalled = True
                estimate = with_raised_upper_end(replace(estimate, settled=False), ASTRAY, 1.0)
            yield tail.quantile(estimate) if tail else estimate
            if stalled and problem.calls_left(simulate) > levels * DEFAULTS.samples:
                return


def may_reach(scores: Array, bound: float) -> bool:
    """Whether these scores' tail leads to the bound, were it a generalised Pareto one. Each fifth
    of such a tail lies a fixed factor further out than the one before.
    """
    near, far, farthest = np.sort(scores)[len(scores) // np.array([5, 25, 125])]
    if not np.inf > near > far:
        return False
    growth = (far - farthest) / (near - far)
    return bool(farthest - (far - farthest) * np.sum(growth ** np.arange(1, FIFTHS)) <= bound)


async def _confirmed_centres(state: State, margin: Margin) -> dict[int, Array]:
    """The middles of the surrogate's modes, if a call there fails. A poor fit may invent a likely
    mode, which would take nearly all the draws, and make every hidden one seem too slight to seek.
    """
    density = state.fit.density if state.fit else None
    centres = density.population.centres() if density else {}
    if not 0 < len(centres) <= margin.calls:
        return {}
    failed = await margin(np.array([*centres.values()])) <= 0
    return dict(itertools.compress(centres.items(), failed))


def _modes(state: State, centres: dict[int, Array]) -> tuple[list[DesignPoint], list[int]]:
    """Those that are placed, and the rows of failures in those that a poor fit may misplace."""
    assert state.fit
    system, seen = state.fit.posterior.system, state.fit.observations
    known = list(state.new_modes.design_points)
    # A quantile's guess may have moved past a scout.
    rows = [
        row for row in state.exploration.failure_rows if state.training.scores[row] <= state.bound
    ]
    failed = seen.failed & state.training.own_constants[: len(seen)]  # the fit may be older
    for index, mode in enumerate(system.modes):
        failures = np.flatnonzero(np.isin(system.owners, mode) & failed)
        if index in centres and (not len(failures) or is_exact(system, seen, mode)):
            known.append(DesignPoint.through(0.95 * centres[index]))
        elif len(failures):
            rows.append(state.training.nearest_to_origin(failures.tolist()))
    return known, rows
