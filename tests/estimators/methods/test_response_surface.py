"""`auto` on means, variances, quantiles and indices of an expensive model."""

import asyncio
import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from support import (
    MEAN,
    NORMAL,
    SEED,
    UNIT,
    answer,
    assert_coverage,
    covers,
    job,
    over_seeds,
    run,
    warned,
    write,
)
from tailcast.errors import JobError
from tailcast.estimators.core.protocol import EarlierCalls, Estimate, Response, UQProblem
from tailcast.estimators.methods import response_surface as route
from tailcast.estimators.response_surface.design import design_of
from tailcast.estimators.response_surface.handover import combined
from tailcast.estimators.response_surface.reused import reused_by, worth
from tailcast.job.sampling import Sampling
from tailcast.job.schema.sections import Quantity
from tailcast.job.space import Space

XY, SUMMARY, SENSITIVITY = dict.fromkeys("xy", NORMAL), {"kind": "summary"}, {"kind": "sensitivity"}
EXPENSIVE, ONE_ROUND = {"expensive": True}, {"expensive": True, "batch": 500}


def holds(interval, truth):
    return interval[0] <= truth <= interval[1]


def median(**more):
    return {"kind": "quantile", "level": 0.5, **more}


def test_thirty_calls_describe_a_smooth_output_far_better_than_sampling_could():
    inputs = {"a": UNIT, "b": UNIT, "idle": UNIT, "c": NORMAL}
    result = run(job("exp(a + 2 * b) + c", SUMMARY, EXPENSIVE, inputs, max_calls=30))
    means = [math.expm1(k) / k for k in (1, 2)]
    squares = [math.expm1(2 * k) / (2 * k) for k in (1, 2)]
    variance, [found] = math.prod(squares) - math.prod(means) ** 2 + 1, result.summary.values()
    assert (result.method, result.calls, result.converged) == ("surrogate", 30, True)
    assert covers(result, math.prod(means)) and result.std_error < (variance / 30) ** 0.5 / 2
    assert found["std"] == pytest.approx(variance**0.5, rel=0.05)
    total = (squares[1] - means[1] ** 2) * squares[0] / variance
    assert found["sensitivity"]["b"]["total"] == pytest.approx(total, abs=0.03)
    assert found["sensitivity"]["idle"]["total"] < 0.01


@pytest.mark.parametrize(
    ("formula", "inputs", "mean", "variance", "total_of_y"),
    [
        ("max(x, y)", XY, math.pi**-0.5, 1 - 1 / math.pi, None),
        ("x + 2 * (y > 0)", XY, 1, 2, 0.5),
        ("x + y + 2 * sin(seed)", XY | {"seed": {"dist": "seed"}}, 0, 4, 0.25),
    ],
    ids=["kink", "jump", "noise"],
)
def test_intervals_cover_where_the_surrogate_is_wrong(formula, inputs, mean, variance, total_of_y):
    results = over_seeds(job(formula, SUMMARY, ONE_ROUND, inputs, max_calls=24), 20)
    entries = [result.summary["output"] for result in results]
    assert_coverage([covers(result, mean) for result in results])
    assert_coverage([holds(one["std_interval"], variance**0.5) for one in entries])
    assert np.median([result.std_error for result in results]) < 1.2 * (variance / 24) ** 0.5
    if total_of_y:
        assert_coverage([holds(one["percentiles"]["50"]["interval"], mean) for one in entries])
        totals = [one["sensitivity"]["y"]["total_interval"] for one in entries]
        assert_coverage([holds(interval, total_of_y) for interval in totals])


def test_the_flank_of_a_resonance_is_not_taken_on_trust():
    formula = "r = 0.85 * exp(0.07 * x)\nexp(y / 10) / sqrt((1 - r^2)^2 + (0.04 * r)^2)"
    r = 0.85 * np.exp(0.07 * stats.norm.ppf((np.arange(10**5) + 0.5) / 10**5))
    truth = math.exp(0.005) * np.mean(1 / np.hypot(1 - r**2, 0.04 * r))
    results = over_seeds(job(formula, MEAN, ONE_ROUND, XY, max_calls=24), 20)
    assert_coverage([covers(result, truth) for result in results])
    doubtful = [result for result in results if warned(result, "such as a resonance")]
    assert doubtful and not any(result.converged for result in doubtful)


