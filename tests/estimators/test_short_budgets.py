"""What is said when the budget ends in the middle of a method's work."""

import re

import pytest
from scipy import stats

from support import NORMAL, below, covers, job, run, warned

AUTO = {"name": "auto", "expensive": True}
TWELVE = {f"x{j}": NORMAL for j in range(12)}
HIDDEN = f"min(4.6 - x0, 500 * (4.3 - ({' + '.join(list(TWELVE)[3:])}) / 3))"


def test_a_budget_that_ends_a_descent_is_not_blamed_on_the_output():
    results = [run(job(HIDDEN, below(0), AUTO, TWELVE, max_calls=n)) for n in range(56, 92, 3)]
    assert any(
        warned(result, "showed a new way to fail, and the budget ended") for result in results
    )
    assert not any(warned(result, "no slope") for result in results)


def test_scouts_leave_calls_for_an_audit():
    inputs = {f"x{j}": NORMAL for j in range(30)}
    result = run(job("4.5 - x0 - x1 / 9", below(0), AUTO, inputs, max_calls=64))
    assert result.diagnostics["calls_by_stage"]["audit"] >= 8
    assert result.std_error


def test_a_budget_that_ends_the_scouts_across_a_subspace_still_measures_the_known_mode():
    inputs = {"u": NORMAL | {"size": 300}}
    formula = "4.5 - (u[0] + u[1] + u[2] + u[3] + u[4] + u[5]) / sqrt(6)"
    result = run(job(formula, below(0), AUTO, inputs, rel_error=0.1, max_calls=122))
    assert (result.method, result.converged) == ("metamodel", False)
    assert warned(result, "other ways to fail has not finished")
    assert covers(result, stats.norm.sf(4.5))


def test_the_forecast_does_not_grow_the_calls_that_only_prepared_the_audit():
    inputs, formula = {"u": NORMAL | {"size": 40}}, "4.5 - sum(u) / sqrt(40)"
    short = run(job(formula, below(0), AUTO, inputs, rel_error=0.03, max_calls=80))
    [forecast] = re.findall(r"about ([\d,]+) calls in all", " ".join(short.warnings))
    needed = run(job(formula, below(0), AUTO, inputs, rel_error=0.03)).calls
    assert needed / 2 < int(forecast.replace(",", "")) < 2 * needed


@pytest.mark.parametrize("budget", [4, 8])
def test_a_budget_that_ends_forms_search_is_not_blamed_on_the_output(budget):
    result = run(job(HIDDEN, below(0), "form", TWELVE, max_calls=budget))
    assert warned(result, "ran out of calls")
    assert not warned(result, "does not lead")


@pytest.mark.parametrize("quantity", [below(0), {"kind": "quantile", "level": 1e-5}])
def test_a_job_too_short_to_scout_says_so_and_does_not_converge(quantity):
    result = run(job(HIDDEN, quantity, AUTO, TWELVE, max_calls=28, rel_error=0.1))
    assert warned(result, "other ways to fail has not finished")
    assert (result.converged, result.stopped_by) == (False, "max_calls")
    assert result.interval[0] <= result.estimate <= result.interval[1]
