"""Under `on_failure = "bound"`, the upper end holds the event and every call with no value."""

import re

import numpy as np
import pytest
from scipy import stats

from support import NORMAL, answer, assert_coverage, below, job, over_seeds, run, warned
from tailcast.estimators.design_points.crash_region import PERTURBED, RETRIED

tail = stats.norm.sf
AUTO = {"name": "auto", "expensive": True}
AB = {"a": NORMAL, "b": NORMAL}
ROW = "sqrt(2 + a) * 0 + 4 - b"
NAMED = ("auto", "mc", "lhs", "rqmc", "subset", "moving_particles", "importance", "cross_entropy")
METHODS = {name: {"name": name} for name in (*NAMED, "line", "directional", "metamodel")} | {
    "expensive": AUTO,
    "pce": {"name": "metamodel", "family": "pce"},
    "stratified": {"name": "stratified", "along": ["b"]},
    "conditional": {"name": "conditional", "integrate": ["b"]},
    "control": {"name": "control_variate", "controls": [{"formula": "b", "mean": 0}]},
    "learned_proposal": {"name": "importance", "sampler": "sobol"},
    "given_proposal": {"name": "importance", "proposal": {"b": NORMAL | {"mean": 4}}},
}
SIX = {f"x{j}": NORMAL for j in range(6)}
REGIONS = {  # where the root is of a negative number, and the probability of that
    "one_input": ("3 + x1", tail(3)),
    "two_limits": ("min(3.3 - abs(x1), 3.5 - x2)", 2 * tail(3.3) + tail(3.5)),
    "oblique": ("3 - (x1 + x2 - x3 + x4) / 2", tail(3)),
    "outside_a_ball": ("16 - x1**2 - x2**2 - x3**2", stats.chi2.sf(16, 3)),
    "at_random": ("(1e6 * x1) % 1 - 0.1", 0.1),
}


@pytest.mark.parametrize("method", METHODS)
def test_crashes_far_from_the_event_are_in_the_upper_end(method):
    # Left to itself, `conditional` is done in 50 calls, which may meet no crash.
    stop = {"max_calls": 500} if method == "conditional" else {"max_calls": 6000, "rel_error": 0.2}
    asked = job(ROW, below(0), METHODS[method], AB, **stop)
    highs = [result.interval[1] for result in over_seeds(asked, 6)]
    # A bound that counted only the crashes near the event would hardly ever hold.
    assert_coverage([high >= tail(2) for high in highs], level=0.975, catches=0.15)
    assert np.median(highs) < 0.5


@pytest.mark.parametrize("method", ["form", "sorm"])
def test_a_method_with_no_interval_says_that_it_leaves_them_out(method):
    result = run(job(ROW, below(0), method, AB))
    assert result.interval is None
    assert warned(result, "nothing here allows for their probability")


@pytest.mark.parametrize("region", REGIONS)
def test_the_upper_end_holds_a_crash_region_of_any_shape(region):
    inside, probability = REGIONS[region]
    asked = job(f"4.5 - x0 + 0 * sqrt({inside})", below(0), "importance", SIX)
    assert_coverage([result.interval[1] >= probability for result in over_seeds(asked, 30)])


def test_a_limit_on_one_input_is_bounded_closely_and_in_few_calls():
    crashes = run(job(ROW, below(0), AUTO, AB))
    assert tail(2) < crashes.interval[1] < tail(1.9)
    bounding = crashes.calls - sum(crashes.diagnostics["calls_by_stage"].values())
    assert 0 < bounding < PERTURBED + RETRIED + 20  # the rest find the input, and its limit
    assert warned(crashes, "likelier than the event")


@pytest.mark.parametrize("method", [AUTO, {"name": "importance"}, {"name": "line"}])
@pytest.mark.parametrize("budget", [20, 30, 45, 70, 160])
def test_a_small_budget_is_kept_and_the_bound_holds(method, budget):
    result = run(job(ROW, below(0), method, AB, max_calls=budget))
    assert result.calls <= budget
    assert result.interval[1] >= tail(2) or not result.failed_calls


def test_the_bound_does_not_depend_on_the_slots(client):
    def margin(a, b):
        return 4 - b if (1e6 * a) % 1 > 0.05 else float("nan")

    asked = job({"python": margin, "version": "1"}, below(0), "importance", AB, max_calls=400)
    alone, shared = run(asked), run(asked, client=client)
    assert alone.failed_calls
    assert answer(alone) == answer(shared)


def test_a_solver_that_diverges_far_out_all_round_is_soon_left_alone():
    def margin(u):
        return np.where((u**2).sum(axis=1) < 110, 4.5 - u[:, 0], np.nan)

    inputs, truth = {"u": NORMAL | {"size": 30}}, tail(4.5)
    result = run(job({"python": margin, "vectorized": True}, inputs=inputs, rel_error=0.1))
    assert result.failed_calls < 80  # four rounds of scouts would be twice as many
    assert truth < result.interval[1] < 15 * truth  # plain calls would bound it by 0.1
    assert warned(result, "9 times as likely")


def inputs_named(result):
    [said] = [warning for warning in result.warnings if "gave no value. They" in warning]
    return set(re.findall(r"(\w+) is about \S+ or (more|less)", said))


@pytest.mark.parametrize(
    ("inside", "method", "named"),
    [
        ("2 + x3", "mc", {("x3", "less")}),
        ("2 + x3", "subset", {("x3", "less")}),
        ("max(1 - x4, 1 + x5)", "mc", {("x4", "more"), ("x5", "less")}),
        (REGIONS["at_random"][0], "mc", set()),
        (REGIONS["at_random"][0], "importance", set()),
    ],
)
def test_the_warning_names_only_the_inputs_that_set_them_apart(inside, method, named):
    asked = job(f"3.5 - x0 + 0 * sqrt({inside})", below(0), method, SIX, max_calls=3000)
    right = [inputs_named(result) == named for result in over_seeds(asked, 8)]
    assert_coverage(right, level=0.98, catches=0.3)


def test_the_warning_names_a_choice_by_its_text():
    inputs = {"x": NORMAL, "sea": {"dist": "choice", "values": ["calm", "storm", "swell"]}}
    asked = job(lambda x, sea: x / (sea != "storm"), below(0), "mc", inputs, max_calls=100)
    assert warned(run(asked), "They come where sea is storm. For example, it raised ZeroDivision")
