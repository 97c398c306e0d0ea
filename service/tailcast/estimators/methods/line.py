"""Line sampling (Koutsourelakis, Pradlwarter and Schuëller 2004).

Random lines run parallel to an important direction a, from normal points v in the plane across it.
The probability along each line is exact, given the roots of g on it:

    P = E_v[ integral of 1[g(v + t a) <= 0] phi(t) dt ]

The usual method has one direction and one root. We use the direction of every design point, count a
point only for the mode whose half-space it is deepest in, and allow several roots on a line.
"""

from functools import partial

import numpy as np
from scipy.special import ndtr

from tailcast.estimators.core.protocol import (
    Estimates,
    Simulate,
    Stream,
    Unit,
    UQProblem,
    affordable,
    generator,
)
from tailcast.estimators.design_points.hlrf import DesignPoint
from tailcast.estimators.design_points.locate import FailureRegion
from tailcast.estimators.design_points.scouts import UNMEASURED_SHARE
from tailcast.estimators.importance.caveats import with_raised_upper_end
from tailcast.estimators.importance.rays import (
    MORE_CALLS_ADVICE,
    MOST_RAYS,
    RayBlock,
    RayTally,
    block_sizes,
    calls_a_ray,
    trace_rays,
)
from tailcast.estimators.methods.importance import from_design_points
from tailcast.estimators.methods.plain import plain
from tailcast.job.distributions.laws import Array

LINE_STEP, LINE_NODES = 1.5, 5
CURVED_BOUNDARY = (
    "The boundary bends round the origin between its design points. Lines seldom meet those parts, "
    'so the interval\'s upper end is only a guess. Set method.name = "importance" or "auto".'
)


async def _lines(
    problem: UQProblem,
    modes: list[DesignPoint],
    shares: Array,
    index: int,
    count: int,
    simulate: Simulate,
) -> RayBlock:
    """Each line is parallel to one mode's direction, and counts only where that mode is nearest."""
    rng = generator(problem.stream(Stream.RAYS, index))
    normals, distances = (
        np.array([m.direction for m in modes]),
        np.array([m.distance for m in modes]),
    )
    chosen = rng.choice(len(modes), count, p=shares)
    directions, starts = normals[chosen], rng.standard_normal((count, normals.shape[1]))
    starts -= (starts * directions).sum(axis=1, keepdims=True) * directions
    advantages = starts @ normals.T - distances + distances[chosen, None]
    takeovers = advantages / np.maximum(1 - directions @ normals.T, 1e-9)
    takeovers[np.arange(count), chosen] = -np.inf
    nearest_from = takeovers.max(axis=1)
    offsets = np.arange(LINE_NODES) - LINE_NODES / 2 + rng.random((count, 1))
    integrals, entries = await trace_rays(
        problem,
        simulate,
        (starts, directions),
        distances[chosen, None] + LINE_STEP * offsets,
        LINE_STEP,
        lambda rows, t: ndtr(-np.maximum(t, nearest_from[rows])),
        rng,
    )
    terms = integrals.masses / shares[chosen]
    return RayBlock(
        terms, integrals.crashed / shares[chosen], entries, terms, integrals.multiple_crossings
    )


def line(problem: UQProblem, simulate: Simulate) -> Estimates:
    """Each line picks its design point at random, mostly by that point's probability."""

    async def along_lines(region: FailureRegion) -> Estimates:
        modes, curved = region.points, region.search and region.search.curved
        shares = ndtr([-mode.distance for mode in modes])
        shares = 0.9 * shares / shares.sum() + 0.1 / len(modes)
        units = (
            Unit(
                calls_a_ray(problem, LINE_NODES) * size,
                partial(_lines, problem, modes, shares, i, size),
            )
            for i, size in enumerate(block_sizes(10, MOST_RAYS))
        )
        tally = RayTally(problem)
        async for block in affordable(problem, simulate, units):
            estimate = tally.add(
                block, 1 / shares.min(), f"The boundary is far from flat. {MORE_CALLS_ADVICE}"
            )
            yield (
                with_raised_upper_end(estimate, CURVED_BOUNDARY, UNMEASURED_SHARE)
                if curved
                else estimate
            )
        if not tally.failure_terms.count:
            async for estimate in plain(problem, simulate):
                yield estimate

    return from_design_points(problem, simulate, along_lines)
