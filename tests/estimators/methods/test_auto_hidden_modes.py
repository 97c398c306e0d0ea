"""`auto` on modes of which the output gives no sign, and on events with very many."""

import numpy as np
import pytest
from scipy import stats

from reliability import PROBLEMS, TEXTBOOK
from support import (
    NORMAL,
    above,
    assert_near,
    below,
    job,
    over_seeds,
    run,
)
from tailcast.estimators.active_learning.policy import Budget
from textbook import terms

AUTO = {"name": "auto", "expensive": True}
tail = stats.norm.sf


def normals(count):
    return {f"x{j}": NORMAL for j in range(count)}


def along(first, last):
    """The formula of a standard normal."""
    return f"({' + '.join(f'x{j}' for j in range(first, last))}) / sqrt({last - first})"


def results_of(name, method, seeds, **more):
    return over_seeds(TEXTBOOK[name]["job"] | {"method": method, **more}, seeds)


def test_a_steep_mode_is_found_among_twenty_inputs():
    inputs = {f"x{j}": NORMAL for j in range(20)}
    formula = f"min(4.6 - x0, 500 * (4.4 - ({' + '.join(list(inputs)[4:])}) / 4))"
    result = run(job(formula, below(0), AUTO, inputs))
    assert_near(result, stats.norm.sf(4.6) + stats.norm.sf(4.4))
    assert (len(result.diagnostics["modes"]), result.calls < 250) == (2, True)


def test_four_modes_with_very_different_slopes():
    v, w, z = along(0, 4), along(4, 10), along(10, 12)
    formula = f"min(0.02 * (4.3 - {v}), 4.2 - {w}, 30 * (4.3 + {w}), 900 * (4.4 - {z}))"
    result = run(job(formula, below(0), AUTO, normals(12)))
    assert_near(result, tail([4.3, 4.2, 4.3, 4.4]).sum())
    assert (result.method, len(result.diagnostics["modes"])) == ("metamodel", 4)


def test_a_mode_with_no_slope_is_measured():
    formula = f"where({along(2, 8)} > 4.1, -1 / 0, 4.3 - {along(0, 2)})"
    assert_near(run(job(formula, below(0), AUTO, normals(8))), tail([4.1, 4.3]).sum())


def test_a_small_mode_that_only_a_long_audits_scouts_meet_is_sampled(monkeypatch):
    """The first scouts stop short of it, and by the later ones the surrogate no longer learns."""
    monkeypatch.setattr(Budget, "for_learning", lambda *_: 30)
    result = run(job("min(1.1 - x0, 1000 * (3 + x0))", below(0), AUTO, normals(1), max_calls=1500))
    assert_near(result, tail([1.1, 3]).sum())
    nearest = min(point["x0"] for point in result.diagnostics["design_points"])
    assert nearest == pytest.approx(-3, abs=0.1)


def test_exact_pieces_on_either_side_of_a_jump_are_not_taken_on_trust():
    """Their `max` is right but for a sliver beside the jump, which holds most of the event."""
    problem = PROBLEMS["RP77"]
    for result in over_seeds(problem["job"] | {"method": AUTO}, 3):
        assert_near(result, problem["reference"])


def test_auto_finds_the_twins_of_a_pocket():
    for result in results_of("ishigami3", AUTO, 2):
        assert_near(result, TEXTBOOK["ishigami3"]["reference"])


def test_a_sum_of_lognormals_fails_by_any_one_of_its_terms():
    others = stats.lognorm(1).rvs((100_000, 15), random_state=0)  # Asmussen and Kroese (2006)
    truth = 16 * stats.lognorm(1).sf(np.maximum(others.max(1), 150 - others.sum(1))).mean()
    inputs = {f"x{j}": {"dist": "lognorm", "s": 1} for j in range(16)}
    assert_near(run(job(terms("#", 16), above(150), AUTO, inputs)), truth)


def test_a_surrogates_pool_reaches_all_round_a_sphere():
    inputs = {f"x{j}": NORMAL for j in range(12)}
    for result in over_seeds(job(terms("#**2", 12), above(50), AUTO, inputs), 2):
        assert_near(result, stats.chi2.sf(50, 12))
