"""Crude Monte Carlo: the average of independent calls."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from operator import methodcaller
from typing import Any

import numpy as np

from tailcast.estimators.averaging.tallies import Counts, Moments
from tailcast.estimators.base import Estimates, Problem, Simulate, Unit, generator
from tailcast.job.laws import Array

FIRST_DRAW = 10
GROWTH = 1 / 32  # the stop rule is checked this often, so it is overshot by no more
BLOCK_NUMBERS = 2**16  # random numbers mapped together: about what a core's cache holds
DRAW_NUMBERS = 2**23


@dataclass(frozen=True)
class Draw:
    """The first `count` of `size` normal points, in blocks. A smaller count changes no point."""

    stream: np.random.SeedSequence
    dimension: int
    size: int
    count: int

    def __iter__(self) -> Iterator[Array]:
        rng = generator(self.stream)
        block = max(BLOCK_NUMBERS // max(self.dimension, 2), 4096)
        for start in range(0, self.count, block):
            shape = self.dimension, min(block, self.size - start)
            yield rng.standard_normal(shape).T[: self.count - start]


def draws(problem: Problem, calls: int, stream: int = 0, after: int = 0) -> Iterator[Draw]:
    """Draws that add up to `calls` points. Their sizes grow from what `after` calls deserve."""
    dimension = problem.space.dimension
    largest = max(DRAW_NUMBERS // max(dimension, 4), FIRST_DRAW)
    done = 0
    for index in itertools.count():
        if done >= calls:
            return
        size = min(max(int((after + done) * GROWTH), FIRST_DRAW), largest)
        yield Draw(problem.stream(stream, index), dimension, size, min(size, calls - done))
        done += size


async def monte_carlo(
    problem: Problem, simulate: Simulate, start: Counts | None = None, stream: int = 0
) -> Estimates:
    """`start` holds independent calls that were made already, from another stream."""
    tally: Any = start or (Counts() if problem.event else Moments())
    summary = partial(Counts.of, problem.event) if problem.event else Moments.of
    planned = draws(problem, problem.max_calls - simulate.calls, stream, after=simulate.calls)
    units = (Unit(draw.count, methodcaller("summarise", draw, summary)) for draw in planned)
    async for parts in simulate.in_order(units):
        tally = sum(parts, tally)
        yield tally.estimate(problem.confidence)
