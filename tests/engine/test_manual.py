"""A model that someone else runs: what is asked, in how many rounds, and what comes back."""

import json
import random
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import tailcast
from by_hand import (
    INPUTS,
    MANUAL,
    as_csv,
    command,
    fill,
    filled,
    in_rounds,
    manual_job,
    rows_of,
    stress,
)
from support import MEAN, NORMAL, above, answer, cli, job, run, write, write_job
from tailcast import CallsNeeded, JobError
from tailcast.store.database import Database
from tailcast.store.jobs import Jobs


def ask(asked, *options):
    with pytest.raises(CallsNeeded):
        command("run", write_job(asked), *options)
    return Path("pending.csv").read_text()


def imports(rows, delimiter=",", **options):
    return tailcast.import_runs("job.json", write("runs.csv", as_csv(rows, delimiter)), **options)


def told(done, words):
    return any(words in warning for warning in done["warnings"])


@pytest.mark.parametrize(
    ("method", "quantity", "stop", "most_rounds"),
    [
        ("mc", above(1.5), {"max_calls": 700}, 1),
        ("mc", MEAN, {"rel_error": 0.01}, 4),
        ("form", above(2.5), {}, 30),
    ],
)
def test_the_answer_is_that_of_a_model_that_runs(method, quantity, stop, most_rounds):
    result, rounds = in_rounds(manual_job(quantity, method, **stop))
    direct = run(job(stress, quantity, method, INPUTS, **stop))
    assert answer(result) == answer(direct)
    assert len(rounds) <= most_rounds
    assert sum(rounds) <= 1.5 * result.calls
    with closing(Database()) as database:
        assert [record.state for record in Jobs(database).newest()] == ["done"]


def test_auto_prefers_few_rounds_unless_told_otherwise():
    result, rounds = in_rounds(manual_job(above(2.8), "auto"))
    direct = run(job(stress, above(2.8), {"prefer": "time"}, INPUTS))
    assert answer(result) == answer(direct)
    assert len(rounds) <= 8
    with pytest.raises(CallsNeeded) as thrifty:
        tailcast.run(manual_job(above(2.8), {"prefer": "calls"}), store="other")
    assert len(thrifty.value.points["load"]) < rounds[0]


def test_by_command_line(capfd):
    first = cli("run", write_job(manual_job(max_calls=30)), "--json")
    assert (first.returncode, json.loads(first.stdout)["pending"]) == (3, 30)
    assert "job.json pending.csv" in first.stderr
    assert Path("pending.csv").read_text().startswith("load,depth,span,stress\n")
    fill(digits=6)
    before = Path("pending.csv").read_text()
    with pytest.raises(JobError, match="values that are not imported"):
        command("run", "job.json")
    assert Path("pending.csv").read_text() == before
    command("import", "job.json", "pending.csv")
    assert "Imported 30 run" in capfd.readouterr().out
    command("run", "job.json", "--json")
    assert json.loads(capfd.readouterr().out)["calls"] == 30
    assert len(rows_of(ask(manual_job(max_calls=40)))) == 10
    command("check", "job.json")
    assert "no call was made" in capfd.readouterr().out


@pytest.mark.parametrize("text", ["my,own\n1,2\n", "load,depth,span,stress\n1,2,3,4 MPa\n"])
def test_a_file_that_cannot_be_read_is_not_overwritten(text):
    write("pending.csv", text)
    with pytest.raises(JobError, match="left as it is"):
        command("run", write_job(manual_job(max_calls=5)))
    assert Path("pending.csv").read_text() == text


def test_a_partly_filled_file_and_a_call_with_no_value(store):
    asked = manual_job(max_calls=20)
    rows = filled(ask(asked, "--store", store))
    part = [
        row | {"stress": "" if at > 11 else "nan" if at == 3 else row["stress"]}
        for at, row in enumerate(rows)
    ]
    done = imports(part, store=store)
    assert (done["imported"], done["pending"]) == (12, 8)
    assert told(done, "no value: row 5")
    assert told(done, "empty: rows 14, 15")
    assert filled(ask(asked, "--store", store)) == rows[12:]
    assert imports(rows[12:], store=store)["pending"] == 0
    assert run(asked, store=store).failed_calls == 1
    assert filled(ask(asked, "--store", store, "--retry-failed")) == [rows[3]]
    assert imports(rows, store=store)["imported"] == 1
    assert imports(part, store=store)["imported"] == 0
    assert run(asked, store=store).failed_calls == 0


@pytest.mark.parametrize("digits", [15, 7, 4])
def test_rounded_and_shuffled_rows_with_decimal_commas_find_their_points(digits):
    asked = manual_job(MEAN, max_calls=100)
    rows = filled(ask(asked), digits)
    random.Random(0).shuffle(rows)
    german = [{name: cell.replace(".", ",") for name, cell in row.items()} for row in rows]
    assert imports(german, ";") == {"imported": 100, "pending": 0, "warnings": []}
    assert imports(german, ";")["imported"] == 0
    direct = run(job(stress, MEAN, "mc", INPUTS, max_calls=100))
    assert run(asked, store=None).estimate == direct.estimate


def test_rows_that_rounding_made_alike_are_told_and_left_pending():
    rows = filled(ask(manual_job(above(2.5), "form")))
    imports(rows)
    steps = ask(manual_job(above(2.5), "form"))  # each is a hundredth of a standard deviation
    done = imports(filled(steps, digits=2))
    assert (done["imported"], done["pending"]) == (0, len(rows_of(steps)))
    assert told(done, "too few digits")


