"""From the calls so far to a surrogate, its population, and its plans. It makes no call."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import chdtri

from tailcast.estimators.active_learning.audit import AuditPlan, outdated
from tailcast.estimators.active_learning.earlier_calls import judge_earlier_failures
from tailcast.estimators.active_learning.exploration import plan_scouts
from tailcast.estimators.active_learning.importance_density import ImportanceDensity, find_density
from tailcast.estimators.active_learning.log_scale import exponential, logarithmic, suits_a_log
from tailcast.estimators.active_learning.minor_modes import plan_trials
from tailcast.estimators.active_learning.new_modes import (
    next_failure,
    plan_probe,
    review_far_failures,
)
from tailcast.estimators.active_learning.policy import Action, learned_enough
from tailcast.estimators.active_learning.population import Population
from tailcast.estimators.active_learning.posterior import Posterior
from tailcast.estimators.active_learning.quantile_guess import fine_shift, floored, rough_shift
from tailcast.estimators.active_learning.settings import AUDIT, POSTERIOR, QUANTILE, SCOUTS
from tailcast.estimators.active_learning.state import Fit, Stage, State
from tailcast.surrogates.observations import Mask, Observations, huge_as_infinite
from tailcast.surrogates.parts import Parts

FIT_AGAIN = 1.3  # the growth in calls after which a long audit's surrogate is fitted again
SEARCH_AGAIN = 1.4  # the growth in calls after which splitting looks for failure afresh


def choose_scale(state: State) -> None:
    """From the first calls: a quantile's first guess, or whether to learn the output's log."""
    training = state.training
    if not state.problem.event:
        finite = training.scores[np.isfinite(huge_as_infinite(training.scores))]
        state.bound = float(finite.min()) if len(finite) else 0.0
    elif not training.parts and suits_a_log(
        state.features(training.points, training.offsets), training.scores, state.bound
    ):
        training.rescale(*(partial(one, bound=state.bound) for one in (logarithmic, exponential)))


def fit_earlier_calls(state: State) -> None:
    """A few more at a time, since a fit finds its pieces one by one."""
    training, count = state.training, state.budget.dimension + 7
    while count < training.given:
        _fitted(replace(state, training=training.first(count)))
        count = math.ceil(SEARCH_AGAIN * count)
    if training.given:
        judge_earlier_failures(state, _fitted(state))


async def refit(state: State) -> Fit:
    """The surrogate of the calls so far, and whichever calls it wants before any other."""
    review_far_failures(state)
    surprised = bool(state.exploration.surprises)
    fit = await _surrogate(state)
    _review_audits(state, fit, surprised)
    # In a hurry scouts go out early, and a later fit may explain them sooner than a descent would.
    can_wait = state.hurried and not fit.ready
    if not (can_wait or state.new_modes.cut_short) and next_failure(state, fit) is not None:
        fit = replace(fit, failure_to_follow=True)
    elif fit.ready and state.budget.can_follow:
        fit = replace(fit, probe=plan_probe(state, fit))
    if state.budget.can_follow and (fit.failure_to_follow or fit.probe):
        return fit
    # Trials come first, as the scouts' far values would blur the fits that place them.
    if fit.ready and not state.exploration.finished and len(trials := plan_trials(state, fit)):
        return replace(fit, trials=trials)
    # In a hurry, the first scouts go out beside the calls that it learns from.
    early = state.hurried and fit.population and not state.exploration.scouts
    scouting = any(one.action is Action.SCOUT for one in state.lagged)
    if (fit.ready or state.blind(fit) or early) and not scouting:
        fit = replace(fit, scouts=plan_scouts(state, fit))
    return fit


async def _surrogate(state: State) -> Fit:
    if (last := state.fit) and last.population and _little_is_new(state):
        count, rng = len(last.population.weights), state.rng(Stage.POPULATION)
        fresh = Population.draw(last.posterior, last.population.mixture, count, rng)
        return replace(last, plan=AuditPlan(fresh)) if fresh.plausible.any() else last
    # Far past the learning budget, more fits would cost much and teach little, so they stop.
    frozen = state.budget.made > 2 * state.budget.for_learning()
    fit = state.fit if state.fit and frozen and not state.outdated else _fitted(state)
    guessing = not (state.problem.event or frozen)  # a quantile's guess may move
    while True:
        fit = await _with_density(state, fit)
        if guessing and await _moved_roughly(state, fit):
            fit = await _with_density(state, _fitted(state))
        state.fit = fit = _with_plan(state, fit)
        state.fitted_at = len(state.training)
        if not (guessing and _moved_finely(state, fit)):
            return fit
        fit = _fitted(state)


def _little_is_new(state: State) -> bool:
    """A long audit's every round needs a fresh population, but not a fresh fit."""
    auditing = state.last_action is Action.AUDIT and state.audit_calls >= AUDIT.ample_calls
    return auditing and len(state.training) < FIT_AGAIN * state.fitted_at


