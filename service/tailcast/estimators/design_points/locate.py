"""Where the event lies: by its design points, or else by subset simulation."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from tailcast.estimators.core.failure_modes import POINTS_KEPT, FailureSample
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
from tailcast.estimators.design_points.hlrf import DesignPoint, OutOfCalls, is_known
from tailcast.estimators.design_points.mode_pilots import (
    SAMPLES,
    ModeMargins,
    pilot_modes,
    splitting_of,
)
from tailcast.estimators.design_points.multistart import DesignPointSearch
from tailcast.estimators.splitting.levels import Splitting
from tailcast.job.distributions.laws import Array

P0 = 0.2
THIN_SPREAD = 0.4  # Beyond a far plane, failures spread about this much along its normal.


class FailureRegion(NamedTuple):
    """An importance density that covers the event, and the design points of its modes."""

    proposal: Mixture
    points: list[DesignPoint]
    search: DesignPointSearch | None = None
    unmeasured: Mapping[str, float] = {}  # criteria that the density may not reach
    piloted: Sequence[tuple[DesignPoint, float]] = ()  # half-spaces, with what pilots found in each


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
    return [_half_space(group) for group in failures.groups()]


def _half_space(points: Array) -> DesignPoint:
    direction = DesignPoint.through(points.mean(axis=0)).direction
    return DesignPoint(direction, float(np.quantile(points @ direction, 0.1)), False)


async def _search(
    problem: UQProblem, score: LimitState, budget: int, rng: np.random.Generator
) -> tuple[DesignPointSearch, Modes]:
    """The search for design points, and what the event's parts showed."""
    assert problem.event
    dimension, parts = problem.space.dimension, EventParts.of(problem)
    margin = PartsMargin(score, parts, problem.event.bound, dimension, budget)
    modes = Modes.unmet(margin.modes)
    if await margin.at(np.zeros(dimension)) <= 0:
        return DesignPointSearch(margin, rng), modes
    if parts or dimension > MANY_INPUTS:
        with suppress(OutOfCalls):
            modes = await modes_by_parts(margin, rng)
    search = DesignPointSearch(margin, rng, modes.placed)
    # A corner holds far less than the half-space beyond its design point.
    await search.explore(sum(modes.probabilities) if modes.corners else None, modes.failures)
    # Parts that are taken together show no mode of their own.
    return search, modes if parts and not parts.together else modes._replace(lost=[])


async def locate(
    problem: UQProblem, score: LimitState, budget: int, rng: np.random.Generator
) -> FailureRegion | None:
    """None if no failure is found within the `budget` of calls."""
    if not (problem.event and budget > 0):
        return await _by_levels(problem, score, budget, rng, None)
    search, modes = await _search(problem, score, budget, rng)
    budget, region = int(search.margin.calls), None
    if any(one.converged for one in search.points) and not search.too_many:
        parts = [covering_mixture(search), *(Mixture([one], np.ones(1)) for one in modes.corners)]
        region = FailureRegion(Mixture.of(parts, np.ones(len(parts))), search.points, search)
    if not problem.quantity.fails_if:
        return region or await _by_levels(problem, score, budget, rng, search)
    margins = ModeMargins(problem)
    if problem.follows_criteria and (modes.lost or not region) and budget >= 2 * SAMPLES:
        lost = modes.lost if region else range(len(margins.names))
        # Either figure may be far too high, which would end the pilots early.
        known = min(search.probability, sum(modes.probabilities) or 1.0) if region else 0.0
        if not region and search.points:
            region = FailureRegion(covering_mixture(search), search.points, search)
        return await with_piloted(problem, score, budget, rng, region, lost, known)
    region = region or await _by_levels(problem, score, budget, rng, search)
    # Levels on the least margin follow a mode only if it is alone.
    unmeasured = margins.allowances(modes.lost if margins.names[1:] else ())
    return region and region._replace(unmeasured=unmeasured)


async def with_piloted(
    problem: UQProblem,
    score: LimitState,
    budget: int,
    rng: np.random.Generator,
    region: FailureRegion | None,
    modes: Sequence[int],
    known: float,
) -> FailureRegion | None:
    """The region, whose probability is about `known`, and these modes, each by its own levels."""
    margins = ModeMargins(problem)
    if budget < 2 * SAMPLES:
        return region and region._replace(unmeasured=margins.allowances(modes))
    splitting = splitting_of(problem)
    calls = max(budget - len(modes) * splitting.calls_a_level, budget // 2)
    pilots = await pilot_modes(problem, score, modes, calls, rng, known)
    spare = (budget - calls) // splitting.calls_a_level
    mixtures, piloted = [], []
    for count, pilot in enumerate(one for one in pilots if one.probability):
        last = pilot.levels[-1]
        if count < spare:
            last = await splitting.failures(last, pilot.score, rng)
        failures, states = FailureSample(problem.space), last.within(0.0)
        failures.add(states, np.ones(len(states)), last.family_size(0.0) / 2)
        for group in failures.groups():
            share, weights = len(group) / POINTS_KEPT, np.ones(len(group))
            mixtures.append(fit_mixture(group, weights, share * failures.effective_size, rng))
            piloted.append((_half_space(group), share * pilot.probability))
    points, chances = list(region.points) if region else [], [mass for _, mass in piloted]
    for point, _ in piloted:
        points += [point] * (not is_known(point.point, points))
    if region:
        mixtures.append(region.proposal)
        chances.append(known or sum(chances) or 1.0)
    if not mixtures:
        return None
    unmeasured = margins.allowances(pilot.mode for pilot in pilots if pilot.unmeasured)
    proposal = Mixture.of(mixtures, np.sqrt(chances))
    return FailureRegion(proposal, points, region and region.search, unmeasured, piloted)


async def _by_levels(
    problem: UQProblem,
    score: LimitState,
    budget: int,
    rng: np.random.Generator,
    search: DesignPointSearch | None,
) -> FailureRegion | None:
    points = search.points if search else []
    splitting = Splitting.of(problem, max(400, 8 * problem.space.dimension), P0)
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
