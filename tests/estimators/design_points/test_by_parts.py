"""`importance` on events whose logic shows their parts."""

import numpy as np
import pytest
from scipy import stats

from engineering_models import normals, problems, rotation
from support import above, assert_intervals, assert_near, job, over_seeds, run

SF = stats.norm.sf


def vectorized(function):
    return {"python": function, "vectorized": True}


@pytest.mark.parametrize(("name", "calls"), [("twelve", 650), ("interlock", 1100)])
def test_one_gradient_places_every_criterion(name, calls):
    """As one number, each took about twice the calls, and some runs gave under half the truth."""
    asked, truth = problems()[name]
    results = over_seeds(job("", method="importance", rel_error=0.1) | asked, 20)
    assert_intervals(results, truth, 0.1)
    assert min(result.estimate for result in results) > 0.6 * truth
    assert np.mean([result.calls for result in results]) < calls


def test_criteria_that_bend_are_descended_to():
    model = vectorized(lambda u: {"a": np.exp(u[:, 0]), "b": u[:, 1] + 0.05 * u[:, 1] ** 3})
    quantity = {"kind": "probability", "fails_if": {"a": "a > exp(4)", "b": "b < -7.2"}}
    result = run(job(model, quantity, "importance", normals(6), rel_error=0.1))
    assert_near(result, 1 - (1 - SF(4)) ** 2)
    assert len(result.diagnostics["design_points"]) == 2


@pytest.mark.parametrize("method", ["importance", "line"])
@pytest.mark.parametrize(
    ("inputs", "criterion", "truth"),
    [
        (1, "abs(a) > 4", 2 * SF(4)),
        (1, "a > 4 or b > 4", SF(4)),
        (2, "a > 4 and b < 1", SF(4) * SF(-1)),
        (2, "(a > 4 and a < 1) or b > 4", SF(4)),
        (3, "a * a > 16 or b > 4.2", 2 * SF(4) + SF(4.2)),
    ],
)
def test_few_inputs_and_planes_that_mislead(method, inputs, criterion, truth):
    model = vectorized(lambda u: {"a": u[:, 0], "b": u[:, -1]})
    quantity = {"kind": "probability", "fails_if": {"any": criterion}}
    assert_near(run(job(model, quantity, method, normals(inputs), rel_error=0.1)), truth)


def test_a_band_that_is_only_true_or_false_is_found():
    model = vectorized(lambda u: {"y": u.sum(axis=1) / 2})
    asked = job(model, above(0.5, of="4 < y < 4.2"), "importance", normals(4), rel_error=0.1)
    assert_near(run(asked), SF(4) - SF(4.2))


def test_a_vector_with_more_modes_than_there_are_scouts_to_mirror_them():
    model = vectorized(lambda u: {"y": u @ rotation(100, 100)})
    asked = job(model, above(4.5, of="max(abs(y))"), "importance", normals(100), rel_error=0.1)
    result = run(asked)
    assert_near(result, 1 - (1 - 2 * SF(4.5)) ** 100)
    assert len(result.diagnostics["design_points"]) == 200


def test_a_few_inputs_among_many_are_found_in_fewer_calls_than_there_are_inputs():
    model = vectorized(lambda u: u[:, [3, 77, 150, 399]].sum(axis=1) / 2)
    result = run(job(model, above(4.5), "importance", normals(400), max_calls=390))
    assert_near(result, SF(4.5), 0.2)
