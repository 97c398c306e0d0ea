"""Importance sampling: laws to draw from in the place of the inputs' own. Weights are logs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import logsumexp, ndtr

from tailcast.job.laws import FAR, Array, Law, log_normal_density


class Proposal(Protocol):
    @property
    def parts(self) -> int: ...

    @property
    def largest_weight(self) -> float: ...

    def move(self, v: Array, pick: Array) -> Array:
        """Turn standard normals into its draws, in place, and give the log weights.

        The uniform `pick` chooses the part of a mixture.
        """


@dataclass(frozen=True)
class GivenProposal:
    """The user's laws for the leading inputs. The others keep their law, given those."""

    own: Mapping[str, Law]
    mixture: Sequence[Mapping[str, Law]]
    triangle: Array
    largest_weight = math.inf

    @property
    def parts(self) -> int:
        return len(self.mixture)

    def move(self, v: Array, pick: Array) -> Array:
        count = len(self.own)
        part = np.minimum((pick * self.parts).astype(int), self.parts - 1)
        log_ratios = np.zeros((self.parts, len(v)))  # of each part's density to the inputs' own
        scores = np.empty((len(v), count))
        for column, (name, own) in enumerate(self.own.items()):
            laws = [laws.get(name, own) for laws in self.mixture]
            x = np.empty(len(v))
            for index, law in enumerate(laws):
                x[part == index] = law.from_normal(v[part == index, column])
            log_own = own.log_density(x)
            with np.errstate(invalid="ignore"):
                ratios = np.array([law.log_density(x) for law in laws]) - log_own
            log_ratios += np.where(np.isnan(ratios), 0.0, ratios)
            score = own.to_normal(x)
            if own.discrete:  # the middle of the value's own range of scores
                under = own.to_normal(np.nextafter(x, -np.inf))
                score = (np.clip(under, -FAR, FAR) + np.clip(score, -FAR, FAR)) / 2
            # A draw that the input cannot take has no weight; the model gets a harmless value.
            scores[:, column] = np.where(log_own > -np.inf, np.clip(score, -FAR, FAR), 0.0)
        triangle = self.triangle[:count, :count]
        for j in range(count):
            v[:, j] = (scores[:, j] - (v[:, :j] * triangle[j, :j]).sum(axis=1)) / triangle[j, j]
        copula = (log_normal_density(v[:, :count]) - log_normal_density(scores)).sum(axis=1)
        mixed = logsumexp(
            np.nan_to_num(log_ratios, nan=np.inf, posinf=1e300, neginf=-np.inf), axis=0
        )
        log_weights: Array = copula - np.log(np.diag(triangle)).sum() - mixed + math.log(self.parts)
        return log_weights

    def missed(self) -> dict[str, float]:
        """For each input, the probability of the values that no part of the proposal can draw."""
        z = np.linspace(-8, 8, 1601) + 1e-4
        shares = {}
        for name, own in self.own.items():
            x = own.from_normal(z)
            reached = np.any(
                [laws.get(name, own).log_density(x) > -np.inf for laws in self.mixture], axis=0
            )
            shares[name] = float(np.diff(ndtr(z), prepend=0.0)[~reached].sum())
        return {name: share for name, share in shares.items() if share > 1e-12}


@dataclass(frozen=True)
class NormalMixture:
    """Shifted and widened normals. The first part is the standard one, which bounds the weights."""

    shares: Array
    means: Array
    spreads: Array

    @property
    def parts(self) -> int:
        return len(self.shares)

    @property
    def largest_weight(self) -> float:
        return float(1 / self.shares[0])

    def move(self, v: Array, pick: Array) -> Array:
        part = np.minimum(np.searchsorted(np.cumsum(self.shares), pick), self.parts - 1)
        v[:] = self.means[part] + self.spreads[part] * v
        densities = [
            math.log(share) + (log_normal_density((v - mean) / spread) - np.log(spread)).sum(axis=1)
            for share, mean, spread in zip(self.shares, self.means, self.spreads, strict=True)
        ]
        log_weights: Array = log_normal_density(v).sum(axis=1) - logsumexp(densities, axis=0)
        return log_weights


def fit_mixture(
    v: Array, weights: Array, independent: float, defensive: float, rng: np.random.Generator
) -> NormalMixture:
    """A part for each cluster of weighted points, which are worth `independent` independent ones.

    A shift or a widening is kept only where it stands out from the noise, so idle inputs cost
    nothing. No part is narrower than the standard normal, which could make the variance infinite.
    """
    dimension = v.shape[1]
    drawn = v[rng.choice(len(v), 2000, p=weights / weights.sum())]
    shares, means, spreads = [], [np.zeros(dimension)], [np.ones(dimension)]
    for cluster in _clusters(drawn, independent):
        noise = (max(independent * len(cluster) / len(drawn), 1) / math.log(2 + dimension)) ** -0.5
        mean, spread = cluster.mean(axis=0), cluster.std(axis=0)
        signal = max(1 - dimension * noise**2 / math.log(2 + dimension) / (mean @ mean + 1e-300), 0)
        means.append(np.where(np.abs(mean) > 2 * noise, mean, signal * mean))
        spreads.append(np.where(spread > 1 + 1.5 * noise, spread, 1.0))
        shares.append(math.sqrt(len(cluster)))
    parts = np.r_[defensive, (1 - defensive) * np.array(shares) / sum(shares)]
    return NormalMixture(parts, np.array(means), np.array(spreads))


def _clusters(points: Array, independent: float, depth: int = 3) -> list[Array]:
    """Halve the points along their longest axis while it is much longer than a normal's."""
    centred = points - points.mean(axis=0)
    if depth == 0 or len(points) < 20 or not points.shape[1]:
        return [points]
    lengths, axes = np.linalg.eigh(centred.T @ centred / len(points))
    if lengths[-1] < 1.5 * (1 + (points.shape[1] / independent) ** 0.5) ** 2:
        return [points]
    side = centred @ axes[:, -1] > 0
    halves = points[side], points[~side]
    return [part for half in halves for part in _clusters(half, independent / 2, depth - 1)]
