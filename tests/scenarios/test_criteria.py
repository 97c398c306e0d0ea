"""`quantity.fails_if`, from the job to each criterion's own probability."""

import json
import math

import pytest
from scipy import stats

from support import NORMAL, assert_near, cli, job, run, write_job
from tailcast import JobError

INPUTS = dict.fromkeys("xyz", NORMAL)
FORMULA = "tip = 0.06 + 0.01 * x\nmises = 1e8 * (2 + 0.1 * y)\nheat = 80 + 5 * z"
CRITERIA = {
    "tip": "tip > 0.085",
    "stress": "mises > 2.22e8",
    "trip": "heat > 85 and y < -1.5",
    "melt": "heat > 150",
}
SF = stats.norm.sf
OWN = {"tip": SF(2.5), "stress": SF(2.2), "trip": SF(1) * SF(1.5), "melt": SF(14)}
TRUTH = 1 - (1 - OWN["tip"]) * (1 - OWN["stress"] - OWN["trip"])


def beam(x, y, z):
    return {"tip": 0.06 + 0.01 * x, "mises": 1e8 * (2 + 0.1 * y), "heat": 80 + 5 * z}


def asking(model=FORMULA, method="auto", fails_if=CRITERIA, **more):
    quantity = {"kind": "probability", "fails_if": fails_if} | more
    return job(model, quantity, method, INPUTS, rel_error=0.1) | {"confidence": 0.9999}


@pytest.mark.parametrize(
    ("model", "method"),
    [(beam, "auto"), (beam, "mc"), *((FORMULA, m) for m in ("auto", "rqmc", "importance", "line"))],
)
def test_each_criterion_has_its_own_probability(model, method):
    result = run(asking(model, method))
    assert_near(result, TRUTH)
    assert list(result.criteria) == list(CRITERIA)
    for name, own in result.criteria.items():
        assert own["interval"][0] <= OWN[name] <= own["interval"][1]
    assert result.criteria["melt"]["estimate"] == 0
    assert result.criteria["melt"]["interval"][1] < result.interval[1] / 2
    assert result.criteria["stress"]["interval"][0] > 0
    assert sum(own["estimate"] for own in result.criteria.values()) >= 0.99 * result.estimate


def test_a_method_with_no_sample_of_failures_does_not_guess_the_shares():
    result = run(asking(method="form", fails_if={"tip": "tip > 0.085", "melt": "heat > 150"}))
    assert result.estimate == pytest.approx(OWN["tip"], rel=1e-3)
    assert result.criteria["tip"] == {"estimate": None, "interval": None}


def test_the_commands_speak_of_the_criteria():
    path = write_job(asking(method="mc"))
    assert "does not happen here" in cli("check", path).stdout
    said = cli("run", path, "--slots", 0, "--report", "report.html").stdout
    assert "The probability of failure is" in said
    assert "criterion stress is 0.01" in said and "criterion melt is below" in said
    assert json.loads(json.dumps(run(asking()).to_dict()))["criteria"]["tip"]["estimate"] > 0
    assert "criteria" not in run(job("3 - x")).to_dict()


@pytest.mark.parametrize(
    ("change", "key", "advice"),
    [
        ({"fails_if": {"tip": "tip - 0.085"}}, "quantity.fails_if.tip", "compare it"),
        ({"fails_if": {"tip": "tipp > 1"}}, "quantity.fails_if.tip", "did you mean 'tip'"),
        ({"fails_if": {"tip": "tip > 1 & x"}}, "quantity.fails_if.tip", "write 'and'"),
        ({"fails_if": {"tip": "t = tip\nt > 1"}}, "quantity.fails_if.tip", "one line"),
        ({"fails_if": {}}, "quantity.fails_if", "fails_if"),
        ({"fails_if": "tip > 1"}, "quantity.fails_if", "table"),
        ({"op": ">"}, "quantity.op", "remove one"),
        ({"kind": "mean"}, "quantity.fails_if", "remove it"),
    ],
)
def test_a_mistake_is_named(change, key, advice):
    with pytest.raises(JobError, match=advice) as caught:
        run(asking(**change))
    assert caught.value.key == key


