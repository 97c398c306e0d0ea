"""Scouts: far calls that look for a way to fail of which the output gives no sign.

We draw many trial modes at one distance, each a half-space, a blunt wedge or a bowl in a random
direction. One safe call inside a trial mode rules it out. Scouts are picked by greedy set cover,
and a few dozen far ones rule out nearly all the trial modes, in any dimension. The method is our
own.
"""

import math
from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from tailcast.job.distributions.laws import Array

TRIAL_MODES = 2000
SPARSE_EVERY = 4  # One in so many rests on a few inputs, as real modes often do.
MIRRORED_MODES = 160  # These lie opposite the known modes, where symmetry often puts one.
COMMON_CAUSE_MODES = 400  # These share whatever cause the known modes share.
CANDIDATES = 360  # Scouts are picked from this many random points, and their mirror images.
MAX_SCOUTS_A_ROUND = 48
SHORT_OF_KNOWN = 0.6  # A scout may go this share of the way to a known mode.
DIRECTION_TOLERANCE = 0.05  # A known mode's direction may be off by this much.
MAX_BEND = 0.3  # A bowl falls back by up to this times the squared distance from its axis.
BENT_INPUTS = 2  # A bowl that is aligned with the inputs bends along so many of them.
# A scout meets it if the bowl's own input is extreme and those are not. That is likeliest if the
# scout moves this share of the inputs.
MOVED = 1 / (1 + BENT_INPUTS)

UNMEASURED = (
    "A call at extreme inputs showed a new way to fail, but the output has no slope there, so it "
    "could not be measured. It may be likelier than the others, and the interval's upper end is "
    "only a guess. If the output is clipped or rounded there, output a smooth margin."
)
UNMEASURED_SHARE = 9.0  # With that warning, the upper end adds this many times the estimate.

# For each point, the chance that a call there would be safe.
ChanceSafe = Callable[[Array], Array]
# From safe points, to the distance within which they rule out each trial mode.
Reach = Callable[[Array], Array]


class Shapes(IntEnum):
    """Those of the trial modes. Each set includes the one before, and takes more scouts."""

    FLAT = 0  # half-spaces and blunt wedges
    CURVED = 1  # bowls too, which take about twice the scouts
    ALIGNED = 2  # and bowls that bend along single inputs


def distance_of(probability: float) -> float:
    """The distance from the origin of a half-space that is this likely."""
    return float(-ndtri(min(max(probability, 1e-300), 0.2)))


def far_apart(points: Array, count: int, rng: np.random.Generator) -> Array:
    """Pick points whose directions differ the most. By position, only far ones would be picked."""
    units = points / (np.linalg.norm(points, axis=1, keepdims=True) + 1e-300)
    rows, gaps = list[int](), np.full(len(points), np.inf)
    for _ in range(min(count, len(points))):
        rows.append(int(gaps.argmax() if rows else rng.integers(len(points))))
        gaps = np.minimum(gaps, ((units - units[rows[-1]]) ** 2).sum(axis=1))
    return points[rows]


class CommonCause(NamedTuple):
    """Known modes that lean the same way, as the cells of an array do under one supply."""

    span: Array  # Its orthonormal rows span the known directions.
    common: Array  # A further mode's direction would have this part in the span.
    corner: Array  # The known modes' planes meet here.

    @classmethod
    def of(cls, known: Sequence[Array]) -> "CommonCause | None":
        if len(known) < 2:
            return None
        distances = np.linalg.norm(known, axis=1)
        directions = np.array(known) / distances[:, None]
        typical_cosine = np.median((directions @ directions.T)[np.triu_indices(len(known), 1)])
        _, sizes, axes = np.linalg.svd(directions, full_matrices=False)
        span = axes[sizes > DIRECTION_TOLERANCE * sizes[0]]
        if typical_cosine < 0.2 or len(span) == directions.shape[1]:
            return None
        inverse = np.linalg.pinv(directions, DIRECTION_TOLERANCE)
        return cls(span, typical_cosine * inverse.sum(axis=1), inverse @ distances)

    def _across(self, points: Array) -> Array:
        return np.asarray(points - points @ self.span.T @ self.span)

    def further_directions(self, directions: Array) -> Array:
        """Turn random directions into those of further modes that share this cause."""
        own = self._across(directions)
        own *= math.sqrt(max(1 - float(self.common @ self.common), 0.1))
        own /= np.linalg.norm(self._across(directions), axis=1, keepdims=True) + 1e-300
        further_directions: Array = self.common + own
        return np.asarray(
            further_directions / np.linalg.norm(further_directions, axis=1, keepdims=True)
        )

    def beside(self, points: Array, edge: float) -> Array:
        """Far points with much of the common cause, and yet short of each known mode."""
        return np.asarray(np.clip(SHORT_OF_KNOWN * self.corner + self._across(points), -edge, edge))


