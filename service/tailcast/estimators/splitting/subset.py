"""Subset simulation (Au and Beck 2001), as independent replicates that share one ladder.

A pilot places each level so that a share p0 of the states goes on, and tunes the kernel. Later
replicates reuse its levels and angles. They are therefore exactly unbiased, which adaptive runs
are not, and their cost is known before they start.
"""

import itertools
import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from tailcast.estimators.averaging.mc import Draw, draws, monte_carlo
from tailcast.estimators.averaging.tallies import Counts
from tailcast.estimators.base import Estimates, Problem, Simulate, Unit, generator
from tailcast.estimators.splitting.chains import tuned, walk_all
from tailcast.estimators.splitting.pool import Level, Pool
from tailcast.job.event import Event
from tailcast.job.laws import Array

FEWEST_LEVELS_CAP = 32
SMALLEST_PROBABILITY = 1e-30  # the cap lets a ladder with any p0 get this far
FIRST_SAMPLE, PILOTS, REPLICATES, PLAIN = range(4)  # random streams


class Rung(NamedTuple):
    level: float
    angle: float


def next_level(scores: Array, p0: float) -> float | None:
    """The level that keeps nearest to a share p0 of the scores, with tied ones kept together.

    None when no level keeps some scores and drops others.
    """
    ordered = np.sort(scores)
    wanted = min(max(round(p0 * len(scores)), 1), len(scores) - 1)
    cut = min(math.inf, float(ordered[wanted]))  # NaN, a failed call, sorts last
    levels = (math.nextafter(cut, -math.inf), cut) if cut > -math.inf else (cut,)
    kept = {level: np.count_nonzero(scores <= level) for level in levels}
    useful = [level for level in levels if 0 < kept[level] < len(scores)]
    return min(useful, key=lambda level: abs(math.log(kept[level] / wanted)), default=None)


def next_angle(last: Level, probability: float) -> float:
    """The last level's tuned angle, narrowed as the region moves out from the origin."""

    def distance(p: float) -> float:
        return math.hypot(ndtri(min(p, 0.5)), 1.0)

    if last.angle is None:
        return min(1.3 / distance(probability), math.pi / 2)
    return tuned(last.angle, last.acceptance) * distance(last.probability) / distance(probability)


@dataclass(frozen=True)
class Splitting:
    problem: Problem
    event: Event
    samples: int
    p0: float

    @property
    def calls_a_level(self) -> int:
        return self.samples - max(round(self.p0 * self.samples), 1)

    @property
    def max_levels(self) -> int:
        return max(FEWEST_LEVELS_CAP, math.ceil(math.log(SMALLEST_PROBABILITY, self.p0)))

    async def score(self, simulate: Simulate, points: Array) -> Array:
        return self.event.score(await simulate(points))

    async def sample(self, rng: np.random.Generator, simulate: Simulate) -> Level:
        points = rng.standard_normal((self.samples, self.problem.space.dimension))
        return Level.first(points, await self.score(simulate, points))

    async def descend(
        self, above: Level, rung: Rung, rng: np.random.Generator, simulate: Simulate
    ) -> Level:
        starts = above.states.take(above.states.scores <= rung.level)
        score, calls = partial(self.score, simulate), self.calls_a_level
        visited, accepted, failed = await walk_all(
            starts, rung.level, rung.angle, calls, score, rng, together=simulate.vectorized
        )
        probability = above.probability_of(rung.level)
        return Level(rung.level, probability, visited, calls, failed, rung.angle, accepted / calls)

    def next_rung(self, last: Level) -> Rung | None:
        """None when another level would not pay, or when the scores give no direction."""
        scores = last.states.scores
        events = np.count_nonzero(scores <= self.event.bound)
        level = next_level(scores, self.p0)
        if level is None or events >= self.p0 * len(scores) / 3:
            return None
        if events == np.count_nonzero(scores <= level):
            return None
        return Rung(level, next_angle(last, last.probability_of(level)))

    async def replicate(self, ladder: list[Rung], index: int, simulate: Simulate) -> list[Level]:
        rng = generator(self.problem.stream(REPLICATES, index))
        run = [await self.sample(rng, simulate)]
        for rung in ladder:
            if not run[-1].probability_of(rung.level):
                break  # it died out, and counts as an estimate of zero
            run.append(await self.descend(run[-1], rung, rng, simulate))
        return run


async def _first_points(draw: Draw, simulate: Simulate) -> tuple[Array, Array]:
    points = np.concatenate(list(draw))
    return points, await simulate(points)


async def subset(
    problem: Problem, simulate: Simulate, samples: int = 1000, p0: float = 0.1, auto: bool = False
) -> Estimates:
    """With `auto`, plain sampling takes over whenever levels cannot help, and says so."""
    assert problem.event
    method = Splitting(problem, problem.event, samples, p0)

    def affordable(calls: int) -> int:
        return (problem.max_calls - simulate.calls) // calls

    # The first level is plain sampling, so a likely event may stop the job within it.
    counts, parts = Counts(), []
    first = draws(problem, min(samples, problem.max_calls), FIRST_SAMPLE)
    async for part in simulate.in_order(Unit(d.count, partial(_first_points, d)) for d in first):
        parts.append(part)
        counts += Counts.of(method.event, part[1])
        yield counts.estimate(problem.confidence)
    if counts.calls < samples:
        return
    points, values = (np.concatenate(column) for column in zip(*parts, strict=True))

    # Pilots, until one meets the event. One that is stuck on a plateau is followed by a fresh one.
    pilots = [[Level.first(points, method.event.score(values))]]
    rng = generator(problem.stream(PILOTS))
    while True:
        pool, pilot = Pool(method.event, problem.confidence, pilots), pilots[-1]
        rung = method.next_rung(pilot[-1])
        capped = sum(map(len, pilots)) > method.max_levels
        if pool.seen and (capped or not rung):
            break
        if capped or not affordable(method.calls_a_level if rung else samples):
            if auto and not pool.split:
                break
            yield replace(pool.estimate(), complete=capped)
            return
        yield pool.estimate()
        if rung:
            pilot.append(await method.descend(pilot[-1], rung, rng, simulate))
        else:
            pilots.append([await method.sample(rng, simulate)])
    yield pool.estimate()

    if not pool.split:
        curve = pool.estimate().diagnostics
        async for estimate in monte_carlo(problem, simulate, pool.independent, PLAIN):
            yield replace(estimate, diagnostics=curve | estimate.diagnostics)
        return

    ladder = [Rung(at.level, tuned(at.angle or 0.0, at.acceptance)) for at in pilot[1:]]
    cost, indices = samples + len(ladder) * method.calls_a_level, itertools.count()
    while count := affordable(cost):  # a replicate that dies out leaves calls for another
        chosen = itertools.islice(indices, count)
        async for run in simulate.in_order(
            Unit(cost, partial(method.replicate, ladder, index)) for index in chosen
        ):
            pool.add(run)
            yield pool.estimate()
