"""The population: weighted points that give a surrogate's probability, at the cost of no call.

    P = sum_i w_i pi_i

The points are drawn from an importance density, w are their weights, and pi the surrogate's
chances of failure. AK-MCS draws its population from the inputs' own law, with equal weights.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tailcast.estimators.active_learning.posterior import Posterior, failure_chance
from tailcast.estimators.active_learning.settings import POSTERIOR, QUANTILE
from tailcast.estimators.core.mixture import Mixture, fit_mixture
from tailcast.estimators.core.resampling import effective_count
from tailcast.job.distributions.laws import Array


@dataclass(frozen=True)
class Population:
    """Weighted points, with the surrogate's view of each. Sums of weights are probabilities."""

    posterior: Posterior
    points: Array
    weights: Array
    means: Array  # a row for each piece
    stds: Array
    mixture: Mixture  # that it was drawn from

    @classmethod
    def draw(
        cls, posterior: Posterior, mixture: Mixture, count: int, rng: np.random.Generator
    ) -> "Population":
        points, weights = mixture.draw(count, rng)
        return cls(posterior, points, weights / count, *posterior.predict(points), mixture)

    @cached_property
    def z(self) -> Array:
        return self.posterior.system.combine(self.means / self.stds)

    @cached_property
    def crash_chances(self) -> Array:
        return self.posterior.crash_chance(self.points)

    @cached_property
    def chances(self) -> Array:
        """Of failure. If calls crash in one part of the event, they may in any."""
        usual = self.plausible @ self.crash_chances / (self.plausible.sum() or 1.0)
        return np.asarray(
            self.posterior.chance(self.z) * (1 - (2 * self.crash_chances + usual) / 3)
        )

    @cached_property
    def guesses(self) -> Array:
        """pi: the same without the inflation and the blur, which only add to a rare event."""
        posterior = self.posterior
        own = np.maximum(
            self.stds**2 - posterior.noises - posterior.least_stds**2, 1e-4 * self.stds**2
        )
        stds = np.sqrt(own / max(posterior.std_inflation, 1.3) ** 2 + posterior.noises)
        return posterior.chance(posterior.system.combine(self.means / stds)) * (
            1 - self.crash_chances
        )

    def loosened(self, log_error: float) -> Array:
        """The chances if the boundary has the right shape, and the log of its probability is off
        by about `log_error`.
        """
        order, within = np.argsort(self.z, kind="stable"), np.empty(len(self.z))
        within[order] = np.cumsum((self.weights * (1 - self.crash_chances))[order])
        logs = np.log(within + 1e-300) - math.log(self.probability + 1e-300)
        return failure_chance(logs / log_error) * (1 - self.crash_chances)

    @property
    def probability(self) -> float:
        return float(self.weights @ self.guesses)

    @property
    def plausible(self) -> Array:
        """Weights on where the event may be, whether or not the simulator would run there."""
        return self.weights * self.posterior.chance(self.z)

    @property
    def uncertain_share(self) -> float:
        """The share of the plausible failures that may be none."""
        doubt = 1 - self.posterior.chance(self.z)
        return float(self.plausible @ doubt / self.plausible.sum()) * (1 - self.noise_share)

    @property
    def vague(self) -> bool:
        """Most of them may be none, so the modes' shares and centres mean little."""
        return self.uncertain_share >= 0.5

    @cached_property
    def noise_share(self) -> float:
        """Of the variance of a call where failure is plausible."""
        deciding = self.posterior.system.deciding(self.means / self.stds)
        shares = (self.posterior.noises / self.stds**2)[deciding, np.arange(len(deciding))]
        return float(self.plausible @ shares / self.plausible.sum())

    @property
    def relative_variance(self) -> float:
        """Of one draw: what importance sampling would pay for each call, without a surrogate."""
        return len(self.weights) / effective_count(self.plausible) - 1

    @cached_property
    def _by_mode(self) -> Array:
        system = self.posterior.system
        deciding = system.deciding(self.means / self.stds)
        return np.array([self.plausible * np.isin(deciding, mode) for mode in system.modes])

    @property
    def shares(self) -> Array:
        """Each mode's, of the plausible failures."""
        return np.asarray(self._by_mode.sum(axis=1) / self._by_mode.sum())

    def centres(self) -> dict[int, Array]:
        """The mean failure point of each mode that matters."""
        weights = enumerate(self._by_mode)
        return {k: w @ self.points / w.sum() for k, w in weights if self.shares[k] > 0.02}

    def band(self) -> tuple[float, float]:
        """The probability if the surrogate erred the same way everywhere, as far as it may."""
        certain, possible = self.z < -POSTERIOR.sure, self.z < POSTERIOR.sure
        return float(self.weights @ certain), float(self.weights @ possible)

    @cached_property
    def margins(self) -> Array:
        system = self.posterior.system
        return system.combine(system.unwarped(self.means))

    @cached_property
    def curve(self) -> tuple[Array, Array]:
        """The margins that the surrogate predicts, rising, and the probability up to each."""
        order = np.argsort(self.margins, kind="stable")
        return self.margins[order], np.cumsum(self.weights[order])

    @property
    def at_boundary(self) -> float:
        """The curve's probability at a margin of zero."""
        margins, masses = self.curve
        return float(masses[margins <= 0].max(initial=0.0))

    def error_towards(self, ratio: float) -> float:
        """The relative error of following the curve from the boundary, where audits check it, to
        where the probability is `ratio` times as large.
        """
        margins, masses = self.curve
        if not (boundary := int(np.searchsorted(margins, 0, side="right"))):
            return 0.0
        weights = np.diff(masses, prepend=0.0) / masses[boundary - 1]
        start, end = sorted([boundary - 1, np.searchsorted(masses, ratio * masses[boundary - 1])])
        between = weights[start : end + 1]
        return math.hypot(np.linalg.norm(between), QUANTILE.unaudited_error * between.sum())

    def refitted(self, rng: np.random.Generator) -> Mixture:
        """Its mixture, blended with a fit to it as far as that can be relied on."""
        worth = effective_count(self.plausible)
        mixture = self.mixture.reweighted(self.points, self.plausible)
        share = 0.8 * worth / (worth + self.points.shape[1])
        fitted = fit_mixture(self.points, self.plausible, worth, rng, earlier=mixture)
        # An event with more parts than a fit can hold, as a history's has, is best left as it was.
        met = self.plausible > 0
        new, old = (
            np.exp(-one.log_weights(self.points[met]).clip(-300, 300)) for one in (fitted, mixture)
        )
        share = min(
            share, share / 8, key=lambda s: self.plausible[met] @ (1 / (s * new + (1 - s) * old))
        )
        return Mixture.of([fitted, mixture], [share, 1 - share])
