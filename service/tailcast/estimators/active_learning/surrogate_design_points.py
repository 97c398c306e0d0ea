"""The design points of a surrogate, searched for from the calls that failed. It takes no call."""

import math

import numpy as np
from scipy.special import log_ndtr, ndtr

from tailcast.estimators.active_learning.posterior import Posterior
from tailcast.estimators.core.mixture import Mixture
from tailcast.estimators.core.resampling import systematic
from tailcast.estimators.design_points.cutting_planes import nearest_within
from tailcast.estimators.design_points.hlrf import FARTHEST, SAME_POINT_GAP
from tailcast.estimators.design_points.scouts import far_apart
from tailcast.job.distributions.laws import Array
from tailcast.surrogates.elements import LeastElement

FAILURES = 12  # of the calls that failed, far apart
STARTS = 5  # for each mode
PASSES, PROBES, MORE_STARTS = 4, 60, 32  # of the search for its further design points
STRIDES = (1.0, 0.6, 0.5, 0.3)  # later steps are shorter, or they would swing about a bent boundary
NUDGE = 0.2
ELEMENTS = 400  # of a vector, that get a normal of their own


def at_design_points(
    posterior: Posterior, failure_points: Array, rng: np.random.Generator
) -> Mixture | None:
    """Unit normals at the design points that they lead to, and at some of them in any case."""
    if not len(failure_points):
        return None
    drawn = _drawn_in(posterior, far_apart(failure_points, FAILURES, rng))
    own = Mixture.of([Mixture.at(drawn), _as_wide_as(drawn)], [0.7, 0.3])
    points: list[Array] = []
    for mode in map(posterior.of_mode, posterior.system.modes):
        starts = far_apart(failure_points[mode.z(failure_points) < 0], STARTS, rng)
        usual = rng.standard_normal(
            (2, failure_points.shape[1])
        )  # a gentle part may have no failure yet
        starts = np.vstack([starts, usual, -usual])
        for _ in range(PASSES):
            before = len(points)
            for point in _design_points(mode, starts):
                if all(np.linalg.norm(point - one) > SAME_POINT_GAP for one in points):
                    points.append(point)
            if len(points) == before or not len(starts := _unlisted(mode, np.array(points), rng)):
                break
    if not points:
        return own
    logs = log_ndtr(-np.linalg.norm(points, axis=1))
    nearest = Mixture.at(np.array(points), np.exp((logs - logs.max()) / 3) + 1e-3)
    return Mixture.of([nearest, own], [0.75, 0.25])


def at_elements(posterior: Posterior, dimension: int, rng: np.random.Generator) -> Mixture | None:
    """Unit normals at the design points of a vector's elements, as tangents at the origin put them.

    A history has one for each of its steps, which no search would list (Au and Beck 2001).
    """
    vectors = [piece for piece in posterior.system.pieces if isinstance(piece, LeastElement)]
    if not vectors:
        return None
    sites = posterior.features(np.eye(dimension + 1, dimension))
    means = np.hstack([piece.elements(sites) for piece in vectors])
    slopes = (means[:-1] - means[-1]).T
    sizes = np.linalg.norm(slopes, axis=1) + 1e-300
    distances = np.clip(means[-1] / sizes, 0, FARTHEST)
    rows, counts = np.unique(systematic(ndtr(-distances), ELEMENTS, rng), return_counts=True)
    return Mixture.at(-slopes[rows] * (distances / sizes)[rows, None], counts.astype(float))


def _unlisted(mode: Posterior, points: Array, rng: np.random.Generator) -> Array:
    """Events about as near as these design points, and behind none of them.

    One smooth piece may have many, as a sum of lognormals has one for each term.
    """
    dimension, distances = points.shape[1], np.linalg.norm(points, axis=1)
    probes = np.vstack([np.eye(dimension), rng.standard_normal((PROBES, dimension)) ** 3])
    probes *= (distances.min() + 1) / np.linalg.norm(probes, axis=1, keepdims=True)
    probes = np.vstack([probes, -probes])
    probes = probes[(probes @ points.T < 0.8 * distances**2).all(axis=1)]
    return far_apart(probes[mode.z(probes) < 0], MORE_STARTS, rng)


def _as_wide_as(points: Array) -> Mixture:
    """One normal, for an event that surrounds the origin, or has more parts than can be fitted."""
    mean = points.mean(axis=0)
    spread = max(float(np.sqrt(np.mean((points - mean) ** 2))), 1.0)
    return Mixture.wide(mean, spread)


def _drawn_in(posterior: Posterior, points: Array) -> Array:
    """Each moved towards the origin while it still fails."""
    rays = np.linspace(0.3, 1, 8)[:, None, None] * points
    failing = posterior.z(rays.reshape(-1, points.shape[1])).reshape(len(rays), -1) < 0
    failing[-1] = True
    drawn: Array = rays[failing.argmax(axis=0), np.arange(len(points))]
    return drawn


def _design_points(mode: Posterior, starts: Array) -> Array:
    points = towards_failure(mode, starts)
    return np.asarray(points[mode.z(1.15 * points) < 0])


def towards_failure(mode: Posterior, points: Array, radius: float = math.inf) -> Array:
    """Damped HL-RF steps, on all of the mode's pieces at once, which aim within the `radius`."""
    count, dimension = points.shape
    nudges = NUDGE * np.eye(dimension + 1, dimension)
    for stride in STRIDES:
        means = mode.predict((points[:, None] + nudges).reshape(-1, dimension))[0]
        means = means.reshape(-1, count, dimension + 1).swapaxes(0, 1)
        slopes = (means[..., :-1] - means[..., -1:]) / NUDGE
        sizes = np.linalg.norm(slopes, axis=2) + 1e-300
        directions = -slopes / sizes[..., None]
        distances = np.einsum("ikj,ij->ik", directions, points) + means[..., -1] / sizes
        aims = np.array(list(map(nearest_within, directions, np.clip(distances, -20, 20))))
        aims *= np.minimum(radius / (np.linalg.norm(aims, axis=1, keepdims=True) + 1e-300), 1)
        points = points + stride * (np.clip(aims, -20, 20) - points)
    return points