class Scouting:
    """The trial modes at one distance, and how many of them the `safe_points` rule out."""

    def __init__(
        self,
        distance: float,
        safe_points: Array,
        chance_safe: ChanceSafe,
        rng: np.random.Generator,
        known: Sequence[Array] = (),
        shapes: Shapes = Shapes.ALIGNED,
        elsewhere: Callable[[Reach], Array | float] = lambda _: 0.0,
    ) -> None:
        """`known` has a point of each mode that is not hidden. `elsewhere` gives how far calls of
        related problems rule each mode out.
        """
        self.distance, self._safe_points, self._chance_safe, self._rng = (
            distance,
            safe_points,
            chance_safe,
            rng,
        )
        self.shapes, dimension = shapes, safe_points.shape[1]
        directions = rng.standard_normal((TRIAL_MODES, dimension))
        directions[::SPARSE_EVERY] **= 5
        self._known = [point for point in known if point.any()]
        mirrored = self._known[:MIRRORED_MODES]
        self._mirrors = np.array([-point / np.linalg.norm(point) for point in mirrored])
        if len(self._mirrors):
            directions[:MIRRORED_MODES] = np.resize(self._mirrors, (MIRRORED_MODES, dimension))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        self._common_cause = CommonCause.of(self._known)
        if self._common_cause:
            directions[-COMMON_CAUSE_MODES:] = self._common_cause.further_directions(
                directions[-COMMON_CAUSE_MODES:]
            )
        # Many inputs leave room for several hidden modes, so each must be missed more seldom.
        self._allowed_miss_rate = 0.03 if dimension <= 3 else 0.012
        # A direction that leads into a known mode hides nothing.
        across = rng.standard_normal(directions.shape) * (dimension > 8)
        across -= (across * directions).sum(axis=1, keepdims=True) * directions
        hidden = np.flatnonzero(chance_safe(distance * directions + across) > 0.5)
        self._directions = directions[hidden]
        sideways = rng.standard_normal(self._directions.shape)
        sideways -= (sideways * self._directions).sum(axis=1, keepdims=True) * self._directions
        self._sideways = sideways / (np.linalg.norm(sideways, axis=1, keepdims=True) + 1e-9)
        self._tapers = 0.9 * rng.random((len(sideways), 1)) ** 2 * (dimension > 1)
        curved = shapes >= Shapes.CURVED and dimension > 1
        self._bends = MAX_BEND * rng.random((len(sideways), 1)) * curved
        self._bends *= self._tapers < 0.2
        self._input_bends: Array = np.zeros((len(hidden), 0))
        if shapes >= Shapes.ALIGNED and dimension > BENT_INPUTS:
            self._align(np.flatnonzero(hidden % SPARSE_EVERY == 0))
        reach = self._farthest_reach
        self._reaches = np.maximum(reach(safe_points), elsewhere(reach))

    def _align(self, rows: NDArray[np.intp]) -> None:
        """These modes become bowls that bend along inputs which they do not rest on."""
        unused = self._rng.random(self._directions[rows].shape) - np.abs(self._directions[rows])
        inputs = np.argsort(unused, axis=1)[:, -BENT_INPUTS:]
        self._input_bends = np.zeros(self._directions.shape)
        self._input_bends[rows[:, None], inputs] = MAX_BEND * self._rng.random((len(rows), 1))
        self._tapers[rows] = self._bends[rows] = 0

    def _farthest_reach(self, points: Array) -> Array:
        farthest = np.argsort(-(points**2).sum(axis=1), kind="stable")[:500]
        return np.asarray(self._reach(points[farthest]).max(axis=1, initial=0.0), dtype=float)

    def _reach(self, points: Array, rows: NDArray[np.bool_] | slice = slice(None)) -> Array:
        """For each direction and point, the farthest mode that would hold the point."""
        parts = self._directions, self._sideways, self._tapers, self._bends
        directions, sideways, tapers, bends = (part[rows].astype(np.float32) for part in parts)
        columns = points.T.astype(np.float32)
        across = np.abs(sideways @ columns)
        across *= tapers + bends * across
        reach = directions @ columns
        # A wedge's or a bowl's tip is nearer than a half-space that is as likely.
        reach -= across - (tapers + bends) / 2
        if (input_bends := self._input_bends[rows].astype(np.float32)).size:
            reach -= input_bends @ (columns**2 - 0.5)
        return np.asarray(reach)

    @property
    def left_open(self) -> float:
        """The share of the trial modes that no call has ruled out."""
        return float(np.count_nonzero(self._reaches < self.distance) / TRIAL_MODES)

    @property
    def wanted(self) -> bool:
        """Whether too many are left open, so that more scouts should go out."""
        return self.left_open > 1.5 * self._allowed_miss_rate

    @property
    def bound(self) -> float:
        """The probability of a hidden mode that would have been met nine times in ten."""
        return self.largest_missed(0.1)

    def largest_missed(self, chance: float) -> float:
        """The probability of a hidden mode that the calls would miss with this `chance`."""
        rank = round(chance * TRIAL_MODES)
        return float(ndtr(-np.sort(self._reaches)[rank])) if rank < len(self._reaches) else 0.0

    def scouts(self, stride: float = 1.0, radius: float = math.inf) -> Array:
        """The fewest points that would rule out the rest. No input goes far beyond the distance,
        or a share `stride` of it, for simulators crash at absurd values. No point goes beyond the
        `radius`.
        """
        rng, dimension = self._rng, self._safe_points.shape[1]
        edge = 1.3 * self.distance * stride
        draws = rng.standard_normal((CANDIDATES, dimension))
        scales = rng.choice([0.5, 0.8, 1.3, 4.0, 4.0], (CANDIDATES, 1))
        known = (1 - self._chance_safe(np.clip(edge * draws, -edge, edge))) @ draws
        draws[::2] -= (
            known / (np.linalg.norm(known) + 1e-300) * rng.uniform(0, 4, (CANDIDATES // 2, 1))
        )
        candidates = np.clip(edge * scales * draws, -edge, edge)
        if self._input_bends.size:
            moved = rng.random(draws.shape) < MOVED
            sparse = np.where(moved, edge * np.sign(draws), draws / 2)
            candidates = np.vstack([candidates, sparse])
        if len(self._mirrors):
            candidates[: len(self._mirrors)] = -edge * self._mirrors
            candidates[len(self._mirrors) :][: len(self._mirrors)] += 1.5 * edge * self._mirrors
            candidates = np.clip(candidates, -edge, edge)
        # No far half-space holds both a point and its mirror image, so neither is wasted.
        candidates = np.vstack([candidates, -candidates])
        if self._common_cause:
            candidates = np.vstack([candidates, self._common_cause.beside(candidates[::3], edge)])
        wasted = self._chance_safe(candidates) == 0
        candidates[wasted] = self._outside_known(candidates[wasted], edge)
        preference = np.ones(len(candidates))
        if radius < math.inf:  # such failures are rarest on the far side from the known modes
            for mirror in self._mirrors[: dimension // 4]:
                short = np.maximum(self.distance - candidates[::2] @ mirror, 0)
                candidates[::2] += np.outer(short, mirror)
            preference[1::2] = 0.5
        radii = np.linalg.norm(candidates, axis=1, keepdims=True) + 1e-300
        candidates *= np.minimum(radius / radii, 1.0)
        # Equal values at the edge would give equal outputs, which look like rounding.
        candidates *= rng.uniform(0.98, 1.02, candidates.shape)
        chance_safe = preference * self._chance_safe(candidates)
        reaches = self._reach(candidates, self._reaches < self.distance)
        hits = (reaches >= self.distance).astype(np.float32)
        # Scouts are picked on half of the trial modes, and judged on the other half, since they
        # cover the first half better than they would cover a real mode.
        chosen, counted, picks = hits[::2], hits[1::2], list[int]()
        while (
            len(picks) < MAX_SCOUTS_A_ROUND
            and 2 * len(counted) > 0.7 * self._allowed_miss_rate * TRIAL_MODES
        ):
            gains = chosen.sum(axis=0) * chance_safe
            if gains[pick := int(gains.argmax())] < max(1.0, 0.01 * len(chosen)):
                break
            picks.append(pick)
            chosen, counted = chosen[chosen[:, pick] == 0], counted[counted[:, pick] == 0]
        return candidates[picks]

    def _outside_known(self, points: Array, edge: float) -> Array:
        """Move points out of the known modes. Where those are many, few lie outside by chance."""
        for _ in range(3):
            for point in self._known:
                excess = np.maximum(points @ point / (point @ point) - SHORT_OF_KNOWN, 0)
                points = points - np.outer(excess, point)
            points = np.clip(points, -edge, edge)
        return points

    def sentence(self, scouts: int, probability: float) -> str:
        ruled_out = math.floor(100 * (1 - self.left_open))
        size = float(ndtr(-self.distance))
        relative = (
            f" ({size / probability:.0%} of the estimate)"
            if size < probability < 100 * size
            else ""
        )
        made = f" ({scouts} went to extreme inputs to look)" if scouts else ""
        if ruled_out < 50:
            return (
                f"The calls do not rule out another way to fail, with a probability of {size:.1g}"
                f"{relative} or more. They would have found it only {ruled_out} times in 100{made}."
            )
        return (
            f"If the design had another way to fail, with a probability of {size:.1g}{relative} or "
            f"more, the calls would have found it {min(ruled_out, 99)} times in 100{made}. They "
            "cannot rule out failure within only a small or narrow range of the inputs."
        )
