"""One output's surrogate, with all that tells of its error."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from tailcast.estimators.averaging.point_sets import point_set, to_normal
from tailcast.estimators.core.protocol import Stream, UQProblem, generator
from tailcast.estimators.response_surface.reused import Reused, fit_across, worth
from tailcast.job.distributions.laws import Array, Uniform
from tailcast.surrogates.ensemble import Calls, Ensemble
from tailcast.surrogates.features import Features, Sites
from tailcast_workers.variables import variable_of

REPLICATES, POPULATION = 8, 2**14
MANY_INPUTS = 32  # with more, a quarter of the population must do
# No call can rule out other behaviour in a region of probability 1 / n. It is allowed for as if the
# output were off by this many standard deviations there.
UNSEEN = 0.3
EXACT = 0.01  # standard deviations of error. A fit with less has found the output's own form.
USUAL_ERRORS = 3.0  # RMS errors, up to which the scatter allows for one


class Inputs:
    """The job's inputs as a surrogate sees them: without the seeds, and a table by its columns."""

    def __init__(self, problem: UQProblem) -> None:
        self._problem, space = problem, problem.space
        hidden = {*space.seeds, *space.by_rows}
        self._kept = [
            at for at, name in enumerate(space.laws) if hidden.isdisjoint([name, variable_of(name)])
        ]
        self._columns = [space.names.index(name) for name in space.by_rows]
        self._features = Features(space)
        uniform = np.array([isinstance(law, Uniform) for law in space.laws.values()], dtype=bool)
        self.uniform = np.r_[uniform[self._kept], np.zeros(len(self._columns), dtype=bool)]

    def sites(self, points: Array) -> Sites:
        scores, physical = self._features(points)
        scores, physical = (
            scores[:, self._kept],
            physical[:, self._kept] if physical.size else physical,
        )
        if not self._columns:
            return Sites(scores, physical)
        space = self._problem.space
        usual, columns = (
            x[:, self._columns] for x in (space.typical_inputs, space.to_inputs(points))
        )
        columns = (columns - usual.mean(axis=0)) / np.where(
            np.ptp(usual, axis=0), usual.std(axis=0), 1
        )
        return Sites(np.c_[scores, np.arcsinh(columns / 2) * 2], np.c_[physical, columns])

    def inside(self, points: Array) -> Array:
        return self._problem.domain.moved_inside(points) if self._problem.domain else points

    @cached_property
    def points(self) -> Array:
        """Replicates of a point set, one after another, over which a surrogate is averaged."""
        dimension = self._problem.space.dimension
        rng = generator(self._problem.stream(Stream.SURROGATE, 1))
        sets = [point_set("sobol", dimension, rng) for _ in range(REPLICATES)]
        count = POPULATION // REPLICATES // (4 if dimension > MANY_INPUTS else 1)
        return self.inside(to_normal(np.concatenate([points(count) for points in sets])))

    @cached_property
    def population(self) -> Sites:
        return self.sites(self.points)

    def are_new(self, given: Array, own: Array) -> NDArray[np.bool_]:
        """A given copy of the job's own call would tell the fit what it is being tested on."""
        if not len(given):
            return np.zeros(0, dtype=bool)
        gaps = cdist(self.sites(given).scores, self.sites(own).scores, "chebyshev")
        return np.asarray(gaps.min(axis=1) > 1e-3)


