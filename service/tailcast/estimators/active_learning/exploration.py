"""The learner's scouts: which to send, and what to make of those that fail or crash."""

import math
from functools import partial

import numpy as np

from tailcast.estimators.active_learning.earlier_calls import (
    earlier_scouts,
    reach_between,
    scouts_for_odd_failures,
)
from tailcast.estimators.active_learning.population import Population
from tailcast.estimators.active_learning.settings import POSTERIOR, SCOUTS
from tailcast.estimators.active_learning.state import Fit, Stage, State
from tailcast.estimators.core.resampling import systematic
from tailcast.estimators.design_points.scouts import Scouting, Shapes, distance_of
from tailcast.job.distributions.laws import Array


def scouting(
    state: State, fit: Fit | None, probability: float, rng: np.random.Generator, *planned: Array
) -> Scouting:
    """The hidden modes of this probability that the calls so far rule out, if any `planned` ones
    are safe. Without a `fit`, no mode counts as known.
    """

    def promise(points: Array) -> Array:
        """A scout that fails rules nothing out, and takes more calls to judge. A far prediction
        is rough, so only one with the origin's own margin counts as surely safe.
        """
        if not fit:
            return np.ones(len(points))
        system, (means, stds) = fit.posterior.system, fit.posterior.predict(points)
        z, margins = system.combine(means / stds), system.combine(system.unwarped(means))
        usual = np.abs(fit.posterior.margins(np.zeros((1, points.shape[1])))) + 1e-300
        safe = 0.5 + 0.5 * np.clip(margins, 0.02 * usual, usual) / usual
        return np.where(z > 0, safe, 0.25 * (z < -3 / SCOUTS.as_predicted))

    training = state.training
    clear = training.scores > state.bound
    clear[state.exploration.predicted_rows] = True
    known = [*fit.population.centres().values()] if fit and fit.population else []
    distance = distance_of(probability or SCOUTS.blind_probability)
    clear[: training.given] = False
    safe = np.vstack([training.points[clear], *earlier_scouts(state), *planned])
    elsewhere = partial(reach_between, state)
    return Scouting(distance, safe, promise, rng, known, _shapes(state), elsewhere)


def _shapes(state: State) -> Shapes:
    """A job looks for as many as add a modest share to its calls."""
    calls = state.exploration.calls_before + len(state.training)
    if calls >= SCOUTS.aligned_calls:
        return Shapes.ALIGNED
    return Shapes.CURVED if state.hurried or calls >= SCOUTS.curved_calls else Shapes.FLAT


def plan_scouts(state: State, fit: Fit) -> Array:
    """The scouts that are still wanted. If there are none, it notes that scouting has finished."""
    log, population, rng = state.exploration, fit.population, state.rng(Stage.SCOUT)
    if log.met_before:
        return np.array(log.met_before)
    points = state.training.points[:0]
    if population and not log.reflected and _shapes(state) >= Shapes.CURVED:
        points, log.reflected = reflections(population, rng), True
    if population and not log.went_deep:
        points, log.went_deep = np.vstack([points, deep_failure(fit, population)]), True
    # Each time that the audit grows fourfold, scouts look for modes a quarter of the size.
    growth = max(state.audit_calls / max(len(fit.observations) - state.audit_calls, 16), 1)
    probability = SCOUTS.blind_probability
    if population and population.probability and not state.blind(fit):
        probability = population.probability * SCOUTS.slight / 4.0 ** int(math.log(growth, 4))
    points = np.vstack([points, scouts_for_odd_failures(state, distance_of(probability))])
    last = log.finished
    done = last and last.shapes == _shapes(state)
    if done and last and not len(points) and distance_of(probability) < last.distance + 0.15:
        return points
    hidden = scouting(state, fit, probability, rng)
    enough = log.wild and hidden.left_open < SCOUTS.left_open_if_wild
    if hidden.wanted and not enough and log.rounds < SCOUTS.rounds:
        points = np.vstack([points, hidden.scouts(log.stride, log.far_failures.safe_radius)])
        # One round seldom rules out enough, so in a hurry the next goes out with it.
        if state.hurried and (rest := scouting(state, fit, probability / 2, rng, points)).wanted:
            points = np.vstack([points, rest.scouts(log.stride, log.far_failures.safe_radius)])
    if not len(points) and state.budget.left:
        log.finished, log.rounds = hidden, 0
    # The known modes are measured, however few calls are left.
    kept = state.least_audit - state.audit_calls if population and state.audit_wanted(fit) else 0
    return points[: max(state.budget.left - max(kept, 0), 0)]


