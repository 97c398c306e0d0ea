"""`tailcast init`, and the job's JSON Schema."""

import json
import tomllib
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

from support import NORMAL, ROOT, cli, job, write
from tailcast import JobError
from tailcast.job.json_schema import job_schema
from tailcast.job.plan import make_plan
from tailcast.job.schema.methods import TABLES
from tailcast.job.starter import starter

VALIDATOR = Draft202012Validator(job_schema())


def started(*sources, command=None, folder=Path()):
    """The job that is written. It must pass every check that needs no call."""
    written = tomllib.loads(starter([*map(Path, sources)], command, folder).text)
    make_plan(written, folder)
    VALIDATOR.validate(written)
    return written


def test_the_job_that_it_writes_runs_and_is_never_overwritten():
    write(
        "my sim/solve.sh.tmpl", "echo {{load:.3f}}\n# {{ cells:d }} {{load}} {{2*load}} {{a b}}\n"
    )
    done = cli("init", "my sim/solve.sh.tmpl")
    assert "with the inputs load, cells" in done.stdout
    assert "Warning: {{a b}} (solve.sh.tmpl, line 2) is neither a name nor a formula" in done.stdout
    assert done.stdout.endswith("tailcast check 'my sim/job.toml'\n")
    assert "the output is 1," in cli("check", "my sim/job.toml").stdout
    assert json.loads(Path("my sim/job.schema.json").read_text()) == json.loads(
        cli("schema").stdout
    )

    write("my sim/job.toml", "mine")
    assert "--force" in cli("init", "my sim/solve.sh.tmpl").stderr
    assert Path("my sim/job.toml").read_text() == "mine"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_templates_as_editors_save_them(encoding):
    Path('a "b".tmpl.cir').write_text("* 25 °C\r\nr1 {{größe}}\r\n{{b}}", encoding=encoding)
    written = started('a "b".tmpl.cir')
    assert list(written["inputs"]) == ["größe", "b"]
    assert written["model"]["command"] == ["ngspice", "-b", 'a "b".cir']


def test_several_templates_and_a_command():
    write("decks/a.in.tmpl", "{{a}}"), write("decks/b.dat", "{{b}} {{a}}")
    Path("jobs").mkdir()
    command = "solve decks/a.in.tmpl --speed={{c}}"
    written = started("decks/a.in.tmpl", "decks/b.dat", command=command, folder=Path("jobs"))
    assert list(written["inputs"]) == ["a", "b", "c"]
    assert written["model"]["command"] == ["solve", "a.in", "--speed={{c}}"]
    assert written["model"]["templates"] == {
        "a.in": "../decks/a.in.tmpl",
        "b.dat": "../decks/b.dat",
    }
    assert started(command="solve {{a}} | tail")["model"]["command"][:2] == ["sh", "-c"]


def test_nominal_values_become_the_stand_ins():
    write("a.cir.tmpl", "{{2*e}} {{e=210000:8fit}} {{c = 100n}} {{n=40:d}} {{shift=0}} {{t=-20}}\n")
    inputs = started("a.cir.tmpl")["inputs"]
    assert inputs.pop("n") == 40
    assert {name: (law["mean"], law["std"]) for name, law in inputs.items()} == {
        "e": (210000, 10500),
        "c": (1e-7, 5e-9),
        "shift": (0, 0.1),
        "t": (-20, 1),
    }


def test_a_function_or_nothing():
    write("m.py", "def _help(): ...\ndef f(a, b=2.5, *, c, mode='x'): return a\ndef main(): ...")
    written = started("m.py")
    assert (written["model"], list(written["inputs"])) == ({"python": "m.py:f"}, ["a", "b", "c"])
    assert written["inputs"]["b"] == 2.5
    assert "formula" in started()["model"]


@pytest.mark.parametrize(
    ("source", "text", "words"),
    [
        ("deck.in", "r = ${load}", r"no placeholder in deck.in.*in place of \$\{load\}"),
        ("deck.in", "{{e=1}} {{e=2}}", "two nominal values"),
        ("deck.in", "{{e=1,5}}", "is no number"),
        ("deck.in", "{{and}}", "cannot be a name"),
        ("m.py", "def f(a): ...\ndef g(a): ...", "Name one of f, g, as in m.py:g"),
        ("m.py:margni", "def margin(a): ...", "Did you mean 'margin'"),
        ("m.py", "def f(:", "not valid Python"),
    ],
)
def test_what_it_cannot_start_from(source, text, words):
    write(source.partition(":")[0], text)
    with pytest.raises(JobError, match=words):
        started(source)


def test_the_schema_takes_what_tailcast_takes():
    Draft202012Validator.check_schema(job_schema())
    for path in ROOT.glob("examples/*/job.toml"):
        VALIDATOR.validate(tomllib.loads(path.read_text()))
    laws = [
        {"dist": "gamma", "a": 2},
        {"dist": "gamma", "mean": 2, "cov": 0.1, "bounds": [1, "inf"]},
        {"dist": "beta", "a": 2, "b": 3},
        {"dist": "density", "pdf": "1 + x", "bounds": [0, 1]},
    ]
    methods = [
        {},
        {"name": "importance", "proposal": {"x": NORMAL}},
        {"name": "importance", "reduced": "x"},
        {"name": "stratified", "along": "x", "controls": {"formula": "x"}},
    ]
    for law, method in zip(laws, methods, strict=True):
        asked = job({"formula": "x", "version": 2}, None, method, {"x": law})
        make_plan(asked, Path())
        VALIDATOR.validate(asked)
    VALIDATOR.validate(job({"command": ["driver"], "protocol": "dakota", "outputs": ["a"]}))
    assert set(job_schema()["properties"]["method"]["x-quantities"]) == set(TABLES)


@pytest.mark.parametrize(
    "change",
    [
        {"stop": {"rel_eror": 0.1}},
        {"stop": {"rel_error": -1}},
        {"confidence": 95},
        {"method": {"name": "subsett"}},
        {"method": {"name": "subset", "order": 3}},
        {"inputs": {"x": {"dist": "normal", "mean": 0, "sigma": 1}}},
        {"inputs": {"x": {"dist": "uniform", "low": 0}}},
    ],
)
def test_the_schema_refuses_what_tailcast_refuses(change):
    assert not VALIDATOR.is_valid(job("x") | change)
    with pytest.raises(JobError):
        make_plan(job("x") | change, Path())


def test_the_schema_says_distribution_and_keeps_the_first_releases_name():
    schema = job_schema()
    assert "$defs/Distribution" in json.dumps(schema) and "$defs/Law" not in json.dumps(schema)
    assert schema["$defs"]["Law"]["deprecated"]
    assert schema["$defs"]["Law"]["x-parameters"]["normal"] == ["mean", "std"]
