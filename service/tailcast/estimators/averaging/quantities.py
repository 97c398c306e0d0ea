"""Each quantity as an average of terms, and the estimate that such an average gives."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import bdtr, gammainccinv

from tailcast.estimators import intervals
from tailcast.estimators.averaging.sample import Average, Sample
from tailcast.estimators.averaging.tallies import (
    FEWEST_CALLS,
    FEWEST_EVENTS,
    TAIL_BLOCK,
    Counts,
    Moments,
)
from tailcast.estimators.base import Estimate, Problem
from tailcast.job.laws import Array

FEWEST_EFFECTIVE = 30  # calls that carry the estimate, before weights count as even enough


def terms_of(problem: Problem, sample: Sample) -> Array:
    """Numbers whose average is the quantity; for a quantile, its tail's indicator."""
    values, kind = sample.values, problem.quantity.kind
    good = ~np.isnan(values)
    if kind == "quantile":
        sign, _ = problem.tail
        return (sign * values <= _Tail(problem, sample)(1)).astype(float)
    if problem.event:
        return (problem.event.score(values) <= problem.event.bound).astype(float)
    if kind == "probability":  # conditional ones
        return np.where(good, values, 0.0)
    terms = _filled(sample, values)
    if kind == "variance":
        terms = _filled(
            sample, (values - sample.mean(terms) / (sample.mean(np.ones(len(good))) or 1)) ** 2
        )
    return terms


def _filled(sample: Sample, values: Array) -> Array:
    """Failed calls are left out: to first order, they take the mean, and the others count more."""
    good = ~np.isnan(values)
    if good.all():
        return values
    share = sample.mean(good.astype(float)) / sample.mean(np.ones(len(good))) or 1.0
    mean = sample.mean(np.where(good, values, 0.0)) / share
    terms: Array = np.where(good, mean + (values - mean) / share, mean)
    return terms


def moment(problem: Problem, sample: Sample, terms: Array, average: Average) -> Estimate:
    """A mean or a variance. The single calls tell whether the error bar can be trusted."""
    weighted = sample.weights * terms
    blocks = np.split(weighted, range(TAIL_BLOCK, min(len(weighted), 50 * TAIL_BLOCK), TAIL_BLOCK))
    single = sum(map(Moments.of, blocks), Moments()).estimate(problem.confidence)
    if single.std_error is None or not math.isfinite(average.variance):
        return replace(single, std_error=None, interval=None)
    if problem.quantity.kind == "variance":
        # The squares are taken about an estimated mean, which moves them by its squared error:
        # down, for independent and equal calls, and either way otherwise.
        shift = sample.average(_filled(sample, sample.values)).variance
        if sample.group_count == len(terms) and not np.ptp(sample.weights):
            average = average._replace(value=average.value + shift)
        else:
            average = average.plus(Average(0.0, (3 * shift) ** 2, average.freedom))
    floor = 1e-15 * abs(average.value) if single.std_error else 0.0  # rounding
    average = average._replace(variance=max(average.variance, floor**2))
    low, high = average.interval(problem.confidence)
    if problem.quantity.kind == "variance":
        low = max(low, 0.0)
    return replace(
        single,
        value=average.value,
        std_error=math.sqrt(average.variance),
        interval=(low, high),
        diagnostics={},
    )


def probability(
    problem: Problem, sample: Sample, terms: Array, average: Average, largest_weight: float
) -> Estimate:
    if np.any(terms * sample.weights):
        estimate = _seen(problem, sample, terms, average)
    else:
        estimate = _unseen(problem, sample, largest_weight)
    assert estimate.interval
    low, high = estimate.interval
    if (failed := np.isnan(sample.values)).any():
        high += sample.average(failed.astype(float)).interval(problem.confidence)[1]
    return replace(estimate, interval=(_chance(low), _chance(high)))


def _chance(value: float) -> float:
    return min(max(value, 0.0), 1.0)


def _unseen(problem: Problem, sample: Sample, largest_weight: float) -> Estimate:
    """The binomial bound, for the region that the design samples most thinly."""
    calls = len(sample.values)
    thinnest = largest_weight * sample.masses.max() / sample.masses.mean()
    high = _chance(intervals.binomial(0, calls, problem.confidence)[1] * thinnest)
    known = f"so only the upper bound of {high:.3g} is known."
    return replace(
        Counts(calls).estimate(problem.confidence),
        std_error=high / intervals.normal_factor(problem.confidence),
        interval=(0.0, high),
        warnings=(f"The event was not seen in {calls:,} calls, {known}",),
    )


