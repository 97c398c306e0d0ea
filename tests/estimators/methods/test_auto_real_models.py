"""`auto` on models with several outputs, many inputs, or noise."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from engineering_models import normals, problems, rotation
from support import NORMAL, above, assert_near, below, covers, job, over_seeds, run, warned
from tailcast.estimators.active_learning import exploration

SF = stats.norm.sf
EXPENSIVE = {"name": "auto", "expensive": True}
XY = {"x": NORMAL, "y": NORMAL}


def vectorized(function):
    return {"python": function, "vectorized": True}


@pytest.mark.parametrize(
    ("name", "calls"),
    [("interlock", 100), ("truss", 160), ("diffusion", 700), ("sparse", 700), ("noise", 800)],
)
def test_an_engineering_problem(name, calls):
    """The budgets are far below what these took as one number of all their inputs."""
    asked, truth = problems()[name]
    result = run(job("") | asked | {"stop": {"rel_error": 0.1, "max_calls": calls}})
    assert result.method == "metamodel"
    assert_near(result, truth)


def test_a_band_is_learned_by_its_two_edges():
    model = vectorized(lambda u: {"y": u.sum(axis=1) / 2})
    result = run(job(model, above(0.5, of="4 < y < 4.2"), inputs=normals(4), max_calls=60))
    assert_near(result, SF(4) - SF(4.2))


def test_a_vector_fails_by_any_of_its_elements():
    model = vectorized(lambda u: {"y": u @ rotation(24, 20)})
    asked = job(model, above(4.5, of="max(abs(y))"), inputs=normals(24), rel_error=0.1)
    result = run(asked)
    assert_near(result, 1 - (1 - 2 * SF(4.5)) ** 20)
    assert result.calls < 200  # a plane for each of 40 hidden modes would take 1,000


def test_parts_that_do_not_add_up_are_dropped():
    """The rewriting takes k to be positive."""
    model = vectorized(lambda u: {"a": u[:, 0], "b": u[:, 1], "k": -1 + 0 * u[:, 0]})
    result = run(job(model, below(-3.5, of="k * max(a, b)"), inputs=normals(2), rel_error=0.1))
    assert_near(result, 1 - (1 - SF(3.5)) ** 2)


def test_an_output_that_is_nearly_always_zero_neither_hides_nor_invents_failures():
    def model(x, y):
        return {"sway": x, "plastic": max(y - 3.3, 0), "cracks": 0.0}

    criteria = {"sway": "sway > 3.8", "yield": "plastic > 0.3", "crack": "cracks > 0"}
    quantity = {"kind": "probability", "fails_if": criteria}
    result = run(job(model, quantity, inputs={"x": NORMAL, "y": NORMAL}, rel_error=0.1))
    assert_near(result, 1 - (1 - SF(3.8)) * (1 - SF(3.6)))
    assert result.criteria["crack"]["estimate"] == 0


@pytest.mark.parametrize("policy", ["event", "bound"])
def test_parts_are_learned_beside_calls_that_do_not_converge(policy):
    def model(x, y):
        return {"a": 3.5 - x, "b": 100 * (3.5 - y)} if x < 4.5 else 1 / 0

    table = {"python": model, "on_failure": policy}
    asked = job(table, below(0, of="min(a, b)"), inputs={"x": NORMAL, "y": NORMAL}, rel_error=0.1)
    assert_near(run(asked), 1 - (1 - SF(3.5)) ** 2)


def test_many_inputs_that_all_matter_take_little_more_than_a_call_each():
    model = vectorized(lambda u: 4 - u.sum(axis=1) / 20)
    result = run(job(model, inputs=normals(400), rel_error=0.1))
    assert_near(result, SF(4))
    assert result.diagnostics["subspace"]["directions"] == 1
    assert result.calls < 400 + 120
    assert np.mean(result.diagnostics["modes"][0]["point"]["u"]) == pytest.approx(0.21, abs=0.02)


def test_a_few_inputs_among_150_are_found_before_the_first_design_ends():
    model = vectorized(lambda u: u[:, [3, 77, 120, 149]].sum(axis=1) / 2 + 0.03 * u[:, 3] ** 2)
    result = run(job(model, above(4.5), inputs=normals(150), rel_error=0.1))
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    truth = weights @ SF((4.5 - nodes / 2 - 0.03 * nodes**2) / 0.75**0.5) / weights.sum()
    assert_near(result, truth)
    assert result.diagnostics["subspace"]["calls"] < 150  # with the scouts across it


@pytest.mark.parametrize("inputs", [170, 250])
def test_one_bend_among_many_inputs_takes_a_second_slope_and_no_more(inputs):
    def model(u):
        v, w = (u @ rotation(inputs, 2)).T
        return 4.5 - v + 0.25 * w**2

    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    for result in over_seeds(job(vectorized(model), inputs=normals(inputs), rel_error=0.1), 3):
        assert_near(result, weights @ SF(4.5 + 0.25 * nodes**2) / weights.sum())
        assert result.diagnostics["subspace"]["directions"] == 2
        assert result.calls < 2 * inputs + 250


def test_a_hidden_ridge_among_many_inputs_is_counted_whole():
    """The slope at a scout's failure shows only one of its two faces."""

    def model(u):
        v, w, z = (u @ rotation(170, 3)).T
        return np.minimum(4.6 - v, 100 * (3.9 - w + 0.4 * np.abs(z)))

    z = stats.halfnorm.ppf((np.arange(10_000) + 0.5) / 10_000)
    for result in over_seeds(job(vectorized(model), inputs=normals(170), rel_error=0.1), 2):
        assert_near(result, SF(4.6) + SF(3.9 + 0.4 * z).mean())


