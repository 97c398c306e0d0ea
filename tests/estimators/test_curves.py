"""`[vary]`: curves and targets, against exact answers."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import tailcast
from support import (
    ERROR_HALVED,
    MEAN,
    NORMAL,
    above,
    answer,
    assert_coverage,
    assert_within,
    below,
    job,
    lines,
    logging_model,
    over_seeds,
    run,
    warned,
)
from tailcast.estimators.curves.curve import _make_monotone
from tailcast.estimators.curves.fragility import fragility
from tailcast.job.plan import make_plan
from tailcast.words.answers import in_words
from tailcast.words.curves import curve_sentences

LEARNING = {"name": "auto", "expensive": True}
INPUTS = {"t": 4.0, "x": NORMAL, "y": NORMAL}
MARGIN = "t - (x + y) / sqrt(2)"


def varied(asked, key, **vary):
    return asked | {"vary": {"key": key, **vary}}


def holds(row, truth):
    return row["interval"][0] <= truth <= row["interval"][1]


def told(asked, result):
    return " ".join(in_words(asked, result.to_dict()).lines())


@pytest.mark.parametrize(
    ("key", "values", "beta"),
    [
        ("inputs.t", [2.5, 4.5, 3, 3.5, 4], lambda t: t),
        ("quantity.threshold", [-0.5, 0, 0.5, 1, 1.5], lambda level: 4 - level),
        ("inputs.x.mean", [-0.7, 0, 0.7, 1.4, 2.1], lambda mean: 4 - mean / math.sqrt(2)),
    ],
)
def test_a_curve_covers_and_shares_its_calls(key, values, beta):
    asked = job(MARGIN, below(0), LEARNING, INPUTS, rel_error=0.1)
    results = over_seeds(varied(asked, key, values=values), 4)
    rows = [row for result in results for row in result.curve]
    assert_coverage([holds(row, stats.norm.sf(beta(row["value"]))) for row in rows])
    assert all(row["std_error"] <= 0.1 * row["estimate"] for row in rows)
    assert [row["value"] for row in results[0].curve] == values
    assert all(r.converged and r.estimate == r.curve[0]["estimate"] for r in results)
    assert np.mean([r.calls for r in results]) < 0.7 * len(values) * run(asked).calls


@pytest.mark.parametrize(("level", "slope"), [(-2.8, 2.0), (3.7, 0.0)], ids=["likely", "rare"])
def test_a_hidden_mode_that_matters_at_one_end_counts_between_the_ends(level, slope):
    margin = f"min({MARGIN}, 300 * ({level} + {slope} * t - (x - y) / sqrt(2)))"
    asked = job(margin, below(0), LEARNING, INPUTS, rel_error=0.1)
    results = over_seeds(varied(asked, "inputs.t", values=[2.5, 2.75, 3, 4, 4.5]), 4)
    rows = [row for result in results for row in result.curve]
    safe = [stats.norm.cdf([row["value"], level + slope * row["value"]]).prod() for row in rows]
    assert_coverage(list(map(holds, rows, 1 - np.array(safe))))


@pytest.mark.parametrize("method", ["auto", "mc", "subset", "form"])
def test_any_method_gives_a_curve(method):
    asked = job(
        MARGIN, {"kind": "probability", "op": "<"}, method, INPUTS | {"t": 2}, rel_error=0.08
    )
    result = run(varied(asked, "quantity.threshold", values=[0, -0.5, 0.5]))
    assert result.converged
    for row in result.curve:
        truth = stats.norm.sf(2 - row["value"])
        assert_within(row["estimate"], truth, row["std_error"] or 1e-4 * truth, catches=0.6 * truth)


def test_the_error_target_applies_to_every_point():
    asked = job("t * x + t^2", MEAN, "mc", {"t": 1, "x": NORMAL}, abs_error=0.02)
    result = run(varied(asked, "inputs.t", values=[1, 3]))
    for row in result.curve:
        assert row["std_error"] <= 0.02
        assert_within(row["estimate"], row["value"] ** 2, row["std_error"], catches=0.11)


def test_a_point_that_is_only_a_bound_is_not_converged_and_holds_up_no_other():
    asked = job(
        "t - x", below(0), LEARNING, {"t": 1.0, "x": {"dist": "uniform", "low": 0, "high": 1}}
    )
    result = run(varied(asked, "inputs.t", values=[0.99, 2]))
    assert not result.converged and result.curve[1]["estimate"] == 0
    assert result.curve[0]["std_error"] <= 0.1 * result.curve[0]["estimate"]
    assert warned(result, "At 2: ")


@pytest.mark.parametrize("calls", [1, 15, 45, 70])
def test_a_short_budget_is_kept_and_told(calls):
    asked = job(MARGIN, below(0), LEARNING, INPUTS, rel_error=0.01, max_calls=calls)
    for vary in ({"values": [3, 3.5, 4, 4.5]}, {"bounds": [2, 7], "target": 1e-4}):
        result = run(changed := varied(asked, "inputs.t", **vary))
        assert result.calls <= calls and not result.converged
        assert told(changed, result).startswith("Not converged.")


def test_a_curve_says_which_value_each_sentence_is_about():
    quantity = {"kind": "probability", "fails_if": {"a": "x > t", "b": "y > t"}}
    asked = job("x", quantity, "mc", INPUTS, rel_error=0.1, max_calls=3000)
    result = run(asked := varied(asked, "inputs.t", values=[-0.5, 2.5]))
    assert warned(result, "error target was met at the value(s) 2.5.")
    assert "criterion a with t at -0.5 is" in told(asked, result)
    modes = [line for line in told(asked, result).split(". ") if "when" in line]
    assert modes and all("With t at -0.5, " in line for line in modes)
    assert result.criteria["a"]["at"] == -0.5


def test_a_curve_resumes_without_a_call():
    model = logging_model(margin="t - x")
    model.write_text(model.read_text().replace("f(x)", "f(x, t)"))
    asked = varied(
        job({"python": f"{model}:f"}, inputs={"t": 3, "x": NORMAL}), "inputs.t", values=[3, 3.5]
    )
    first, again = run(asked, store="store"), run(asked, store="store")
    assert answer(first) == answer(again) and again.new_calls == 0
    assert len(lines("calls")) == first.new_calls
    assert set(again.evaluations()["t"]) == {3, 3.5}


def test_points_out_of_order_are_pooled_and_no_interval_shrinks():
    estimates = [0.1, 0.3, 0.2, 0.4]
    rows = [
        {"value": k, "estimate": p, "interval": (p - 0.01, p + 0.01)}
        for k, p in enumerate(estimates)
    ]
    _make_monotone(rows, rising=True)
    assert [row["estimate"] for row in rows] == pytest.approx([0.1, 0.25, 0.25, 0.4])
    assert rows[1]["interval"] == pytest.approx((0.25, 0.31))


def test_a_fragility_curve_has_its_median_and_dispersion():
    capacity = {"dist": "lognormal", "median": 2, "log_std": 0.3}
    asked = job("c - load", below(0), LEARNING, {"load": 1, "c": capacity}, rel_error=0.1)
    asked = varied(asked, "inputs.load", values=[0.8, 1.2, 1.6, 2, 2.6, 3.4])
    result = run(asked)
    fit = result.diagnostics["fragility"]
    # Each point is good to 10% at most, which is 0.04 to 0.13 on the probit.
    assert fit["median"] == pytest.approx(2, rel=0.05)
    assert fit["dispersion"] == pytest.approx(0.3, rel=0.1)
    assert "lognormal fragility curve" in told(asked, result) and result.calls < 200


def test_a_curve_of_another_shape_fits_poorly_and_a_falling_one_not_at_all():
    def rows(chances):
        pairs = enumerate(chances, 1)
        return [{"value": k, "estimate": p, "std_error": 0.05 * p} for k, p in pairs]

    assert fragility(rows([1e-6, 1.1e-6, 1.2e-6, 1e-2]))["misfit"] > 3
    assert fragility(rows([0.3, 0.1, 0.01])) is None


@pytest.mark.quick
def test_points_that_calls_with_no_value_left_vague_give_no_median():
    def row(value, estimate, low, high):
        return {
            "value": value,
            "estimate": estimate,
            "std_error": 0.1 * estimate or 1,
            "interval": (low, high),
        }

    vague = [row(2.5, 0.55, 0.45, 1), row(3, 0.39, 0.3, 1), row(5, 0, 0, 1)]
    chances = {value: stats.norm.cdf(math.log(value / 2) / 0.3) for value in (1, 1.3, 1.6)}
    placed = [row(value, p, 0.8 * p, 1.6 * p) for value, p in chances.items()]
    assert fragility(placed[:1] + vague) is None
    assert fragility(placed + vague)["median"] == pytest.approx(2)
    asked = varied(job(MARGIN), "inputs.t", values=[2.5, 3, 5])
    assert curve_sentences(asked, {"curve": vague}, "")[-1] == "With t at 5, it is not known."


@pytest.mark.quick
@pytest.mark.parametrize("written", [10, {"formula": 10, "unit": "bolts"}])
def test_a_count_stays_whole_on_a_curve_and_a_search_says_why_it_does_not(written):
    def bolts(x, n):
        return sum([1 + x] * n)

    asked = job(bolts, below(0), "mc", {"x": NORMAL, "n": written}, max_calls=100)
    assert not run(varied(asked, "inputs.n", values=[6, 7])).failed_calls
    with pytest.raises(tailcast.JobFailed, match=r"(?s)n=11\.0:.*vary\.values, such as \[6, "):
        run(varied(asked, "inputs.n", bounds=[6, 16], target=0.1))


@pytest.mark.quick
def test_criteria_have_no_threshold_to_vary():
    asked = job("x", {"kind": "probability", "fails_if": {"high": "x > 2"}})
    with pytest.raises(tailcast.JobError, match=r"vary\.key: .* make the limit a constant"):
        run(varied(asked, "quantity.threshold", values=[1, 2]))


def test_a_target_is_covered_in_few_calls():
    asked = job("t^2 / 3 - (x + y) / sqrt(2)", below(0), LEARNING, INPUTS, rel_error=0.1)
    results = over_seeds(varied(asked, "inputs.t", bounds=[1, 6], target=1e-5), 20)
    truth = math.sqrt(3 * stats.norm.isf(1e-5))
    assert_coverage([holds(result.solution, truth) for result in results])
    assert np.median([np.ptp(result.solution["interval"]) for result in results]) < 0.04 * truth
    assert all(result.converged and result.estimate == 1e-5 for result in results)
    assert np.mean([result.calls for result in results]) < 90


@pytest.mark.parametrize(
    ("model", "quantity", "key", "bounds", "target", "truth"),
    [
        (MARGIN, below(0), "inputs.t", [0.01, 100], 1e-3, stats.norm.isf(1e-3)),
        ("x", above(0), "quantity.threshold", [-3, 8], 1e-4, stats.norm.isf(1e-4)),
        ("t^3 + x", MEAN, "inputs.t", [0, 5], 8, 2),
    ],
)
def test_a_target_of_a_cheap_model(model, quantity, key, bounds, target, truth):
    asked = varied(job(model, quantity, inputs=INPUTS), key, bounds=bounds, target=target)
    result = run(asked)
    error = np.ptp(result.solution["interval"]) / 3.92
    assert result.converged and f"is {target:g} with" in told(asked, result)
    assert_within(result.solution["value"], truth, error, catches=0.15 * truth)


def test_a_search_on_rough_estimates_ends_and_covers():
    asked = job("log(t / 10) + 0.4 * x", above(0), "mc", INPUTS, rel_error=0.1, max_calls=20_000)
    found = [
        (result, 10 * math.exp(0.4 * stats.norm.ppf(target)))
        for target in (0.1, 0.3)
        for result in over_seeds(varied(asked, "inputs.t", bounds=[2, 20], target=target), 21)
    ]
    assert all(result.converged for result, _ in found)
    assert_coverage([holds(one.solution, truth) for one, truth in found], catches=ERROR_HALVED)
    assert np.median([np.ptp(one.solution["interval"]) / truth for one, truth in found]) < 0.3


@pytest.mark.parametrize(("target", "nearest"), [(1e-9, 4), (0.2, 2)])
def test_a_target_out_of_reach_says_so(target, nearest):
    asked = varied(
        job(MARGIN, below(0), LEARNING, INPUTS), "inputs.t", bounds=[2, 4], target=target
    )
    result = run(asked)
    assert result.solution == {"value": None, "interval": None}
    assert warned(result, "out of reach") and warned(result, f", at {nearest},")
    assert "does not reach" in told(asked, result)


def test_a_target_inside_a_jump_gets_no_value():
    asked = job("2 + 2 * (t > 3) - x", below(0), "form", {"t": 1.0, "x": NORMAL})
    result = run(varied(asked, "inputs.t", bounds=[1, 6], target=1e-3))
    assert result.solution["value"] is None and not result.converged
    assert warned(result, "jumps past the target")


@pytest.mark.parametrize(
    ("vary", "key", "words"),
    [
        ({"key": "t", "values": [1]}, "vary.key", 'write "inputs.t"'),
        ({"key": "inputs.tt", "values": [1]}, "vary.key", "no inputs.tt"),
        ({"key": "inputs.x", "values": [1]}, "vary.key", '"inputs.x.mean"'),
        ({"key": "inputs.x.dist", "values": [1]}, "vary.key", "not a number"),
        ({"key": "inputs.x.std", "values": [1, -1]}, "vary.values", "at -1, inputs.x.std"),
        ({"key": "inputs.t"}, "vary.values", "missing"),
        ({"key": "inputs.t", "values": [1, 1]}, "vary.values", "twice"),
        ({"key": "inputs.t", "values": [1], "target": 0.1}, "vary.target", "either"),
        ({"key": "inputs.t", "bounds": [1, 2]}, "vary.target", "add target"),
        ({"key": "inputs.t", "bounds": [2, 1], "target": 0.1}, "vary.bounds", "swap"),
        ({"key": "inputs.t", "bounds": [1, 2], "target": 3}, "vary.target", "between 0 and 1"),
    ],
)
def test_a_wrong_table_names_its_key(vary, key, words):
    with pytest.raises(tailcast.JobError, match=words) as caught:
        run(job(MARGIN, inputs=INPUTS) | {"vary": vary})
    assert caught.value.key == key


@pytest.mark.parametrize("vary", [{"values": [3.0, 3.25]}, {"bounds": [3, 4], "target": 1e-3}])
def test_a_format_that_rounds_a_varied_value_is_told(vary):
    asked = job({"command": ["echo", "{{x}}", "{{t:.1f}}"]}, inputs={"t": 3.0, "x": NORMAL})
    [warning] = make_plan(varied(asked, "inputs.t", **vary), Path()).warnings
    assert "{{t:.1f}} writes 3." in warning


def test_a_rare_event_has_its_tail_near_the_threshold():
    asked = job("exp(2 * x)", above(math.exp(8)), LEARNING, {"x": NORMAL, "y": NORMAL})
    found = [result.diagnostics for result in over_seeds(asked, 4)]
    rows = [row for one in found for row in one["tail_curve"]]
    truths = [stats.norm.sf(math.log(row["value"]) / 2) for row in rows]
    assert_coverage([row["low"] <= p <= row["high"] for row, p in zip(rows, truths, strict=True)])
    # An audited interval spans 0.8 to 2 at most, and each end adds twice 10% of the log's change.
    away = np.abs(np.log(np.array(truths) / stats.norm.sf(4)))
    assert np.median([row["high"] / row["low"] for row in rows] / np.exp(0.4 * away)) < 2 / 0.8
    low, high = found[0]["audited_range"]
    values = [row["value"] for row in found[0]["tail_curve"]]
    assert min(values) < low < math.exp(8) < high < max(values)
    pairs = found[0]["validation"]
    assert pairs["predicted"] == pytest.approx(pairs["simulated"], rel=0.1) and pairs["simulated"]
