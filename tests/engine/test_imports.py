"""Runs that were made elsewhere: how their table is read, and how they are checked."""

import json
from contextlib import closing
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import tailcast
from by_hand import INPUTS, as_csv, command, manual_job, stress
from support import MEAN, NORMAL, SEED, job, lines, run, warned, write, write_job
from tailcast import JobError
from tailcast.engine.engine import Engine
from tailcast.job.tables.rounding import rounding_of
from tailcast.store.database import Database
from tailcast.store.imports import known_points

ASKED = job({"python": stress, "version": "1"}, MEAN, "mc", INPUTS, max_calls=10)
TABLE = "load,depth,stress\n10.5,5.25,1.125\n11.5,4.75,1.5\n9.25,5.5,0.875\n"
RUNS = [([10.5, 5.25, 3], 1.125), ([11.5, 4.75, 3], 1.5), ([9.25, 5.5, 3], 0.875)]


def imports(runs, asked=ASKED, **options):
    runs = write("runs.csv", runs) if isinstance(runs, str) else runs
    return tailcast.import_runs(asked, runs, **{"slots": 0} | options)


def stored(asked=ASKED, store=None):
    with Engine(store, 0) as engine:
        points, _ = known_points(engine.database, engine.plan(asked, Path()).fingerprint)
    return [
        (np.frombuffer(one.inputs).tolist(), next(iter(one.outcome.outputs.values()), None))
        for one in points
    ]


def study(count=60, seed=SEED):
    random = np.random.default_rng(seed)
    load, depth = random.uniform(5, 20, count), random.uniform(4.3, 5.7, count)
    return {"load": load, "depth": depth, "stress": stress(load, depth, 3)}


def rounded(columns, digits):
    rows = zip(*columns.values(), strict=True)
    return as_csv(
        [dict(zip(columns, (f"{x:.{digits}g}" for x in row), strict=True)) for row in rows]
    )


@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        TABLE.replace(",", ";").replace(".", ","),
        TABLE.replace(",", "\t"),
        "\ufeffStudy of May\n\n" + TABLE.replace("load", "Load [kN]").replace("\n", "\r\n"),
        TABLE.replace("stress\n", "stress\n(kN),(mm),(MPa)\n"),
        TABLE.replace("\n11.5", "\nload,depth,stress\n11.5"),
    ],
)
def test_tables_as_people_save_them(text):
    assert imports(text, manual_job()) == {"imported": 3, "pending": 0, "warnings": []}
    assert stored(manual_job()) == RUNS


def test_a_workbook():
    book = openpyxl.Workbook()
    for sheet in (book.active, book.create_sheet("May")):
        for row in [["stress", "load", "depth"], *([y, *x[:2]] for x, y in RUNS)]:
            sheet.append(row)
    book.save("runs.xlsx")
    with pytest.raises(JobError, match="--sheet"):
        imports(Path("runs.xlsx"), manual_job())
    imports(Path("runs.xlsx"), manual_job(), sheet="May")
    assert stored(manual_job()) == RUNS


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (TABLE.replace("depth", "depht"), "no column 'depth'.*'depht'"),
        (TABLE.replace("stress", "strain"), "no column 'stress'"),
        (TABLE.replace("load", "load (N)"), "is in N, and the job's is in kN"),
        (TABLE.replace("11.5", ""), "row 3 has no 'load'"),
        (TABLE.replace("11.5", "11,5"), "row 3 has more cells"),
        (TABLE.replace("0.875", "0.8 MPa"), "'stress'.*row 4 is no number"),
        (TABLE.replace("11.5", '"11.5'), "quote"),
        (TABLE.replace("depth", "load"), "two columns 'load'"),
        (TABLE + "10.5,5.25,7\n", "rows 2 and 5 have the same inputs"),
        (TABLE.partition("\n")[2], "no row of headings"),
        ("load,depth,stress\n", "it has no runs"),
        ("", "no row of headings"),
        ("R,S,sf\n1,2,3\n", "name none of load, depth"),
    ],
)
def test_a_faulty_table_is_refused_whole(text, words):
    with pytest.raises(JobError, match=f"Nothing was imported.*{words}"):
        imports(text, manual_job())
    assert stored(manual_job()) == []


