"""Fresh calls that correct a surrogate's probability: a difference estimator.

    P = sum_i w_i pi_i + (1/n) sum_j (w_j / q_j) (1[g(u_j) <= 0] - pi_j)

w are the population's weights, pi the surrogate's chances of failure, and q the chances of being
called. For a fixed n it is unbiased however wrong the surrogate is, wherever the population
reaches. Meta-IS (Dubourg, Sudret and Deheeger 2013) multiplies by its correction instead.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaincinv

from tailcast.estimators.active_learning.population import Population
from tailcast.estimators.active_learning.settings import AUDIT, POSTERIOR
from tailcast.estimators.core import intervals
from tailcast.estimators.core.resampling import systematic
from tailcast.job.distributions.laws import Array


class AuditRound(NamedTuple):
    calls: int
    surrogate_probability: float
    estimate: float
    population_variance: float
    seen_variance: float  # of the correction, by its calls
    planned_variance: float  # the same, by the surrogate
    crashed_mass: float
    crashed_variance: float
    miss_size: float  # what one failure would add, among the safe points that are next in line
    noise_share: float = 0.0  # of its variance, which later rounds cannot lessen


def _mean_round(rounds: Sequence[AuditRound]) -> AuditRound:
    """Later rounds weigh more, by the square root rule of Owen and Zhou (2019), as far as learning
    can make them better. No audit call moves the weights, since that would bias the mean.
    """
    table = AuditRound(*np.array(rounds).T)
    weights = table.calls * np.cumsum(table.calls) ** ((1 - rounds[0].noise_share) / 2)
    weights /= weights.sum()
    means = (
        weights ** (1 + name.endswith("variance")) @ column
        for name, column in table._asdict().items()
    )
    miss_size = 1 / np.sum(1 / np.array(table.miss_size))
    return AuditRound(*means)._replace(calls=int(np.sum(table.calls)), miss_size=miss_size)


def outdated(rounds: Sequence[AuditRound], probability: float) -> bool:
    """By a later surrogate's `probability`. An audit of far too large an event is mostly noise, and
    one that fell far short did not reach a part that has been found since.
    """
    if not rounds:
        return False
    mean = _mean_round(rounds)
    variance = mean.population_variance + max(mean.seen_variance, mean.planned_variance)
    short = probability - max(mean.surrogate_probability, mean.estimate)
    too_large = max(one.surrogate_probability for one in rounds) >= 3 * probability
    return too_large or short > max(3 * math.sqrt(variance), 0.2 * probability)


@dataclass(frozen=True)
class AuditPlan:
    """Each point's chance q of being called, which is best in proportion to w times its error."""

    population: Population
    log_error: float = 0.0  # of the probability, by which even a sure boundary may be off

    @cached_property
    def _squared_errors(self) -> Array:
        """The expected square of 1[failure] - pi."""
        population, guesses = self.population, self.population.guesses
        views = [population.chances]
        views += [population.loosened(self.log_error)] if self.log_error else []
        errors = [chances * (1 - guesses) ** 2 + (1 - chances) * guesses**2 for chances in views]
        return np.asarray(np.max(errors, axis=0))

    @cached_property
    def _ranks(self) -> Array:
        """For each point, the probability of those that are no safer, over that of the event."""
        population = self.population
        order, ranks = np.argsort(population.z, kind="stable"), np.empty(len(population.z))
        ranks[order] = np.cumsum(population.weights[order]) / population.plausible.sum()
        return ranks + 1e-300

    @cached_property
    def _call_chances(self) -> Array:
        weights, plausible = self.population.weights, self.population.plausible
        anywhere = np.minimum(weights, plausible @ weights / plausible.sum())
        defensive = weights * np.minimum(
            np.maximum(np.minimum(self._ranks, 1) ** 4, AUDIT.inside),
            (2 / np.maximum(self._ranks, 2)) ** 8,
        )
        defensive = defensive / plausible.sum() + AUDIT.anywhere * anywhere / anywhere.sum()
        odds = weights * np.sqrt(self._squared_errors) / plausible.sum()
        odds += AUDIT.defensive * defensive / defensive.sum()
        return np.asarray(odds / odds.sum())

    @cached_property
    def variance(self) -> float:
        """That one call should leave, over the squared probability."""
        population = self.population
        shares = population.weights / max(population.probability, 0.1 * population.plausible.sum())
        return float((shares**2 * self._squared_errors / (self._call_chances + 1e-300)).sum())

    @property
    def reducible_variance(self) -> float:
        """The part that learning could remove."""
        return self.variance * (1 - self.population.noise_share)

    def draw(self, count: int, rng: np.random.Generator) -> NDArray[np.intp]:
        """The rows to call, spread evenly from the surest failures to the surest safe points."""
        order = np.argsort(self.population.z, kind="stable")
        return order[systematic(self._call_chances[order], count, rng)]

    def round(self, rows: NDArray[np.intp], failed: Array) -> AuditRound:
        """`failed` holds 1 or 0 for each row, and NaN where the call crashed."""
        population, count = self.population, len(rows)
        probability, size = population.probability, len(population.weights)
        ratios = population.weights[rows] / self._call_chances[rows] / count
        terms = ratios * ((failed == 1) - population.guesses[rows])
        next_in_line = np.abs(self._ranks - 1.5) <= max(np.abs(self._ranks - 1.5).min(), 0.5)
        calls_there = count * self._call_chances[next_in_line].sum()
        crashed = ratios * np.isnan(failed)
        return AuditRound(
            calls=count,
            surrogate_probability=probability,
            estimate=probability + terms.sum(),
            population_variance=size * (population.weights * population.guesses).var(),
            seen_variance=terms @ terms,
            planned_variance=self.variance * probability**2 / count,
            crashed_mass=crashed.sum(),
            crashed_variance=float(crashed @ crashed),
            miss_size=population.weights[next_in_line].sum() / calls_there,
            noise_share=population.noise_share,
        )


