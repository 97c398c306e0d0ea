"""The slopes of the event's parts at one point, from as few calls as they allow.

Each call moves every input at once, along a row of a random orthogonal frame. Where a few inputs
matter, orthogonal matching pursuit (Tropp and Gilbert 2007) finds them from about ten calls for
each, and fresh calls confirm it. Otherwise the frame is complete after d calls.
"""

import math
import warnings
from collections.abc import Awaitable, Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from tailcast.estimators.core.resampling import systematic
from tailcast.estimators.design_points.hlrf import FARTHEST, DesignPoint
from tailcast.job.distributions.laws import Array

# These steps are tried in turn: a short one suits a bent output, and a long one a noisy output.
STEPS = (0.35, 0.05, 1.0)
PAIRS = 3  # of opposite moves, which show how straight the output is
FIRST_CALLS, CHECKS = 32, 8
STRAIGHT = 0.002  # With second differences below this share of the first, no other step is tried.
# A fit may leave this share of a part's change unexplained, once it has cost d calls. Early on it
# must do better, as more calls cost little beside an audit of the rest.
TOLERANCE = 0.1
CALLS_EACH = 3  # With fewer calls than this for each input that it picks, a pursuit fits anything.
MOST_PICKED = 100
LATER_CALLS_EACH = 5  # Each picked input costs this many later, so a whole frame may be cheaper.
UNION_DRAWS = 100

# From points to the scores of each part, of shape (calls, elements). NaN is a call with no value.
Scores = Callable[[Array], Awaitable[list[Array]]]


class Tangents(NamedTuple):
    """A plane for each element of each part."""

    levels: Array  # at the origin
    slopes: Array  # (elements, inputs)
    inputs: NDArray[np.intp]  # those that matter
    ends: NDArray[np.intp]  # of each part's elements, but for the last part's

    def at(self, points: Array) -> Array:
        """Each part's least score, with a row for each part."""
        parts = np.split(self.levels + points @ self.slopes.T, self.ends, axis=1)
        return np.array([part.min(axis=1) for part in parts])

    def distances(self, bound: float) -> Array:
        return np.asarray((self.levels - bound) / (np.linalg.norm(self.slopes, axis=1) + 1e-300))

    def probabilities(self, bound: float, rng: np.random.Generator) -> Array:
        """Of each part: the sum of its elements', over the number that fail at once."""
        distances, found = self.distances(bound), []
        for rows in np.split(np.arange(len(distances)), self.ends):
            chances, slopes = ndtr(-distances[rows]) + 1e-300, self.slopes[rows]
            picks = systematic(chances, UNION_DRAWS if len(rows) > 1 else 1, rng)
            planes = (
                DesignPoint(DesignPoint.through(-slopes[k]).direction, min(distances[rows[k]], 30))
                for k in picks
            )
            draws = np.vstack([plane.draws(1, rng) for plane in planes])
            at_once = np.maximum((self.levels[rows] + draws @ slopes.T <= bound).sum(axis=1), 1)
            found.append(chances.sum() * np.mean(1 / at_once))
        return np.array(found)


async def screen(
    scores: Scores, centre: Array, calls: float, rng: np.random.Generator
) -> Tangents | None:
    """None if the `calls` run out, or the output shows no slope."""
    dimension, parts = len(centre), await scores(centre[None])
    order, signs = rng.permutation(dimension), rng.choice([-1.0, 1.0], dimension)
    here, ends = np.hstack(parts), np.cumsum([part.shape[1] for part in parts])[:-1]

    def frame(first: int, last: int) -> Array:
        """Cosines, which are at right angles and of length sqrt(d)."""
        angles = np.outer(order[first:last] + 0.5, np.arange(dimension) + 0.5) * math.pi / dimension
        return np.asarray(math.sqrt(2) * np.cos(angles) * signs)

    async def changes(moves: Array) -> Array:
        found = np.hstack(await scores(centre + moves))
        return found - here if found.shape[1] == here.shape[1] else np.nan * moves[:, :1] * here

    tried = []
    for step in STEPS:
        up, down = np.split(await changes(step * np.vstack([frame(0, PAIRS), -frame(0, PAIRS)])), 2)
        calls, offset = calls - 2 * PAIRS, (up + down).mean(axis=0) / 2
        if (up - down).any() and (
            bent := _worst_share(up + down - 2 * offset, up - down, ends)
        ) < math.inf:
            tried.append((bent, step, offset, up))
            if bent < STRAIGHT:
                break
    if not tried:
        return None
    bent, step, offset, rises = min(tried, key=lambda one: one[0])
    moves, rises, inputs = frame(0, PAIRS), (rises - offset) / step, None
    good = np.isfinite(rises).all(axis=1)
    while inputs is None and len(moves) < dimension:
        count = len(moves) // 8 if len(moves) < 6 * MOST_PICKED else dimension
        new = frame(len(moves), max(len(moves) + max(count, CHECKS), FIRST_CALLS))
        if (calls := calls - len(new)) < 1:
            return None
        moves = np.vstack([moves, new])
        rises = np.vstack([rises, (await changes(step * new) - offset) / step])
        good = np.isfinite(rises).all(axis=1)
        if good.mean() < 0.9:
            return None
        if len(moves) < dimension:
            allowed = min(max(TOLERANCE * len(moves) / dimension, 3 * bent), 0.3)
            inputs = _pursuit(moves[good], rises[good], ends, allowed, rng)
    if inputs is None:
        slopes, inputs = rises[good].T @ moves[good] / good.sum(), np.arange(dimension)
    else:
        slopes = np.zeros((rises.shape[1], dimension))
        slopes[:, inputs] = np.linalg.lstsq(moves[good][:, inputs], rises[good])[0].T
    return Tangents(here[0] - slopes @ centre, slopes, inputs, ends)


