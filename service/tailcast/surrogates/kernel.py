"""Kriging's prior: polynomials plus a Matérn process, with settings chosen by their evidence."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from tailcast.job.distributions.laws import Array
from tailcast.surrogates.features import Sites
from tailcast.surrogates.warp import Warp

# The settings are logs: (prior mean, prior precision, lowest, highest).
_PRIOR = {
    "constant": (2.5, 0.1, -6, 10),
    "linear": (0.0, 0.05, -16, 8),
    "physical": (-0.5, 0.05, -16, 8),
    "squares": (-5.0, 0.03, -24, 6),
    "radial": (-6.0, 0.03, -24, 8),
    "products": (-5.0, 0.03, -24, 6),
    "products along the bends": (-7.0, 0.03, -24, 4),
    "matern": (-1.5, 0.03, -18, 8),
    "noise": (-11.0, 0.02, -18, 2),
    "noise away from the boundary": (-9.0, 0.02, -20, 2),
    "noise at remote points": (-11.0, 0.02, -24, 2),
    "roughness in all directions": (-2.2, 0.3, -10, 4),
    "roughness along the inputs that matter": (-4.0, 0.15, -10, 3),
    "roughness along the bends": (-4.0, 0.15, -10, 3),
    "roughness along the slope": (-4.0, 0.15, -10, 3),
    "lower pole": (-3.0, 0.05, -12, 12),
    "upper pole": (-3.0, 0.05, -12, 12),
    "arcsinh": (-2.5, 0.1, -7, 5),
}
USUAL, PRECISION, LOWEST, HIGHEST = np.array(list(_PRIOR.values()), dtype=float).T
LINEAR, POLYNOMIAL, MATERN, NOISE = slice(0, 5), slice(0, 7), 7, slice(8, 11)
ROUGHNESS, SHAPE = slice(11, 15), slice(15, 18)
# For an output that is known to be noisy. Neither a very rough process nor noise that vanishes on
# the boundary may stand in for that.
HIGHEST_IF_NOISY = HIGHEST.copy()
HIGHEST_IF_NOISY[NOISE.start + 1], HIGHEST_IF_NOISY[ROUGHNESS] = LOWEST[NOISE.start + 1], 0
JITTER = 1e-11
PRIOR_CALLS = 2  # what the prior knows of the overall scale is worth this many
BENDS = 4


class Directions(NamedTuple):
    """Where an earlier fit changed, which finds the few directions that matter in any rotation."""

    relevance: Array  # of each input; they add up to 1
    bends: Array  # columns along which the gradient varies
    slope: Array  # one column: the mean gradient

    @classmethod
    def unknown(cls, dimension: int) -> "Directions":
        return cls(np.zeros(dimension), np.zeros((dimension, 1)), np.zeros((dimension, 1)))

    @classmethod
    def of(cls, gradients: Array) -> "Directions":
        sizes = np.linalg.norm(gradients, axis=1, keepdims=True)
        gradients = gradients / np.maximum(sizes, 2 * np.median(sizes) + 1e-300)
        mean = gradients.mean(axis=0)
        variances, axes = np.linalg.eigh((gradients - mean).T @ (gradients - mean))
        bends = axes[:, -BENDS:] * np.sqrt(np.abs(variances[-BENDS:]))
        spread, bends, slope = (
            part / (np.linalg.norm(part) + 1e-300)
            for part in (np.linalg.norm(gradients, axis=0), bends, mean[:, None])
        )
        return cls(spread**2, bends, slope)


def _linear_terms(sites: Sites, weights: Sequence[float] | Array = (1.0,) * 5) -> list[Array]:
    scores, root = sites.scores, math.sqrt(sites.scores.shape[1])
    squares = scores * scores - 1
    radial = squares.sum(axis=1, keepdims=True)
    terms = np.ones_like(radial), scores, sites.physical, squares, radial
    divisors = 1, root, root, root, root * root
    return [term * (w / d) for term, w, d in zip(terms, weights, divisors, strict=True)]


def squared_distances(a: Array, b: Array) -> Array:
    squares: Array = a @ (-2 * b.T)
    squares += np.einsum("ij,ij->i", a, a)[:, None]
    squares += np.einsum("ij,ij->i", b, b)
    return np.maximum(squares, 0, out=squares)


class Embedded(NamedTuple):
    """Sites in the coordinates of each part of a kernel."""

    linear: Array
    products: Array
    bends: Array
    rough: Array


@dataclass(frozen=True)
class Kernel:
    settings: Array
    directions: Directions

    @cached_property
    def _sizes(self) -> Array:
        return np.exp(self.settings)

    def noise(self, sites: Sites, margins: Array, size: float) -> Array:
        return self._sizes[NOISE] @ _noise_terms(sites, margins, size)

    @property
    def nugget(self) -> float:
        """The noise on the boundary."""
        return float(self._sizes[NOISE][0])

    def embed(self, sites: Sites) -> Embedded:
        scores, sizes, (relevance, bends, slope) = sites.scores, self._sizes, self.directions
        dimension, along = scores.shape[1], scores @ bends
        every, relevant, bent, sloping = 5 * sizes[ROUGHNESS]
        stretched = scores * np.sqrt(every / dimension + relevant * relevance)
        return Embedded(
            np.concatenate(_linear_terms(sites, np.sqrt(sizes[LINEAR])), axis=1),
            scores * (sizes[5] ** 0.25 / math.sqrt(dimension)),
            along * sizes[6] ** 0.25,
            np.hstack([stretched, along * bent**0.5, scores @ slope * sloping**0.5]),
        )

    def __call__(self, a: Embedded, b: Embedded) -> Array:
        r = np.sqrt(squared_distances(a.rough, b.rough))
        covariance: Array = (r / 3 + 1) * r + 1
        covariance *= np.exp(np.subtract(self.settings[MATERN], r, out=r), out=r)
        covariance += a.linear @ b.linear.T
        for ours, theirs in ((a.products, b.products), (a.bends, b.bends)):
            covariance += np.square(np.matmul(ours, theirs.T, out=r), out=r)
        return covariance

    def variance(self, a: Embedded) -> Array:
        linear, products, bends = (np.einsum("ij,ij->i", part, part) for part in a[:3])
        variance: Array = self._sizes[MATERN] + linear + products**2 + bends**2
        return variance

    def gradients(self, sites: Sites, weights: Array) -> Array:
        """At the sites, of the kernels' weighted sum. A physical input counts as its score."""
        at, scores, sizes = self.embed(sites), sites.scores, self._sizes
        dimension, (relevance, bends, slope) = scores.shape[1], self.directions
        _, linear, physical, squares, radial = (
            size * weights @ term
            for size, term in zip(sizes[LINEAR], _linear_terms(sites), strict=True)
        )
        root = math.sqrt(dimension)
        gradients = (linear + 2 * scores * (squares + radial / root)) / root
        gradients += physical / root if physical.size else 0
        gradients += 2 * sizes[5] / dimension**2 * scores @ (scores.T * weights @ scores)
        along = scores @ bends
        gradients += 2 * sizes[6] * along @ (along.T * weights @ along) @ bends.T
        r = np.sqrt(squared_distances(at.rough, at.rough))
        pulls = sizes[MATERN] / 3 * (1 + r) * np.exp(-r) * weights
        towards = pulls @ scores - pulls.sum(axis=1, keepdims=True) * scores
        every, relevant, bent, sloping = 5 * sizes[ROUGHNESS]
        gradients += towards * (every / dimension + relevant * relevance)
        gradients += bent * towards @ bends @ bends.T + sloping * towards @ slope @ slope.T
        return np.asarray(gradients)


