"""Calls that try the surrogates of the criteria that seem too improbable to matter.

No other call goes near such a criterion's boundary, so its surrogate is an extrapolation from the
bulk, where an output may be straight and yet give way further out. Each is therefore called where
it comes nearest to failing, among the points that are likely enough to matter, until it predicts
such a call.
"""

from collections.abc import Sequence

import numpy as np

from tailcast.estimators.active_learning.settings import MINOR, SCOUTS
from tailcast.estimators.active_learning.state import Fit, State
from tailcast.estimators.active_learning.surrogate_design_points import towards_failure
from tailcast.estimators.design_points.scouts import distance_of
from tailcast.job.distributions.laws import Array


def plan_trials(state: State, fit: Fit) -> Array:
    """A point for each minor mode whose surrogate is still untried."""
    system, population, points = fit.posterior.system, fit.population, []
    if population and len(system.parts) > 1 and state.trial_rounds < MINOR.rounds:
        radius = distance_of(SCOUTS.slight * population.probability) + MINOR.beyond
        major = population.centres()
        for index, mode in enumerate(system.modes):
            if index not in major:
                points += _trial(state, fit, mode, radius)
    return np.array(points[: state.budget.left // 4])


def _trial(state: State, fit: Fit, mode: Sequence[int], radius: float) -> list[Array]:
    """No point if a call came about as near to failing as any could, and the others predict it.
    Margins are shares of each part's usual one.
    """
    system, called = fit.posterior.system, state.training.points
    parts = [
        (seen.margins / seen.size, left_out / seen.size)
        for seen, left_out, _ in system.evidence_for(mode, fit.observations)
    ]
    margins, left_out = np.max(parts, axis=0)
    # Calls that are much further out than a usual failure say little of the likely points.
    margins[(called**2).sum(axis=1) > (radius + 1) ** 2 + 4 * called.shape[1]] = np.inf
    least_safe = np.argsort(margins, kind="stable")[: MINOR.starts]
    points = towards_failure(fit.posterior.of_mode(mode), called[least_safe], radius)
    sizes = np.array([[seen.size] for own, seen, _ in system.parts for _ in own.pieces])
    predicted = (system.unwarped(fit.posterior.predict(points)[0]) / sizes)[list(mode)].max(axis=0)
    row, best = least_safe[0], predicted.argmin()
    gap = max(margins[row] - predicted[best], abs(margins[row] - left_out[row]))
    wanted = gap > MINOR.tolerance and fit.posterior.crash_chance(points)[best] < 0.5
    return [points[best]] if wanted else []
