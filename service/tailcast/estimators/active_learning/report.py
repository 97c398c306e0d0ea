"""What the learner can honestly say after any round."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from tailcast.estimators.active_learning.audit import posterior_estimate
from tailcast.estimators.active_learning.evidence import tail_curve, validation
from tailcast.estimators.active_learning.exploration import scouting
from tailcast.estimators.active_learning.policy import Action
from tailcast.estimators.active_learning.population import Population
from tailcast.estimators.active_learning.quantile_guess import floored
from tailcast.estimators.active_learning.settings import AUDIT, POSTERIOR, SCOUTS
from tailcast.estimators.active_learning.state import Fit, Stage, State
from tailcast.estimators.core import intervals
from tailcast.estimators.core.failure_modes import FailureSample
from tailcast.estimators.core.protocol import Estimate, Shares
from tailcast.estimators.core.quantiles import as_quantile
from tailcast.estimators.core.resampling import effective_count
from tailcast.estimators.design_points.scouts import UNMEASURED, UNMEASURED_SHARE
from tailcast.job.distributions.laws import Array
from tailcast.surrogates.kernel import squared_distances
from tailcast.surrogates.observations import Mask
from tailcast.surrogates.system import combine

NOISE_OUTLIER = 10.0  # times the median error, which is 6.7 standard deviations of a normal
UNAUDITED = (
    "The job ended before the surrogate's estimate was checked with fresh calls, so the interval "
    "is wide. Allow more calls, and it goes on from these."
)
UNSCOUTED = (
    "The search for other ways to fail has not finished, so the interval's upper end allows for "
    "them. Allow more calls."
)
UNFOLLOWED = (
    "A call at extreme inputs showed a new way to fail, and the budget ended before that was "
    "measured. The estimate may be far too low, and the interval's upper end is only a guess. "
    "Allow more calls."
)
ON_TRUST = (
    "With audit = false the interval rests on the surrogate: it is kriging's own, and no fresh "
    "call has checked it. Remove that option for an interval that does not."
)
COSTLY_NOISE = 10.0  # the variance of an audit call, over P^2, at which 10% takes 1,000 calls
NOISY = (
    "The simulator's own noise is large, and is what makes this job take so many calls. To need "
    "far fewer, make its main random draws inputs."
)
LONG_TAILED = (
    "The simulator's own noise has a long tail towards failure. It may then fail at usual inputs, "
    'where few calls went, so the estimate may be too low. Check it with method.name = "mc", or '
    "make the simulator's main random draws inputs."
)


def report(state: State, fit: Fit) -> Estimate:
    estimate = _probability(state, fit)
    return estimate if state.problem.event else _quantile(state, fit, estimate)


def _probability(state: State, fit: Fit) -> Estimate:
    """The audited interval, widened for whatever is still undone."""
    population, exploration, warnings = fit.population, state.exploration, []
    corrected, rng = state.corrected(fit), state.rng(Stage.REPORT)
    # With no audit, at least the last calls must have tried the surrogate near its boundary.
    tried = fit.ready and state.last_action is Action.LEARN
    if population and tried and not state.audit_wanted(fit):
        corrected = posterior_estimate(population, state.problem.confidence, rng)
        warnings.append(ON_TRUST)
    value = corrected.value if corrected else population.probability if population else 0.0
    low, high = corrected.interval if corrected else (value, value)

    checked = corrected and not 0 < corrected.calls < state.least_audit
    if not checked or (population and population.uncertain_share > 0.6):
        lowest, highest = population.band() if population else (0.0, 0.0)
        low, high = min(low, lowest / 2 if corrected else 0.0), max(high, 2 * highest)
        warnings += [UNAUDITED] * (not checked)

    upper = high
    hidden = exploration.finished or scouting(state, None, value / 10, rng)
    # If most scouts were refused and ruled out little, the known modes may be the least of them.
    blind = exploration.crashed > exploration.scouts / 2 and hidden.left_open > 0.5
    most = UNMEASURED_SHARE if blind else 1.0
    if hidden.left_open > SCOUTS.left_open:
        limit = not_ruled_out(exploration.crashed, exploration.scouts, hidden.bound, most)
        warnings.append(limit if exploration.finished else UNSCOUTED)
    unfollowed = fit.failure_to_follow or bool(fit.probe) or state.new_modes.cut_short
    if unfollowed or state.new_modes.unmeasured:
        warnings.append(UNFOLLOWED if unfollowed else UNMEASURED)
        high += UNMEASURED_SHARE * value
    if unfollowed:  # the estimate may be no guide to its size, as it may be 0
        high += hidden.largest_missed(0.01)
    high += min(hidden.bound, most * value) if exploration.finished and value else hidden.bound
    # A slight mode may lie behind each unbounded one, or the failures that were judged by it.
    high += exploration.far_failures.bound + exploration.unbounded * SCOUTS.slight * value

    if state.problem.space.seeds and _long_tailed(state, fit):
        warnings.append(LONG_TAILED)
        high += UNMEASURED_SHARE * value
    elif state.problem.space.seeds and checked and fit.plan:
        warnings += [NOISY] * (fit.plan.variance - fit.plan.reducible_variance > COSTLY_NOISE)

    error = corrected.error if corrected and checked and corrected.error < value else None
    failures = FailureSample(state.problem.space)
    if population and fit.ready:
        failures.add(population.points, population.weights * population.guesses)
    sentence = hidden.sentence(exploration.scouts, value)
    tail = tail_curve(state, fit, value, (low, high)) if error and fit.ready else {}
    return Estimate(
        method="metamodel",
        value=value,
        std_error=error,
        interval=(low, min(high, 1.0)),
        settled=error is not None and fit.ready and bool(exploration.finished) and not unfollowed,
        warnings=tuple(warnings),
        diagnostics=_diagnostics(state, fit) | {"scouting": sentence} | tail | validation(state),
        provisional_error=_provisional_error(population) if population and value else None,
        sampled=state.audit_calls or None,
        failures=failures,
        shares=_shares(state, fit, (high - upper) / high) if failures and high else None,
    )


def _provisional_error(population: Population) -> float:
    certain, possible = population.band()
    own = (possible - certain) / (2 * POSTERIOR.sure) * (1 - population.noise_share)
    sampling = math.sqrt(population.relative_variance / len(population.weights))
    return math.hypot(own, max(sampling, 2 * AUDIT.population_error) * population.probability)


def _long_tailed(state: State, fit: Fit) -> bool:
    """Whether a call fell further below its prediction than normal noise would ever take it. A fit
    may have made pieces of such calls, so the audit's own errors count too.
    """
    seen, system = fit.observations, fit.posterior.system
    later = ~seen.ignored & (seen.censoring == 0) & (np.arange(len(seen)) > len(seen) / 3)
    predicted, met = np.hstack([np.empty((2, 0)), *state.audited_scores])
    audited = np.isfinite(met) & ~np.isin(met - state.bound, seen.margins[seen.censoring != 0])
    return any(
        len(errors) > 30 and errors.max() > NOISE_OUTLIER * np.median(np.abs(errors))
        for errors in ((system.left_out - seen.margins)[later], predicted[audited] - met[audited])
    )


def _shares(state: State, fit: Fit, unseen: float) -> Shares | None:
    """Each criterion's share of the failures, by the surrogate. Any of them may hold the share of
    the interval's upper end that is `unseen`, and the failures that are calls with no value.
    """
    population, parts, system = fit.population, state.training.event_parts, fit.posterior.system
    if not (population and parts and state.problem.quantity.fails_if) or parts.together:
        return None
    # A part that was not fitted has always been on one side.
    z = np.array([np.inf if part.min() > state.bound else -np.inf for part in state.training.parts])
    z, by_piece = (
        np.repeat(z[:, None], len(population.z), axis=1),
        population.means / population.stds,
    )
    for own, _, place in system.parts:
        z[place], by_piece = own.combine(by_piece), by_piece[len(own.pieces) :]
    valued, worth = _has_value(state, population.points), effective_count(population.plausible)
    weights = population.weights * valued
    without_value = population.plausible @ ~valued / population.plausible.sum()
    shares = {}
    for name, modes in parts.logic.criteria.items():
        own_z = combine([parts.modes[mode] for mode in modes], z)
        chances = fit.posterior.chance(own_z + np.array([[0], [1], [-1]]) * POSTERIOR.sure)
        share, least, most = np.minimum(chances @ weights / population.plausible.sum(), 1.0) * worth
        least = intervals.binomial(least, worth, state.problem.confidence)[0]
        most = intervals.binomial(most, worth, state.problem.confidence)[1]
        most = min(most + without_value, 1.0)
        shares[name] = share / worth, least, most + (1 - most) * unseen
    return shares


def _has_value(state: State, points: Array) -> Mask:
    """Going by the nearest failure. One with no value shows none of the event's parts."""
    training, failed = state.training, state.training.scores <= state.bound
    valued = ~np.any([np.isnan(part[failed, 0]) for part in training.parts], axis=0)
    if valued.all():
        return np.ones(len(points), dtype=bool)
    return np.asarray(valued[squared_distances(points, training.points[failed]).argmin(axis=1)])


