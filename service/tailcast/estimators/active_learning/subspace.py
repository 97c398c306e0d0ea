"""For a model with many inputs: the few directions in which the learner works.

    u = B v + (I - B B') xi

The learner picks v. The rest, xi, is drawn afresh for each call, so u is still standard normal, and
whatever the basis B leaves out is noise, which the audit measures. A poor basis costs calls, and
adds no bias. Scouts go far out across B, to look for a way to fail that it would hide.
"""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from tailcast.estimators.active_learning.report import UNSCOUTED, not_ruled_out
from tailcast.estimators.active_learning.settings import SCOUTS, SUBSPACE
from tailcast.estimators.core.limit_state import LimitState
from tailcast.estimators.core.protocol import Estimate, Response, Simulate, UQProblem, generator
from tailcast.estimators.core.through import Through
from tailcast.estimators.design_points.cutting_planes import Evaluated
from tailcast.estimators.design_points.event_parts import EventParts, columns_of
from tailcast.estimators.design_points.far_failures import FarFailures
from tailcast.estimators.design_points.hlrf import Margin, OutOfCalls
from tailcast.estimators.design_points.scouts import Scouting, distance_of
from tailcast.estimators.design_points.screening import Tangents, largest_bend, screen
from tailcast.job.distributions.laws import Array
from tailcast.job.space import Space
from tailcast.surrogates.observations import Mask
from tailcast.surrogates.system import combine


@dataclass(frozen=True)
class Subspace:
    space: Space
    basis: Array  # its orthonormal columns are the directions
    scouting: Scouting  # across it
    scouts: int
    negligible: float  # the most that the scouts' failures add
    calls: int  # that it took to find
    cut_short: bool  # the budget left no calls for further scouts

    def reduced(self, problem: UQProblem, simulate: Simulate) -> tuple[UQProblem, Simulate]:
        """The same job, with v for its inputs."""
        basis, needs = self.basis, problem.of.needs if problem.of else ()

        async def respond(simulate: Simulate, points: Array) -> Response:
            others = np.array([_drawn_for(point, len(basis)) for point in points])
            whole = others + (points - others @ basis) @ basis.T
            response = await simulate.evaluate(whole)
            # The event's logic may name inputs, which the new space does not have.
            columns = columns_of(self.space, whole, response)
            return response._replace(outputs={n: columns[n].T for n in needs if n in columns})

        space = Space({"v": {"dist": "normal", "mean": 0, "std": 1, "size": basis.shape[1]}})
        reduced = replace(problem, space=space, noisy=True, earlier=None)
        return reduced, Through(simulate, respond)

    def lifted(self, estimate: Estimate, is_probability: bool) -> Estimate:
        """In terms of the job's own inputs, and with what the scouts across it left open."""
        found = {k: v for k, v in estimate.diagnostics.items() if k != "design_points"}
        found["subspace"] = {"directions": self.basis.shape[1], "calls": self.calls}
        interval, warnings = estimate.interval, estimate.warnings
        hidden, left_open = self.scouting.bound, self.scouting.left_open > SCOUTS.left_open
        if unscouted := left_open and self.cut_short:
            warnings += (UNSCOUTED,) * (UNSCOUTED not in warnings)
        else:
            warnings += (not_ruled_out(0, self.scouts, hidden),) * left_open
            hidden = min(hidden, estimate.value or 1.0)
        if interval and is_probability:
            interval = interval[0], min(interval[1] + hidden + self.negligible, 1.0)
        failures = estimate.failures and estimate.failures.lifted(self.space, self.basis)
        return replace(
            estimate,
            interval=interval,
            settled=estimate.settled and not unscouted,
            warnings=warnings,
            diagnostics=found,
            failures=failures or None,
        )


def _drawn_for(point: Array, dimension: int) -> Array:
    """Normals that depend on this point alone, so that the order of the calls does not matter."""
    seed = int.from_bytes(hashlib.blake2b(point.tobytes(), digest_size=16).digest())
    return generator(np.random.SeedSequence(seed)).standard_normal(dimension)


@dataclass(frozen=True)
class _Planes:
    """The event by its tangents alone."""

    found: Sequence[Tangents]
    modes: Sequence[Sequence[int]]
    bound: float

    def _modes_of(self, tangents: Tangents) -> Sequence[Sequence[int]]:
        return self.modes if len(tangents.ends) else [[0]]

    def fail(self, points: Array) -> Mask:
        scores = [combine(self._modes_of(one), one.at(points)) for one in self.found]
        return np.asarray(np.min(scores, axis=0) <= self.bound)

    def probability(self, rng: np.random.Generator) -> float:
        """Roughly, as if the parts were independent."""
        both = ((self._modes_of(one), one.probabilities(self.bound, rng)) for one in self.found)
        return max(sum(math.prod(parts[list(m)]) for m in modes) for modes, parts in both)


