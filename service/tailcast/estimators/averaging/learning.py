"""Learns a proposal, from the model or from a cheap one. Its calls are not averaged."""

from collections.abc import Awaitable, Callable

import numpy as np

from tailcast.estimators.averaging.axes import Axes
from tailcast.estimators.averaging.proposals import NormalMixture, fit_mixture
from tailcast.estimators.base import Problem, generator
from tailcast.estimators.splitting.chains import walk_all
from tailcast.estimators.splitting.pool import Level
from tailcast.estimators.splitting.subset import FEWEST_LEVELS_CAP, next_angle, next_level
from tailcast.job.laws import Array

Model = Callable[[Array], Awaitable[Array]]
LEARNING = 9  # its random stream
P0 = 0.2


async def learn_proposal(
    problem: Problem,
    axes: Axes,
    model: Model,
    together: bool,
    samples: int,
    budget: int,
    defensive: float,
) -> NormalMixture | None:
    """None when the model shows nothing better than the inputs' own law."""
    rng = generator(problem.stream(LEARNING))
    if budget < 2 * samples or not problem.space.dimension:
        return None
    if problem.quantity.kind in ("probability", "quantile"):
        points = await _tail_points(problem, model, together, samples, budget, rng)
        if points is None:
            return None
        # Chains repeat themselves, so their states are worth fewer independent ones.
        return fit_mixture(
            axes.from_points(points), np.ones(len(points)), len(points) / 4, defensive, rng
        )
    return await _adapted(problem, axes, model, samples, min(budget // samples, 3), defensive, rng)


async def _tail_points(
    problem: Problem,
    model: Model,
    together: bool,
    samples: int,
    budget: int,
    rng: np.random.Generator,
) -> Array | None:
    """States in the event, or beyond the quantile, by one run of subset simulation."""
    sign, share = (problem.event.sign, 0.0) if problem.event else problem.tail
    bound = problem.event.bound if problem.event else -np.inf

    async def score(points: Array) -> Array:
        return sign * await model(points)

    points = rng.standard_normal((samples, problem.space.dimension))
    at = Level.first(points, await score(points))
    for spent in range(1, 3 * FEWEST_LEVELS_CAP):
        scores = at.states.scores
        if share >= P0 * at.probability:
            bound = np.sort(scores)[int(min(share / at.probability, 0.5) * len(scores))]
        level = next_level(scores, P0)
        if level is None or np.mean(scores <= bound) >= P0 or (spent + 1) * samples > budget:
            break
        starts, probability = at.states.take(scores <= level), at.probability_of(level)
        angle, calls = next_angle(at, probability), samples - len(starts.scores)
        walk = await walk_all(starts, level, angle, calls, score, rng, together)
        at = Level(
            level, probability, walk.visited, calls, walk.failed, angle, walk.accepted / calls
        )
    inside = at.states.scores <= bound
    return at.states.points[inside] if np.count_nonzero(inside) >= 5 else None


async def _adapted(
    problem: Problem,
    axes: Axes,
    model: Model,
    samples: int,
    rounds: int,
    defensive: float,
    rng: np.random.Generator,
) -> NormalMixture | None:
    """Fit to |g| times the density a few times, and keep the fit if it lowers the variance."""
    proposal: NormalMixture | None = None
    seen = []
    for _ in range(rounds):
        v = rng.standard_normal((samples, problem.space.dimension))
        weights = np.exp(proposal.move(v, rng.random(samples))) if proposal else np.ones(samples)
        values = await model(axes.to_points(v))
        good = np.isfinite(values)
        v, weights, values = v[good], weights[good], values[good]
        if problem.quantity.kind == "variance" and good.any():
            values = (values - np.average(values, weights=weights)) ** 2
        seen.append((proposal, weights, values))
        target = weights * np.abs(values)
        if not target.any():
            return None
        proposal = fit_mixture(v, target, target.sum() ** 2 / (target @ target), defensive, rng)
    last, weights, values = seen[-1]
    plain = np.mean(weights * (values - np.average(values, weights=weights)) ** 2)
    return last if np.var(weights * values) < plain else None