@dataclass(frozen=True)
class Fit:
    inputs: Inputs
    surrogate: Ensemble
    survival: Ensemble | None  # the chance that a call gives a value, if any gave none
    # For each of the job's own calls:
    values: Array
    weights: Array  # their mean is 1
    left_out: Array
    left_out_chances: Array
    # With the reused calls:
    extremes: tuple[float, float]  # of the values
    scouts: float  # the calls that could have met other behaviour
    reused_error: float  # the variance that the errors on reused calls imply for the mean

    @classmethod
    def of(
        cls, inputs: Inputs, points: Array, reused: Reused, values: Array, weights: Array
    ) -> "Fit":
        """The `values` are those at the job's own `points`, and then the reused ones."""
        count, sites = len(points), inputs.sites(np.concatenate([points, reused.points]))
        offsets = np.pad(reused.offsets, ((count, 0), (0, 0)))
        judging, good = np.pad(weights, (0, len(reused.points))), ~np.isnan(values)
        calls = Calls(sites.take(good), values[good], judging[good], inputs.uniform)
        surrogate = fit_across(calls, offsets[good])
        left_out, chances, survival = np.empty(len(values)), np.ones(len(values)), None
        left_out[good] = surrogate.left_out
        if not good.all():
            survival = fit_across(Calls(sites, good * 1.0, judging, inputs.uniform), offsets)
            left_out[~good], chances = surrogate(sites.take(~good)), survival.left_out.clip(0, 1)
        worths = worth(sites.scores[count:], inputs.population.scores) * good[count:]
        errors = worths * np.nan_to_num(values - left_out)[count:] / (count + worths.sum())
        return cls(
            inputs,
            surrogate,
            survival,
            values[:count],
            weights / weights.mean(),
            left_out[:count],
            chances[:count],
            extremes=(float(calls.values.min()), float(calls.values.max())),
            scouts=float(good[:count].sum() + worths @ reused.scouts),
            reused_error=float(errors @ errors),
        )

    def chances(self, sites: Sites) -> Array:
        return self.survival(sites).clip(1e-6, 1) if self.survival else np.ones(len(sites.scores))

    @cached_property
    def members(self) -> Array:
        """Each member's predictions over the population."""
        return self.surrogate.each(self.inputs.population)

    @cached_property
    def predicted(self) -> Array:
        return self.surrogate.shares @ self.members

    @cached_property
    def masses(self) -> Array:
        """Of the population's points, among those that give a value."""
        chances = self.chances(self.inputs.population)
        return np.asarray(chances / chances.sum())

    @cached_property
    def good(self) -> NDArray[np.bool_]:
        return ~np.isnan(self.values)

    @cached_property
    def residuals(self) -> Array:
        """Of the calls with a value."""
        return np.asarray((self.values - self.left_out)[self.good])

    @cached_property
    def disagreement(self) -> Array:
        """The variance among the members at each point. It shows errors where no call has been."""
        return self.surrogate.shares @ (self.members - self.predicted) ** 2

    @cached_property
    def mean(self) -> float:
        return float(self.predicted[0] + self.masses @ (self.predicted - self.predicted[0]))

    @cached_property
    def explained(self) -> float:
        """The surrogate's own variance."""
        return float(self.masses @ (self.predicted - self.mean) ** 2)

    @cached_property
    def unexplained(self) -> float:
        """Its mean squared error."""
        return float(np.average(self.residuals**2, weights=self.weights[self.good]))

    @cached_property
    def spread(self) -> float:
        """The output's standard deviation."""
        return math.sqrt(self.explained + self.unexplained)

    @cached_property
    def supported(self) -> Array:
        """The predictions, with those that lie far beyond every call brought back to the calls.

        Left-out errors say nothing of them: a steep rise may go on, or be the flank of a peak.
        """
        excess = self.predicted - self.predicted.clip(*self.extremes)
        doubt = min(math.sqrt(self.unexplained) / (EXACT * self.spread or 1.0), 1)
        return np.asarray(self.predicted - doubt * excess * (np.abs(excess) > self.spread))

    @cached_property
    def extrapolated(self) -> float:
        """The part of the variance that rests on such predictions alone."""
        return self.explained - float(self.masses @ (self.supported - self.mean) ** 2)

    @cached_property
    def surprises(self) -> Array:
        """For each call, the share of its left-out error that is beyond both the usual errors and
        the output's own spread, times the root of its weight, as in the RMS error.

        Such an error marks a peak or a jump, of which the call may have met only the outskirts.
        """
        usual = max(self.spread, USUAL_ERRORS * math.sqrt(self.unexplained))
        sizes = np.abs(np.nan_to_num(self.values - self.left_out))
        return np.asarray(np.maximum(np.sqrt(self.weights) * sizes - usual, 0) / (sizes + 1e-300))

    @property
    def unseen(self) -> float:
        """The mean squared error that is allowed for what none of the job's own calls has met."""
        unmet = UNSEEN**2 * (self.explained + self.unexplained) / self.scouts
        return unmet + self.scouts * self.reused_error
