"""Calls that other jobs paid for. They train the surrogate and scout, and never audit it."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.stats import chi2

from tailcast.estimators.core.protocol import UQProblem
from tailcast.job.distributions.laws import Array
from tailcast.surrogates.ensemble import Calls, Ensemble, fit_ensemble
from tailcast.surrogates.families import Mask
from tailcast.surrogates.features import Sites

MOST_REUSED = 400
REMOTE = 1e-7  # a point further out than this share of the inputs would only mislead


class Reused(NamedTuple):
    points: Array
    offsets: Array  # how each call's constants differ from the job's
    # Other constants can bring other behaviour. So a call scouts only if its constants are as good
    # as the job's, or if those of the calls lie on both sides of them.
    scouts: Mask

    def take(self, rows: Mask | list[int]) -> "Reused":
        return Reused(self.points[rows], self.offsets[rows], self.scouts[rows])


def reused_by(problem: UQProblem) -> Reused:
    """Those that are worth training on. Each is far from those before it."""
    dimension, chosen = problem.space.dimension, list[int]()
    if not problem.earlier:
        return Reused(np.empty((0, dimension)), np.empty((0, 0)), np.empty(0, dtype=bool))
    points, offsets, sides = problem.earlier
    usable = (points**2).sum(axis=1) <= chi2.isf(REMOTE, dimension)
    if problem.domain:
        usable &= problem.domain.contains(points)
    gaps = np.where(usable, np.inf, 0.0)
    while len(chosen) < MOST_REUSED and gaps.max() > 0:
        chosen.append(int(gaps.argmax()))
        gaps = np.fmin(gaps, ((points - points[chosen[-1]]) ** 2).sum(axis=1))
    one_sided = (sides[chosen] > 0).any(axis=0) != (sides[chosen] < 0).any(axis=0)
    scouts = np.asarray(~sides[:, one_sided].any(axis=1))
    return Reused(points, offsets, scouts).take(chosen)


def worth(scores: Array, population: Array) -> Array:
    """Each point's worth, in calls drawn from the inputs' own distribution.

    These are importance weights between normals fitted to the two, and sum to their effective
    size. Points that are huddled along an input have met that much less of it.
    """
    varied = population.std(axis=0) > 1e-9
    z = (scores - population.mean(axis=0))[:, varied] / population.std(axis=0)[varied]
    if not len(z) or (spreads := z.std(axis=0)).min(initial=1) < 1e-6:
        return np.zeros(len(z))
    logs = (((z - z.mean(axis=0)) / spreads) ** 2 - z**2).sum(axis=1) / 2
    ratios = np.exp(logs - logs.max())
    return np.asarray(ratios * ratios.sum() / (ratios @ ratios) * np.minimum(spreads, 1).prod())


def fit_across(calls: Calls, offsets: Array) -> Ensemble:
    """The constants that differ are further inputs, which it then holds at the job's own."""
    offsets = offsets[:, offsets.any(axis=0)]
    if not (count := offsets.shape[1]):
        return fit_ensemble(calls)

    def with_columns(sites: Sites, columns: Array) -> Sites:
        return Sites(*(np.c_[part, columns] if part.size else part for part in sites))

    def held(member: Callable[[Sites], Array]) -> Callable[[Sites], Array]:
        return lambda at: member(with_columns(at, np.zeros((len(at.scores), count))))

    uniform = np.r_[calls.uniform, np.zeros(count, dtype=bool)]
    fit = fit_ensemble(calls._replace(sites=with_columns(calls.sites, offsets), uniform=uniform))
    return replace(fit, members=[held(member) for member in fit.members])
