"""`quantity.fails_if`, from the job to each criterion's own probability."""

import json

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
