"""The calls that the learner has made."""

import copy
import math
from collections.abc import Callable

import numpy as np

from tailcast.estimators.core.limit_state import LimitState
from tailcast.estimators.core.protocol import Response
from tailcast.estimators.design_points.event_parts import EventParts
from tailcast.job.distributions.laws import Array
from tailcast.surrogates.kernel import squared_distances
from tailcast.surrogates.observations import Mask

NEIGHBOURS = 4


def _stacked(upper: Array, lower: Array) -> Array:
    """Calls that all crashed do not show a vector's length, and have one column."""
    [width] = np.broadcast_shapes(upper.shape[1:], lower.shape[1:])
    return np.vstack([np.broadcast_to(one, (len(one), width)) for one in (upper, lower)])


class TrainingSet:
    def __init__(
        self, limit_state: LimitState, dimension: int, event_parts: EventParts | None = None
    ) -> None:
        self.limit_state, self.event_parts = limit_state, event_parts
        self.points, self.scores = np.empty((0, dimension)), np.empty(0)  # of those with a value
        self.crashed = np.empty((0, dimension))
        self.parts: list[Array] = []  # the scores of the event's parts, a row for each of `points`
        self.rounds = 0
        self.scale: Callable[[Array], Array] = lambda scores: scores
        self.unscale: Callable[[Array], Array] = self.scale
        self.offsets = np.empty((0, 0))  # of the first rows, which other jobs paid for

    def __len__(self) -> int:
        """The calls that the learner itself has made."""
        return len(self.points) - self.given + len(self.crashed)

    @property
    def given(self) -> int:
        return len(self.offsets)

    @property
    def own_constants(self) -> Mask:
        """The rows that are calls of this very problem."""
        rows = np.ones(len(self.points), dtype=bool)
        rows[: self.given] = ~self.offsets.any(axis=1)
        return rows

    async def take(self, points: Array, offsets: Array) -> None:
        """Earlier calls, which all have a value, and come before any other."""
        await self.call(points)
        self.offsets, self.rounds = offsets, 0

    def first(self, count: int) -> "TrainingSet":
        """As it stood with so many rows."""
        early = copy.copy(self)
        early.points, early.scores = self.points[:count], self.scores[:count]
        early.parts, early.offsets = [part[:count] for part in self.parts], self.offsets[:count]
        return early

    async def call(self, points: Array) -> Array:
        return self.add(points, await self.limit_state.evaluate(points))

    def add(self, points: Array, response: Response) -> Array:
        """One round's calls, whose values are scores."""
        good = ~np.isnan(scores := response.values)
        if self.event_parts:
            parts = self.event_parts(points, response)
            self._add_parts(parts and [part[good] for part in parts])
        self.points = np.vstack([self.points, points[good]])
        self.scores = np.r_[self.scores, scores[good]]
        self.crashed = np.vstack([self.crashed, points[~good]])
        self.rounds += 1
        return scores

    def _add_parts(self, new: list[Array] | None) -> None:
        """From the first call that they do not explain, only the whole score is learned."""
        try:
            self.parts = [*map(_stacked, self.parts, new)] if self.parts and new else new or []
        except ValueError:  # a vector has changed its length
            self.parts = []
        self.event_parts = self.event_parts if self.parts else None

    def rescale(self, scale: Callable[[Array], Array], unscale: Callable[[Array], Array]) -> None:
        """Those made so far, and all later ones."""
        self.limit_state, self.scores = self.limit_state.then(scale), scale(self.scores)
        self.scale, self.unscale = scale, unscale

    def nearest_to_origin(self, rows: list[int]) -> int:
        return rows[int((self.points[rows] ** 2).sum(axis=1).argmin())]

    def crash_chance(self, points: Array) -> Array:
        """The chance that a call at each point would crash, going by the nearest ones."""
        if not len(self.crashed):
            return np.zeros(len(points))
        # The latest calls stand for the rest, in their proportion.
        share = min(1.0, 600 / len(self))
        crashed, good = (
            part[-math.ceil(share * len(part)) :] for part in (self.crashed, self.points)
        )
        gaps = squared_distances(points, np.vstack([crashed, good]))
        nearest = np.argpartition(gaps, min(NEIGHBOURS, gaps.shape[1]) - 1, axis=1)[:, :NEIGHBOURS]
        pulls = 1 / (np.take_along_axis(gaps, nearest, axis=1) + 0.01)
        chances: Array = (pulls * (nearest < len(crashed))).sum(axis=1) / pulls.sum(axis=1)
        return chances