class CorrectedEstimate(NamedTuple):
    value: float
    error: float
    interval: tuple[float, float]
    calls: int

    @property
    def variance_a_call(self) -> float:
        """Over the squared probability."""
        return self.calls * (self.error / self.value) ** 2 if self.value else math.inf


def corrected_estimate(
    rounds: Sequence[AuditRound],
    now: AuditPlan,
    hardness: float,
    confidence: float,
    shared: float = 0.0,
) -> CorrectedEstimate:
    """The rounds' weighted mean.

    A few calls often see no disagreement at all. So the variance is the largest of what was seen,
    what was planned, and what the surrogate expects `now`; and it allows for disagreements that
    the calls just missed, `hardness` times as many where there are more places to be wrong. The
    `shared` calls, of audits at a curve's other values, looked for those too.

    A job that stops on its error stops soonest when its calls met no missed failure. So the upper
    end is at least Poisson's bound on such failures, which holds then too (Fay and Feuer 1997).
    """
    mean = _mean_round(rounds)
    value, calls, seen = mean.estimate, mean.calls, mean.seen_variance
    size = max(value, now.population.probability if value < math.sqrt(seen) else 0.0)
    sampling = max(seen, mean.planned_variance, now.variance * size**2 / calls)
    disagreements = AUDIT.unseen_disagreements * min(max(hardness, 1), AUDIT.hardest)
    unseen = disagreements * size / (calls + shared)
    error = math.sqrt(mean.population_variance + sampling + unseen**2)
    factor = intervals.student_factor(confidence, 2 * calls)
    if value > error:
        low, high = intervals.lognormal(value, error / value, factor)
    else:
        low, high = 0.0, max(value, 0.0) + 2 * factor * error
    misses = seen / mean.miss_size**2
    unmet = mean.miss_size * (gammaincinv(misses + 1, confidence) - misses)
    high = max(high, value + math.hypot(unmet, factor * math.sqrt(mean.population_variance)))
    high += mean.crashed_mass + factor * math.sqrt(mean.crashed_variance)
    interval = min(low, 1.0), min(high, 1.0)
    return CorrectedEstimate(min(max(value, 0.0), 1.0), error, interval, calls)


def posterior_estimate(
    population: Population, confidence: float, rng: np.random.Generator
) -> CorrectedEstimate:
    """For `audit = false`: the probability under each of many draws of the whole process."""
    posterior, (certain, possible) = population.posterior, population.band()
    system, masses = posterior.system, np.full(400, certain)
    if possible > certain:
        rows = systematic(population.weights * (np.abs(population.z) < POSTERIOR.sure), 250, rng)
        sites, draws = posterior.features(population.points[rows]), []
        for piece, means in zip(system.pieces, population.means[:, rows], strict=True):
            variances, axes = np.linalg.eigh(piece.covariance(sites))
            root = posterior.std_inflation * axes * np.sqrt(np.maximum(variances, 0) + piece.noise)
            draws.append(means + rng.standard_normal((len(masses), len(rows))) @ root.T)
        masses += (possible - certain) * (system.combine(np.array(draws)) <= 0).mean(axis=1)
    error = math.sqrt(population.relative_variance / len(population.weights))
    masses *= np.exp(error * rng.standard_normal(len(masses)))
    low, high = np.quantile(masses, [(1 - confidence) / 2, (1 + confidence) / 2])
    interval = float(low), min(high, 1.0)
    return CorrectedEstimate(float(masses.mean()), float(masses.std()), interval, calls=0)
