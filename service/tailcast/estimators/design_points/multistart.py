"""All of an event's design points: a search from the origin, and scouts for the others."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from tailcast.estimators.design_points.cutting_planes import (
    MODE_SLACK,
    POSITION_TOLERANCE,
    TARGET_DEPTH,
    Descent,
    Evaluated,
    in_known_mode,
)
from tailcast.estimators.design_points.far_failures import FarFailures
from tailcast.estimators.design_points.hlrf import (
    FARTHEST,
    DesignPoint,
    Margin,
    OutOfCalls,
    beyond_any,
    find_design_point,
    is_known,
)
from tailcast.estimators.design_points.scouts import Scouting, Shapes, distance_of, far_apart
from tailcast.job.distributions.laws import Array

MAX_POINTS = 300
MAX_MERGING = 6  # This many design points with no safe gap between them suggest a sphere.
MAX_FRUITLESS = 3  # The search ends after this many descents in a row find nothing new.
MAX_ROUNDS_WITHOUT_NEW_MODE = 4  # It also ends after this many such rounds of scouts.
SAME_MODE_COSINE = 0.94  # Two roughly placed modes whose directions agree this well are one.
DESCENT_BATCH = 3
FEW_INPUTS = 12
RING_CALLS = {2: 16, 3: 48}  # With so few inputs, this many calls surround the origin.


def _failed_calls(points: Array, margins: Array) -> list[Evaluated]:
    return list(map(Evaluated, points[margins <= 0], margins[margins <= 0]))


class DesignPointSearch:
    """The design points found so far. `explore` looks for more.

    A mode that a scout meets is placed by a descent, which is close enough to sample it. With
    `exactly`, it is placed by `find_design_point`, as FORM needs.
    """

    def __init__(
        self,
        margin: Margin,
        rng: np.random.Generator,
        known: Sequence[DesignPoint] = (),
        exactly: bool = False,
    ) -> None:
        self.margin, self._rng, self.points, self._exactly = margin, rng, list(known), exactly
        self.finished = False
        self.too_many = False  # there are more design points than can be listed
        self.scouts = self._fruitless = self._merging = 0
        self.far_failures = FarFailures()
        self.scouting: Scouting | None = None
        self._unconverged: list[float] = []

    @property
    def unmeasured(self) -> bool:
        """A search stuck far out has shown that there is a mode, but not how near it comes."""
        reach = self.scouting.distance if self.scouting else math.inf
        stuck = self._unconverged + [one.distance for one in self.points if not one.converged]
        return self.margin.dimension > 3 and max(stuck, default=0.0) > reach + 1.5

    @property
    def curved(self) -> bool:
        """The event bends round the origin, between its design points."""
        return self._merging >= max(2, len(self.points) / 3)

    @property
    def mode_centres(self) -> list[Array]:
        """The points by which failures are grouped into modes. A curved event has none."""
        return [] if self.curved else [one.point for one in self.points]

    @property
    def probability(self) -> float:
        """The sum of the half-spaces' probabilities."""
        return float(sum(ndtr(-one.distance) for one in self.points))

    async def explore(
        self, probability: float | None = None, failures: Sequence[Evaluated] = ()
    ) -> None:
        """Find the modes of these `failures`, and scout for others that matter beside
        `probability`.

        If neither is given and no mode is known, the first search starts from the origin.
        """
        try:
            await self._follow(failures)
            if probability is None and not (failures or self.points):
                origin = np.zeros(self.margin.dimension)
                # Off the origin, a saddle or a tie between modes has a gradient again.
                if not self._add(await find_design_point(self.margin, origin, self.points)):
                    start = self._rng.standard_normal(len(origin))
                    self._add(await find_design_point(self.margin, start, self.points))
            self._fruitless = 0
            await self._scout(probability)
            await self._ring()
            self.finished = True
        except OutOfCalls:  # a rough plane is still a far better start for sampling than none
            if not (self.points or self._exactly) and (plane := self.margin.tangent):
                self.points += [plane] * (0 < plane.distance < FARTHEST)

    def _add(self, found: DesignPoint | None) -> bool:
        if found and not found.converged:
            self._unconverged.append(found.distance)
        if not found or found.distance > FARTHEST or is_known(found.point, self.points):
            return False
        self.points.append(found)
        return True

    async def _follow(self, failures: Sequence[Evaluated]) -> bool:
        """Find the mode of each failure. False if the modes are too many, or none is new."""
        for failure in sorted(failures, key=lambda call: call.radius):
            if await self._in_known_mode(failure.point) or await self._is_negligible(failure):
                continue
            count = len(self.points)
            self.too_many = self._merging >= max(MAX_MERGING, count / 2) or count >= MAX_POINTS
            if self.too_many or self._fruitless >= MAX_FRUITLESS + count // 3:
                return False
            if self._add(await self._design_point(failure)):
                self._fruitless, self._merging = 0, self._merging + await self._last_merges()
            else:
                self._fruitless += 1
        return True

    async def _is_negligible(self, failure: Evaluated) -> bool:
        """With few inputs, a descent costs no more than this test does."""
        if self.margin.dimension <= FEW_INPUTS or not (self.points and self.scouting):
            return False

        known, slight = [one.point for one in self.points], float(ndtr(-self.scouting.distance))
        return await self.far_failures.is_negligible(
            self.margin, failure, known, lambda u: beyond_any(u, self.points), slight, self._rng
        )

    async def _design_point(self, failure: Evaluated) -> DesignPoint | None:
        if self._exactly:
            return await find_design_point(self.margin, failure.point, self.points)
        found = await Descent(self.margin, self._rng, DESCENT_BATCH)(failure)
        alike = (one for one in self.points if one.direction @ found.direction > SAME_MODE_COSINE)
        return None if any(one.distance < found.distance + 0.2 for one in alike) else found

    async def _last_merges(self) -> bool:
        """Whether the event fills the corner between the newest plane and its neighbour."""
        *others, last = self.points
        if not others:
            return False
        neighbour = max(others, key=lambda one: float(one.direction @ last.direction))
        between = DesignPoint.through(last.direction + neighbour.direction).direction
        nearer = min(last.distance, neighbour.distance)
        corner = (nearer - POSITION_TOLERANCE) / max(float(between @ last.direction), 1e-9)
        return await self.margin.at(min(nearer + TARGET_DEPTH, corner) * between) <= 0

    async def _in_known_mode(self, failure: Array) -> bool:
        if self._exactly:
            return bool(beyond_any(failure[None], self.points)[0])
        # Beside a known plane may lie another mode, until a descent has shown that it is the same.
        return await in_known_mode(
            self.margin, failure, self.points, MODE_SLACK if self._fruitless else POSITION_TOLERANCE
        )

    async def _scout(self, probability: float | None) -> None:
        """Send rounds of scouts until they rule out the hidden modes that would matter."""
        margin, stride, empty_rounds = self.margin, 1.0, 0
        shapes = Shapes.CURVED if self._exactly else Shapes.ALIGNED  # FORM is chosen to save calls

        def chance_safe(points: Array) -> Array:
            return 1 - beyond_any(points, self.points, 0.2)

        while True:
            # Where modes are many, each is small, and those that are left may add up.
            smallest_share = min(0.05, 0.2 / max(len(self.points), 1))
            distance = distance_of(smallest_share * (probability or self.probability) or 1e-12)
            known = [one.point for one in self.points]
            self.scouting = Scouting(distance, margin.safe, chance_safe, self._rng, known, shapes)
            radius = self.far_failures.safe_radius
            wanted = self.scouting.wanted and empty_rounds < MAX_ROUNDS_WITHOUT_NEW_MODE
            if not (wanted and len(scouts := self.scouting.scouts(stride, radius))):
                return
            self.scouts += len(scouts)
            margins = await margin(scouts)
            stride *= 0.8 if np.isnan(margins).mean() > 0.5 else 1.0
            if not await self._follow(_failed_calls(scouts, margins)):
                return
            empty_rounds += len(self.points) == len(known)

    async def _ring(self) -> None:
        """Far scouts can overshoot a pocket, or land where a new mode overlaps a known one. With
        few inputs, it costs little to call all round at the distance that matters.
        """
        count = RING_CALLS.get(self.margin.dimension)
        if not (count and self.scouting) or self.too_many:
            return
        draws = self._rng.standard_normal((20 * count, self.margin.dimension))
        ring = far_apart(draws, count, self._rng)
        ring *= self.scouting.distance / np.linalg.norm(ring, axis=1, keepdims=True)
        if len(ring := ring[beyond_any(ring, self.points, 0.2) == 0]):
            margins, self._fruitless = await self.margin(ring), 0
            await self._follow(_failed_calls(ring, margins))