def test_many_points_of_one_input_match_though_some_round_alike():
    asked = manual_job(MEAN, inputs={"x": NORMAL}, max_calls=1000)
    rows = [{"x": f"{float(row['x']):.3f}", "stress": row["x"]} for row in rows_of(ask(asked))]
    assert len({row["x"] for row in rows}) < 1000
    assert imports(rows) == {"imported": 1000, "pending": 0, "warnings": []}
    calls = run(asked, store=None).evaluations()
    assert (calls["x"] == calls["stress"]).all()


def test_a_row_that_matches_no_point_or_was_rounded_far_is_told():
    rows = filled(ask(manual_job(max_calls=9)))
    rounded = [row | {"depth": f"{float(row['depth']):.1f}"} for row in rows]
    rounded[0]["load"] = "17.25"
    done = imports(rounded)
    assert (done["imported"], done["pending"]) == (9, 1)
    assert told(done, "No pending point matches row 2")
    assert told(done, "Rounding moved")


def test_a_value_is_corrected_only_on_request():
    asked = manual_job(MEAN, max_calls=3)
    rows = filled(ask(asked))
    imports([rows[0] | {"stress": "1000"}, *rows[1:]])
    assert run(asked, store=None).estimate > 300
    with pytest.raises(JobError, match=r"row 2 has stress = .* 1000 was imported.*--replace"):
        imports(rows)
    assert imports(rows, replace=True)["imported"] == 1
    assert run(asked, store=None).estimate == pytest.approx(
        np.mean([float(row["stress"]) for row in rows])
    )


def test_vectors_text_seeds_and_several_outputs():
    inputs = {
        "dvt": NORMAL | {"size": 2},
        "wave": {"dist": "choice", "values": ["calm, low", "=storm"]},
        "seed": {"dist": "seed"},
    }
    model = {"manual": True, "outputs": ["sway", "mass"]}
    asked = job(model, MEAN | {"of": "max(sway) + mass"}, "mc", inputs, max_calls=8)
    rows = rows_of(ask(asked))
    assert [*rows[0]] == ["dvt[0]", "dvt[1]", "wave", "seed", "sway", "mass"]
    assert {row["wave"] for row in rows} == {"calm, low", "'=storm"}
    for row in rows:
        del row["sway"]
        row |= {"seed": f"{int(row['seed']):.5e}", "mass": 1, "sway[0]": 2, "sway[1]": 3}
    assert imports(rows) == {"imported": 8, "pending": 0, "warnings": []}
    assert run(asked, store=None).estimate == 4


def test_a_campaign_asks_for_all_its_cases_in_one_file(capfd):
    write("cases.csv", "inputs.span,quantity.threshold\n3,1.5\n3,1.2\n3.5,1.5\n")
    words = "campaign", write_job(manual_job(max_calls=25)), "cases.csv", "--slots", 0
    with pytest.raises(CallsNeeded, match="50 more"):
        command(*words)
    assert [row["state"] for row in rows_of(capfd.readouterr().out)] == ["waiting"] * 3
    fill()
    assert tailcast.import_runs("job.json", "pending.csv")["warnings"] == []
    command(*words)
    last = run(job(stress, above(1.5), "mc", INPUTS | {"span": 3.5}, max_calls=25))
    assert float(rows_of(capfd.readouterr().out)[2]["estimate"]) == last.estimate
    write("cases.csv", "model.version\n1\n2\n")
    with pytest.raises(JobError, match="a campaign for each"):
        command(*words)


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({}, {"fresh": True}, "change model.version"),
        ({}, {"store": ":memory:"}, "would forget"),
        ({"model": MANUAL | {"outputs": ["load"]}}, {}, "an input too"),
        ({"model": MANUAL | {"outputs": ["a b"]}}, {}, "cannot be a name"),
        ({"method": {"name": "importance", "reduced": MANUAL}}, {}, "stand-in"),
    ],
)
def test_what_cannot_work_is_refused(changes, options, words):
    with pytest.raises(JobError, match=words):
        tailcast.run(manual_job(max_calls=5) | changes, **options)


def warnings_of(model, slip=lambda value: value):
    """Of an import of 20 ordinary runs and two far ones. The slip is in row 5."""
    x, y = np.r_[np.random.default_rng(0).normal(size=(20, 2)), [[5, 0], [0, -5]]].T
    values = model(x, y)
    values[3] = slip(values[3])
    asked = manual_job(inputs={"x": NORMAL, "y": NORMAL})
    return tailcast.import_runs(asked, {"x": x, "y": y, "stress": values}, slots=0)["warnings"]


@pytest.mark.quick
@pytest.mark.parametrize("slip", [lambda y: y / 10, lambda y: 1000 * y, lambda y: y + 9])
def test_a_mistyped_value_is_named(slip):
    [warning] = warnings_of(lambda x, y: 20 * np.exp(0.1 * x - 0.2 * y), slip)
    assert warning.startswith("Row 5 fits the other runs badly") and "--replace" in warning


@pytest.mark.quick
@pytest.mark.parametrize(
    "model",
    [
        lambda x, y: np.minimum(9 - y, 300 * (4 - x)),
        lambda x, y: 10 + y + 20 * (x > 1.3),
        lambda x, y: 10 + x + np.sin(1000 * y),
    ],
    ids=["a scout finds a cliff", "a step", "noise"],
)
def test_true_values_that_fit_badly_are_not_named(model):
    assert not warnings_of(model)


@pytest.mark.quick
def test_a_job_that_asks_for_runs_hints_at_reuse(caplog):
    def is_hinted(asked):
        caplog.clear()
        with pytest.raises(CallsNeeded):
            tailcast.run(asked, slots=0)
        return "--reuse" in caplog.text

    assert not is_hinted(manual_job(above(2.5), "auto"))
    in_rounds(manual_job(above(2.5), "auto"))
    assert is_hinted(manual_job(above(2.7), "auto") | {"seed": 77})
