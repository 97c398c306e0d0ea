import ast
import asyncio
import functools
import gc
import math
import sqlite3
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from support import MEAN, NORMAL, above, job, run, started, write
from tailcast import JobError, JobFailed
from tailcast.job.models.python import named_source

FIXED = {"b": 2, "a": 0.5}


def value(function, of=None, slots=0, **model):
    quantity = MEAN | ({"of": of} if of else {})
    return run(
        job({"python": function, **model}, quantity, inputs=FIXED, max_calls=2), slots
    ).estimate


def test_calling_conventions():
    assert value(lambda a, b: a - b) == -1.5
    assert value(lambda a: a) == 0.5
    assert value(lambda v: v[0] - v[1]) == 1.5
    assert value(lambda v, scale=2: scale * v[0]) == 4
    assert value(lambda **inputs: inputs["a"]) == 0.5
    assert value(lambda b: len(range(b))) == 2
    assert value(functools.partial(lambda k, a: k * a, 4)) == 2
    assert value(lambda a, b: {"p": a, "q": np.float32(b)}, of="p * q + b") == 3
    assert value(lambda a, b: a * b.sum() / len(b), vectorized=True) == 1
    assert value(lambda matrix: matrix[:, 1], vectorized=True) == 0.5
    assert value(lambda a: asyncio.run(asyncio.sleep(0, a))) == 0.5


@pytest.mark.parametrize(
    ("function", "of", "words"),
    [
        (lambda a, c: a, None, "needs c"),
        (lambda a: None, None, "returned None"),
        (lambda a: "1.5", None, "return a number"),
        (lambda a: [a, a], None, "2 value"),
        (lambda a: {"y": a}, "z", "needs 'z', but the model gave only y"),
        (lambda a: math.sqrt(-a), None, "ValueError"),
    ],
)
def test_a_function_that_does_not_fit_says_why(function, of, words):
    with pytest.raises(JobFailed, match=words):
        value(function, of)


def test_several_outputs_need_an_of():
    with pytest.raises(JobError, match=r"quantity\.of.*p, q"):
        value(lambda a: {"p": a, "q": a})


def test_an_output_may_echo_an_input_but_not_shadow_it():
    assert value(lambda a: {"a": a, "y": 2}, of="a * y") == 1
    with pytest.raises(JobError, match="both an input and an output"):
        value(lambda a: {"a": 2 * a}, of="a")


def test_a_misspelt_function_is_named_before_any_call():
    write("model.py", "def margin(a): return a")
    with pytest.raises(JobError, match="did you mean 'margin'"):
        value("model.py:margn")


@pytest.mark.parametrize("slots", [0, 1])
def test_files_and_packages_import_their_neighbours(slots):
    write("pack/__init__.py", "")
    write("pack/constants.py", "K = 3")
    write(
        "pack/model.py", "from .constants import K\ndef f(a):\n import late\n return K * a + late.C"
    )
    write("late.py", "C = 1")
    assert value("pack.model:f", slots=slots) == 2.5
    assert "late" not in sys.modules


def test_a_closure_over_a_loop_variable_gives_a_new_answer_each_time():
    def model(x):
        return shift

    for shift in (1, 2, 3):
        assert run(job(model, MEAN, max_calls=5), store="store").estimate == shift


def test_each_kind_of_crash_costs_one_call():
    write(
        "model.py",
        """
import ctypes, os, re, sys

def f(k):
    if k == 1: ctypes.string_at(0)
    if k == 2: sys.exit(0)
    if k == 3: os._exit(4)
    if k == 4: re.match("(a+)+b", "a" * 99)  # hangs, and holds the GIL
    if k == 5: return float("nan")
    if k == 6: print("my last words", file=sys.stderr); raise KeyError("mesh")
    return k
""",
    )
    inputs = {"k": {"dist": "randint", "low": 0, "high": 20}}
    crashing = job({"python": "model.py:f", "timeout": 5}, above(10), "mc", inputs, max_calls=300)
    result = run(crashing, slots=4, store="store")
    same = run(crashing | {"model": {"formula": "k + 0 * sqrt(abs(k - 3.5) - 3)"}})
    assert (result.estimate, result.failed_calls) == (same.estimate, same.failed_calls)
    assert result.new_calls == 20

    stored = sqlite3.connect("store/tailcast.db").execute(
        "SELECT inputs, failure, stderr FROM calls WHERE failure NOT NULL"
    )
    failures = {np.frombuffer(inputs)[0]: (kind, stderr) for inputs, kind, stderr in stored}
    kinds = [failures[k][0] for k in range(1, 7)]
    assert kinds == ["crash", "exit", "exit", "timeout", "output", "exception"]
    assert "my last words" in failures[6][1]
    assert "model.py:10" in failures[6][1]


def test_a_flood_costs_one_call():
    """With no time-out, which a slow machine would reach first."""
    write("model.py", 'def f(k):\n    while k == 1: print("x" * 1_000_000)\n    return k')
    inputs = {"k": {"dist": "randint", "low": 0, "high": 4}}
    result = run(job({"python": "model.py:f"}, above(2), "mc", inputs, max_calls=60), slots=1)
    assert result.new_calls == 4
    assert {one["kind"] for one in result.diagnostics["failures"]} == {"flood"}


def test_one_bad_point_does_not_cost_its_block():
    def fragile(x):
        if (x > 2).any():
            raise ValueError
        return x

    result = run(job({"python": fragile, "vectorized": True}, above(1), "mc", max_calls=1000))
    same = run(job("x + 0 * sqrt(2 - x)", above(1), "mc", max_calls=1000))
    assert (result.estimate, result.failed_calls) == (same.estimate, same.failed_calls)
    assert result.failed_calls


def test_a_script_needs_no_main_guard():
    asked = job("MODEL", MEAN, inputs={"x": NORMAL}, max_calls=20)
    source = repr(asked).replace("{'formula': 'MODEL'}", "{'python': f}")
    script = f"import tailcast\ndef f(x): return 7\nprint(tailcast.run({source}, slots=2).estimate)"
    with started(sys.executable, write("script.py", script), stdout=-1, stderr=-1) as process:
        assert process.communicate() == ("7.0\n", "")


def test_run_works_inside_a_running_event_loop():
    async def notebook_cell():
        return value(lambda a: a, slots=1)

    assert asyncio.run(notebook_cell()) == 0.5


def test_a_model_is_read_while_other_code_is_parsed():
    """As another job's is, when a garbage collection lets its thread in."""

    def parse(*_):
        with suppress(SystemError):
            ast.parse("x")

    path = write("model.py", "def f(x):\n" + "    x = x + 1\n" * 2000 + "    return x")
    gc.callbacks.append(parse)
    try:
        source, _ = named_source("model.py:f", Path.cwd())
    finally:
        gc.callbacks.remove(parse)
    assert source.modules["model"].code == Path(path).read_bytes()
