"""The mean and the variance: the surrogate's own, corrected by its errors on left-out calls.

    E[h(f)] = E[h(s)] + mean_i w_i ( h(f(u_i)) - h(s_i(u_i)) )

s is the surrogate, s_i is the one that never saw call i, and w are the design's weights. This is a
cross-fitted difference estimator, so a poor surrogate widens the interval. We depart from it twice.
The correction is mostly noise, so only its part beyond one standard error is applied. And its
scatter is blind to what no call has met, so the error also counts how far the members of the
ensemble disagree, all that the surrogate predicts far beyond the calls, and an allowance for the
unseen. After a surprising error, the interval also reaches further on that side.
"""

import math
from collections.abc import Callable

import numpy as np

from tailcast.estimators.averaging.description import Figure
from tailcast.estimators.averaging.sample import Average
from tailcast.estimators.core.intervals import normal_factor
from tailcast.estimators.response_surface.fit import REPLICATES, UNSEEN, Fit
from tailcast.job.distributions.laws import Array


def mean(fit: Fit, confidence: float) -> Figure:
    def h(values: Array) -> Array:
        return values - fit.mean

    found = _expectation(fit, h, usual=0.0).plus(Average(fit.mean, fit.unseen / fit.scouts))
    return _figure(found, _surprise(fit, h), confidence)


def variance(fit: Fit, confidence: float) -> Figure:
    def h(values: Array) -> Array:
        return (values - fit.mean) ** 2

    found = _expectation(fit, h, usual=fit.unexplained / 2)
    squares, (lowest, highest) = h(fit.predicted), fit.extremes
    # What no call has met lies mostly in the tails, and the more so the longer they are.
    kurtosis = float(fit.masses @ (squares / (fit.explained or 1.0)) ** 2)
    unseen = 4 * kurtosis * fit.explained * fit.unseen / fit.scouts
    # Nor has any call checked the variance beyond them all, or that on which the members differ.
    beyond = (fit.predicted < lowest) | (fit.predicted > highest)
    unchecked = float(fit.masses @ (UNSEEN * squares * beyond + fit.disagreement))
    found = found.plus(Average(0.0, unseen + unchecked**2))
    return _figure(found, _surprise(fit, h), confidence).clipped(0, math.inf)


def average_of(terms: Array) -> Average:
    """When a few terms carry the scatter, it has as few degrees of freedom."""
    count, deviations = len(terms), terms - terms.mean()
    if not (size := float(np.linalg.norm(deviations))):
        return Average(float(terms.mean()), 0.0)
    deviations = deviations / size
    freedom = min(3 / float(np.sum(deviations**4)), count - 1)
    skewness = float(np.sum(deviations**3))
    return Average(float(terms.mean()), size**2 / count / (count - 1), freedom, skewness)


def _expectation(fit: Fit, h: Callable[[Array], Array], usual: float) -> Average:
    """`usual` is the correction to expect, before the calls have their say."""
    terms = h(fit.predicted)
    centre = float(fit.masses @ terms)
    parts = (fit.masses * (terms - centre)).reshape(REPLICATES, -1).sum(axis=1)
    integral = Average(centre, REPLICATES * float(parts.var(ddof=1)), REPLICATES - 1)
    members, shares = h(fit.members) @ fit.masses, fit.surrogate.shares
    between = Average(0.0, float(shares @ (members - shares @ members) ** 2))
    extrapolated = Average(0.0, float(fit.masses @ np.abs(terms - h(fit.supported))) ** 2)

    simulated = np.where(fit.good, h(fit.values) - centre, 0.0)
    gaps = fit.weights * (simulated - fit.left_out_chances * (h(fit.left_out) - centre))
    correction = average_of(gaps / np.mean(fit.weights * fit.good))
    error = math.sqrt(correction.variance)
    applied = min(max(usual, correction.value - error), correction.value + error)
    return integral.plus(correction._replace(value=applied)).plus(between).plus(extrapolated)


def _surprise(fit: Fit, h: Callable[[Array], Array]) -> Array:
    """The change, down and up, that one more call like the most surprising would make."""
    gaps = (fit.surprises * (h(fit.values) - h(fit.left_out)))[fit.good]
    return np.array([gaps.min(initial=0) / len(gaps), gaps.max(initial=0) / len(gaps)])


def _figure(average: Average, surprise: Array, confidence: float) -> Figure:
    """Its error is as wide as its interval, so that no job stops on a scatter of few terms."""
    missable = -math.log(1 - confidence)  # the rule of three: so many were due, and none came
    low, high = (average.interval(confidence) + missable * surprise).tolist()
    return Figure(average.value, (high - low) / (2 * normal_factor(confidence)), low, high)
