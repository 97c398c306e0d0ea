"""The search for a subspace that holds every way to fail.

The slopes at one point give the first directions. Scouts then go far out across them, and each
failure that may matter adds the directions of its mode.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from tailcast.estimators.active_learning.settings import SCOUTS, SUBSPACE
from tailcast.estimators.active_learning.subspace import Subspace
from tailcast.estimators.core.limit_state import LimitState
from tailcast.estimators.core.protocol import Simulate, UQProblem
from tailcast.estimators.design_points.cutting_planes import TARGET_DEPTH, Descent, Evaluated
from tailcast.estimators.design_points.event_parts import EventParts
from tailcast.estimators.design_points.far_failures import FarFailures
from tailcast.estimators.design_points.hlrf import FARTHEST, DesignPoint, Margin, OutOfCalls
from tailcast.estimators.design_points.multistart import DESCENT_BATCH
from tailcast.estimators.design_points.scouts import Scouting, distance_of
from tailcast.estimators.design_points.screening import CHECKS, Tangents, largest_bend, screen
from tailcast.job.distributions.laws import Array
from tailcast.surrogates.observations import Mask
from tailcast.surrogates.system import combine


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
    """The subspace, and a failure in each mode that the scouts met.

    There is none if the budget is too small, or the event does not lie along a few directions.
    The `first` tangents may be known already.
    """
    search = _Search(problem, simulate, rng)
    if not await search.start(first):
        return None, []
    with suppress(OutOfCalls):
        while failure := await search.next_failure():
            if len(search.failures) == SUBSPACE.hidden_modes or not await search.follow(failure):
                break
    # With fewer calls left than inputs, no other method could even find a slope.
    if search.waiting and search.room >= problem.space.dimension:
        return None, [*search.failures, search.waiting[0].point]
    return search.subspace(), search.failures


class _Search:
    def __init__(self, problem: UQProblem, simulate: Simulate, rng: np.random.Generator) -> None:
        self._problem, self._simulate, self._rng = problem, simulate, rng
        self._limit_state = LimitState.of(simulate, problem.sign)
        self._parts, self._dimension = EventParts.of(problem), problem.space.dimension
        self._slopes: list[Tangents] = []  # they span the subspace
        self._bounding: list[Tangents] = []  # those that lie where their mode begins
        self._safe, self._far = np.empty((0, self._dimension)), FarFailures()
        self._bound, self._scouts, self._rounds = math.nan, 0, 0
        self.failures: list[Array] = []
        self.waiting: list[Evaluated] = []  # scouts' failures that are yet to be judged

    @property
    def room(self) -> int:
        return max(self._problem.calls_left(self._simulate) - SUBSPACE.kept_calls, 0)

    def _planes(self, *tangents: Tangents) -> _Planes:
        return _Planes(tangents, self._parts.modes if self._parts else [[0]], self._bound)

    def _margin(self) -> Margin:
        return Margin(self._limit_state, self._bound, self._dimension, self.room)

    async def _scores(self, points: Array) -> list[Array]:
        response = await self._limit_state.evaluate(points)
        return (self._parts and self._parts(points, response)) or [response.values[:, None]]

    async def _screen(self, centre: Array) -> Tangents | None:
        return await screen(self._scores, centre, self.room, self._rng) if self.room else None

    async def start(self, first: Tangents | None) -> bool:
        """Take the slopes of the mode that the output shows. False if it shows none."""
        centre = 0.7 * self._rng.standard_normal(self._dimension)  # at the origin, mirrors tie
        if not (self.room and (first := first or await self._screen(centre))):
            return False
        if event := self._problem.event:
            self._bound = event.bound
        else:
            sizes = np.linalg.norm(first.slopes, axis=1)
            self._bound = float(np.min(first.levels + ndtri(self._problem.tail[1]) * sizes))
        self._slopes = [first]
        # A bend tilts the slope, so the slope where the planes err most shows the bend's direction.
        if len(first.inputs) == self._dimension and self.room > 2 * self._dimension:
            bend, centre = await largest_bend(self._scores, first, self._bound, self._rng)
            bent = bend > SUBSPACE.bend * math.sqrt(self._dimension)
            if bent and (second := await self._screen(centre)):
                self._slopes.append(second)
        # A tangent far along a bend passes near the origin, and would make every mode seem slight.
        self._bounding = [
            min(self._slopes, key=lambda one: self._planes(one).probability(self._rng))
        ]
        return True

    def _scouting(self, slight: float) -> Scouting:
        distance = distance_of(max(slight, SCOUTS.blind_probability))
        return Scouting(distance, self._safe, lambda u: np.ones(len(u)), self._rng)

    async def next_failure(self) -> Evaluated | None:
        """A scout's failure that no known mode explains, and that may matter."""
        planes, margin = self._planes(*self._bounding), self._margin()
        basis = _basis(self._slopes, self._bound)
        slight, known = SCOUTS.slight * planes.probability(self._rng), list(basis.T[:4])
        while self.waiting or await self._scout(basis, slight, margin):
            failure = self.waiting[0]
            if not planes.fail(failure.point[None])[0] and not await self._far.is_negligible(
                margin, failure, known, planes.fail, slight, self._rng
            ):
                return failure
            self.waiting.pop(0)
        return None

    async def _scout(self, basis: Array, slight: float, margin: Margin) -> bool:
        """Send rounds across the basis until a scout fails. False if no more are wanted."""
        while not self.waiting and self._rounds < SCOUTS.rounds:
            scouting = self._scouting(slight)
            if not scouting.wanted:
                break
            if not len(points := scouting.scouts(radius=self._far.safe_radius)[: self.room]):
                break
            points -= points @ basis @ basis.T
            margins = await margin(points)
            self._safe = np.vstack([self._safe, points[margins > 0]])
            self._scouts, self._rounds = self._scouts + len(points), self._rounds + 1
            self.waiting = list(map(Evaluated, points[margins <= 0], margins[margins <= 0]))
        return bool(self.waiting)

    async def follow(self, failure: Evaluated) -> bool:
        """Add the directions of this failure's mode. False if they cannot be found.

        One slope shows only one face of a wedge, or one side of a bowl. The direction of the
        mode's design point, which a descent finds, then shows the rest.
        """
        if not (tangents := await self._screen(failure.point)):
            return False
        self._slopes.append(tangents)
        row = int(np.argmin(tangents.levels + tangents.slopes @ failure.point))
        direction = DesignPoint.through(-tangents.slopes[row]).direction
        plane = DesignPoint(direction, float(tangents.distances(self._bound)[row]))
        if not await self._holds(plane):
            plane = await Descent(self._margin(), self._rng, DESCENT_BATCH)(failure)
            self._slopes.append(tangents := _tangents_of(plane, self._bound))
            if not await self._holds(plane):
                return False
        self._bounding.append(tangents)
        self.failures.append(plane.point + 2 * TARGET_DEPTH * plane.direction)
        self.waiting, self._rounds = self.waiting[1:], 0
        return True

    async def _holds(self, plane: DesignPoint) -> bool:
        """Whether calls just beyond this design point fail, wherever they lie across the basis."""
        if not 0 < plane.distance < FARTHEST:
            return False
        basis = _basis(self._slopes, self._bound)
        across = self._rng.standard_normal((CHECKS, self._dimension))
        inside = plane.point + TARGET_DEPTH * plane.direction
        margins = await self._margin()(across + (inside - across) @ basis @ basis.T)
        return bool(np.mean(margins <= 0) >= SUBSPACE.held)

    def subspace(self) -> Subspace:
        return Subspace(
            self._problem.space,
            _basis(self._slopes, self._bound),
            self._scouting(SCOUTS.slight * self._planes(*self._bounding).probability(self._rng)),
            self._scouts,
            self._far.bound,
            self._simulate.calls,
            cut_short=not self.room,
            unfollowed=bool(self.waiting),
        )


def _tangents_of(plane: DesignPoint, bound: float) -> Tangents:
    slight = SUBSPACE.left_out / math.sqrt(len(plane.direction))
    inputs = np.flatnonzero(np.abs(plane.direction) > slight)
    level = np.array([bound + plane.distance])
    return Tangents(level, -plane.direction[None], inputs, np.empty(0, dtype=np.intp))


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
