"""What the learner makes of the failures that its scouts meet."""

import asyncio
from dataclasses import replace

import numpy as np
import pytest
from learners import learner
from scipy.special import ndtr

from tailcast.estimators.active_learning.exploration import send_scouts
from tailcast.estimators.active_learning.new_modes import follow_failures
from tailcast.estimators.active_learning.refit import refit
from tailcast.estimators.active_learning.report import UNAUDITED, report
from tailcast.estimators.active_learning.settings import SCOUTS
from tailcast.estimators.active_learning.state import Fit
from tailcast.estimators.core.protocol import Response
from tailcast.estimators.design_points.hlrf import DesignPoint, Margin
from tailcast.estimators.methods.handover import _confirmed_centres

FIRST = np.random.default_rng(0).standard_normal((20, 6))


def after_a_scout(point, hidden=4.2, **options):
    def two_modes(points):
        return np.minimum(4 - points[:, 0], 100 * (hidden - points[:, 1]))

    state = learner(two_modes, FIRST, **options)
    asyncio.run(send_scouts(state, asyncio.run(refit(state)), np.array([point])))
    return state, asyncio.run(refit(state))


def test_a_failure_in_a_hidden_mode_is_followed_to_its_design_point():
    state, fit = after_a_scout([-3.0, 7, 3, -3, 3, 3])
    assert fit.failure_to_follow
    assert asyncio.run(follow_failures(state, fit)) is None
    [found] = state.new_modes.design_points
    assert np.allclose(found.point, [0, 4.2, 0, 0, 0, 0], atol=1e-6)


def test_a_hidden_mode_that_is_too_improbable_to_matter_is_only_bounded():
    state, fit = after_a_scout([-3.0, 7, 3, -3, 3, 3], hidden=5.5)
    asyncio.run(follow_failures(state, fit))
    assert not state.new_modes.design_points
    assert 0.9 * ndtr(-5.5) < state.exploration.far_failures.bound < 0.1 * ndtr(-4)


def test_a_failure_that_the_surrogate_predicted_is_not_followed():
    state, fit = after_a_scout([7.0, 0, 3, -3, 3, 3])
    assert (fit.failure_to_follow, state.exploration.predicted_rows) == (False, [20])


def test_a_failure_that_the_budget_cannot_follow_is_not_tried_again():
    """With no call made, the learner would go round for ever."""
    state, fit = after_a_scout([-3.0, 7, 3, -3, 3, 3], max_calls=45)
    state.new_modes.design_points = [DesignPoint(np.eye(6)[1], 5.0)] * 25  # a call for each
    asyncio.run(follow_failures(state, fit))
    assert (len(state.training), state.new_modes.cut_short) == (21, True)
    assert not asyncio.run(refit(state)).failure_to_follow


def test_a_safe_scout_is_no_failure_where_the_boundary_is_put_between_rounded_values():
    state = learner(lambda u: 4 - u[:, 0], FIRST)
    fit = asyncio.run(refit(state))
    shifted = replace(fit, observations=replace(fit.observations, centre=9.0))
    asyncio.run(send_scouts(state, shifted, 3 * np.eye(1, 6)))  # its margin is 1
    assert state.exploration.failure_rows == state.exploration.surprises == []


def test_the_interval_allows_for_a_far_failure_that_only_led_to_a_known_mode():
    state = learner(lambda u: 4 - u[:, 0], FIRST)
    fit = asyncio.run(refit(state))
    plain = report(state, fit)
    state.exploration.unbounded, state.streams = 2, {}
    added = report(state, fit).interval[1] - plain.interval[1]
    assert added == pytest.approx(2 * SCOUTS.slight * plain.value)


def test_a_surrogate_that_no_audit_has_checked_has_no_standard_error():
    state, fit = after_a_scout([0, 0, 6.0, 0, 0, 0])
    estimate = report(state, fit)
    assert estimate.std_error is None
    assert UNAUDITED in estimate.warnings


def test_an_unfollowed_failure_raises_the_upper_end_of_an_estimate_of_zero():
    state, fit = after_a_scout([0, 6.0, 0, 0, 0, 0])
    far = 6 * np.random.default_rng(1).standard_normal((40, 6))
    state.training.add(far, Response(np.ones(len(far)), {}))
    blank = Fit(fit.observations, fit.posterior)
    followed, unfollowed = (
        report(state, replace(blank, failure_to_follow=one)) for one in (False, True)
    )
    assert unfollowed.value == 0
    assert unfollowed.interval[1] > 10 * followed.interval[1]


def test_a_mode_that_a_poor_fit_invented_is_not_handed_over():
    """The fit finds failure from 1 on, and the simulator fails from 4.5 on."""
    state = learner(lambda points: 4.5 - points[:, 0], FIRST)
    poor = learner(lambda points: 1 - points[:, 0], FIRST[FIRST[:, 0] < 1])
    for one, confirmed in (state, 1), (poor, 0):
        asyncio.run(refit(one))
        margin = Margin(state.training.limit_state, state.bound, 6, 10)
        assert len(asyncio.run(_confirmed_centres(one, margin))) == confirmed
