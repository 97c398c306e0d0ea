"""Design points from the event's own logic, with one gradient for all of its criteria.

Each call shows every part of the event, so the calls of one gradient give a plane for each. A
mode's design point is the nearest point beyond the planes of all its parts. A call there shows
whether the planes hold. Where they do not, a search along that ray gives a failure to descend from.
A mode that this does not meet is reported as lost.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import orth
from scipy.special import ndtr

from tailcast.estimators.core.limit_state import LimitState
from tailcast.estimators.core.mixture import Component
from tailcast.estimators.core.resampling import systematic
from tailcast.estimators.design_points.cutting_planes import (
    POSITION_TOLERANCE,
    TARGET_DEPTH,
    Evaluated,
    nearest_within,
)
from tailcast.estimators.design_points.event_parts import EventParts
from tailcast.estimators.design_points.hlrf import FARTHEST, DesignPoint, Margin, is_known
from tailcast.estimators.design_points.ray_roots import Rows
from tailcast.estimators.design_points.screening import Tangents, screen
from tailcast.job.distributions.laws import Array
from tailcast.surrogates.system import combine

MANY_INPUTS = 160  # With more, even a single output gains from a search for the few that matter.
MOST_PLANES = 200  # of one vector
SECANT_STEPS = 5
CORNER_SPREAD = 0.4
SLIGHT = 0.02  # A mode with less of the likeliest one's probability is not worth a descent.


class Modes(NamedTuple):
    placed: list[DesignPoint]
    failures: list[Evaluated]  # in the modes that the planes do not place
    corners: list[Component]  # a normal for each placed mode of several parts
    probabilities: list[float]  # of each mode, roughly
    lost: list[int]  # the modes that were not met, and that scouts cannot be left to find

    @classmethod
    def unmet(cls, modes: Sequence[Sequence[int]]) -> "Modes":
        """Scouts go far out, and so pass over a mode that a second part closes, such as a band."""
        return cls([], [], [], [], [index for index, mode in enumerate(modes) if mode[1:]])


class PartsMargin(Margin):
    """Its calls also show the event's `parts`. Without those, the whole score is the one part."""

    def __init__(
        self, score: LimitState, parts: EventParts | None, bound: float, dimension: int, calls: int
    ) -> None:
        async def whole(points: Array) -> Array:
            self.latest = await score.evaluate(points)
            return self.latest.values

        super().__init__(whole, bound, dimension, calls)
        self._parts, self.modes = parts, parts.modes if parts else [[0]]

    async def of_parts(self, points: Array) -> list[Array]:
        whole = await self.values(points)
        parts = self._parts and self._parts(points, self.latest)
        return [part - self._bound for part in parts or [whole[:, None]]]


async def modes_by_parts(margin: PartsMargin, rng: np.random.Generator) -> Modes:
    origin, found = np.zeros(margin.dimension), Modes.unmet(margin.modes)
    if not (tangents := await screen(margin.of_parts, origin, margin.calls, rng)):
        return found
    rows = np.split(np.arange(len(tangents.levels)), tangents.ends)
    bent, missed, chances = [], {}, tangents.probabilities(0.0, rng)
    for index, mode in enumerate(margin.modes if len(rows) > 1 else [[0]]):
        if not (planes := _planes(tangents, parts := [rows[part] for part in mode], rng)):
            continue
        if not (met := await _along_ray(margin, mode, planes[0], tangents)):
            missed[index] = ndtr(-planes[0].distance)
            continue
        if index in found.lost:
            found.lost.remove(index)
        failure, distance = met
        if abs(distance - planes[0].distance) < POSITION_TOLERANCE:
            for plane in planes:  # line sampling would count two equal planes twice
                if not is_known(plane.point, found.placed):
                    found.placed.append(plane)
            found.corners.extend([_corner(tangents, parts)] if parts[1:] else [])
        else:
            bent.append((failure, DesignPoint(planes[0].direction, distance, converged=False)))
        moved = ndtr(-distance) / ndtr(-planes[0].distance)
        found.probabilities.append(moved * chances[list(mode)].prod())
    for failure, point in bent:
        if ndtr(-point.distance) >= SLIGHT * max(found.probabilities):
            found.failures.append(failure)
        elif not is_known(point.point, found.placed):
            found.placed.append(point)
    slight = SLIGHT * max((ndtr(-one.distance) for one in found.placed), default=0.0)
    promised = (index for index, chance in missed.items() if chance >= slight)
    return found._replace(lost=sorted({*found.lost, *promised}))


