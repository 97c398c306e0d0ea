"""From one output's calls to its description."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from tailcast.estimators.averaging import quantities
from tailcast.estimators.averaging.description import Description, Figure, histogram, levels_of
from tailcast.estimators.averaging.pick_freeze import PickFreeze
from tailcast.estimators.averaging.sample import Sample
from tailcast.estimators.core.protocol import Stream, UQProblem, generator
from tailcast.estimators.core.tallies import Moments
from tailcast.estimators.response_surface import moments
from tailcast.estimators.response_surface.design import Design
from tailcast.estimators.response_surface.fit import Fit, Inputs
from tailcast.estimators.response_surface.indices import indices
from tailcast.estimators.response_surface.percentiles import Distribution
from tailcast.estimators.response_surface.reused import Reused
from tailcast.job.distributions.laws import Array
from tailcast.job.schema.sections import Quantity

FEWEST_VALUES = 6
HUGE = 1e70  # the fourth power of anything larger may overflow
PAIRS_SHOWN = 200
NOISY = 1e-4  # of the variance
POOR = 0.5  # of the variance, left unexplained
MOST_EXTRAPOLATED, MOST_IN_ONE_CALL = 0.25, 0.1  # of the variance, for an error bar to settle


def describe(
    problem: UQProblem,
    inputs: Inputs,
    rows: PickFreeze,
    design: Design,
    values: Array,
    given: tuple[Reused, Array],
) -> Description | None:
    """`design` holds the calls made so far, and `given` the calls and values of other jobs."""
    own, confidence = design.weights > 0, problem.confidence
    plain, is_quantile = values[own & ~design.is_wide], problem.quantity.kind == "quantile"
    is_huge = np.abs(np.r_[values, given[1]]) > HUGE
    if np.sum(np.abs(values[own]) <= HUGE) < FEWEST_VALUES or (is_huge.any() and not is_quantile):
        return None
    values, given_values = (
        np.where(np.abs(one) > HUGE, one * np.inf, one) for one in (values, given[1])
    )
    finite = values[np.isfinite(values)]
    lowest, highest = finite.min(), finite.max()
    # Only a quantile meets infinite values, and any that rank the same will do for the fit.
    reach = (highest - lowest) or 1.0
    both = np.nan_to_num(
        np.r_[values[own], given_values], nan=np.nan, neginf=lowest - reach, posinf=highest + reach
    )
    gaps = values[design.repeats] - values[design.repeats - 1]
    gaps = gaps[np.isfinite(gaps)]
    if _is_round_off(finite, gaps) and not np.isinf(values).any():
        both = np.where(np.isnan(both), np.nan, finite[0])
    fit = Fit.of(inputs, design.points[own], given[0], both, design.weights[own])

    distribution = Distribution(fit, generator(problem.stream(Stream.SURROGATE, 3)))
    quantiles = {level: distribution.quantile(level, confidence) for level in levels_of(problem)}
    if np.isinf(values).any():
        quantiles = {at: _unbounded(one, values, lowest, highest) for at, one in quantiles.items()}
    quantiles = {at: _no_worse(problem, one, plain, at) for at, one in quantiles.items()}
    settled, warnings = _trust(problem, fit, plain, gaps)
    if is_quantile and any(math.isinf(one.error) for one in quantiles.values()):
        settled = False
        warnings += ("Too few calls lie beyond the quantile to bound it. Allow more calls.",)
    return Description(
        mean=moments.mean(fit, confidence),
        variance=moments.variance(fit, confidence),
        quantiles=quantiles,
        indices=indices(problem, rows, fit, gaps) if rows.keys else None,
        histogram=histogram(distribution.values, fit.masses),
        settled=settled,
        warnings=warnings,
        diagnostics=_diagnostics(fit),
    )


def _is_round_off(values: Array, gaps: Array) -> bool:
    """Whether the values differ by no more. It may be larger if repeated calls differ too."""
    spread, size = values.std(), abs(values.mean())
    return bool(spread <= size * (1e-9 if (np.abs(gaps) > 0.1 * spread).any() else 1e-13))


def _unbounded(figure: Figure, values: Array, lowest: float, highest: float) -> Figure:
    """Beyond the finite values, on a side that has infinite ones, the next value is infinite."""
    ends = np.array([figure.value, figure.low, figure.high])
    ends[(ends > highest) & np.isposinf(values).any()] = np.inf
    ends[(ends < lowest) & np.isneginf(values).any()] = -np.inf
    value, low, high = ends.tolist()
    return Figure(value, figure.error if np.isfinite(ends).all() else math.inf, low, high)


def _no_worse(problem: UQProblem, figure: Figure, plain: Array, level: float) -> Figure:
    """A few wild values can ruin a surrogate, and leave the order statistics as good as ever."""
    asked = replace(problem, quantity=Quantity(kind="quantile", level=level))
    counted = quantities.quantile(asked, Sample.of_equals(plain, len(plain)), exact=True)
    is_better = counted.std_error is not None and counted.std_error < figure.error / 2
    return Figure.of(counted) if is_better and counted.std_error else figure


def _missed(fit: Fit) -> float:
    return fit.unexplained / ((fit.explained + fit.unexplained) or 1.0)


def _trust(problem: UQProblem, fit: Fit, plain: Array, gaps: Array) -> tuple[bool, tuple[str, ...]]:
    """Whether the error bar rests on enough evidence, and the warnings."""
    kind, variance = problem.quantity.kind, fit.explained + fit.unexplained
    tally = Moments.of(plain[np.isfinite(plain)] if variance else fit.values)
    sampled = tally.estimate(problem.confidence)
    if not variance:  # in a summary, a constant is not worth more calls
        return sampled.settled or kind == "summary", sampled.warnings
    warnings, settled = [], True
    if kind != "quantile":
        # Cochran's rule for a mean to be near normal, for the part that the surrogate misses.
        skewness = sampled.diagnostics.get("skewness", 0.0)
        settled = len(fit.residuals) >= 25 * skewness**2 * _missed(fit)
        warnings += [text for text in sampled.warnings if not settled or "heavy-tailed" in text]
        if settled and (doubt := _doubt_of_tail(fit)):
            settled = False
            warnings.append(f"{doubt} Allow more calls, or ask for a quantile.")
    if kind in ("sensitivity", "summary") and _missed(fit) > POOR and not problem.noisy:
        warnings.append(
            f"The surrogate misses {_missed(fit):.0%} of the variance, so it tells little of which "
            "inputs matter. Allow more calls."
        )
    if len(gaps) and not problem.noisy and (noise := np.mean(gaps**2) / 2) > NOISY * variance:
        warnings.append(
            "The calls do not repeat: the same inputs gave different outputs. That noise, or "
            f"round-off, is roughly {float(f'{min(100 * noise / variance, 100):.1g}'):g}% of the "
            "variance, and widens every interval. Hand the simulator its seed from an input with "
            'dist = "seed", or tighten its tolerances.'
        )
    return settled, tuple(warnings)


def _doubt_of_tail(fit: Fit) -> str | None:
    """The calls have met the start of something large, and cannot tell how large it gets."""
    if fit.extrapolated > MOST_EXTRAPOLATED * fit.spread**2:
        return (
            "Much of the variance comes from values that the surrogate predicts far beyond any "
            "call. The output may have a long tail or a narrow peak there, such as a resonance, so "
            "the interval may be too narrow."
        )
    squares = (fit.weights * (fit.surprises > 0))[fit.good] * fit.residuals**2
    if squares.max() / len(squares) > MOST_IN_ONE_CALL * fit.spread**2:
        return (
            "One call was far from what the others predicted. The output may have a narrow peak or "
            "rare large values, and if they go higher, the interval is too narrow."
        )
    return None


def _diagnostics(fit: Fit) -> dict[str, Any]:
    predicted, simulated = (one[fit.good][-PAIRS_SHOWN:] for one in (fit.left_out, fit.values))
    return {
        "surrogates": dict(zip(fit.surrogate.names, fit.surrogate.shares.tolist(), strict=True)),
        "scouting": (
            "The interval cannot allow for a peak or a jump that no call has met, and one that "
            f"occurs less than once in {max(fit.scouts / 3, 2):.0f} calls is easily missed. If the "
            "output may have one, stop by a larger max_calls alone."
        ),
        "unexplained_share": _missed(fit),
        "validation": {"predicted": predicted.tolist(), "simulated": simulated.tolist()},
    }
