import codecs
import json
from pathlib import Path

import numpy as np
import pytest

from support import MEAN, NORMAL, ROOT, below, job, run, write
from tailcast import JobError
from tailcast.job.changes import over_defaults, parse_setting, with_key
from tailcast.job.files import read_job
from tailcast.job.plan import make_plan

TEXT = """name = "Träger – µ"
[model]
command = ["cat", "deck"]
templates = { deck = "deck.tmpl" }
outputs.y = { regex = '^größe (\\S+)$' }
[inputs]
x = { dist = "Normal", mean = 0, std = 1 }
[quantity]
kind = "Mean"
[stop]
max_calls = 3
"""  # noqa: RUF001
SAVED = {
    "bom": lambda text: codecs.BOM_UTF8 + text.encode(),
    "utf16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf16be": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf16-unmarked": lambda text: text.encode("utf-16-le"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cp1252": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
}


@pytest.mark.parametrize("form", SAVED)
def test_files_saved_on_windows_read_like_clean_ones(form):
    def save(encode):
        Path("job.toml").write_bytes(encode(TEXT))
        Path("deck.tmpl").write_bytes(encode("größe {{x}}\nend\n"))
        return read_job(Path("job.toml")), run("job.toml", store="store")

    clean, first = save(str.encode)
    saved, second = save(SAVED[form])
    assert saved == clean
    assert second.estimate == first.estimate
    # These two reach the simulator as they were saved, so their calls are other calls.
    assert second.new_calls == (first.calls if form in ("crlf", "cp1252") else 0)
    Path("job.json").write_bytes(SAVED[form](json.dumps(clean, indent=1, ensure_ascii=False)))
    assert read_job(Path("job.json")) == clean


@pytest.mark.parametrize(
    ("key", "value", "blamed", "advice"),
    [
        ("stopp", {}, "stopp", "did you mean 'stop'"),
        ("stop.rel_eror", 0.1, "stop.rel_eror", "did you mean 'rel_error'"),
        ("stop.max_calls", 0, "stop.max_calls", "greater than or equal to 1"),
        ("stop.max_calls", True, "stop.max_calls", "not true or false"),
        ("stop.rel_error", "10%", "stop.rel_error", "number"),
        ("stop", 5, "stop", "table"),
        ("seed", -1, "seed", "0"),
        ("confidence", 95, "confidence", "less than 1"),
        ("method", "mc", "method", "table"),
        ("method.name", "subsett", "method.name", "did you mean 'subset'"),
        ("method", {"name": "subset", "p0": 2}, "method.p0", "0.9"),
        ("method", {"name": "subset", "sample": 20}, "method.sample", "'samples'"),
        ("method", {"name": "mc", "along": "x", "strata": 0}, "method.strata", "1"),
        ("method", {"name": "mc", "allocation": "optimum"}, "method.allocation", "'optimal'"),
        ("method", {"name": "stratified", "along": ["z"]}, "method.along", "random input"),
        ("method", {"name": "mc", "controls": {"formula": "z"}}, "method.controls.0", "'z'"),
        ("model.python", "m.py:f", "model", "exactly one"),
        ("model.formula", "xx + 1", "model.formula", "did you mean 'x'"),
        ("model.formula", "x = 1", "model.formula", "new name"),
        ("model.fail_on", "a", "model.fail_on", "remove it"),
        ("model.on_failure", "bond", "model.on_failure", "'bound'"),
        ("model", {"name": "sram"}, "model.name", "serve --models"),
        ("model", {"command": "sim -x"}, "model.command", "list"),
        ("model", {"command": ["sim", "{{y}}"]}, "model.command", "not an input"),
        ("model", {"command": ["sim", "{{x:zz}}"]}, "model.command", "format"),
        ("model", {"command": ["sim"], "fail_on": "("}, "model.fail_on", "regular expression"),
        ("model", {"command": ["sim"], "files": ["no"]}, "model.files", "relative"),
        ("model", {"command": ["sim"], "templates": {"a": "b"}}, 'model.templates."a"', "read"),
        ("model", {"command": ["sim"], "outputs": {"a": {}, "b": {}}}, "model.outputs", "regex"),
        (
            "model",
            {"command": ["sim"], "outputs": {"a": {"file": "a"}, "b": {"file": "b"}}},
            "quantity.of",
            "a, b",
        ),
        ("model", {"python": "missing.py:f"}, "model.python", "cannot read"),
        ("model", {"python": "model.py"}, "model.python", "model.py:function"),
        ("inputs", {}, "inputs", "add"),
        ("inputs.x.dist", "nromal", "inputs.x.dist", "did you mean 'normal'"),
        ("inputs.x.std", -1, "inputs.x.std", "0 or more"),
        ("inputs.x.mean", float("nan"), "inputs.x.mean", "finite"),
        ("inputs.x.sigma", 1, "inputs.x.sigma", "normal takes mean, std"),
        ("inputs.x.cov", 0.1, "inputs.x.std", "either"),
        ("inputs.x.bounds", [2, 1], "inputs.x.bounds", "below"),
        ("inputs.x.bounds", [50, 60], "inputs.x.bounds", "no probability"),
        ("inputs.x", {"dist": "beta", "a": -1, "b": 1}, "inputs.x", "scipy.stats.beta"),
        ("inputs.x", {"dist": "beta", "a": 1}, "inputs.x.b", "missing"),
        ("inputs.x", {"dist": "uniform", "low": 2, "high": 1}, "inputs.x", "low <= high"),
        ("inputs.x", "normal", "inputs.x", "dist ="),
        ("inputs.a-b", 1, "inputs.a-b", "letters"),
        ("quantity", {"kind": "probability", "op": "<"}, "quantity.threshold", "add"),
        ("quantity.op", "=<", "quantity.op", "<="),
        ("quantity.of", "nothing", "quantity.of", "not defined"),
        ("quantity.kind", "mean", "quantity.op", "remove it"),
    ],
)
def test_bad_input_names_the_key_and_the_fix(key, value, blamed, advice):
    with pytest.raises(JobError) as error:
        run(with_key(job("x"), key, value), store="store")
    assert error.value.key == blamed
    assert advice in str(error.value)
    assert not Path("store").exists()


