"""What line and directional sampling share: each integrates one coordinate exactly, along rays."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tailcast.estimators.core.failure_modes import FailureSample
from tailcast.estimators.core.protocol import (
    Estimate,
    Simulate,
    UQProblem,
)
from tailcast.estimators.design_points.hlrf import FARTHEST
from tailcast.estimators.design_points.ray_roots import (
    CALLS_A_RAY,
    TOLERANCE,
    RayIntegrals,
    Rows,
    integrate_rays,
)
from tailcast.estimators.importance.caveats import with_raised_upper_end
from tailcast.estimators.importance.terms import TermSums
from tailcast.job.distributions.laws import Array

ROOT_ERROR = 2 * TOLERANCE  # Inexact crossings may leave this relative error in a term.
MOST_RAYS = 2048  # A block has at most this many rays.
MORE_CALLS_ADVICE = 'Allow more calls, or set method.name = "importance".'
MANY_CROSSINGS = (
    "Many rays enter and leave the event several times, and their steps may skip some of it, so "
    'the interval\'s upper end is only a guess. Check it with method.name = "subset".'
)


class RayBlock(NamedTuple):
    terms: Array
    crashed: Array
    entries: Array  # Each ray fails at this point.
    masses: Array  # These weight the `entries`, in the sample that the modes are read from.
    multiple_crossings: int


class RayTally:
    def __init__(self, problem: UQProblem) -> None:
        self._confidence, self.failures = problem.confidence, FailureSample(problem.space)
        self.failure_terms, self._crash_terms = TermSums(), TermSums()
        self._multiple_crossings = self._met = 0

    @property
    def multiple_crossings(self) -> bool:
        return self._multiple_crossings > 0.02 * self._met

    def add(self, block: RayBlock, largest: float, advice: str) -> Estimate:
        self.failure_terms.add(block.terms)
        self._crash_terms.add(block.crashed)
        self._multiple_crossings += block.multiple_crossings
        self._met += int(np.count_nonzero(block.masses))
        self.failures.add(block.entries, block.masses)
        estimate = self.failure_terms.estimate(self._confidence, largest, advice, ROOT_ERROR)
        assert estimate.interval
        low, high = estimate.interval
        high = min(high + self._crash_terms.upper(self._confidence), 1.0)
        estimate = replace(estimate, interval=(low, high), failures=self.failures)
        return (
            with_raised_upper_end(estimate, MANY_CROSSINGS, 0.5)
            if self.multiple_crossings
            else estimate
        )


async def trace_rays(
    problem: UQProblem,
    simulate: Simulate,
    rays: tuple[Array, Array],
    grid: Array,
    step: float,
    beyond: Callable[[Rows, Array], Array],
    rng: np.random.Generator,
    origin: float | None = None,
) -> tuple[RayIntegrals, Array]:
    """Search the rays, given as starts and directions, and give the points where they first fail.

    If they all start at the origin, `origin` is the margin there. With several criteria, one more
    call on each ray gives a typical failure instead.
    """
    (starts, directions), event = rays, problem.event
    assert event

    async def along(rows: Rows, distances: Array) -> Array:
        points = starts[rows] + distances[:, None] * directions[rows]
        return event.score(await simulate(points)) - event.bound

    margins = (await along(np.arange(len(grid)).repeat(grid.shape[1]), grid.ravel())).reshape(
        grid.shape
    )
    if origin is not None:
        grid, margins = np.c_[np.zeros(len(grid)), grid], np.c_[np.full(len(grid), origin), margins]
    integrals = await integrate_rays(along, grid, margins, step, beyond)
    distances = np.minimum(integrals.entries, 1e3)
    if problem.follows_criteria and len(rows := np.flatnonzero(integrals.masses)):
        # The entry shows only the first criterion on a ray, and not those that overlap it.
        within = _within(rows, distances[rows], integrals.masses[rows], beyond, rng)
        distances[rows] = np.where(await along(rows, within) <= 0, within, distances[rows])
    return integrals, starts + distances[:, None] * directions


def _within(
    rows: Rows,
    entries: Array,
    masses: Array,
    beyond: Callable[[Rows, Array], Array],
    rng: np.random.Generator,
) -> Array:
    """A random distance on each ray, within the stretch from its entry that holds its mass."""
    tails = beyond(rows, entries)
    left = tails - rng.random(len(rows)) * np.minimum(masses, tails)
    near, far = entries, entries + FARTHEST
    while (far - near).max() > TOLERANCE:
        short = beyond(rows, middle := (near + far) / 2) > left
        near, far = np.where(short, middle, near), np.where(short, far, middle)
    return far


def calls_a_ray(problem: UQProblem, nodes: int) -> int:
    return nodes + CALLS_A_RAY + problem.follows_criteria


def block_sizes(first: int, largest: int) -> Iterator[int]:
    done = 0
    while True:
        yield (size := min(max(first, done // 10), largest))
        done += size
