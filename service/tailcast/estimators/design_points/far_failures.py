"""What a far failure could add to the probability, judged from a dozen calls.

Most simulators fail somewhere, tens of standard deviations out, where it does not matter. What does
matter is how near the origin that boundary comes, and its tangent plane shows that. The plane's
distance needs the gradient's part along the ray and the gradient's length, but not its direction.
So a few random differences serve where a descent would take one for each input.
"""

import math
from collections.abc import AsyncIterator, Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincinv, chdtrc, ndtr

from tailcast.estimators.design_points.cutting_planes import Evaluated
from tailcast.estimators.design_points.hlrf import DesignPoint, Margin
from tailcast.job.distributions.laws import Array

BISECTIONS = 3
DEPTH = 0.1  # Differences are taken this share of the radius beyond the boundary.
STEP = 0.15  # Their step stays within a mode that is 4.5 out, at three standard deviations.
RANDOM_STEPS = (4, 8, 16, 32)  # They grow in number until the verdict is clear.
RISK = 0.03  # This is the chance that the random steps understate the gradient's length.
DRAWS = 200  # These show how much of a half-space the known modes hold.

# For each point, the chance that it lies in a known mode.
Explained = Callable[[Array], Array | NDArray[np.bool_]]


class Negligible(NamedTuple):
    probability: float  # The mode adds at most this.
    expected: float  # It probably adds about this.
    safe_radius: float  # The ray to its failure is safe at this distance.


class FarFailures:
    """Those that were too improbable to chase."""

    def __init__(self) -> None:
        self.safe_radius = math.inf  # Further out, calls may fail in these ways.
        self.bound = 0.0  # Together they add at most this.
        self._expected: list[float] = []  # for each, what it probably adds

    async def is_negligible(
        self,
        margin: Margin,
        failure: Evaluated,
        known: Sequence[Array],
        explained: Explained,
        slight: float,
        rng: np.random.Generator,
    ) -> bool:
        if sum(self._expected) > slight:  # Many small modes add up, as the cells of an array do.
            return False
        if failure.radius > self.safe_radius:  # One call may show it to be no nearer than another.
            nearer = failure.point * self.safe_radius / failure.radius
            if (failure := Evaluated(nearer, await margin.at(nearer))).margin > 0:
                self._expected += self._expected[-1:]
                self.bound += sum(self._expected[-1:])
                return True
        if found := await bound_far_failure(margin, failure, known, explained, slight, rng):
            self.safe_radius, self.bound = found.safe_radius, self.bound + found.probability
            self._expected.append(found.expected)
        return bool(found)


class _Tangent(NamedTuple):
    """What is known of the margin's gradient at `base`, a little inside the event."""

    root: Array  # on the boundary
    base: Array
    margin: float  # at the base
    fall: Array  # minus the gradient's part along the ray and the known modes' directions
    random_axes: Array  # at right angles to those
    free: int  # the dimensions that they are drawn from


async def bound_far_failure(
    margin: Margin,
    failure: Evaluated,
    known: Sequence[Array],
    explained: Explained,
    slight: float,
    rng: np.random.Generator,
) -> Negligible | None:
    """None if the failure's mode may add more than `slight`, or shows no slope to judge it by."""
    if not failure.margin <= 0:
        return None
    outside, inside = await _bisect(margin, failure)
    if not (outside.radius and math.isfinite(inside.margin)):
        return None
    if not (tangent := await _tangent(margin, outside, inside, known, rng)):
        return None

    def adds(across: float, bend: float) -> float:
        """If the gradient is this long across the fixed axes."""
        fall = tangent.fall + across * tangent.random_axes[-1]
        size = float(np.linalg.norm(fall))
        plane = DesignPoint(fall / size, float(fall @ tangent.root) / size)
        unknown = float(1 - explained(plane.draws(DRAWS, rng)).mean() + 1 / DRAWS)
        bends = bend / size * float(plane.direction @ tangent.base)
        return unknown * _beyond(plane.distance, bends)

    async for count, seen, bend in _random_slopes(margin, tangent):
        rest = max(tangent.free - count, 1e-9)
        least_share, likely_share = betaincinv(count / 2, rest / 2, [RISK, 0.8])
        if (most := adds(seen / math.sqrt(least_share), bend)) <= slight:
            expected = adds(seen * math.sqrt(tangent.free / count), bend)
            return Negligible(most, min(expected, most), outside.radius)
        if adds(seen / math.sqrt(likely_share), bend) > slight:  # more steps would not help
            break
    return None