def _quantile(state: State, fit: Fit, near: Estimate) -> Estimate:
    """From the probability beyond the guess, along the surrogate's tail curve."""
    population, seen, problem = fit.population, fit.observations, state.problem
    if not (population and near.value and near.interval):
        return replace(near, value=None, std_error=None, interval=None, settled=False)
    margins, masses = population.curve
    masses = masses * near.value / (population.at_boundary or near.value)
    scores = state.bound + seen.centre + margins
    if step := seen.step:  # a rounded output's quantile is one of its values
        scores = state.bound + seen.centre + step * (np.ceil(margins / step) - 0.5)
        met = np.unique(state.training.scores)
        nearest = met[np.minimum(np.searchsorted(met, scores - step / 4), len(met) - 1)]
        scores = np.where(np.abs(nearest - scores) < step / 4, nearest, scores)
    if (at_floor := floored(margins, seen, fit.posterior.system)).any():
        scores[at_floor] = state.training.scores.min()
        scores = np.sort(scores)
    # The error of that last step is independent of the audit's.
    value, (low, high) = near.value, near.interval
    more = population.error_towards(problem.tail[1] / value)
    more *= intervals.normal_factor(problem.confidence)
    low = low and value * math.exp(-math.hypot(math.log(value / low), more))
    high = math.exp(min(math.log(value) + math.hypot(math.log(high / value), more), 0))
    return as_quantile(problem, replace(near, interval=(low, high)), scores, masses)


