"""The mean and the variance: the surrogate's own, corrected by its errors on left-out calls.

    E[h(f)] = E[h(s)] + mean_i w_i ( h(f(u_i)) - h(s_i(u_i)) )

s is the surrogate, s_i is the one that never saw call i, and w are the design's weights. This is a
cross-fitted difference estimator, so a poor surrogate widens the interval. We depart from it twice.
The correction is mostly noise, so only its part beyond one standard error is applied. And its
scatter is blind to what no call has met, so the error also counts how far the members of the
ensemble disagree, all that the surrogate predicts far beyond the calls, and an allowance for the
unseen. The interval also reaches further on the side of a surprising error or of a long tail.
"""

import math
from collections.abc import Callable

import numpy as np

from tailcast.estimators.averaging.description import Figure
from tailcast.estimators.averaging.sample import Average
from tailcast.estimators.core.intervals import normal_factor
from tailcast.estimators.response_surface.fit import REPLICATES, UNSEEN, Fit
from tailcast.job.distributions.laws import Array

SKEWED = 1.0  # the skewness from which a tail counts as long
ROUGH = 0.1  # standard deviations of error, from which a surrogate does not know that tail


def mean(fit: Fit, confidence: float) -> Figure:
    def h(values: Array) -> Array:
        return values - fit.mean

    found = _expectation(fit, h, usual=0.0).plus(Average(fit.mean, fit.unseen / fit.scouts))
    return _figure(found, _surprise(fit, h, confidence) + _long_tail(fit, confidence), confidence)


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
    return _figure(found, _surprise(fit, h, confidence), confidence).clipped(0, math.inf)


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


def _surprise(fit: Fit, h: Callable[[Array], Array], confidence: float) -> Array:
    """The change, down and up, from the further surprises that the calls may have missed."""
    gaps = (fit.surprises * (h(fit.values) - h(fit.left_out)))[fit.good]
    missed = -math.log(1 - confidence) / len(gaps)  # the rule of three
    return np.array([missed * gaps.min(initial=0), missed * gaps.max(initial=0)])


def _long_tail(fit: Fit, confidence: float) -> Array:
    """Edgeworth's term for the plain mean of a skewed output, down and up.

    Calls that fall short of a long tail's end give a low mean and small errors at once, which is
    just when a job would stop. A rough surrogate learned that tail from the same calls.
    """
    scaled = (fit.supported - fit.mean) / (fit.spread or 1.0)
    if abs(skewness := float(fit.masses @ scaled**3)) < SKEWED:
        return np.zeros(2)
    shift = skewness * (2 * normal_factor(confidence) ** 2 + 1) / 6 * fit.spread / fit.scouts
    shift *= min(fit.unexplained / (ROUGH * fit.spread) ** 2, 1)
    return np.array([min(shift, 0), max(shift, 0)])


def _figure(average: Average, further: Array, confidence: float) -> Figure:
    """Its error is as wide as its interval, so that no job stops on a scatter of few terms."""
    low, high = (further + average.interval(confidence)).tolist()
    return Figure(average.value, (high - low) / (2 * normal_factor(confidence)), low, high)
