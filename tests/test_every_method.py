"""What must hold for a probability, whichever method gives it."""

import json
import math

import pytest
from scipy import stats

from support import (
    MEAN,
    NORMAL,
    above,
    assert_coverage,
    assert_near,
    below,
    covers,
    job,
    over_seeds,
    run,
    warned,
)
from tailcast import JobFailed


@pytest.fixture(params=["auto", "mc", "subset"])
def method(request):
    return request.param


def test_a_certain_event(method):
    result = run(job("x", below(100), method))
    assert result.estimate == result.interval[1] == 1
    assert result.interval[0] < 1


@pytest.mark.parametrize("formula", ["a - b", "1"])
def test_an_impossible_event_ends_by_itself(method, formula):
    inputs = {n: {"dist": "uniform", "low": x, "high": x + 1} for n, x in (("a", 2), ("b", 0))}
    result = run(job(formula, below(0), method, inputs))
    assert result.estimate == result.interval[0] == 0
    assert 0 < result.interval[1] < 0.004
    assert warned(result, "not seen")
    assert method != "subset" or result.stopped_by == "complete"


def test_a_likely_event(method):
    result = run(job("x", below(0.5), method, rel_error=0.005))
    assert_near(result, 0.691462)
    assert result.stopped_by == "rel_error"
    assert result.std_error <= 0.005 * result.estimate


def test_two_modes_and_an_ignored_input(method):
    inputs = {"x1": NORMAL, "idle": NORMAL, "x2": NORMAL}
    assert_near(run(job("3 - x1 * x2", below(0), method, inputs, rel_error=0.03)), 9.819e-3)


@pytest.mark.parametrize("budget", [1, 7, 1000, 12_345])
def test_a_budget_alone_is_spent_and_never_exceeded(method, budget):
    made = []
    result = run(job(lambda x: made.append(x) or x, above(3), method, max_calls=budget))
    assert len(made) == result.calls == result.new_calls <= budget
    assert result.calls == budget or (method != "mc" and result.calls > budget - 2800 > 0)
    assert result.stopped_by == "max_calls"
    assert result.interval[0] <= result.estimate < result.interval[1]


def test_abs_error_and_max_seconds(method):
    result = run(job("x", above(2.5), method, abs_error=3e-4))
    assert (result.stopped_by, result.std_error <= 3e-4) == ("abs_error", True)
    result = run(job("x", above(2.5), method, max_seconds=0.5, max_calls=10**12))
    assert result.stopped_by == "max_seconds"


def test_a_missed_target_says_what_it_would_take(method):
    result = run(job("x", above(2), method, rel_error=0.01, max_calls=5000))
    assert warned(result, "calls in all")


def test_infinite_outputs_survive_the_store_and_json(method):
    model = {"python": lambda x: math.inf if x > 1 else -math.inf if x < -1 else x, "version": "1"}
    first, again = (run(job(model, above(5), method), store="store") for _ in range(2))
    assert_near(first, stats.norm.sf(1))
    assert (again.estimate, again.new_calls, again.failed_calls) == (first.estimate, 0, 0)
    json.dumps(again.to_dict(), allow_nan=False)


def failing_above(edge, policy):
    return {"formula": f"x + 0 * sqrt({edge} - x)", "on_failure": policy}


def test_failure_policies(method):
    def under(policy):
        return run(job(failing_above(2.5, policy), above(2), method, rel_error=0.03))

    bound, safe, event = under("bound"), under("safe"), under("event")
    assert_near(event, stats.norm.sf(2))
    assert_near(safe, stats.norm.sf(2) - stats.norm.sf(2.5))
    assert (bound.estimate, bound.interval[0]) == (safe.estimate, safe.interval[0])
    assert safe.interval[1] < stats.norm.sf(2) < bound.interval[1] + 4 * bound.std_error
    assert bound.interval[1] - safe.interval[1] > stats.norm.sf(2.5) / 2
    assert warned(bound, f"{bound.failed_calls:,} of {bound.calls:,} calls")
    assert warned(bound, "crowd near the event")
    assert bound.diagnostics["failures"][0]["inputs"]["x"] > 2.5
    with pytest.raises(JobFailed, match="NaN"):
        under("stop")


@pytest.mark.parametrize("edge", [3.7, 3.9])
def test_the_upper_end_holds_an_event_that_failures_hide(edge):
    asked = job(failing_above(edge, "bound"), above(3.7), "subset", max_calls=20_000)
    assert_coverage([covers(result, stats.norm.sf(3.7)) for result in over_seeds(asked, 30)])


def test_random_crashes_do_not_swamp_a_rare_event():
    formula = "x + 0 * sqrt((1e6 * x) % 1 - 0.001)"
    result = run(job(formula, above(stats.norm.isf(1e-6)), "subset"))
    assert_near(result, 1e-6)
    assert result.stopped_by == "rel_error"
    assert 5e-4 < result.interval[1] < 3e-3
    assert not warned(result, "crowd")


def test_a_mean_leaves_failed_and_infinite_calls_out():
    result = run(job("where(x < -1, 1 / 0, sqrt(x)**2)", MEAN, "mc"))
    assert_near(result, math.sqrt(2 / math.pi))
    assert warned(result, "left out")