def not_ruled_out(crashed: int, scouts: int, probability: float, most: float = 1.0) -> str:
    cause = "Too few calls could be made at extreme inputs"
    if crashed:
        cause = f"Of {scouts} calls at extreme inputs, {crashed} gave no value"
    allowed = "no likelier than" if most == 1 else f"up to {most:.0f} times as likely as"
    return (
        f"{cause}, so another way to fail, with a probability of up to {probability:.0e}, cannot "
        f"be ruled out. The interval allows for one that is {allowed} the estimate."
    )


def _diagnostics(state: State, fit: Fit) -> dict[str, Any]:
    seen, system = fit.observations, fit.posterior.system
    errors = (
        np.abs(system.left_out - seen.margins)[(seen.censoring == 0) & ~seen.ignored] / seen.size
    )
    return {
        "surrogate": {
            "probability": fit.population.probability if fit.population else 0.0,
            "pieces": len(system.pieces),
            "caution": fit.posterior.std_inflation,
        },
        "cross_validation": {
            "median_error": float(np.median(errors)) if len(errors) else None,
            "misclassified": seen.misclassified(system.left_out),
        },
        "calls_by_stage": {
            "learn": state.learning_calls,
            "scout": state.exploration.scouts,
            "audit": state.audit_calls,
        },
        "rounds": state.training.rounds,
    }