async def _bisect(margin: Margin, failure: Evaluated) -> tuple[Evaluated, Evaluated]:
    """A safe point and a failure, near each other on its ray."""
    outside, inside = Evaluated(0 * failure.point, math.nan), failure
    for _ in range(BISECTIONS):
        point = (outside.point + inside.point) / 2
        middle = Evaluated(point, await margin.at(point))
        outside, inside = (outside, middle) if middle.margin <= 0 else (middle, inside)
    return outside, inside


async def _tangent(
    margin: Margin,
    outside: Evaluated,
    inside: Evaluated,
    known: Sequence[Array],
    rng: np.random.Generator,
) -> _Tangent | None:
    """None unless the margin falls along the ray."""
    chord = outside.margin / (outside.margin - inside.margin)
    root = outside.point + (chord if chord < 0.5 else 0.5) * (inside.point - outside.point)
    # The ray, then the known modes' directions, and then random ones, all at right angles.
    fixed, dimension = [inside.point, *known[: margin.dimension // 4]], margin.dimension
    draws = rng.standard_normal((min(RANDOM_STEPS[-1] + 1, dimension - len(fixed)), dimension))
    axes = np.linalg.qr(np.vstack([fixed, draws]).T)[0].T
    axes[0] = inside.point / inside.radius
    fixed_axes, random_axes = np.split(axes, [len(fixed)])
    base, stride = (1 + DEPTH) * inside.point, DEPTH * inside.radius
    moves = np.vstack([0 * base, stride * axes[0], STEP * fixed_axes[1:]])
    here, further, *beside = await margin(base + moves)
    # Of the two slopes along the ray, the gentler puts the plane nearer.
    falls = np.r_[min(inside.margin - here, here - further) / stride, (here - beside) / STEP]
    if not (np.isfinite(falls).all() and falls[0] > 0):
        return None
    return _Tangent(root, base, here, falls @ fixed_axes, random_axes, dimension - len(fixed))


async def _random_slopes(margin: Margin, at: _Tangent) -> AsyncIterator[tuple[int, float, float]]:
    """For ever more random axes: their number, the gradient's length along them, and their bend."""
    moves, drops = STEP * math.sqrt(at.free) * at.random_axes, np.empty(0)
    for count in sorted({min(count, at.free) for count in RANDOM_STEPS}):
        first = not len(drops)
        balance = [-moves[:count].sum(axis=0) / math.sqrt(count)] * first
        margins = await margin(at.base + np.vstack([moves[len(drops) : count], *balance]))
        # Outside the event the output may belong to another mode, and a tie shows rounding.
        if not np.all((-np.inf < margins) & (margins <= 0) & (margins != at.margin)):
            return
        drops = np.r_[drops, at.margin - margins[: count - len(drops)]]
        if first:  # the balancing step cancels the others' slopes, and leaves their common bend
            common = (at.margin - margins[-1] + drops.sum() / count**0.5) / (1 + count**0.5)
        seen = np.linalg.norm(drops - common) / STEP / at.free**0.5
        yield count, float(seen), 2 * common / STEP**2


def _beyond(distance: float, bends: float) -> float:
    """The probability beyond a boundary at this distance whose curvatures, each times its radius,
    add up to `bends`. The worst such boundary is a sphere about the origin, in one more dimension.
    """
    if distance <= 0:
        return 1.0
    dimensions = 1 + max(bends, 0.0)
    return max(float(chdtrc(dimensions, distance**2)) / 2, float(ndtr(-distance)))
