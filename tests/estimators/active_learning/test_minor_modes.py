"""A criterion is not dismissed on a surrogate that no call has tried."""

import numpy as np
import pytest
from scipy import integrate, stats

from engineering_models import normals, rotation
from support import assert_near, job, run
from tailcast.estimators.active_learning import refit
from tailcast.estimators.active_learning.minor_modes import plan_trials
from tailcast.estimators.design_points.scouts import Scouting

INPUTS = 12
BOTH = {"kind": "probability", "fails_if": {"a": "a < 0", "b": "b < 0"}}


@pytest.fixture(autouse=True)
def no_scouts(monkeypatch):
    """They find most such criteria too, which would hide a fault of the trials."""
    monkeypatch.setattr(Scouting, "wanted", False)


def beside_a_plane(second):
    def model(u):
        v = (u @ rotation(INPUTS, 3)).T
        return {"a": 4.5 - v[0], "b": second(v[1], v[2])}

    python = {"python": model, "vectorized": True}
    return run(job(python, BOTH, inputs=normals(INPUTS), rel_error=0.1))


def test_a_criterion_that_falls_only_in_the_tail_is_measured():
    def b(v, w):
        return 9 - 0.5 * v - 0.1 * w - np.exp(1.5 * (v - 2.8))

    def density(v):
        return stats.norm.pdf(v) * stats.norm.sf(b(v, 0) / 0.1)

    truth = stats.norm.sf(4.5) + integrate.quad(density, 3, 9, points=[4, 4.2])[0]
    assert_near(beside_a_plane(b), truth)


@pytest.mark.parametrize(
    ("second", "most"),
    [(lambda v, w: 7 - v, 1), (lambda v, w: 3 - np.exp(0.1 * v + 0.01 * w**2), 4)],
    ids=["a plane", "a gentle curve"],
)
def test_a_criterion_that_is_far_from_failing_takes_few_calls(second, most):
    stages = beside_a_plane(second).diagnostics["calls_by_stage"]
    assert stages["learn"] <= INPUTS + 7 + most  # the first design, and the trials


def test_a_trial_that_gives_no_value_is_not_made_again(monkeypatch):
    rounds = []

    def counted(state, fit):
        rounds.append(state.trial_rounds)
        return plan_trials(state, fit)

    monkeypatch.setattr(refit, "plan_trials", counted)
    beside_a_plane(lambda v, w: np.where(v < 5, 7 - v, np.nan))
    assert max(rounds) == 1
