"""Vectors, text and seeds on their way to each kind of model, and vectors on their way back."""

import csv
import itertools
import json
import re
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from support import MEAN, NORMAL, ROOT, above, answer, assert_near, cli, job, run, write, write_job
from tailcast import JobError, JobFailed
from tailcast.job.starter import starter

V = {"v": {"dist": "normal", "mean": [1, 2, 3], "std": 0.5, "size": 3}, "k": 2}
WAVE = {"dist": "choice", "values": ["calm.dat", "storm.dat"], "weights": [3, 1]}
FIELD = {"grid": [0, 20, 21], "kernel": "gaussian", "length": 4}
SAME_AS = "k * v[0] + sum(v^2) - max(v[1:])"


def mean_of(model, of=None, inputs=V, **options):
    quantity = MEAN | ({"of": of} if of else {})
    return run(job(model, quantity, "mc", inputs, max_calls=12), **options)


def by_name(v, k):
    return k * v[0] + v @ v - v[1:].max()


def in_columns(v, k):
    return {"squares": v**2, "rest": k * v[:, 0] - v[:, 1:].max(axis=1)}


@pytest.mark.parametrize(
    ("model", "of"),
    [
        ({"python": by_name}, None),
        ({"python": lambda row: by_name(row[:3], row[3])}, None),
        ({"python": in_columns, "vectorized": True}, "sum(squares) + rest"),
        ({"python": lambda v: {"w": list(v**2)}}, "k * v[0] + sum(w) - max(v[1:])"),
        (
            {
                "command": ["cat", "deck"],
                "templates": {"deck": "deck.tmpl"},
                "outputs": {
                    "w": {"column": 1, "after": "squares"},
                    "rest": {"regex": r"rest (\S+)"},
                },
            },
            "sum(w) + rest",
        ),
        ({"command": [sys.executable, "driver.py"], "protocol": "dakota"}, None),
    ],
    ids=["by name", "one row", "vectorized", "a list", "template", "dakota"],
)
def test_each_kind_of_model_gets_a_vector(model, of):
    write("deck.tmpl", "squares\n{{v^2:.15e}}\nrest {{k * v[0] - max(v[1:]):.15e}}\n")
    write(
        "driver.py",
        "x = {line.split()[1]: line.split()[0] for line in open('params.in')}\n"
        "v = [float(x[f'v[{i}]']) for i in range(3)]\n"
        "y = int(x['k']) * v[0] + sum(a * a for a in v) - max(v[1:])\n"
        "print(y, file=open('results.out', 'w'))",
    )
    assert mean_of(model, of).estimate == pytest.approx(mean_of(SAME_AS).estimate, rel=1e-12)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("v", "vector of 3; reduce it"),
        ("v[3]", "its elements are 0 to 2"),
        ("v[k]", "whole number"),
        ("max(k)", "single number"),
        ("sum(v + v[1:])", "vectors of 3 and 2"),
    ],
)
def test_a_formula_whose_vectors_do_not_fit_is_refused(formula, words):
    with pytest.raises(JobError, match=words) as refusal:
        mean_of(formula)
    assert refusal.value.key == "model.formula"


def failing_if(condition):
    return {"kind": "probability", "fails_if": {"heavy": "mass > 9", "sways": condition}}


SWAYS = "quantity.fails_if.sways"


@pytest.mark.parametrize("method", ["auto", "mc"])
@pytest.mark.parametrize(
    ("quantity", "error", "words"),
    [
        (
            failing_if("sway > 1"),
            JobError,
            f"{SWAYS}: it is a vector of 3; reduce it, as in max(sway)",
        ),
        (failing_if("mass[1] > 1"), JobFailed, f"{SWAYS}, a vector of 1 has no [1]"),
        (failing_if("sway[3] > 1"), JobFailed, f"{SWAYS}, a vector of 3 has no [3]"),
        (
            failing_if("max(swey) > 1"),
            JobFailed,
            f"mean 'sway'?\nThe model ran, so correct {SWAYS}",
        ),
        (MEAN | {"of": "v * mass"}, JobError, "quantity.of: it is a vector of 3; reduce it"),
        (MEAN | {"of": "sum(sway[1:] * v)"}, JobFailed, "quantity.of, it joins vectors of 2 and 3"),
        (MEAN, JobError, "quantity.of: the model has several outputs"),
    ],
)
def test_a_misfit_costs_one_call_unless_later_calls_may_differ(method, quantity, error, words):
    calls = []

    def model(v):
        calls.append(v)
        return {"sway": v, "mass": 2.0}

    with pytest.raises(error, match=re.escape(words)):
        run(job(model, quantity, method, V))
    assert len(calls) == (1 if error is JobError else 10)