def test_a_long_tail_that_is_fitted_roughly_lengthens_its_side():
    inputs = XY | {"seed": {"dist": "seed"}}
    result = run(
        job("-exp(0.8 * x) + y / 9 + sin(seed) / 4", MEAN, ONE_ROUND, inputs, max_calls=60)
    )
    down, up = np.abs(np.subtract(result.interval, result.estimate))
    assert covers(result, -math.exp(0.32)) and down > 1.5 * up


def test_a_long_tail_that_is_fitted_exactly_keeps_its_narrow_interval():
    result = run(job("exp(x + y / 2)", MEAN, ONE_ROUND, XY, max_calls=40))
    std = math.sqrt(math.expm1(1.25) * math.exp(1.25))
    assert result.converged and covers(result, math.exp(0.625)) and result.std_error < std / 80


@pytest.mark.parametrize("sign", [1, -1])
def test_one_wild_call_lengthens_its_own_side_and_settles_nothing(sign):
    calls = itertools.count()

    def model(x, y):  # the tenth is a wide point, which has little weight
        return x + y + 12 * sign * (next(calls) == 9)

    result = run(job(model, MEAN, ONE_ROUND, XY, max_calls=40), slots=0)
    down, up = np.abs(np.subtract(result.interval, result.estimate))[::sign]
    assert up > 1.5 * down
    assert not result.converged and warned(result, "One call was far")


def test_the_indices_of_a_kink_are_close_and_its_tails_stay_tame():
    result = run(job("max(x, y) + x", SENSITIVITY, ONE_ROUND, XY, max_calls=100))
    variance = 2.5 + (2 - 4 / math.pi) / 4  # as it is (3 x + y + |x - y|) / 2
    y = stats.norm.ppf((np.arange(10**5) + 0.5) / 10**5)
    of_y_alone = np.var(y * stats.norm.cdf(y) + stats.norm.pdf(y))
    assert covers(result, variance)
    assert result.sensitivity["x"]["total"] == pytest.approx(1 - of_y_alone / variance, abs=0.01)


def test_a_seed_is_given_the_share_of_its_noise():
    inputs = {"x": NORMAL, "seed": {"dist": "seed"}}
    result = run(job("x + 2^0.5 * sin(seed)", SENSITIVITY, ONE_ROUND, inputs, max_calls=160))
    seed = result.sensitivity["seed"]
    assert holds(seed["total_interval"], 0.5) and seed["total_interval"][0] > 0.05


def test_calls_with_no_value_are_left_out_as_in_sampling():
    asked = job("x + 0 * sqrt(0.5 - x) + y / 10", SUMMARY, ONE_ROUND, XY, max_calls=80)
    result, kept = run(asked), stats.truncnorm(-np.inf, 0.5)
    assert result.failed_calls and covers(result, kept.mean()) and not covers(result, 0)
    assert holds(result.summary["output"]["percentiles"]["50"]["interval"], kept.median())


def test_a_percentile_meets_one_percent_in_few_calls():
    asked = job("exp(x / 4 + y / 3)", median(level=0.95), EXPENSIVE, XY, rel_error=0.01)
    result = run(asked)
    assert result.stopped_by == "rel_error" and 40 <= result.calls <= 60
    assert covers(result, math.exp(5 / 12 * stats.norm.ppf(0.95)))
    pairs, bins = result.diagnostics["validation"], result.diagnostics["histogram"]
    assert pairs["predicted"] == pytest.approx(pairs["simulated"], rel=0.01)
    assert len(bins["edges"]) == len(bins["shares"]) + 1 and sum(bins["shares"]) == pytest.approx(1)


@pytest.mark.parametrize(
    ("formula", "truth"),
    [("max(x + y - 1, 0)", 0), ("floor(x + y + 3.5)", 3), ("x + 1 / (y < 1.2) - 1", 0.1636)],
    ids=["floor", "whole", "infinite"],
)
def test_a_median_on_a_floor_among_whole_numbers_or_below_infinite_values(formula, truth):
    result = run(job(formula, median(), ONE_ROUND, XY, max_calls=60))
    assert covers(result, truth) and result.estimate == pytest.approx(truth, abs=0.5)


@pytest.mark.parametrize(("quantity", "truth"), [(MEAN, 0.7979), (median(level=0.8), 1.2816)])
def test_restricted_inputs_are_called_only_within_their_domain(quantity, truth):
    def model(x, y):
        assert x > 0
        return x

    result = run(job(model, quantity, inputs=XY, max_calls=40) | {"dependence": {"where": "x > 0"}})
    assert (result.calls, result.failed_calls) == (40, 0)
    assert covers(result, truth) and result.estimate == pytest.approx(truth, rel=0.03)