def _review_audits(state: State, fit: Fit, surprised: bool) -> None:
    """An audit is kept whole or begun afresh, as picking rounds by their outcome biases it."""
    if fit.plan:
        state.variances.append((len(state.training), fit.plan.reducible_variance))
        probability = fit.plan.population.probability
        # An audit that went out beside the scouts did not reach what they found.
        audited = state.audits[-1].surrogate_probability if state.audits else math.inf
        overtaken = state.hurried and surprised and probability > (1 + SCOUTS.slight) * audited
        if overtaken or outdated(state.audits, probability):
            state.audits = []


def _fitted(state: State) -> Fit:
    training, features, calibration = state.training, state.features, state.calibration
    margins = training.scores - state.bound
    surprises = np.isin(np.arange(len(margins)), state.exploration.surprises)
    sites = features(training.points, training.offsets)
    observations = Observations.of(sites, margins, features.discrete, _too_far(state))
    parts = [part - state.bound for part in training.parts]
    observations = replace(observations, parts=parts, noisy=bool(state.problem.space.seeds))
    if isinstance(state.fitter, Parts) and not training.parts:
        state.fitter, state.audits, state.searched_at = state.new_fitter(), [], 0
    state.exploration.surprises, state.outdated = [], False
    inflation = calibration.std_inflation(len(training) - state.exploration.scouts)
    blur = calibration.blur
    settled = bool(state.audits) and inflation < POSTERIOR.overconfident
    system = state.fitter.fit(observations, surprises, settled)
    if not np.isfinite(system.predict(features(np.zeros((1, state.budget.dimension))))).all():
        raise np.linalg.LinAlgError("the fit has broken down")
    posterior = Posterior(
        system, features, training.crash_chance, inflation, blur, state.problem.noisy
    )
    return Fit(observations, posterior)


def _too_far(state: State) -> Mask:
    """Far calls are the best sign of hidden pieces. But they are left out while a failure among
    them waits to be judged, and for good once the model has shown that it goes wild out there.
    """
    log, points = state.exploration, state.training.points
    far = np.isin(np.arange(len(points)), [*log.far_rows] if log.surprises or log.wild else [])
    if state.density:
        slight = np.clip(SCOUTS.slight * state.density.population.probability, 1e-12, 0.1)
        far &= (points**2).sum(axis=1) > SCOUTS.near**2 * chdtri(points.shape[1], slight)
    return far


async def _with_density(state: State, fit: Fit) -> Fit:
    """The last search serves again, while the surrogate and the calls change little."""
    posterior, failures = fit.posterior, state.failure_points[-600:]
    rng = state.rng(Stage.POPULATION)
    count, last = len(state.training.points), state.searched
    recent = last and count < SEARCH_AGAIN * state.searched_at
    density: ImportanceDensity | None = None
    if not (last and recent and (density := last.repeated(posterior, failures, rng))):
        density = await find_density(posterior, failures, rng)
        state.searched, state.searched_at = density, count
    return Fit(fit.observations, posterior, density)


def _with_plan(state: State, fit: Fit) -> Fit:
    """From a larger and better population, once the first one shows little uncertainty."""
    if not fit.density:
        return fit

    def enough(plan: AuditPlan, slack: float = 1.0) -> bool:
        variance = plan.reducible_variance
        if state.audits:  # it is not broken off by one population's noise
            slack *= 2
            variance = min([variance, *(last for _, last in state.variances[-1:])])
        return learned_enough(state.budget, variance, state.variances, slack)

    state.density, plan = fit.density, AuditPlan(fit.density.population)
    if enough(plan, slack=2.0):
        plan = AuditPlan(
            fit.density.refined(max(40 * state.audit_batch, 2000), state.rng(Stage.POPULATION))
        )
    return replace(fit, plan=plan, ready=enough(plan))


async def _moved_roughly(state: State, fit: Fit) -> bool:
    population, problem = fit.density.population if fit.density else None, state.problem
    tolerance = QUANTILE.while_auditing if state.audits else QUANTILE.while_learning
    shift = await rough_shift(
        problem, fit.posterior, population, tolerance, state.rng(Stage.POPULATION)
    )
    # A rounded output's quantile is read best from the first step that takes it into the event.
    if shift > 0 and state.audits:
        shift = max(shift, 1.001 * fit.observations.step)
    if moved := _move_guess(state, fit, shift, population):
        log, state.searched_at = state.new_modes, 0
        log.design_points, log.probes_left, log.unmeasured = [], {}, False
    return moved


def _moved_finely(state: State, fit: Fit) -> bool:
    """At most once for each round of calls, as the population's noise would never let it rest."""
    if not (fit.population and fit.ready) or state.trimmed_at == len(state.training):
        return False
    state.trimmed_at = len(state.training)
    shift = fine_shift(fit.population, state.problem.tail[1], state.corrected(fit))
    return _move_guess(state, fit, shift, fit.population)


def _move_guess(state: State, fit: Fit, shift: float, population: Population | None) -> bool:
    """Never below a floor of the output, and not by less than the output's rounding."""
    seen = fit.observations
    near = population and population.probability < QUANTILE.near_floor * state.problem.tail[1]
    if near and floored(np.array(shift), seen, fit.posterior.system):
        shift = float(seen.margins.min())
    if not seen.step < abs(shift) < math.inf:
        return False
    state.bound += seen.centre + shift
    state.audits = []
    return True
