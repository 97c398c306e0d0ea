"""Directional sampling, or directional simulation (Bjerager 1988).

A standard normal point is r a, with a uniform on the sphere, and r^2 chi-squared with d degrees of
freedom. The radius is integrated exactly, between the roots of g along each ray:

    P = E_a[ Prob(g(r a) <= 0 | a) ]

It needs no design point, but in many dimensions few directions meet a far event. We take the
directions from random orthonormal frames, and bracket the roots on a randomly shifted grid.
"""

import itertools
import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import chdtrc, chdtri

from tailcast.estimators.core.limit_state import LimitState
from tailcast.estimators.core.protocol import (
    Estimates,
    Simulate,
    Stream,
    Unit,
    UQProblem,
    affordable,
    generator,
)
from tailcast.estimators.importance.rays import (
    MORE_CALLS_ADVICE,
    MOST_RAYS,
    RayBlock,
    RayTally,
    block_sizes,
    calls_a_ray,
    trace_rays,
)
from tailcast.estimators.methods.plain import likely_event, plain, unseen_event

RADIAL_STEP = 1.0
MAX_RAYS_WITHOUT_FAILURE = 20_000  # After this many, plain calls give an upper bound.


@dataclass(frozen=True)
class Radii:
    """The stretch of each ray that is searched. Beyond it lies too little probability to matter."""

    nearest: float
    nodes: int

    @classmethod
    def of(cls, dimension: int, probability: float, entry: float) -> "Radii":
        farthest = math.sqrt(chdtri(dimension, 1e-3 * probability or 1e-15))
        nearest = max(min(entry - 1.5, farthest - 3), math.sqrt(chdtri(dimension, 1 - 1e-12)))
        return cls(nearest, math.ceil((farthest - nearest) / RADIAL_STEP + 0.5))


async def _frames(
    problem: UQProblem, radii: Radii, origin: float, index: int, count: int, simulate: Simulate
) -> RayBlock:
    """A term is the mean over both senses of the axes of a random orthonormal frame."""
    rng, dimension = generator(problem.stream(Stream.RAYS, index)), problem.space.dimension
    frames = np.linalg.qr(rng.standard_normal((count, dimension, dimension)))[0].transpose(0, 2, 1)
    directions = np.hstack([frames, -frames]).reshape(-1, dimension)
    grid = radii.nearest + RADIAL_STEP * (np.arange(radii.nodes) + rng.random((len(directions), 1)))
    integrals, entries = await trace_rays(
        problem,
        simulate,
        (0 * directions, directions),
        grid,
        RADIAL_STEP,
        lambda _, radius: chdtrc(dimension, np.maximum(radius, 0) ** 2),
        rng,
        origin,
    )
    terms, crashed = (part.reshape(count, -1).mean(axis=1) for part in integrals[:2])
    return RayBlock(terms, crashed, entries, integrals.masses, integrals.multiple_crossings)


async def directional(problem: UQProblem, simulate: Simulate) -> Estimates:
    """Each stage searches only the radii that the earlier stages showed to matter."""
    assert problem.event
    dimension, rng = problem.space.dimension, generator(problem.stream(Stream.SEARCH))
    score, tally = LimitState.of(simulate, problem.sign), RayTally(problem)
    if not (counts := await likely_event(problem, score, rng, problem.calls_left(simulate) // 2)):
        origin = float((await score(np.zeros((1, dimension))))[0] - problem.event.bound)
        blocks = enumerate(
            block_sizes(max(8 // dimension, 1), max(MOST_RAYS // (2 * dimension), 1))
        )
        advice = f"Few directions meet the event's nearest part. {MORE_CALLS_ADVICE}"
        while (
            tally.failure_terms.count * 2 * dimension < MAX_RAYS_WITHOUT_FAILURE or tally.failures
        ):
            entry = np.linalg.norm(tally.failures.points, axis=1).min() if tally.failures else 0.0
            radii = Radii.of(dimension, tally.failure_terms.mean if tally.failures else 0.0, entry)
            cost = 2 * dimension * calls_a_ray(problem, radii.nodes)
            before = tally.failure_terms.count
            units = (
                Unit(cost * size, partial(_frames, problem, radii, origin, index, size))
                for index, size in itertools.islice(blocks, 8 if before else 2)
            )
            async for block in affordable(problem, simulate, units):
                yield tally.add(block, 1.0, advice)
            if tally.failure_terms.count == before:
                break
    if not tally.failures:
        rest = plain(problem, simulate, counts) if counts else unseen_event(problem, simulate)
        async for estimate in rest:
            yield estimate