def test_more_calls_another_question_and_other_rounds_all_keep_the_calls_made(tmp_path):
    def asked(quantity, calls, **method):
        model = {"command": ["awk", 'BEGIN { printf "%.12g", ({{x}}) ^ 2 + ({{y}}) }']}
        return run(job(model, quantity, method, XY, max_calls=calls), store=tmp_path / "store")

    assert asked(MEAN, 21).new_calls == 21
    longer = asked(MEAN, 30, batch=4)
    assert (longer.calls, longer.new_calls) == (30, 9)
    at_once = asked(MEAN, 30, batch=30)  # only the first of the two is told of `reuse`
    assert answer(at_once) | {"warnings": longer.warnings} == answer(longer)
    assert asked(SENSITIVITY, 30, batch=30).new_calls == 0


class Given:
    """A model, whose calls at the `given` points are free, and off by `bias`. With a `side`, they
    were made at another constant.
    """

    def __init__(self, given, bias=0.0, side=0):
        self.given, self.bias, self.side, self.calls = given, bias, side, 0

    async def evaluate(self, points):
        is_given = self.given is not None and np.isin(points, self.given).all()
        self.calls += len(points) * (not is_given)
        values = np.sin(2 * points[:, 0]) * points[:, 1] + points[:, 1]
        return Response(values + self.bias * is_given, {})

    def first_estimate(self):
        problem = MEAN_OF_XY
        if self.given is not None:
            sides = np.full((len(self.given), 1), self.side)
            problem = replace(problem, earlier=EarlierCalls(self.given, 3.0 * sides, sides))
        return asyncio.run(anext(route.response_surface(problem, self, 4)))


MEAN_OF_XY = UQProblem(Space(XY), Quantity(kind="mean"), None, Sampling(), 0.95, 100, SEED)


def test_given_calls_train_the_fit_and_never_vouch_for_it():
    rng = np.random.default_rng(SEED)
    given = np.r_[rng.standard_normal((50, 2)), rng.normal(3, 0.3, (30, 2))]
    alone, helped = Given(None).first_estimate(), (model := Given(given)).first_estimate()
    assert model.calls == 12 == len(helped.diagnostics["validation"]["simulated"])
    assert helped.settled and not alone.settled
    assert holds(helped.interval, 0) and helped.std_error < alone.std_error
    misled = Given(given, bias=5).first_estimate()
    assert misled.std_error > 5 * helped.std_error


def test_calls_at_another_constant_teach_the_shape_and_not_the_level():
    given = np.random.default_rng(SEED).standard_normal((60, 2))
    found = (model := Given(given, bias=1, side=1)).first_estimate()
    assert model.calls == 12 and holds(found.interval, 0)
    assert found.std_error < Given(None).first_estimate().std_error
    assert "once in 4 calls" in found.diagnostics["scouting"]


@pytest.mark.parametrize(
    ("sides", "scouts"), [([0, 1, 1], [1, 0, 0]), ([0, 1, -1], [1, 1, 1])], ids=["above", "around"]
)
def test_calls_at_other_constants_scout_only_from_both_sides(sides, scouts):
    sides = np.array(sides)[:, None]
    earlier = EarlierCalls(np.array([[0.0, 0], [0, 2], [1, 0]]), 1.5 * sides, sides)
    assert reused_by(replace(MEAN_OF_XY, earlier=earlier)).scouts.tolist() == scouts


def test_reused_calls_are_worth_little_unless_they_lie_as_the_inputs_do():
    rng = np.random.default_rng(SEED)
    population, points = rng.standard_normal((4000, 3)), rng.standard_normal((200, 3))
    assert 150 < worth(points, population).sum() <= 200
    for huddled in (points + 3, points / 5, points * [1, 1, 0]):
        assert worth(huddled, population).sum() < 20


@pytest.mark.parametrize(
    ("changed", "calls", "truth"),
    [({"x": NORMAL | {"mean": 0.3}}, 12, 1.5 * math.exp(0.17)), ({"c": 1.6}, 16, 1.6 * 1.0833)],
    ids=["mean", "constant"],
)
def test_a_nearby_mean_reuses_the_first_question_s_calls(changed, calls, truth, tmp_path):
    model = {"python": lambda x, y, c: c * math.exp(0.3 * x + 0.07**0.5 * y), "version": "1"}
    inputs, stop = XY | {"c": 1.5}, {"rel_error": 0.01}
    first = run(job(model, MEAN, {}, inputs, **stop), store=tmp_path)
    second = run(job(model, MEAN, {"reuse": True}, inputs | changed, **stop), store=tmp_path)
    assert first.calls == 40 and second.calls <= calls
    assert second.converged and covers(second, truth)