@pytest.mark.parametrize(
    ("text", "count", "words"),
    [
        (TABLE + "10.5,5.25,1.125\n", 3, "repeat earlier rows: row 5"),
        (
            TABLE.replace("stress\n", "stress\nkN,-,MPa\n"),
            3,
            "Row 2 was read as the columns' units",
        ),
        (TABLE + "12,5,\n", 3, "output is empty: row 5"),
        (TABLE + "12,5,#N/A\n", 4, "no value: row 5"),
        (TABLE.replace("\n", ",note\n"), 3, "no such input or output: 'note'"),
        ("load,depth,span,stress\n10,5,4,1.6\n", 1, "span is not the job's 3 in row 2"),
        ("load,depth,stress\n10500,5,1.6\n", 1, "load is near 1.05e+04"),
        (
            "run,load,depth,stress\n1,9,5,1.1\n2,8,4,1.5\n3,7,6,0.7\nMean,8,5,1.1\n",
            3,
            "summaries of the column: row 5",
        ),
    ],
)
def test_no_row_is_lost_or_gained_in_silence(text, count, words):
    done = imports(text, manual_job())
    assert done["imported"] == len(stored(manual_job())) == count
    assert any(words in warning for warning in done["warnings"]), done


def test_a_derived_input_that_the_table_lacks_is_worked_out():
    asked = manual_job(inputs={"x": NORMAL, "twice": {"formula": "2 * x"}})
    imports("x,stress\n0.25,1\n", asked)
    assert stored(asked) == [([0.25, 0.5], 1)]


def test_a_choice_in_another_case_is_found_unless_that_is_one_of_its_own():
    asked = manual_job(inputs={"lid": {"dist": "choice", "values": ["true", "m", "M"]}})
    imports("lid,stress\nTRUE,1\nM,2\n", asked)
    assert stored(asked) == [([0], 1), ([2], 2)]


def test_the_rounding_of_a_column_is_told_by_its_digits():
    def rounding(*values):
        return pytest.approx(rounding_of(np.array(values)), rel=1e-3)

    assert rounding(2.617, 2.5, 0, 11.031, 7.004) == [5e-4, 5e-4, 5e-4, 5e-4, 5e-4]
    assert rounding(2.61e11, 2e11, 9.87e10) == [5e8, 5e8, 5e7]


def test_a_file_of_calls_imports_as_it_is_and_only_once(store, capfd):
    write(
        "model.py",
        "def f(x, wave, n):\n"
        "    print(x, file=open('calls', 'a'))\n"
        "    assert x[0] < 1\n"
        "    return {'sway': x[: 1 + int(x[1] > 0)], 'n': n, 'seconds': len(wave) / 7}\n",
    )
    inputs = {
        "x": NORMAL | {"size": 2},
        "wave": {"dist": "choice", "values": ["-a", "b,c"]},
        "n": 2,
    }
    quantity = MEAN | {"of": "max(sway) + seconds"}
    path = write_job(job({"python": "model.py:f"}, quantity, "mc", inputs, max_calls=40))
    command("run", path, "--calls", "calls.csv", "--slots", 0, "--store", "first")
    first = run(path, store="first")
    assert first.failed_calls
    assert imports(Path("calls.csv"), path, store="first")["imported"] == 0
    assert imports(Path("calls.csv"), path, store=store)["imported"] == 40
    assert imports(Path("calls.csv"), path, store=store)["imported"] == 0
    again = run(path, store=store)
    assert (again.estimate, again.failed_calls) == (first.estimate, first.failed_calls)
    assert len(lines("calls")) == 40 + 6

    run(json.loads(path.read_text()) | {"stop": {"max_calls": 45}}, store=store)
    capfd.readouterr()
    command("store", "info", "--json", "--store", store)
    [model] = json.loads(capfd.readouterr().out)["models"]
    assert (model["calls"], model["imported_calls"]) == (45 + 6, 40)  # with those of the check
    command("store", "prune", model["id"], "--imported", "--store", store)
    command("store", "check", "--store", store)
    assert "holds 11 calls" in capfd.readouterr().out


@pytest.mark.parametrize("digits", [17, 6, 4])
def test_true_runs_pass_however_they_were_rounded(digits):
    assert imports(rounded(study(), digits)) == {"imported": 60, "pending": 0, "warnings": []}


def test_rounded_inputs_beside_exact_outputs_pass():
    runs = study()
    done = imports(runs | {name: runs[name].round(1) for name in ("load", "depth")})
    assert (done["imported"], "would have passed" in done["warnings"][0]) == (60, True)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda runs: {"stress": 1000 * runs["stress"]},
        lambda runs: {"depth": runs["depth"] / 25.4},
        lambda runs: {"stress": 1.01 * runs["stress"]},
        lambda runs: {"load": runs["depth"], "depth": runs["load"]},
        lambda runs: {"stress": np.roll(runs["stress"], 1)},
        lambda runs: {"stress": runs["stress"] * np.where(np.arange(60) > 45, 1.01, 1)},
        lambda runs: {"stress": runs["stress"] * np.where(np.arange(60) % 20 == 7, 1.2, 1)},
    ],
    ids=["units", "input's units", "version", "swapped", "shifted", "two studies", "three rows"],
)
def test_wrong_runs_are_refused_and_nothing_is_stored(spoil):
    with pytest.raises(JobError, match="do not come from this model: row"):
        imports(rounded(study() | spoil(study()), 5))
    assert stored() == []