async def send_scouts(state: State, fit: Fit, points: Array) -> None:
    scores = await state.training.call(points)
    judge_scouts(state, fit, points, scores)
    if np.isnan(scores).mean() > SCOUTS.refused:
        await _draw_in(state, fit, points[np.isnan(scores)][:2])


async def _draw_in(state: State, fit: Fit, refused: Array) -> None:
    """A few calls find how far out the simulator works, which spares whole rounds of scouts."""
    log, rounds = state.exploration, state.exploration.rounds
    for turn in range(1, SCOUTS.drawn_in + 1):
        if state.budget.left < len(refused):
            break
        points = refused * SCOUTS.draw_in**turn
        scores = await state.training.call(points)
        judge_scouts(state, fit, points, scores)  # it shortens the stride if they are refused
        if not np.isnan(scores).all():
            break
    log.rounds = rounds


def judge_scouts(state: State, fit: Fit, points: Array, scores: Array) -> None:
    """They are the training set's latest calls, and the `fit` has not seen them."""
    log, good = state.exploration, ~np.isnan(scores)
    log.met_before = []
    before = len(state.training.points) - good.sum()
    log.scouts, log.crashed = log.scouts + len(points), log.crashed + int((~good).sum())
    log.stride *= SCOUTS.draw_in if good.mean() < 0.5 else 1.0
    points, scores, rows = points[good], scores[good], before + np.arange(good.sum())
    failed, predicted = scores <= state.bound, fit.posterior.margins(points)
    errors = np.abs(scores - state.bound - fit.observations.centre - predicted)
    as_predicted = errors < SCOUTS.as_predicted * np.abs(predicted)
    few_inputs = points.shape[1] <= SCOUTS.few_inputs
    if few_inputs and not state.problem.noisy:
        surely_safe = fit.posterior.z(points) > 1.5
    else:  # With many inputs a fit is unsure of every far point, and could absorb a whole mode.
        lowest = fit.posterior.predict(points)[0] - POSTERIOR.sure * np.sqrt(fit.posterior.noises)
        surely_safe = fit.posterior.system.combine(lowest) > 0
        # One that only just crossed a boundary that it was known to be near shows no other mode.
        usual = fit.posterior.margins(np.zeros((1, points.shape[1])))
        surely_safe &= errors > SCOUTS.as_predicted * usual
    if fit.population and not few_inputs:
        log.far_rows.update(rows[errors > SCOUTS.exact * fit.observations.size].tolist())
    log.predicted_rows += rows[failed & as_predicted].tolist()
    log.failure_rows += rows[failed & ~as_predicted].tolist()
    log.surprises += (surprises := rows[failed & surely_safe].tolist())
    log.reflected &= not surprises
    log.finished, log.rounds = None, log.rounds + (0.25 if surprises else 1)


def deep_failure(fit: Fit, population: Population) -> Array:
    """A point well inside the event, unless a call has been there. The others keep to its boundary,
    and would not show that the simulator gives no value beyond it, or is safe again.
    """
    margins, masses = population.curve
    enough, deep = np.searchsorted(masses, np.array([2, 1]) * SCOUTS.deep * population.at_boundary)
    if not population.at_boundary or fit.observations.margins.min() <= margins[enough]:
        return population.points[:0]
    return np.asarray(population.points[population.margins == margins[deep]][:1])


def reflections(population: Population, rng: np.random.Generator) -> Array:
    """Known failures with one input's sign turned round, where the surrogate calls those safe on
    weak grounds. Far scouts would pass over such a twin if it is a pocket.
    """
    posterior, sure = population.posterior, population.weights * (population.chances == 1)
    if not sure.any():
        return population.points[:0]
    failures, picks = population.points[systematic(sure, 24, rng)], []
    for turned in np.argsort(-(failures**2).mean(axis=0), kind="stable")[:6]:
        twins = failures.copy()
        twins[:, turned] *= -1
        means, stds = posterior.system.predict(posterior.features(twins))
        z = posterior.system.combine(means / stds) / posterior.std_inflation
        doubted = (posterior.z(twins) > 2) & (z < 8.0) & (np.abs(twins[:, turned]) > 0.3)
        if doubted.mean() > 0.25:  # the deepest failure's twin is the surest to show a symmetry
            picks.append(twins[doubted][posterior.margins(failures[doubted]).argmin()])
    return np.array(picks).reshape(-1, failures.shape[1])