def test_a_sharp_bend_among_many_inputs_does_not_keep_the_scouts_near():
    def model(u):
        v, w, z = (u @ rotation(170, 3)).T
        return np.minimum(4.8 - v + 0.3 * w**2, 100 * (4.7 - z))

    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    for result in over_seeds(job(vectorized(model), inputs=normals(170), rel_error=0.1), 3):
        assert_near(result, weights @ SF(4.8 + 0.3 * nodes**2) / weights.sum() + SF(4.7))


def test_a_mode_among_inputs_that_seemed_idle_is_found():
    model = vectorized(
        lambda u: np.minimum(4.3 - u[:, 0], 300 * (4 - (u[:, 7] + u[:, 8]) / 2**0.5))
    )
    result = run(job(model, inputs=normals(300), rel_error=0.1))
    assert_near(result, 1 - (1 - SF(4.3)) * (1 - SF(4)))
    assert result.calls < 300


def test_a_far_quantile_of_many_inputs():
    quantity = {"kind": "quantile", "exceedance": 1e-5}
    model = vectorized(lambda u: u[:, 3] + u[:, 150])
    result = run(job(model, quantity, inputs=normals(200), rel_error=0.01))
    assert_near(result, math.sqrt(2) * stats.norm.isf(1e-5), 0.01)
    assert result.calls < 200


def test_calls_with_no_value_deep_in_the_event_are_met():
    """Nearly half of the event lies there, and a short audit keeps to its boundary."""
    model = vectorized(lambda x, y: np.where(x > 3.9, np.nan, x)) | {"on_failure": "safe"}
    for result in over_seeds(job(model, above(3.7), inputs=XY, rel_error=0.15), 3):
        assert result.failed_calls
        assert_near(result, SF(3.7) - SF(3.9), 0.15)


def test_noise_that_sets_the_cost_is_named():
    def model(x, y, seed):
        return (x + y) / math.sqrt(2) + 0.5 * np.random.default_rng(seed).normal()

    result = run(job(model, above(4), inputs=XY | {"seed": {"dist": "seed"}}, max_calls=250))
    assert warned(result, "make its main random draws inputs")
    assert covers(result, SF(4 / math.sqrt(1.25)))


def test_noise_with_a_long_tail_is_warned_of():
    def model(x, seed):
        return 3 - x - 0.1 * np.random.default_rng(seed).standard_cauchy()

    inputs = {"x": NORMAL, "seed": {"dist": "seed"}}
    assert warned(run(job(model, inputs=inputs, max_calls=250)), "long tail")


def hidden_bowl(method, inputs, **stop):
    """Its probability is 6.8e-6, of which the plane holds 2.1e-6."""
    formula = "min(4.6 - x0, 500 * (4.2 - x1 + 0.2*x2^2 + 0.2*x3^2))"
    return job(formula, below(0), method, {f"x{j}": NORMAL for j in range(inputs)}, **stop)


def test_bowls_are_scouted_for_even_if_flat_scouting_came_first():
    result = run(hidden_bowl(EXPENSIVE, 20, max_calls=140))
    assert covers(result, 6.8e-6) or warned(result, "far too low")


@pytest.mark.parametrize("method", ["importance", "line"])
def test_the_sampling_methods_scout_for_bowls_along_single_inputs(method):
    for result in over_seeds(hidden_bowl(method, 20, rel_error=0.1), 2):
        assert_near(result, 6.8e-6)


@pytest.mark.parametrize("inputs", [100, 300])
def test_a_failure_that_widened_the_subspace_is_followed_within_it(inputs, monkeypatch):
    """The learner's own scouts are left out, as they might meet the bowl again by chance."""
    monkeypatch.setattr(exploration, "SCOUTS", replace(exploration.SCOUTS, rounds=0))
    result = run(hidden_bowl(EXPENSIVE, inputs, rel_error=0.1))
    assert "subspace" in result.diagnostics
    assert_near(result, 6.8e-6)


def test_importance_samples_about_a_rough_plane_when_its_search_runs_out_of_calls():
    formula = "4 - sum(u) / 10 - 0.1 * u[0]^2 - 0.05 * u[1] * u[2]"
    result = run(job(formula, below(0), "importance", normals(100), max_calls=500))
    assert result.method == "importance"
    assert 0 < result.interval[0] < result.estimate