@pytest.mark.parametrize(
    ("key", "value", "advice"),
    [
        ("model.reuse", True, "did you mean 'method.reuse'?"),
        ("prefer", "time", "did you mean 'method.prefer'?"),
        ("stop.seed", 1, "did you mean 'seed' above the first table?"),
        ("quantity.levels", 1, "did you mean 'level' or 'method.levels'?"),
        ("quantity", {"kind": "probability", "of": "3<x<4"}, 'fails_if = { limit = "3<x<4" }'),
        ("quantity", {"kind": "probability", "fails_if": ["x>13"]}, '{ limit = "x>13" }'),
        ("quantity", {"kind": "probability", "fails_if": "x>13"}, '{ limit = "x>13" }'),
    ],
)
def test_a_misplaced_key_or_condition_is_shown_its_place(key, value, advice):
    with pytest.raises(JobError) as refusal:
        make_plan(with_key(job("x"), key, value), Path())
    assert advice in str(refusal.value)


def test_a_method_that_cannot_serve_a_quantity_names_those_that_can():
    with pytest.raises(JobError, match="mc"):
        run(job("x", MEAN, "subset"))


@pytest.mark.parametrize(
    ("name", "text", "advice"),
    [
        ("job.toml", "name = “a”", "plain ones"),
        ("job.toml", 'seed = 1\nname = "C:\\sim"', "single quotes"),
        ("job.json", '{"seed": 1, "seed": 2}', "twice"),
        ("job.json", '{"seed": 1,,}', "line 1"),
        ("job.json", "[]", "object"),
    ],
)
def test_broken_files(name, text, advice):
    with pytest.raises(JobError, match=advice):
        run(write(name, text))


def test_a_python_job_may_hold_numpy_values():
    inputs = {"x": NORMAL | {"std": np.int64(2)}, "y": NORMAL, "n": np.int64(3)}
    asked = job("x + y + n", inputs=inputs, seed=np.int64(1), max_calls=np.int64(20))
    assert run(asked | {"dependence": {"kind": "copula", "matrix": np.eye(2)}}).calls == 20


def test_settings_need_no_quotes_and_make_tables():
    changed = {}
    for setting in (
        "stop.max_calls=1e3",
        "quantity.op=<=",
        'model.templates."a.cir"=b',
        "a=[1, 2]",
    ):
        changed = with_key(changed, *parse_setting(setting))
    assert changed == {
        "stop": {"max_calls": 1000},
        "quantity": {"op": "<="},
        "model": {"templates": {"a.cir": "b"}},
        "a": [1, 2],
    }


def test_a_request_replaces_tables_but_merges_inputs_by_name():
    defaults = {"inputs": {"b": 1, "a": NORMAL}, "stop": {"max_calls": 5}, "quantity": below(0)}
    merged = over_defaults({"inputs": {"a": 2}, "stop": {"rel_error": 1}}, defaults)
    assert list(merged["inputs"].items()) == [("b", 1), ("a", 2)]
    assert (merged["stop"], merged["quantity"]) == ({"rel_error": 1}, below(0))


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("examples/*/job.toml")), ids=lambda p: p.parent.name
)
def test_examples_are_valid_jobs(path):
    assert make_plan(read_job(path), path.parent).warnings == ()


@pytest.mark.parametrize(
    ("changes", "advice"),
    [
        ({"method": {"name": "subset", "prefer": "time"}}, "of auto, metamodel, and not of subset"),
        ({"model": {"manual": True, "outputs": "sf"}}, r'model\.outputs: .* write \["sf"\]'),
    ],
)
def test_an_option_of_another_method_or_a_bare_name_is_told_its_fix(changes, advice):
    with pytest.raises(JobError, match=advice):
        make_plan(job("x") | changes, Path())
