"""Where the event lies: by its design points, or else by one run of subset simulation."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from tailcast.estimators.core.failure_modes import FailureSample
from tailcast.estimators.core.limit_state import LimitState
from tailcast.estimators.core.mixture import Component, Mixture, fit_mixture
from tailcast.estimators.core.protocol import UQProblem
from tailcast.estimators.design_points.by_parts import (
    MANY_INPUTS,
    Modes,
    PartsMargin,
    modes_by_parts,
)
from tailcast.estimators.design_points.event_parts import EventParts
from tailcast.estimators.design_points.hlrf import DesignPoint, OutOfCalls
from tailcast.estimators.design_points.multistart import DesignPointSearch
from tailcast.estimators.splitting.levels import Splitting

P0 = 0.2
THIN_SPREAD = 0.4  # Beyond a far plane, failures spread about this much along its normal.


class FailureRegion(NamedTuple):
    """An importance density that covers the event, and the design points of its modes."""

    proposal: Mixture
    points: list[DesignPoint]
    search: DesignPointSearch | None = None


def mixture_at(points: list[DesignPoint]) -> Mixture:
    """A unit normal at each design point, and a thin one just beyond, where most failures lie.

    Shares go by the root of each mode's probability, since a small mode may have been misjudged.
    """
    modes = []
    for one in points:
        thin = Component(
            one.point + THIN_SPREAD / 2 * one.direction,
            one.direction[:, None],
            np.array([THIN_SPREAD]),
        )
        parts = [Component.at(one.point), thin][: 1 + one.converged]
        modes.append(Mixture(parts, np.full(len(parts), 1 / len(parts))))
    return Mixture.of(modes, np.sqrt(ndtr([-one.distance for one in points])))


def surrounding_mixture(points: list[DesignPoint]) -> Mixture:
    """Wide normals about the origin: one within the span of these points, and one all round."""
    directions = np.array([one.direction for one in points])
    _, sizes, axes = np.linalg.svd(directions, full_matrices=False)
    axes, origin = axes[sizes > 0.1 * sizes[0]].T, np.zeros(directions.shape[1])
    radius = min(one.distance for one in points)
    everywhere, within = (max(radius / math.sqrt(count), 1.0) for count in axes.shape)
    parts = [
        Component(origin, axes, np.full(axes.shape[1], within)),
        Component.at(origin)._replace(other_spread=everywhere),
    ]
    return Mixture(parts, np.full(2, 0.5))


def covering_mixture(search: DesignPointSearch) -> Mixture:
    """A mixture at the design points, and between them too if the event is curved."""
    if not search.curved:
        return mixture_at(search.points)
    share = 0.7 if search.too_many else 0.25
    return Mixture.of(
        [mixture_at(search.points), surrounding_mixture(search.points)], [1 - share, share]
    )


def half_spaces_of(failures: FailureSample) -> list[DesignPoint]:
    """For each mode of a sample, a half-space that holds most of it."""
    points = []
    for group in failures.groups():
        direction = DesignPoint.through(group.mean(axis=0)).direction
        points.append(DesignPoint(direction, float(np.quantile(group @ direction, 0.1)), False))
    return points


async def _search(
    problem: UQProblem, score: LimitState, budget: int, rng: np.random.Generator
) -> tuple[DesignPointSearch, list[Component]]:
    """The search for design points, and normals at any corners that it found."""
    assert problem.event
    dimension, parts, modes = problem.space.dimension, EventParts.of(problem), Modes([], [], [], [])
    margin = PartsMargin(score, parts, problem.event.bound, dimension, budget)
    if await margin.at(np.zeros(dimension)) <= 0:
        return DesignPointSearch(margin, rng), []
    if parts or dimension > MANY_INPUTS:
        with suppress(OutOfCalls):
            modes = await modes_by_parts(margin, rng)
    search = DesignPointSearch(margin, rng, modes.placed)
    # A corner holds far less than the half-space beyond its design point.
    await search.explore(sum(modes.probabilities) if modes.corners else None, modes.failures)
    return search, modes.corners


async def locate(
    problem: UQProblem, score: LimitState, budget: int, rng: np.random.Generator
) -> FailureRegion | None:
    """None if no failure is found within the `budget` of calls."""
    dimension, search = problem.space.dimension, None
    if problem.event and budget > 0:
        search, corners = await _search(problem, score, budget, rng)
        if any(one.converged for one in search.points) and not search.too_many:
            parts = [covering_mixture(search), *(Mixture([one], np.ones(1)) for one in corners)]
            return FailureRegion(Mixture.of(parts, np.ones(len(parts))), search.points, search)
        budget = int(search.margin.calls)
    points = search.points if search else []
    splitting = Splitting.of(problem, max(400, 8 * dimension), P0)
    levels = []
    if budget >= 2 * splitting.samples:
        levels = await splitting.run(score, rng, budget - splitting.samples)
    if not levels or not levels[-1].probability_of(splitting.goal(levels[-1])):
        return (
            FailureRegion(covering_mixture(search), points, search) if search and points else None
        )
    last, failures = await splitting.failures(levels[-1], score, rng), FailureSample(problem.space)
    states, correlation_length = last.states.points, last.family_size(last.level) / 2
    failures.add(states, np.ones(len(states)), correlation_length)
    proposal = fit_mixture(
        states, np.ones(len(states)), len(states) / correlation_length, rng, narrow=False
    )
    if search and points:
        proposal = Mixture.of(
            [proposal, covering_mixture(search)], [0.4, 0.6] if search.too_many else [0.7, 0.3]
        )
    sampled = half_spaces_of(failures)
    apart = [
        one for one in points if all(one.direction @ s.direction < math.cos(0.6) for s in sampled)
    ]
    return FailureRegion(proposal, sampled + apart, search if search and search.too_many else None)