@pytest.mark.parametrize("method", ["auto", "importance"])
def test_calls_with_no_value_that_count_as_failures_are_not_put_down_to_a_criterion(method):
    """They are seven times as likely as the first criterion, and hide all of the second."""
    model = {"python": lambda x, y: {"a": x, "b": y} if y < 3.5 else None, "on_failure": "event"}
    quantity = {"kind": "probability", "fails_if": {"first": "a > 4", "second": "b > 4"}}
    result = run(job(model, quantity, method, {"x": NORMAL, "y": NORMAL}, rel_error=0.1))
    assert result.criteria["first"]["estimate"] < 0.4 * result.estimate
    for found in result.criteria.values():
        assert found["interval"][0] <= stats.norm.sf(4) <= found["interval"][1]


# The margin of `f` falls steadily, and that of `d` hardly at all until it is near its limit.
UNLIKE = "d = 5 * exp(0.2 * z)\nf = 50 + 2 * (x - y)"


def beyond(output, limit):
    return SF(math.log(limit / 5) / 0.2 if output == "d" else (limit - 50) / 8**0.5)


def assert_covered(method, fails_if, own, seeds):
    """True 95% intervals miss more often than this allows once in a thousand times."""
    question = asking(UNLIKE, method, fails_if) | {"confidence": 0.95}
    results = [run(question | {"seed": seed}) for seed in range(seeds)]
    for name, truth in own.items():
        intervals = [result.criteria[name]["interval"] for result in results]
        misses = sum(not low <= truth <= high for low, high in intervals)
        assert misses <= stats.binom.isf(1e-3, seeds, 0.05)
    assert not any(result.warnings for result in results)


@pytest.mark.parametrize("method", ["auto", "cross_entropy"])
def test_levels_keep_a_criterion_whose_margin_falls_slowly(method):
    own = {"f": beyond("f", 60.5), "d": beyond("d", 11.5)}
    assert_covered(method, {"f": "f > 60.5", "d": "d > 11.5"}, own, seeds=6)


@pytest.mark.parametrize("method", ["importance", "line"])
def test_a_band_that_the_search_steps_over_is_measured(method):
    own = {"band": beyond("f", 61) - beyond("f", 61.1), "d": beyond("d", 13)}
    assert_covered(method, {"band": "61 < f < 61.1", "d": "d > 13"}, own, seeds=8)


@pytest.mark.parametrize("method", ["line", "directional"])
def test_rays_count_a_criterion_that_lies_behind_another(method):
    own = {"near": beyond("f", 60), "far": beyond("f", 60.5)}
    assert_covered(method, {"near": "f > 60", "far": "f > 60.5"}, own, seeds=4)


@pytest.mark.parametrize(
    ("method", "criterion", "calls", "truth"),
    [
        ("subset", "floor(z / 4.2) > 0", 10**6, SF(4.2)),
        ("importance", "4 < z < 4.001", 600, SF(4) - SF(4.001)),
    ],
)
def test_a_criterion_that_cannot_be_followed_is_named(method, criterion, calls, truth):
    question = asking(UNLIKE, method, {"f": "f > 60", "hidden": criterion})
    result = run(question | {"stop": {"rel_error": 0.1, "max_calls": calls}})
    assert any("(hidden)" in warning for warning in result.warnings)
    assert result.criteria["hidden"]["interval"][1] >= truth


@pytest.mark.parametrize("method", ["auto", "importance", "mc"])
def test_any_criterion_may_hold_all_the_calls_with_no_value(method):
    model = "s = x\nd = y + 0 * sqrt(2.5 - x)"
    result = run(asking(model, method, {"s": "s > 2.5", "d": "d > 3"}))
    assert result.criteria["s"]["interval"][1] >= SF(2.5)
