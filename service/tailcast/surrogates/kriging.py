"""Kriging (Gaussian process regression) of a warped margin.

    mean(u) = k(u)' K^-1 y        variance(u) = s^2 (k(u, u) - k(u)' K^-1 k(u)) + noise

y are the warped margins, K is their covariance and k their covariance with u, both for a scale s^2
of 1. Our departures: the trend is part of the kernel, the warp is fitted along with the kernel's
settings, and an observation may be censored, so that it only bounds the margin.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.linalg import cholesky, lapack
from scipy.linalg.blas import dtrmm
from scipy.special import log_ndtr

from tailcast.job.distributions.laws import Array, log_normal_density
from tailcast.surrogates.features import Sites
from tailcast.surrogates.kernel import (
    HIGHEST,
    HIGHEST_IF_NOISY,
    JITTER,
    LOWEST,
    PRIOR_CALLS,
    SHAPE,
    USUAL,
    Directions,
    Embedded,
    Evidence,
    Kernel,
)
from tailcast.surrogates.warp import Warp

EFFORT = 16  # evaluations of the evidence in one fit
# With so many calls for each input beyond the first few, the calls correct a wrong direction:
CALLS_EACH, FEW_INPUTS = 6, 8
MAX_BOUNDS = 250
SLACK = 2.5  # standard deviations, from which a bound says nothing new
_BENT_WARPS = [(2.0, -3.0, -2.5), (-3.0, 2.0, -2.5), (-3.0, -3.0, 1.0)]


@dataclass(frozen=True)
class Kriging:
    kernel: Kernel
    warp: Warp
    sites: Sites
    values: Array  # warped
    noises: Array
    evidence: float  # the log
    rounding: float = 0.0  # the part of the noise that is known to leave the margin's sign alone
    known_scale: float | None = None
    bounds: int = 0  # the last values, which stand for bounds

    @classmethod
    def fit(
        cls,
        sites: Sites,
        margins: Array,
        size: float,
        step: float = 0.0,
        earlier: "Kriging | None" = None,
        afresh: bool = False,
        noisy: bool = False,
    ) -> "Kriging":
        """`size` is that of a usual margin, and `step` the one that margins are rounded to."""
        count, dimension = sites.scores.shape
        if count:
            size = max(float(np.median(np.abs(margins))), size if count < 4 else 0.1 * size)
        starts = [earlier.kernel.settings] if earlier else []
        directions = earlier.directions if earlier else Directions.unknown(dimension)
        if afresh or not earlier:
            starts.append(USUAL)
        if afresh and count >= dimension + 4:
            starts += [np.r_[USUAL[: SHAPE.start], shape] for shape in _BENT_WARPS]
        known = earlier is not None and 0.8 * count < len(earlier.values) <= count
        effort = EFFORT // 2 if known and not afresh else EFFORT
        evidence = Evidence(sites, margins, size, directions)
        limits = earlier._lowest if earlier else LOWEST, HIGHEST_IF_NOISY if noisy else HIGHEST
        settings, log_evidence = evidence.best(starts, effort, step, *limits)
        kernel, warp = Kernel(settings, directions), evidence.warp(settings[SHAPE])
        rounding = float(warp(np.zeros(1))[1][0] * step) ** 2 / 2.5
        noises = kernel.noise(sites, margins, size)
        fitted = cls(kernel, warp, sites, warp(margins)[0], noises, log_evidence, rounding)
        if afresh and directions.relevance.any() and count < CALLS_EACH * (dimension - FEW_INPUTS):
            # Each fit's directions come from the last one's, so a wrong one can last for ever.
            fit = partial(cls.fit, sites, margins, size, step, noisy=noisy)
            anew = fit(earlier=fit())
            return max(fitted, anew, key=lambda one: one.evidence)
        return fitted

    @cached_property
    def _seen(self) -> Embedded:
        return self.kernel.embed(self.sites)

    @cached_property
    def _whitener(self) -> Array:
        """Its product with its transpose is the inverse of the sites' covariance."""
        if not len(self.values):
            return np.empty((0, 0))
        covariance = self.kernel(self._seen, self._seen)
        covariance += np.diag(self.noises + 10 * JITTER * covariance.diagonal())
        root = cholesky(covariance, lower=True, check_finite=False)
        inverse: Array = lapack.dtrtri(root, lower=1, overwrite_c=1)[0]
        return inverse.T

    @cached_property
    def _weights(self) -> Array:
        return self._whitener @ (self.values @ self._whitener)

    @cached_property
    def _scale(self) -> float:
        fitted = (self._weights @ self.values + PRIOR_CALLS) / (len(self.values) + PRIOR_CALLS)
        return self.known_scale or float(fitted)

    @property
    def noise(self) -> float:
        """The variance on the boundary that no call can explain."""
        nugget = self.kernel.nugget * self._scale
        return max(nugget - self.rounding, 0.002 * nugget)

    @cached_property
    def gradients(self) -> Array:
        return self.kernel.gradients(self.sites, self._weights)

    @cached_property
    def slope(self) -> float:
        if len(self.values) - 0.8 * self.bounds < self.sites.scores.shape[1] + 3:
            return math.inf
        nearest = np.argsort(np.abs(self.values), kind="stable")[: len(self.values) // 2 + 1]
        return float(np.median(np.linalg.norm(self.gradients[nearest], axis=1)))

    @cached_property
    def directions(self) -> Directions:
        count, dimension = self.sites.scores.shape
        if count < dimension + 4:
            return Directions.unknown(dimension)
        found = Directions.of(self.gradients)
        # A slope through few calls fits them all, so a process along it would look certain.
        return found if count >= 2 * dimension else found._replace(slope=0 * found.slope)

    @property
    def _lowest(self) -> Array:
        """The next fit's lowest settings. Its directions come from these same calls, so a process
        along them could stand in for the plane, with less doubt and no slope beyond the calls.
        """
        lowest: Array = LOWEST.copy()
        settings = self.kernel.settings
        if self.directions.relevance.any():
            plane = 2 if self.sites.physical.size and settings[2] > settings[1] else 1
            size = np.sum(self.gradients.mean(axis=0) ** 2) / self._scale
            lowest[plane] = np.clip(np.log(size + 1e-300) - 2, LOWEST[plane], HIGHEST[plane] - 4)
        return lowest

    def predict(self, sites: Sites) -> tuple[Array, Array]:
        """The warped margin's mean and standard deviation."""
        return self.predict_with(sites, self._weights)

    def predict_with(self, sites: Sites, weights: Array) -> tuple[Array, Array]:
        """The same for other values at the same calls, where `weights` are K^-1 times those."""
        at = self.kernel.embed(sites)
        covariance = self.kernel(at, self._seen)
        means, explained = covariance @ weights, covariance.T
        if explained.size:  # the whitener is triangular, which halves the work
            explained = dtrmm(1.0, self._whitener.T, explained, lower=1, overwrite_b=1)
        left = self.kernel.variance(at) - np.einsum("ij,ij->j", explained, explained)
        return means, np.sqrt(self._scale * np.maximum(left, 0) + self.noise)

    def cross_covariance(self, sites: Sites) -> Array:
        """k(u), with a row for each site."""
        return self.kernel(self.kernel.embed(sites), self._seen)

    def solve(self, values: Array) -> Array:
        """K^-1 times these columns."""
        return np.asarray(self._whitener @ (self._whitener.T @ values))

    def covariance(self, sites: Sites) -> Array:
        at = self.kernel.embed(sites)
        explained = self.kernel(at, self._seen) @ self._whitener
        covariance: Array = self._scale * (self.kernel(at, at) - explained @ explained.T)
        return covariance

    @cached_property
    def unit_errors(self) -> Array:
        """The standard deviation at each site without it, for a scale of 1."""
        errors: Array = np.einsum("ij,ij->i", self._whitener, self._whitener) ** -0.5
        return errors

    def left_out(self) -> tuple[Array, Array]:
        """What `predict` would give at each site without it (Dubrule 1983)."""
        precisions = self.unit_errors**-2
        errors = self._weights / precisions
        # Nor may a site inflate the scale that it is judged by.
        count = len(self.values) + PRIOR_CALLS
        scales = np.maximum(self._scale * count - errors**2 * precisions, PRIOR_CALLS) / (count - 1)
        return self.values - errors, np.sqrt(scales / precisions)

    def bounded(self, sites: Sites, limits: Array, sides: Array) -> "Kriging":
        """Given also that the margin is above (side 1) or below (-1) a limit at these sites.

        The most surprising bound comes first. Each becomes the noisy value that would give the
        same mean and variance, which is assumed-density filtering.
        """
        limits, (means, stds) = self.warp(limits)[0], self.predict(sites)
        slack = sides * (means - limits) / stds
        rows = np.argsort(slack, kind="stable")[: min(np.sum(slack < 2 * SLACK), MAX_BOUNDS)]
        if not len(rows) or slack[rows[0]] > SLACK:
            return self
        sites, limits, sides, means = sites.take(rows), limits[rows], sides[rows], means[rows]
        covariance, variances = self.covariance(sites), stds[rows] ** 2
        updates, unused = np.zeros((len(rows), len(rows))), np.ones(len(rows), dtype=bool)
        used, values, noises, evidence = [], [], [], self.evidence
        for turn in range(len(rows)):
            slack = np.where(unused, sides * (means - limits) / np.sqrt(variances), np.inf)
            if (z := float(slack[row := int(slack.argmin())])) > SLACK:
                break
            evidence += max(float(log_ndtr(z)), -6 - abs(z))  # as if the tails were heavier
            z, variance = max(z, -1e3), float(variances[row])
            shift = math.exp(float(log_normal_density(np.array(z)) - log_ndtr(z)))
            shrink = min(shift * (shift + z), 0.999)
            value = means[row] + sides[row] * math.sqrt(variance) * shift / shrink
            column = covariance[row] - updates[:turn, row] @ updates[:turn]
            means = means + column * (shrink / variance * (value - means[row]))
            updates[turn] = column * math.sqrt(shrink / variance)
            variances = np.maximum(variances - updates[turn] ** 2, self.noise)
            unused[row] = False
            used.append(row)
            values.append(value)
            noises.append((self.noise + variance * (1 / shrink - 1)) / self._scale)
        both = zip(self.sites, sites.take(np.array(used, dtype=np.intp)), strict=True)
        return replace(
            self,
            sites=Sites(*map(np.concatenate, both)),
            values=np.r_[self.values, values],
            noises=np.r_[self.noises, noises],
            evidence=evidence,
            known_scale=self._scale,
            bounds=len(used),
        )