def _nearest(tangents: Tangents, parts: Sequence[Rows]) -> list[int]:
    """Of each part, the row of the element that is nearest to failing."""
    return [part[tangents.distances(0.0)[part].argmin()] for part in parts]


def _beyond(tangents: Tangents, rows: list[int], depth: float = 0.0) -> Array:
    """The nearest point that is this far beyond all these planes."""
    sizes = np.linalg.norm(slopes := tangents.slopes[rows], axis=1) + 1e-300
    distances = np.maximum(tangents.levels[rows] / sizes + depth, -FARTHEST)
    return nearest_within(-slopes / sizes[:, None], distances)


def _corner(tangents: Tangents, parts: Sequence[Rows]) -> Component:
    """Failures that need several parts at once lie close to all their planes."""
    rows = _nearest(tangents, parts)
    mean = _beyond(tangents, rows, TARGET_DEPTH)
    slopes = tangents.slopes[rows]
    depths = -(tangents.levels[rows] + slopes @ mean) / (np.linalg.norm(slopes, axis=1) + 1e-300)
    axes = orth(slopes[depths < 2 * TARGET_DEPTH].T, 0.01)
    return Component(mean, axes, np.full(axes.shape[1], CORNER_SPREAD))


def _planes(
    tangents: Tangents, parts: Sequence[Rows], rng: np.random.Generator
) -> list[DesignPoint]:
    """A mode's design points, the nearest first. Any one element of a vector may fail."""
    distances, nearest = tangents.distances(0.0), _nearest(tangents, parts)
    if not distances[nearest].max() < FARTHEST:
        return []
    planes = [DesignPoint.through(_beyond(tangents, nearest), converged=True)]
    if len(parts) == 1 and len(rows := parts[0][parts[0] != nearest[0]]):
        chances = ndtr(-distances[rows]) + 1e-300
        picks = np.unique(rows[systematic(chances, MOST_PLANES, rng)])
        near = (row for row in picks if 0 < distances[row] < FARTHEST)
        planes += [DesignPoint.through(_beyond(tangents, [row]), converged=True) for row in near]
    return planes if 0 < planes[0].distance < FARTHEST else []


async def _along_ray(
    margin: PartsMargin, mode: Sequence[int], plane: DesignPoint, tangents: Tangents
) -> tuple[Evaluated, float] | None:
    """A failure of this mode, and the distance of its boundary by the secant method."""
    near, at_near = 0.0, tangents.at(0 * plane.point[None])[list(mode), 0]
    far = plane.distance + TARGET_DEPTH
    for _ in range(SECANT_STEPS):
        parts = await margin.of_parts(far * plane.direction[None])
        if len(parts) <= max(mode):
            return None
        least = np.array([part.min() for part in parts])
        at_far, safe = least[list(mode)], at_near > 0
        if not (safe.any() and (at_far < np.maximum(at_near, 0)).all()):
            return None
        crossing = near + (far - near) * float(np.max(at_near[safe] / (at_near - at_far)[safe]))
        if at_far.max() <= 0:
            whole = combine(margin.modes if parts[1:] else [[0]], least)
            return Evaluated(far * plane.direction, float(whole)), crossing
        near, at_near, far = far, at_far, crossing + TARGET_DEPTH
        if far > FARTHEST:
            return None
    return None