def test_an_only_output_that_is_left_a_vector_says_how_to_reduce_it():
    with pytest.raises(JobError, match=r"vector of 3; reduce it, as in max\(w\)"):
        mean_of({"python": lambda v: {"w": v}})


@pytest.mark.parametrize("odd", [1, 2])
@pytest.mark.parametrize(
    ("outputs", "reason"),
    [({"w": [1, 2]}, "a vector of 2 has no [2]"), ({"other": 1}, "it needs 'w'")],
)
def test_an_output_that_is_sometimes_short_or_missing_is_a_call_with_no_value(odd, outputs, reason):
    numbers = itertools.count(1)
    model = {"python": lambda v: outputs if next(numbers) == odd else {"w": v}}
    [lost] = mean_of(model, "w[2]").diagnostics["failures"]
    assert lost["reason"].startswith(f"in quantity.of, {reason}")


@pytest.mark.parametrize("longest", [1, 2])
@pytest.mark.parametrize(
    "asked",
    [
        {"of": "max(abs(sway) * t) + sway[-1] - mean(sway[:1])", "op": ">", "threshold": 2},
        {"fails_if": {"sways": "max(abs(sway)) > 2"}},
    ],
)
def test_a_vector_of_one_element_is_reduced_like_any_other(asked, longest):
    def model(x):
        return {"sway": [x] * (longest if x > 1 else 1)}

    quantity, inputs = {"kind": "probability"} | asked, {"x": NORMAL, "t": 1.0}
    result = run(job(model, quantity, "auto", inputs, rel_error=0.1))
    assert not result.failed_calls
    assert_near(result, 0.0455003)


def test_an_array_of_one_element_is_still_a_number():
    assert mean_of({"python": lambda v: {"w": 0 * v[:1] + 2}}, "w + max(w)").estimate == 4


def test_a_choice_of_text_names_a_file_that_travels_with_the_call():
    write("calm.dat", "1\n"), write("storm.dat", "5\n")
    result = mean_of({"command": ["cat", "{{wave}}"]}, inputs={"wave": WAVE}, store="store")
    calls = result.evaluations()
    assert calls["output"].tolist() == [5 if "storm" in name else 1 for name in calls["wave"]]
    assert result.new_calls == 2
    same = mean_of({"python": lambda wave: float(Path(wave).read_text())}, inputs={"wave": WAVE})
    assert same.estimate == result.estimate

    swapped = {"wave": WAVE | {"values": WAVE["values"][::-1], "weights": [3, 1]}}
    again = mean_of({"command": ["cat", "{{wave}}"]}, inputs=swapped, store="store")
    assert again.estimate == pytest.approx(6 - result.estimate)


def test_a_job_with_a_seed_repeats_and_resumes():
    write("model.py", "import random\ndef f(x, seed): return x + random.Random(seed).gauss()")
    inputs = {"x": NORMAL, "seed": {"dist": "seed"}}

    def to(calls, **options):
        return run(
            job({"python": "model.py:f"}, above(2), "subset", inputs, max_calls=calls), **options
        )

    first, whole = to(700, store="store"), to(2500, store="store")
    assert whole.new_calls == whole.calls - first.calls < whole.calls
    assert to(2500, store="store").new_calls == 0
    assert answer(whole) == answer(to(2500, slots=2))