async def largest_bend(
    scores: Scores, tangents: Tangents, bound: float, rng: np.random.Generator
) -> tuple[float, Array]:
    """The scatter of the planes' errors at a few random points of the nearest one, as a share of
    the planes' own scatter, and the point where they err most.
    """
    distances = tangents.distances(bound)
    direction = DesignPoint.through(-tangents.slopes[distances.argmin()]).direction
    points = DesignPoint(direction, min(distances.min(), FARTHEST)).draws(CHECKS, rng)
    found = np.hstack(await scores(points))
    good = np.isfinite(found).all(axis=1) & (found.shape[1] == len(tangents.levels))
    if good.sum() < 2:
        return 0.0, points[0]
    points = points[good]
    errors = found[good] - tangents.levels - points @ tangents.slopes.T
    errors = (errors - np.median(errors, axis=0)) / math.sqrt(len(points))
    slopes = np.split(tangents.slopes, tangents.ends)
    shares = np.array(
        [
            np.linalg.norm(part, axis=1) / (np.linalg.norm(slope) + 1e-300)
            for part, slope in zip(np.split(errors, tangents.ends, axis=1), slopes, strict=True)
        ]
    )
    worst = shares[np.linalg.norm(shares, axis=1).argmax()]
    return float(np.linalg.norm(worst)), points[worst.argmax()]


def sparse_tangents(points: Array, parts: list[Array], rng: np.random.Generator) -> Tangents | None:
    """From a cluster of calls that were made already, if a few inputs explain them."""
    scores, ends = np.hstack(parts), np.cumsum([part.shape[1] for part in parts])[:-1]
    if len(points) < FIRST_CALLS or not np.isfinite(scores).all():
        return None
    centre, here = points.mean(axis=0), scores.mean(axis=0)
    moves, rises = points - centre, scores - here
    if (inputs := _pursuit(moves, rises, ends, TOLERANCE / 2, rng)) is None:
        return None
    slopes = np.zeros((rises.shape[1], len(centre)))
    slopes[:, inputs] = np.linalg.lstsq(moves[:, inputs], rises)[0].T
    return Tangents(here - slopes @ centre, slopes, inputs, ends)


def _worst_share(errors: Array, rises: Array, ends: NDArray[np.intp]) -> float:
    pairs = zip(np.split(errors, ends, axis=1), np.split(rises, ends, axis=1), strict=True)
    return float(np.max([np.linalg.norm(a) / (np.linalg.norm(b) + 1e-300) for a, b in pairs]))


def _pursuit(
    moves: Array, rises: Array, ends: NDArray[np.intp], allowed: float, rng: np.random.Generator
) -> NDArray[np.intp] | None:
    """The few inputs that predict the latest calls from the others, if there are such."""
    from sklearn.linear_model import orthogonal_mp

    # A random sum of the outputs depends on every input that one of them does.
    parts = (part / (np.linalg.norm(part) + 1e-300) for part in np.split(rises, ends, axis=1))
    mixed = np.hstack([*parts]) @ rng.standard_normal(rises.shape[1])
    if not mixed[:-CHECKS].any():
        return None
    mixed, most = mixed / np.linalg.norm(mixed), min(len(moves) // CALLS_EACH, MOST_PICKED)
    with warnings.catch_warnings(action="ignore"):  # an exact fit ends the path early
        path = orthogonal_mp(
            moves[:-CHECKS], mixed[:-CHECKS], n_nonzero_coefs=most, return_path=True
        ).reshape(moves.shape[1], -1)
    errors = np.linalg.norm(moves[-CHECKS:] @ path - mixed[-CHECKS:, None], axis=0)
    inputs = np.flatnonzero(path[:, np.argmax(errors <= 1.5 * errors.min() + 1e-9)])
    if LATER_CALLS_EACH * len(inputs) > moves.shape[1] - len(moves):
        return None
    slopes = np.linalg.lstsq(moves[:-CHECKS, inputs], rises[:-CHECKS])[0]
    errors = moves[-CHECKS:, inputs] @ slopes - rises[-CHECKS:]
    return inputs if _worst_share(errors, rises[-CHECKS:], ends) <= allowed else None