async def find_subspace(
    problem: UQProblem, simulate: Simulate, rng: np.random.Generator, first: Tangents | None = None
) -> tuple[Subspace | None, list[Array]]:
    """The subspace, and the scouts' failures that widened it.

    There is none if the budget is too small, or the event does not lie along a few directions.
    The `first` tangents may be known already.
    """
    limit_state, parts = LimitState.of(simulate, problem.sign), EventParts.of(problem)
    dimension, found, failures = problem.space.dimension, list[Tangents](), list[Array]()
    safe, scouts = np.empty((0, dimension)), 0

    async def scores(points: Array) -> list[Array]:
        response = await limit_state.evaluate(points)
        return (parts and parts(points, response)) or [response.values[:, None]]

    def room() -> int:
        return problem.calls_left(simulate) - SUBSPACE.kept_calls

    centre: Array | None = 0.7 * rng.standard_normal(dimension)  # at the origin, mirrored modes tie
    while centre is not None and len(found) < SUBSPACE.screenings and room() > 0:
        tangents = first if first and not found else await screen(scores, centre, room(), rng)
        if not tangents:
            break
        found.append(tangents)
        sizes = np.linalg.norm(found[0].slopes, axis=1)
        bound = (
            problem.event.bound
            if problem.event
            else float(np.min(found[0].levels + ndtri(problem.tail[1]) * sizes))
        )
        # A bend tilts the slope, so the slope where the planes err most shows the bend's direction.
        if len(tangents.inputs) == dimension and len(found) == 1 and room() > 2 * dimension:
            bend, centre = await largest_bend(scores, tangents, bound, rng)
            if bend > SUBSPACE.bend * math.sqrt(dimension):
                continue
        planes, basis = _Planes(found, parts.modes if parts else [[0]], bound), _basis(found, bound)
        margin = Margin(limit_state, bound, dimension, room())
        margin.safe = safe
        try:
            scouting, sent, far, centre = await _scout_across(margin, basis, planes, rng)
        except OutOfCalls:
            break
        safe, scouts = margin.safe, scouts + sent
        if centre is None:
            cost = simulate.calls, margin.calls < 1
            return Subspace(problem.space, basis, scouting, scouts, far.bound, *cost), failures
        failures.append(centre)
    return None, failures


def _basis(found: Sequence[Tangents], bound: float) -> Array:
    """The inputs that matter if they are few, or else what spans the slopes that matter."""
    slopes, distances = (
        np.vstack([one.slopes for one in found]),
        np.hstack([one.distances(bound) for one in found]),
    )
    if len(inputs := np.unique(np.hstack([one.inputs for one in found]))) <= SUBSPACE.few_inputs:
        basis = np.zeros((slopes.shape[1], len(inputs)))
        basis[inputs, np.arange(len(inputs))] = 1.0
        return basis
    # Of a long vector, only the elements that are about as near to failing as the nearest:
    nearest = np.argsort(distances, kind="stable")
    count = max(np.sum(distances < max(distances.min(), 0) + 1), SUBSPACE.few_inputs)
    slopes = slopes[nearest[:count]]
    slopes = slopes[slopes.any(axis=1)]
    amounts, sizes, axes = np.linalg.svd(slopes / np.linalg.norm(slopes, axis=1)[:, None], False)
    left = np.cumsum(((amounts * sizes) ** 2).mean(axis=0)[::-1])[::-1]
    return np.asarray(axes[: min(np.sum(left > SUBSPACE.left_out**2), SUBSPACE.most_directions)].T)


async def _scout_across(
    margin: Margin, basis: Array, planes: _Planes, rng: np.random.Generator
) -> tuple[Scouting, int, FarFailures, Array | None]:
    """What the scouts rule out, their number, and a failure that may matter if they meet one."""
    slight, far, scouts = SCOUTS.slight * planes.probability(rng), FarFailures(), 0
    distance = distance_of(max(slight, SCOUTS.blind_probability))

    for turn in range(SCOUTS.rounds + 1):
        scouting = Scouting(distance, margin.safe, lambda u: np.ones(len(u)), rng)
        if turn == SCOUTS.rounds or not scouting.wanted:
            break
        if not len(points := scouting.scouts(radius=far.safe_radius)[: int(margin.calls)]):
            break
        points -= points @ basis @ basis.T
        margins, scouts = await margin(points), scouts + len(points)
        surprises = (margins <= 0) & ~planes.fail(points)
        for failure in map(Evaluated, points[surprises], margins[surprises]):
            if not await far.is_negligible(
                margin, failure, list(basis.T[:4]), planes.fail, slight, rng
            ):
                return scouting, scouts, far, failure.point
    return scouting, scouts, far, None