def _noise_terms(sites: Sites, margins: Array, size: float) -> Array:
    """Noise may grow away from the boundary and the origin, where a misfit does no harm."""
    scores = sites.scores
    squares = np.einsum("ij,ij->i", scores, scores)
    remote = squares / max(scores.shape[1] + 25, 2 * np.median(squares) if len(squares) else 0)
    return np.array([np.ones(len(scores)), np.arcsinh(margins / size) ** 2, remote**3])


class Evidence:
    """The marginal likelihood of the margins, warp included, times the settings' prior."""

    def __init__(self, sites: Sites, margins: Array, size: float, directions: Directions) -> None:
        self._margins, self._size, scores = margins, size, sites.scores
        (count, dimension), (relevance, bends, slope) = scores.shape, directions
        along = scores @ bends
        grams = [term @ term.T for term in _linear_terms(sites)]
        grams += [grams[1] ** 2, (along @ along.T) ** 2]
        self._grams = np.array(grams).reshape(len(grams), count * count)
        spaces = scores / math.sqrt(dimension), scores * np.sqrt(relevance), along, scores @ slope
        self._distances = np.array([5 * squared_distances(x, x).ravel() for x in spaces])
        self._noises = _noise_terms(sites, margins, size)
        # Until a plane is determined, the calls cannot tell the kernel's parts apart.
        self._precision = PRECISION + (count < dimension + 4) * np.r_[0.05, 0.05, 0.05, [0.3] * 15]

    def warp(self, shape: Array) -> Warp:
        """Scaled so that the warped margins are about 1 in size."""
        warp = Warp.around(self._margins, self._size, shape)
        warped = warp(np.r_[self._margins, self._size])[0]
        return replace(warp, unit=np.sqrt(np.mean(warped**2, axis=-1, keepdims=True)) / 3)

    def misfit(self, settings: Array) -> tuple[float, Array]:
        """Minus its log, and the gradient of that."""
        count, sizes = len(self._margins), np.exp(settings)
        squares = sizes[ROUGHNESS] @ self._distances
        r = np.sqrt(squares)
        decay = np.exp(settings[MATERN] - r)
        falling = (1 + r) * decay
        matern = falling + squares * decay / 3
        covariance = sizes[POLYNOMIAL] @ self._grams + matern
        covariance[:: count + 1] *= 1 + JITTER
        covariance[:: count + 1] += sizes[NOISE] @ self._noises
        root, failed = lapack.dpotrf(covariance.reshape(count, count).T, lower=1, overwrite_a=1)
        if failed:
            return 1e12, np.zeros(len(settings))
        log_determinant = np.log(root.diagonal()).sum()
        half = lapack.dpotri(root, lower=1, overwrite_c=1)[0]
        inverse = half + half.T
        inverse[np.diag_indices(count)] /= 2

        step = 1e-5  # the warp is differenced, as it costs little
        shapes = settings[SHAPE, None, None] + step * np.eye(3, 4, 1)[:, :, None]
        warped, slopes = self.warp(shapes)(self._margins)
        stretch = np.log(slopes).sum(axis=1)
        weights = inverse @ warped[0]
        scale = (weights @ warped[0] + PRIOR_CALLS) / (count + PRIOR_CALLS)
        inverse -= np.outer(weights, weights / scale)
        pull = inverse.ravel() / 2

        gradient = np.empty(len(settings))
        gradient[POLYNOMIAL] = sizes[POLYNOMIAL] * (self._grams @ pull)
        gradient[MATERN] = matern @ pull
        gradient[NOISE] = sizes[NOISE] * (self._noises @ pull[:: count + 1])
        gradient[ROUGHNESS] = sizes[ROUGHNESS] * (self._distances @ (falling * pull)) / -6
        changes = (warped[1:] - warped[0]) @ weights / scale - (stretch[1:] - stretch[0])
        gradient[SHAPE] = changes / step
        misfit = (count + PRIOR_CALLS) / 2 * math.log(max(scale, 1e-300)) + log_determinant
        misfit += count / 2 * math.log(2 * math.pi * math.e) - stretch[0]
        spring = self._precision * (settings - USUAL)
        return misfit + spring @ (settings - USUAL) / 2, gradient + spring

    def best(
        self,
        starts: list[Array],
        effort: int,
        step: float,
        lowest: Array = LOWEST,
        highest: Array = HIGHEST,
    ) -> tuple[Array, float]:
        """The settings with the most evidence, and its log. Only the best start is followed far."""
        bounds = np.c_[lowest, highest]
        if step:  # rounding is noise, which a very rough process must not stand in for
            slope = self.warp(starts[0][SHAPE])(np.zeros(1))[1][0]
            bounds[NOISE.start, 0] = min(math.log((slope * step) ** 2 / 10), 1)
            bounds[ROUGHNESS, 1] = 0

        def climb(start: Array, calls: int) -> tuple[float, Array]:
            start, options = np.clip(start, *bounds.T), {"maxfun": calls, "ftol": 1e-4}
            found = minimize(self.misfit, start, jac=True, bounds=bounds, options=options)
            return float(found.fun), found.x

        if len(self._margins) < 4:
            return USUAL, -self.misfit(USUAL)[0] if len(self._margins) else 0.0
        start = starts[0]
        if len(starts) > 1:
            start = min((climb(one, effort // 2) for one in starts), key=lambda end: end[0])[1]
        misfit, settings = climb(start, effort)
        return settings, -misfit
