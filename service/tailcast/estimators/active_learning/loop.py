"""The learner's loop: refit the surrogate, report, and make the calls that the policy asks for.

This is active learning for reliability, as in AK-MCS (Echard, Gayton and Lemaire 2011): a kriging
of the limit state is refined where its sign is uncertain, and the probability is read off it.
Our departures: the population is an importance sample, so that 1e-9 is in reach; the surrogate has
a piece for each way to fail; far scouts look for ways that it has no sign of; and fresh calls
audit the result, so that the error bar does not rest on the surrogate.
"""

import math
from dataclasses import replace

import numpy as np

from tailcast.estimators.active_learning.acquisition import least_safe, select_batch
from tailcast.estimators.active_learning.exploration import judge_scouts, send_scouts
from tailcast.estimators.active_learning.lagged import LaggedRound
from tailcast.estimators.active_learning.new_modes import follow_failures, send_probe
from tailcast.estimators.active_learning.policy import Action, GiveUp, Situation, next_action
from tailcast.estimators.active_learning.refit import choose_scale, fit_earlier_calls, refit
from tailcast.estimators.active_learning.report import report
from tailcast.estimators.active_learning.state import Fit, Stage, State
from tailcast.estimators.core.protocol import Estimates, Response
from tailcast.job.distributions.laws import Array
from tailcast.surrogates.observations import huge_as_infinite

PLAIN_CHECKS = 8  # nine times in ten, so many calls meet an event of one in four
OVERLAPPING = Action.LEARN, Action.SCOUT, Action.AUDIT
REPEAT_GAP = 1e-3  # in u; the very same point would get the same seed
USUAL_TARGET = 0.1
AMPLE = 150  # times its variance is an audit that mostly reaches that error in one round


async def learn(state: State) -> Estimates:
    """From the first design on, until the calls end or `state.gave_up` says why it stopped."""
    choose_scale(state)
    fit_earlier_calls(state)
    try:
        while not state.gave_up:
            fit = await refit(state)  # makes no call
            yield report(state, fit)
            if not (state.budget.left or state.lagged):
                return
            now = situation(state, fit)
            action = next_action(now) if state.budget.left else None
            if state.hurried and fit.population and action in OVERLAPPING:
                await _overlap(next_action(replace(now, scouts_wanted=False)), state, fit)
            elif state.lagged or not action:  # any other step waits to see what they show
                await _take(state, fit, len(state.lagged))
            elif isinstance(action, GiveUp):
                state.gave_up = action
            else:
                state.gave_up = await perform(action, state, fit)
    finally:
        for lagged in state.lagged:
            lagged.cancel()


def situation(state: State, fit: Fit) -> Situation:
    population, corrected = fit.population, state.corrected(fit)
    return Situation(
        budget=state.budget,
        ready=fit.ready,
        probability=population.probability if population else None,
        planned_variance=fit.plan.reducible_variance if fit.plan else 0.0,
        expected_variance=min((variance for _, variance in state.variances[-2:]), default=0.0),
        audited_variance=corrected.variance_a_call
        if corrected and not state.problem.noisy
        else 0.0,
        failure_seen=bool(len(state.failure_points)),
        blind=state.blind(fit),
        failure_to_follow=fit.failure_to_follow,
        probe_wanted=fit.probe is not None,
        trials_wanted=bool(len(fit.trials)),
        scouts_wanted=bool(len(fit.scouts)),
        audit_wanted=state.audit_wanted(fit),
        all_censored=bool(fit.observations.censoring.all()),
        crashes_nearby=bool(population and population.crash_chances.any()),
    )


async def perform(action: Action, state: State, fit: Fit) -> GiveUp | None:
    """One round of calls."""
    count, rng = min(state.batch, state.budget.left), state.rng(Stage.LEARN)
    state.last_action = action
    match action:
        case Action.FOLLOW:
            return await follow_failures(state, fit)
        case Action.PROBE:
            assert fit.probe
            return await send_probe(state, fit.probe)
        case Action.TRY:
            state.trial_rounds += 1
            await state.training.call(fit.trials)
        case Action.SCOUT:
            await send_scouts(state, fit, fit.scouts[: state.budget.left])
        case Action.LEARN:
            assert fit.density
            points = select_batch(fit.density, count, state.options.criterion, rng)
            if state.problem.space.seeds and count > 1:  # only a repeat tells noise from roughness
                points[-1] = points[0] + REPEAT_GAP
            await _call(state, fit, points)
        case Action.SEARCH:
            await _call(state, fit, least_safe(fit.posterior, state.training, count, rng))
        case Action.AUDIT:
            await _audit(state, fit, state.audit_batch)
        case Action.CHECK_LIKELY:
            return await _check_likely(state, fit)
    return None


