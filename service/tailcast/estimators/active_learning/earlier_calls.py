"""The learner's start from calls that other jobs paid for. They train and scout, and never audit.

A call at other constants, such as another thickness, has one more coordinate for each of them: its
offset. The job's own calls and predictions are at the offset zero.
"""

import itertools

import numpy as np
from numpy.typing import NDArray

from tailcast.estimators.active_learning.settings import EARLIER, SCOUTS
from tailcast.estimators.active_learning.state import Fit, State
from tailcast.estimators.core.protocol import EarlierCalls
from tailcast.estimators.design_points.scouts import Reach
from tailcast.job.distributions.laws import Array
from tailcast.surrogates.observations import Mask

MOST_SIDES = 3  # constants that differ, beyond which calls seldom lie on every side


async def take_earlier_calls(state: State, earlier: EarlierCalls) -> None:
    scores = await state.training.limit_state(earlier.points)
    bound = state.bound if state.problem.event else float(scores.min())
    rows = _most_useful(earlier, np.abs(scores - bound), state.budget.scaled(EARLIER.most_calls))
    state.earlier.scores, state.earlier.rows = scores, rows
    await state.training.take(earlier.points[rows], earlier.offsets[rows])


def _most_useful(earlier: EarlierCalls, gaps: Array, count: int) -> NDArray[np.intp]:
    """The nearest to the boundary, the farthest out, the most alike, and the first ones, which are
    the best spread. They keep their order.
    """
    points, offsets, _ = earlier
    keys = (
        gaps,
        -np.linalg.norm(points, axis=1),
        np.linalg.norm(offsets, axis=1),
        np.zeros(len(gaps)),
    )
    ranks = np.array([np.argsort(np.argsort(key, kind="stable")) for key in keys])
    best = (ranks * np.array(EARLIER.rank_weights)[:, None]).min(axis=0)
    return np.sort(np.argsort(best, kind="stable")[:count])


def paired_points(state: State) -> Array:
    """Earlier points to call again, if nothing else shows what the job's own constants do."""
    training = state.training
    # Two values show no bend between them, and an audit of a fit that is sure of none is spoilt.
    terms = np.c_[training.offsets, training.offsets**2]
    if np.linalg.matrix_rank(np.c_[np.ones(training.given), terms]) > np.linalg.matrix_rank(terms):
        return training.points[:0]  # the other offsets fix a parabola's value at zero
    bound = state.bound if state.problem.event else training.scores.min()
    nearest = np.argsort(np.abs(training.scores - bound), kind="stable")[
        : state.options.at_once - 1
    ]
    points = np.vstack([0 * training.points[0], training.points[nearest]])
    return np.unique(np.round(points, 6), axis=0)


def judge_earlier_failures(state: State, fit: Fit) -> None:
    """As a scout's are judged, but by what the other calls predict."""
    seen, training, log = fit.observations, state.training, state.exploration
    rows = np.flatnonzero(seen.failed[: training.given])
    predicted, margins = fit.posterior.system.left_out[rows], seen.margins[rows]
    as_predicted = np.abs(margins - predicted) < SCOUTS.as_predicted * np.abs(predicted)
    state.earlier.predicted = state.earlier.rows[rows[as_predicted]].tolist()
    log.failure_rows += rows[~as_predicted & training.own_constants[rows]].tolist()
    surprising = predicted > EARLIER.surprise * seen.size
    state.earlier.odd_rows += rows[surprising].tolist()


def scouts_for_odd_failures(state: State, distance: float) -> Array:
    """An earlier failure that the other calls do not predict is followed, if a scout could have met
    it. One that lies further out, or at other constants, is drawn in and called again.
    """
    log, training = state.exploration, state.training
    rows, state.earlier.odd_rows = np.array(state.earlier.odd_rows, dtype=np.intp), []
    shares = EARLIER.scout_reach * distance / (np.abs(training.points[rows]).max(axis=1) + 1e-9)
    near = (shares >= 1) & training.own_constants[rows]
    state.new_modes.suspects += rows[near].tolist()
    log.far_rows.update(rows[near].tolist())
    return np.asarray(training.points[rows[~near]] * np.minimum(shares[~near], 0.95)[:, None])


def _clear(state: State) -> Mask:
    """The earlier calls that met no unknown failure."""
    clear = state.earlier.scores > state.bound
    clear[state.earlier.predicted] = True
    return clear


def earlier_scouts(state: State) -> list[Array]:
    """The clear calls at the job's own constants."""
    if not (earlier := state.problem.earlier) or not len(state.earlier.scores):
        return []
    return [earlier.points[_clear(state) & ~earlier.sides.any(axis=1)]]


def reach_between(state: State, reach: Reach) -> Array | float:
    """How far the clear calls at other constants rule out each hidden mode.

    A constant may move a hidden mode and leave the known ones alone, so it takes calls on every
    side of the job's. Along one constant, a mode is taken to move in a straight line between them.
    With several, the worst side counts.
    """
    earlier = state.problem.earlier
    if not (earlier and len(state.earlier.scores) and 0 < earlier.sides.shape[1] <= MOST_SIDES):
        return 0.0
    points, offsets, sides = (part[_clear(state)] for part in earlier)
    if offsets.shape[1] > 1:
        corners = itertools.product((-1, 1), repeat=sides.shape[1])
        groups = (points[(sides * corner >= 0).all(axis=1)] for corner in corners)
        return np.asarray(np.min([reach(group) for group in groups], axis=0))
    places = np.unique(offsets)
    if not places.min(initial=0) < 0 < places.max(initial=0):
        return 0.0
    reaches = np.array([reach(points[offsets[:, 0] == place]) for place in places])
    highs, at_highs, between = places[places > 0, None], reaches[places > 0], []
    for low, at_low in zip(places[places < 0], reaches[places < 0], strict=True):
        between.append(((at_low * highs - at_highs * low) / (highs - low)).max(axis=0))
    return np.asarray(np.max(between, axis=0))