def test_a_given_copy_of_the_job_s_own_call_is_not_used():
    copies = Given(design_of(MEAN_OF_XY).points[:20] + 1e-12).first_estimate()
    assert copies == Given(None).first_estimate()


def test_rounds_hold_whole_batches_and_large_ones_double():
    assert list(route._rounds(20, 4, 150)) == [20, 40, 60, 80, 108, 144, 150]
    assert list(route._rounds(12, 4, 32)) == [12, 16, 24, 32]
    assert list(route._rounds(20, 16, 300)) == [48, 96, 192, 300]


def test_a_quantile_beyond_all_the_calls_has_no_outer_end():
    result = run(job("x", median(level=0.98), ONE_ROUND, max_calls=30))
    assert covers(result, 2.054) and result.interval[1] == math.inf
    assert not result.converged and warned(result, "Too few calls lie beyond")


def test_wild_values_spoil_no_quantile():
    result = run(job("where(x > 1.3, 1e30, y)", median(), ONE_ROUND, XY, max_calls=40))
    assert covers(result, 0.135) and result.std_error < 1


def test_inputs_drawn_by_rows_are_learned_from_their_columns():
    a, b = np.random.default_rng(SEED).standard_normal((2, 200))
    table = write("t.csv", "a,b\n" + "\n".join(f"{x},{y}" for x, y in zip(a, b, strict=True)))
    inputs = {name: {"dist": "empirical", "file": str(table), "column": name} for name in "ab"}
    asked = job("a + 2 * b", MEAN, ONE_ROUND, inputs, max_calls=24)
    result = run(asked | {"dependence": {"rows": ["a", "b"]}})
    assert covers(result, np.mean(a + 2 * b)) and result.std_error < 0.1


def test_too_small_a_budget_for_indices_says_what_it_takes():
    with pytest.raises(JobError, match="a summary needs 20 calls or more"):
        run(job(lambda x: x, SUMMARY, max_calls=19))


def test_equal_values_do_not_end_a_job():
    result = run(job("1 + (x > 6)", MEAN, ONE_ROUND, rel_error=0.1, max_calls=100))
    assert not result.converged and warned(result, "values were equal")


@pytest.mark.parametrize("quantity", [MEAN, SUMMARY])
def test_sampling_takes_over_and_uses_the_rest_of_the_budget(quantity, monkeypatch):
    monkeypatch.setattr(route, "MOST_CALLS", 24)
    result = run(job("x + 2 * (y > 0)", quantity, ONE_ROUND, XY, max_calls=3000))
    assert 3000 - 64 < result.calls <= 3000 and result.method == "rqmc"
    assert covers(result, 1) and result.std_error < 0.02
    assert "took over" in result.diagnostics["chosen"]


def test_a_large_budget_alone_goes_straight_to_sampling():
    result = run(job({"python": lambda x: x**2, "vectorized": True}, MEAN, max_calls=2**14))
    assert result.method == "rqmc" and "validation" not in result.diagnostics


def test_sampling_is_pooled_with_a_surrogate_unless_it_contradicts_it():
    fitted = Estimate(method="surrogate", value=0, std_error=1, interval=(-2, 2), settled=True)
    alike = replace(fitted, method="rqmc", value=1, interval=(-1, 3))
    pooled = combined("mean", fitted, alike)
    assert (pooled.value, pooled.std_error) == pytest.approx((0.5, 0.5**0.5))
    far = replace(alike, value=20, std_error=5, interval=(10, 30))
    assert combined("mean", fitted, far).value == 20
    assert combined("mean", fitted, replace(far, settled=False)).value == 0


def test_an_index_allows_for_the_unknown_edge_of_the_calls_with_no_value():
    """It is the index among the inputs that give a value, and the output is steep at their edge."""
    first, second = (
        math.exp(k * k / 2) * stats.norm.cdf(1.5 - k) / stats.norm.cdf(1.5) for k in (1, 2)
    )
    truth = 1 - 1 / (1 + second - first**2)
    question = job("exp(x) + y + 0 * sqrt(1.5 - x)", SENSITIVITY, ONE_ROUND, XY, max_calls=60)
    for seed in range(3):
        result = run(question | {"seed": seed, "confidence": 0.999})
        assert holds(result.sensitivity["x"]["total_interval"], truth)