def _seen(problem: Problem, sample: Sample, terms: Array, average: Average) -> Estimate:
    parts = sample.point_masses * terms
    typical = float(
        (parts / parts.max()) @ parts / (parts / parts.max()).sum()
    )  # one event's part of the estimate
    events = float(parts.sum()) / typical
    # An even design, a control or a stratum can give every group the same count by chance. So allow
    # for one more call on the wrong side of the boundary.
    one_more = typical if problem.event else 0.0
    if sample.strata.any():
        quiet = (sample.spreads(terms) == 0)[sample.strata]
        one_more = max(one_more, min(sample.point_masses[quiet].max(initial=0.0), 3 * typical))
    average = average.plus(Average(0.0, float(one_more) ** 2))
    std_error = math.sqrt(average.variance)
    low, high = average.interval(problem.confidence)
    if events < FEWEST_EFFECTIVE:  # a count so small is skewed, as Poisson's is
        poisson = typical * gammainccinv(events + 1, (1 - problem.confidence) / 2)
        high = max(high, min(poisson, average.value + 4 * std_error))
    settled = len(terms) >= FEWEST_CALLS and events >= FEWEST_EVENTS
    few = "Few calls met the event, so the error bar is itself uncertain. Allow more calls."
    return Estimate(
        method="mc",
        value=_chance(average.value),
        std_error=std_error,
        interval=(low, high),
        settled=settled,
        warnings=() if settled else (few,),
        diagnostics={"events": int(np.count_nonzero(parts))},
    )


class _Tail:
    """The score below which lies a multiple of the quantile's tail probability."""

    def __init__(self, problem: Problem, sample: Sample) -> None:
        sign, self._share = problem.tail
        good = ~np.isnan(sample.values)
        order = np.argsort(sign * sample.values[good], kind="stable")
        self.scores = (sign * sample.values[good])[order]
        self._below = np.cumsum(sample.point_masses[good][order])
        self._share *= 1 - sample.mean(1.0 - good)

    def __call__(self, multiple: float) -> float:
        wanted = multiple * self._share
        index = int(np.searchsorted(self._below, wanted * (1 - 1e-12)))
        return (
            -math.inf
            if wanted <= 0
            else float(self.scores[index])
            if index < len(self.scores)
            else math.inf
        )


def quantile(problem: Problem, sample: Sample, exact: bool) -> Estimate:
    """Order statistics if the calls are `exact`ly independent; otherwise Woodruff's interval,
    which maps the tail probability's interval through the weighted distribution function.
    """
    (sign, share), confidence = problem.tail, problem.confidence
    score_at = _Tail(problem, sample)
    scores, score = score_at.scores, score_at(1)
    count = len(scores)
    terms = (sign * sample.values <= score).astype(float)
    if exact:
        tail, reach = (1 - confidence) / 2, 10 * math.sqrt(count * share) + 20
        ranks = np.arange(
            max(int(count * share - reach), 0), min(int(count * share + reach), count) + 1
        )
        chances = bdtr(ranks, count, share)
        first = ranks[0] + np.count_nonzero(chances <= tail)
        last = ranks[0] + np.count_nonzero(chances < 1 - tail) + 1
        low, high = np.r_[-np.inf, scores, np.inf][[first, last]].tolist()
    else:
        # One call more or less beyond the quantile is all that the design can resolve.
        step = float(sample.point_masses[sign * sample.values == score].max(initial=0.0))
        beyond = sample.average(terms).plus(Average(0.0, step**2))
        reach = (
            intervals.student_factor(confidence, beyond.freedom)
            * math.sqrt(beyond.variance)
            / share
        )
        low, high = score_at(1 - reach), score_at(1 + reach)
    width = high - low if high != low else 0.0
    bounded = math.isfinite(width)
    ends = sorted([sign * low, sign * high])
    advice = "Allow more calls, or use importance."
    return Estimate(
        method="mc",
        value=sign * score if count else None,
        std_error=width / (2 * intervals.normal_factor(confidence)) if bounded else None,
        interval=(ends[0], ends[1]),
        settled=bounded and count >= FEWEST_CALLS and int(terms.sum()) >= FEWEST_EVENTS,
        warnings=()
        if bounded
        else (f"Too few calls lie beyond the quantile to bound it. {advice}",),
    )


def with_weights(estimate: Estimate, sample: Sample, terms: Array) -> Estimate:
    """Adds the effective sample size: the number of equal calls that the estimate rests on."""
    parts = np.abs(sample.point_masses * terms)
    parts /= parts.max() or 1.0
    effective = float(parts.sum() ** 2 / (parts @ parts or 1.0))
    warnings = estimate.warnings
    if uneven := 0 < effective < min(FEWEST_EFFECTIVE, np.count_nonzero(parts) / 3):
        warnings += (
            f"A few weights dominate (effective sample size {effective:.0f}), so the interval "
            "cannot be trusted. Widen the proposal, or move it towards what matters.",
        )
    diagnostics = estimate.diagnostics | {"effective_sample_size": effective}
    return replace(
        estimate,
        settled=estimate.settled and not uneven,
        warnings=warnings,
        diagnostics=diagnostics,
    )
