"""Failures that no mode of the surrogate explains, and the descents that find their modes."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import ndtr

from tailcast.estimators.active_learning.policy import GiveUp
from tailcast.estimators.active_learning.posterior import failure_chance
from tailcast.estimators.active_learning.settings import POLICY, SCOUTS
from tailcast.estimators.active_learning.state import Fit, Probe, Stage, State
from tailcast.estimators.design_points.cutting_planes import Descent, Evaluated, in_known_mode
from tailcast.estimators.design_points.far_failures import FarFailures
from tailcast.estimators.design_points.hlrf import DesignPoint, Margin, OutOfCalls
from tailcast.estimators.design_points.scouts import distance_of
from tailcast.job.distributions.laws import Array
from tailcast.surrogates.observations import Observations, huge_as_infinite
from tailcast.surrogates.system import System

NEARER = 0.7  # of a far failure's radius


def is_exact(system: System, observations: Observations, mode: Sequence[int]) -> bool:
    """Whether the mode has enough calls for a plane, and predicts each from the others."""
    for seen, left_out, rows in system.evidence_for(mode, observations):
        if len(rows) < seen.sites.scores.shape[1] + 3:
            return False
        errors = np.abs(left_out[rows] - seen.margins[rows])
        if not np.quantile(errors, 0.8) < 0.003 * seen.margins[rows].std():
            return False
    return True


def next_failure(state: State, fit: Fit) -> int | None:
    """The row of the nearest failure whose mode may be unknown."""
    system, seen, log = fit.posterior.system, fit.observations, state.new_modes
    dimension, nearest = state.budget.dimension, state.training.nearest_to_origin
    waiting = [*state.exploration.surprises]  # left over only once fitting has stopped
    waiting += [row for row in log.suspects if row not in log.joined | log.starts]
    if fit.ready or dimension > SCOUTS.few_inputs:
        waiting += state.fitter.unexplained.tolist()
    for index, mode in enumerate(system.modes):
        rows = np.flatnonzero(np.isin(system.owners, mode))
        if log.followed({*(failures := rows[seen.failed[rows]].tolist())}):
            continue
        failures = [row for row in failures if row not in log.joined]
        values = min(
            np.sum(part.censoring[own] == 0) for part, _, own in system.evidence_for(mode, seen)
        )
        if SCOUTS.few_inputs < dimension > values:  # too few to show a direction
            waiting += [row for row in failures if row in state.exploration.failure_rows]
        if failures and _dismissed(fit, index, state.training.points[nearest(failures)]):
            waiting += failures
    own_constants = state.training.own_constants
    waiting = [row for row in waiting if own_constants[row]]
    return nearest(waiting) if waiting else None


def _dismissed(fit: Fit, index: int, failure: Array) -> bool:
    """Whether a mode has little weight on no better ground than a rough fit to far calls."""
    system, population = fit.posterior.system, fit.population
    if not (fit.ready and population) or population.shares[index] >= SCOUTS.slight:
        return False
    if population.vague:  # beside a young piece's doubt, any mode looks slight
        return False
    gaps = [np.linalg.norm(failure - centre) for centre in population.centres().values()]
    audited = bool(np.min(gaps, initial=np.inf) < SCOUTS.audit_reach)
    return not (audited or is_exact(system, fit.observations, system.modes[index]))


def _margin(state: State, fit: Fit, watch: Callable[[Array, Array], None] | None = None) -> Margin:
    async def score(points: Array) -> Array:
        scores = await state.training.call(points)
        if watch:
            watch(points, scores)
        return huge_as_infinite(scores, state.bound, fit.observations.size)

    return Margin(score, state.bound, state.budget.dimension, state.budget.left)


async def follow_failures(state: State, fit: Fit) -> GiveUp | None:
    """Set aside the failures that lie in a known mode, and descend from the first that does not."""
    log, population, budget = state.new_modes, fit.population, state.budget
    known = [*log.design_points]
    if population and not population.vague:
        known += map(DesignPoint.through, population.centres().values())
    try:
        while (row := next_failure(state, fit)) is not None:
            margin, before = _margin(state, fit), len(state.training.points)
            is_new = not await in_known_mode(margin, state.training.points[row], known)
            if is_new and not await _is_negligible(state, fit, margin, row):
                if budget.made > POLICY.new_modes_until * budget.for_learning():
                    return GiveUp.ROUGH
                if await _descend(state, fit, row):
                    state.start_over()
                    break
            if row in state.exploration.far_rows:
                state.exploration.far_rows.update(range(before, len(state.training.points)))
            log.joined.add(row)
            state.fitter.release(row)
            state.exploration.surprises = [one for one in state.exploration.surprises if one != row]
    except OutOfCalls:
        log.cut_short = True
    return None


async def _is_negligible(state: State, fit: Fit, margin: Margin, row: int) -> bool:
    """Whether a far scout's failure is too improbable to chase. Its calls count as scouts."""
    log, training, population = state.exploration, state.training, fit.population
    if not (population and row in log.far_rows):
        return False

    def explained(points: Array) -> Array:
        return failure_chance(fit.posterior.z(points))

    rng, calls, rows = state.rng(Stage.DESCEND), len(training), len(training.points)
    failure = Evaluated(training.points[row], training.scores[row] - state.bound)
    slight, known = SCOUTS.slight * population.probability, [*population.centres().values()]
    try:
        if await log.far_failures.is_negligible(margin, failure, known, explained, slight, rng):
            state.new_modes.set_aside[row] = population.probability
        return row in state.new_modes.set_aside
    finally:
        log.scouts += len(training) - calls
        log.far_rows.update(range(rows, len(training.points)))