def test_long_histories_of_any_length_are_stored_compactly_and_answer_again(store):
    write(
        "model.py",
        "import numpy as np\n"
        "def f(x): return {'sway': x * np.linspace(0, 1, 100_000 - 7 * (x > 0)), 'mass': 2.0}",
    )
    model, inputs = {"python": "model.py:f"}, {"x": NORMAL}
    first = mean_of(model, "sway[-1] * mass", inputs, store=store)
    again = mean_of(model, "4 * mean(sway)", inputs, store=store)
    assert (again.new_calls, again.estimate) == (0, pytest.approx(first.estimate))
    [stored] = json.loads(cli("store", "info", "--json", "--store", store).stdout)["models"]
    assert stored["bytes"] / 12 == pytest.approx(8 * 100_000, rel=0.01)


def test_an_export_has_a_column_for_each_element():
    calls = mean_of(
        {"python": lambda v: {"w": v[: 2 + (v[0] > 1)]}}, "w[1]", store="s"
    ).evaluations()
    assert list(calls)[:7] == ["v[0]", "v[1]", "v[2]", "k", "w[0]", "w[1]", "w[2]"]
    assert np.array_equal(calls["w[2]"], np.where(calls["v[0]"] > 1, calls["v[2]"], np.nan), True)


def test_the_answer_has_its_unit_and_speaks_of_a_field_as_a_whole():
    inputs = {"soil": NORMAL | {"field": FIELD, "unit": "kPa"}, "dvt": NORMAL | {"size": 4}}
    asked = job("3 * soil[15] + 2 * dvt[2] - dvt[0]", None, "form", inputs)
    asked |= {
        "description": "A footing.",
        "quantity": asked["quantity"] | {"threshold": -12, "unit": "mm"},
    }
    said = " ".join(cli("run", path := write_job(asked)).stdout.split())
    assert "< -12 mm is" in said
    assert "soil is low (most of all soil[15]) and dvt is low (most of all dvt[2])" in said
    assert "A footing." in said
    [mode] = run(asked).diagnostics["modes"]
    assert mode["drivers"] == pytest.approx({"soil": -9 / 14, "dvt": -5 / 14}, abs=1e-3)
    assert mode["shapes"]["soil"]["values"] == pytest.approx(mode["point"]["soil"], abs=1e-2)
    assert "soil = [0, 0, ..., 0] (21 values) kPa" in cli("check", path).stdout


def test_a_campaign_sweeps_a_fields_length():
    inputs = {"soil": NORMAL | {"field": FIELD | {"variance": 1}}}
    path = write_job(job("mean(soil)", {"kind": "variance"}, "taylor", inputs))
    write("cases.csv", "inputs.soil.field.length\n0.01\n1e4\n")
    done = cli(
        "campaign", path, "cases.csv", "--set", "method.name=mc", "--set", "stop.rel_error=0.02"
    )
    variances = [float(row["estimate"]) for row in csv.DictReader(done.stdout.splitlines())]
    assert variances == pytest.approx([1 / 21, 1], rel=0.08)


def test_init_finds_vectors_and_a_seed_and_check_can_hold_them():
    write("deck.sh.tmpl", "# {{seed}}\necho {{dvt[0] + dvt[2]}}\n")
    write("job.toml", starter([Path("deck.sh.tmpl")], None, Path()).text)
    said = cli("check", "job.toml", "--set", "inputs.dvt=[1, 2, 4]").stdout
    assert "the output is 5," in said


def test_a_store_of_an_earlier_format_takes_vectors():
    with closing(sqlite3.connect("old.db")) as connection:
        connection.executescript((ROOT / "tests/stores/0001.sql").read_text())
    model = {"python": lambda v: {"w": v}, "version": "1"}
    assert [mean_of(model, "w[0]", store="old.db").new_calls for _ in range(2)] == [12, 0]
    assert cli("store", "check", "--store", "old.db").returncode == 0


@pytest.mark.parametrize(
    ("example", "shown"),
    [
        ("mast", "sway = ["),
        pytest.param(
            "adder", "dvt_p = [0, 0, ..., 0] (36 values) V", marks=pytest.mark.needs("ngspice")
        ),
        pytest.param("bracket", "from 160 rows", marks=pytest.mark.needs("ccx")),
    ],
)
def test_the_examples_need_no_glue(example, shown):
    done = cli("check", ROOT / "examples" / example / "job.toml")
    assert (done.returncode, "Warning" in done.stdout) == (0, False)
    assert shown in done.stdout
