"""A simulator that prints few digits moves the limit, and the result must say so."""

import numpy as np
import pytest

import tailcast
from support import NORMAL, above, below, job, run, warned

INPUTS = {"x": NORMAL, "y": NORMAL}
TIED, COARSE = "landed exactly on", "too coarse to tell"


def ratio(x):
    return 1.2 * np.exp(0.2 * x)


def said(model, quantity, inputs=INPUTS, method="mc", **more):
    model = {"python": model, "vectorized": True}
    result = run(job(model, quantity, method, inputs, max_calls=600) | more)
    return " ".join(text for text in result.warnings if "looks rounded" in text)


def failing_if(**conditions):
    return {"kind": "probability", "fails_if": conditions}


@pytest.mark.parametrize(
    ("model", "quantity", "words"),
    [
        (lambda x: ratio(x).round(1), below(1), f"0.1, and calls {TIED} the threshold 1. They"),
        (lambda x: ratio(x).round(2), below(1), "count as safe, though about half of them may be"),
        (lambda x: ratio(x).round(1), below(1, op="<="), "They count as failures"),
        (lambda x: (4 * ratio(x)).round() / 4, below(1), "steps of 0.25"),
        (lambda x: [float(f"{1e8 * r:.1e}") for r in ratio(x)], above(1.5e8), "steps of 1e+07"),
        (lambda x: (200 + 20 * x).round(), above(235), "digits, unless it is a count."),
        (lambda x: {"r": ratio(x).round(1)}, below(0, of="3 * r - 3.3"), TIED),
        (lambda x: ratio(x).round(1), below(1.02), COARSE),
        (
            lambda x, y: {"a": x, "b": np.c_[ratio(y), -ratio(x)].round(1)},
            failing_if(slides="a > 2", sways="max(abs(b)) > 1.5"),
            f"b looks rounded to steps of 0.1, and calls {TIED} the limit of the criterion sways.",
        ),
    ],
)
def test_rounding_that_decides_verdicts_is_told(model, quantity, words):
    assert words in said(model, quantity)


@pytest.mark.parametrize(
    ("model", "quantity"),
    [
        (lambda x: ratio(x), below(1)),
        (lambda x: ratio(x).round(6), below(1)),
        (lambda x: ratio(x).round(3), below(1.0002)),
        (lambda x: ratio(x).round(1), below(0.95)),  # midway, so that no verdict turns
        (lambda x: np.maximum(x, 0), above(0)),
        (lambda x: x > 1, above(0)),
        (lambda x: (3 * ratio(3 * x)).round(), above(6)),  # a count
        (lambda x, y: {"a": x, "b": y.round(1)}, failing_if(near="a > 2", far="b > 9")),
        (lambda x: {"a": x.round(1)}, failing_if(exceeds="a > y + 2")),
    ],
)
def test_harmless_rounding_and_exact_outputs_are_not(model, quantity):
    assert not said(model, quantity)


def test_an_exact_output_of_discrete_inputs_is_not_rounded():
    inputs = {"x": {"dist": "choice", "values": [0.5, 1.0, 1.5, 2.5]}}
    assert not said(lambda x: x, below(1), inputs)


def test_each_threshold_of_a_curve_is_looked_at():
    vary = {"key": "quantity.threshold", "values": [0.95, 1.1]}
    assert f"{TIED} the threshold 1.1." in said(lambda x: ratio(x).round(1), below(1), vary=vary)


def test_a_manual_job_with_one_decimal_says_how_to_mend_it():
    asked = job({"manual": True, "outputs": ["ratio"]}, below(0.7))
    while True:
        try:
            result = run(asked, store="store")
            break
        except tailcast.CallsNeeded as needed:
            points = {**needed.points, "ratio": ratio(needed.points["x"]).round(1)}
            tailcast.import_runs(asked, points, store="store")
    assert warned(result, TIED) and warned(result, "--replace")