def review_far_failures(state: State) -> None:
    """A failure that was slight beside a fit of far too large an event may matter after all."""
    log, fit = state.new_modes, state.fit
    if not (fit and fit.ready and fit.population and log.set_aside):
        return
    if max(log.set_aside.values()) > SCOUTS.judge_again * fit.population.probability:
        state.exploration.surprises += log.set_aside
        state.exploration.far_failures, state.exploration.finished = FarFailures(), None
        log.joined, log.set_aside = log.joined - {*log.set_aside}, {}


class _Arrived(Exception):
    """A descent has led into the event that the surrogate knows."""


async def _descend(state: State, fit: Fit, row: int) -> bool:
    """From this failure without the surrogate, which then learns from the descent's calls. False
    if it leads to a known mode, as the far side of a bent boundary does.
    """
    training, fitter, log = state.training, state.fitter, state.new_modes
    start = Evaluated(training.points[row], huge_as_infinite(training.scores - state.bound)[row])
    before, far = len(training.points), row in state.exploration.far_rows

    def stop_if_known(points: Array, scores: Array) -> None:
        nearer = np.linalg.norm(points, axis=1) < NEARER * start.radius
        known = nearer & (scores <= state.bound) & (fit.posterior.z(points) < -1)
        if far and known.mean() >= 0.5:
            raise _Arrived

    def adopt() -> bool:
        adopted = row in fitter.unexplained and fitter.adopt(row)
        fitter.release(row)
        state.exploration.far_rows.discard(row)
        log.earned += SCOUTS.mode_calls
        return adopted

    margin = _margin(state, fit, stop_if_known)
    if (few_inputs := margin.dimension <= SCOUTS.few_inputs) and adopt():
        return True
    try:
        found = await Descent(margin, state.rng(Stage.DESCEND), state.options.at_once // 2)(start)
    except _Arrived:
        state.exploration.scouts += len(training.points) - before
        state.exploration.unbounded += 1
        far_failures = state.exploration.far_failures
        far_failures.safe_radius = min(far_failures.safe_radius, NEARER * start.radius)
        return False
    if not few_inputs:
        adopt()
    log.starts.add(row)
    log.probes_left[len(log.design_points)] = SCOUTS.probe_rounds
    log.design_points.append(found)
    slight = SCOUTS.slight * fit.population.probability if fit.population and fit.ready else 0.0
    stuck = found.distance > distance_of(slight or SCOUTS.blind_probability) + 2
    log.unmeasured |= stuck and not found.converged and margin.dimension > 3
    log.descended |= set(range(before, len(training.points)))
    log.earned += len(training.points) - before
    return True


def plan_probe(state: State, fit: Fit) -> Probe | None:
    """Calls beyond a design point that matters, if the surrogate sees little failure there."""
    for index, left in state.new_modes.probes_left.items():
        point, population = state.new_modes.design_points[index], fit.population
        if left and population and ndtr(-point.distance) > SCOUTS.slight * population.probability:
            beyond = point.draws(200, state.rng(Stage.PROBE)) + 0.3 * point.direction
            if len(safe := beyond[fit.posterior.z(beyond) > 1]) > len(beyond) / 2:
                nearest = np.linalg.norm(safe - point.point, axis=1).argsort()
                return Probe(index, safe[nearest[: SCOUTS.probe_calls]])
    return None


async def send_probe(state: State, probe: Probe) -> GiveUp | None:
    left = state.new_modes.probes_left
    wrong = bool((await state.training.call(probe.points) <= state.bound).any())
    left[probe.design_point] = left[probe.design_point] - 1 if wrong else 0
    state.start_over()
    return GiveUp.ROUGH if wrong and not left[probe.design_point] else None