@pytest.mark.quick
@pytest.mark.parametrize("digits", [17, 4])
def test_the_calls_of_a_refused_import_are_told_and_never_paid_for_again(digits, store):
    calls = []

    def counted(load, depth, span):
        calls.append((load, depth))
        return stress(load, depth, span)

    asked = ASKED | {"model": {"python": counted, "version": "1"}}
    wrong = rounded(study() | {"stress": 1.05 * study()["stress"]}, digits)
    with pytest.raises(JobError, match="do not come from this model") as refusal:
        imports(wrong, asked, store=store)
    assert f"made {(paid := len(calls))} call(s). They are stored" in str(refusal.value)
    with pytest.raises(JobError, match="do not come from this model"):
        imports(wrong, asked, store=store)
    assert len(calls) == paid
    # Its inputs are rounded as before, so its values differ a little from those of the kept calls.
    assert imports(rounded(study(), digits), asked, store=store)["imported"] == 60
    assert not set(calls[:paid]) & set(calls[paid:])


def test_round_levels_are_not_taken_for_rounding():
    load, depth = (x.ravel() for x in np.meshgrid([10.0, 20.0], [4.0, 5.0, 6.0]))
    with pytest.raises(JobError, match="do not come from this model"):
        imports({"load": load, "depth": depth, "stress": 1.03 * stress(load, depth, 3)})


def test_a_seed_is_never_taken_for_a_rounded_number():
    def noisy(x, seed):
        return x + np.random.default_rng(seed).standard_normal()

    asked = job(
        {"python": noisy, "version": "1"}, MEAN, "mc", {"x": NORMAL, "seed": {"dist": "seed"}}
    )
    runs = {"x": [0.125, 0.375], "seed": [123456780, 987654320]}
    values = np.array([*map(noisy, *runs.values())])
    with pytest.raises(JobError, match="do not come from this model"):
        imports(runs | {"y": values + 0.1}, asked)
    assert imports(runs | {"y": values}, asked)["imported"] == 2


def test_a_noisy_simulator_is_allowed_its_noise_and_no_more():
    random = np.random.default_rng(SEED)

    def noisy(load, depth, span):
        return stress(load, depth, span) + 0.01 * random.standard_normal()

    asked = ASKED | {"model": {"python": noisy, "version": "1"}}
    with pytest.raises(JobError, match="factor of 1,000"):
        imports(study() | {"stress": 1000 * study()["stress"]}, asked)
    assert "two values at the same inputs" in imports(study(), asked)["warnings"][0]


def test_a_row_that_contradicts_a_stored_call_is_refused_even_without_checks():
    calls = run(ASKED, store=None).evaluations()
    runs = {"load": calls["load"], "depth": calls["depth"], "output": 2 * calls["output"]}
    with pytest.raises(JobError, match="but the model gave"):
        imports(runs, checks=0, replace=True)
    assert "No run was made again" in imports(study(), checks=0)["warnings"][0]


@pytest.mark.parametrize(("model", "words"), [("load", "free"), (stress, "model.version")])
def test_a_model_whose_calls_are_not_stored_is_refused(model, words):
    with pytest.raises(JobError, match=words):
        imports(TABLE, job(model, MEAN, "mc", INPUTS))
    with pytest.raises(JobError, match="there is none"), closing(Database(must_exist=True)):
        pass


def test_jobs_warn_of_unchecked_runs_until_they_are_checked(store):
    def is_warned(asked):
        return warned(run(asked, store=store), "never checked")

    learning = ASKED | {"method": {"reuse": True}}
    first = run(ASKED, store="elsewhere")
    own = write("own.csv", "".join(first._origin().csv()))
    imports(own, store=store, checks=0)
    assert is_warned(ASKED) and is_warned(learning)
    assert imports(own, store=store)["imported"] == 0
    assert not is_warned(ASKED) and not is_warned(learning)

    wrong = study(12) | {"stress": 2 * study(12)["stress"]}  # more than the check makes again
    imports(wrong, store=store, checks=0)
    with pytest.raises(JobError, match="do not come from this model"):
        imports(wrong, store=store)
    assert is_warned(learning | {"seed": SEED + 1}) and not is_warned(ASKED)