async def _overlap(action: Action | GiveUp, state: State, fit: Fit) -> None:
    """For `prefer = "time"`: any scouts go out beside this action's calls.

    Two rounds of learning are always under way, and only the older is waited for. An audit may end
    the job, so it waits for everything.
    """

    def start(action: Action, points: Array) -> None:
        if len(points := points[: state.budget.left]):
            state.lagged.append(LaggedRound(state.simulate, action, points))

    rounds = [one.points for one in state.lagged if one.action is Action.LEARN]
    if action is Action.LEARN:
        assert fit.density
        size, rng = math.ceil(state.batch / 2), state.rng(Stage.LEARN)
        count = min(size * (1 if rounds else 2), state.budget.left - len(fit.scouts))
        points = select_batch(fit.density, max(count, 1), state.options.criterion, rng, rounds)
        start(action, points[:size])
        start(action, points[size:])
    start(Action.SCOUT, fit.scouts)
    state.last_action = action if isinstance(action, Action) else Action.SCOUT
    audited = state.corrected(fit)
    only_scouts = len(fit.scouts) and audited and audited.error <= USUAL_TARGET * audited.value
    if action is Action.AUDIT and state.budget.left and not only_scouts:
        wanted = 0 if state.audits else min(AMPLE * fit.audit_plan.variance, 4 * state.audit_batch)
        await _audit(state, fit, max(state.audit_batch, int(wanted)))
    await _take(state, fit, 1 if action is Action.LEARN else len(state.lagged))


async def _take(state: State, fit: Fit, rounds: int) -> None:
    """The oldest lagged rounds join the training set."""
    for _ in range(rounds):
        lagged, training = state.lagged.pop(0), state.training
        values, outputs = await lagged.take()
        scores = training.scale(state.problem.sign * values)
        training.add(lagged.points, Response(scores, outputs))
        if lagged.action is Action.SCOUT:
            judge_scouts(state, fit, lagged.points, scores)
        else:
            _calibrate(state, fit, lagged.points, scores)


def _calibrate(state: State, fit: Fit, points: Array, scores: Array, audit: bool = False) -> None:
    seen = fit.observations
    margins = huge_as_infinite(scores - state.bound - seen.centre, size=seen.size)
    state.calibration.add(fit.posterior, seen, points, margins, audit)


async def _call(state: State, fit: Fit, points: Array, audit: bool = False) -> Array:
    """Their scores, which also show how far the surrogate's uncertainty can be believed."""
    distinct, rows = np.unique(points, axis=0, return_inverse=True)
    scores = await state.training.call(distinct)
    _calibrate(state, fit, distinct, scores, audit)
    return np.asarray(scores[rows.ravel()])


async def _audit(state: State, fit: Fit, count: int) -> None:
    plan = fit.audit_plan
    rows = plan.draw(min(count, state.budget.left), state.rng(Stage.AUDIT))
    scores = await _call(state, fit, plan.population.points[rows], audit=True)
    predicted = fit.posterior.margins(plan.population.points[rows]) + fit.observations.centre
    state.audited_scores.append(np.array([predicted + state.bound, scores]))
    state.audits.append(plan.round(rows, np.where(np.isnan(scores), np.nan, scores <= state.bound)))


async def _check_likely(state: State, fit: Fit) -> GiveUp | None:
    """Plain sampling of an event that only the surrogate finds likely would never end."""
    shape = min(PLAIN_CHECKS, state.budget.left), state.budget.dimension
    points = state.rng(Stage.LEARN).standard_normal(shape)
    if (await _call(state, fit, points) <= state.bound).any():
        return GiveUp.LIKELY
    return GiveUp.ROUGH if state.budget.made >= state.budget.for_learning() else None
