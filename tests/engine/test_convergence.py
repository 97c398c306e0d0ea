"""An answer that is short of its target says so first, and no sentence contradicts its figures."""

import csv
import json
import re
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from support import (
    MEAN,
    NORMAL,
    ROOT,
    above,
    cli,
    finished,
    job,
    run,
    server,
    submit,
    warned,
    write,
    write_job,
)
from tailcast.cli.check import show_check
from tailcast.job.files import read_job
from tailcast.job.plan import make_plan
from tailcast.store.database import Database
from tailcast.store.jobs import Jobs

TEN = {f"x{n}": NORMAL for n in range(10)}
LEARNING = job(
    "4.5 - x0 - 0.3 * x1 * x2 + 0.2 * x3^2", None, {"name": "auto", "expensive": True}, TEN
)


@pytest.mark.parametrize(
    ("asked", "converged"),
    [
        (job("x", above(2), "mc", rel_error=0.1), True),
        (job("x", above(2), "mc", max_calls=10_000), True),
        (job("x", above(2), "form"), True),
        (job("x", above(2), "mc", rel_error=0.01, max_calls=10_000), False),
        (job("x", above(6), "mc", max_calls=10_000), False),
        (job("x", MEAN, "mc", max_calls=2), False),
        (job("x", above(2), "form", max_calls=1), False),
    ],
)
def test_converged(asked, converged):
    result = run(asked)
    assert result.converged is converged
    assert ("Not converged" in result._repr_html_()[:120]) is not converged


@pytest.mark.parametrize("calls", [12, 20, 30])
def test_a_budget_that_ends_while_auto_learns_gives_no_absurd_figure(calls):
    done = cli("run", write_job(LEARNING | {"stop": {"rel_error": 0.1, "max_calls": calls}}))
    assert done.stdout.startswith("Not converged.")
    assert not re.search(r"1 in \d|\d{3}%\)|should take", done.stdout)


def test_a_forecast_is_given_only_where_it_means_something():
    def said(rel_error):
        return run(job("x", above(1), "mc", rel_error=rel_error, max_calls=5000)).warnings[0]

    told = r"ran out of calls before .* about ([\d,]+) calls in all. To go on, raise stop.max_calls"
    needed = re.search(told, said(0.01))[1]
    assert int(needed.replace(",", "")) == pytest.approx(0.8413 / 0.1587 / 0.01**2, rel=0.2)
    assert "out of reach" in said(1e-9)


@pytest.mark.parametrize("method", ["form", "mc"])
def test_the_sentence_on_failed_calls_agrees_with_the_figures(method):
    result = run(
        job("0 * sqrt(2 + x) - 1 - y^2", None, method, {"x": NORMAL, "y": NORMAL}, max_calls=999)
    )
    [said] = [warning for warning in result.warnings if "For example" in warning]
    assert (result.estimate == 1) == (method == "form")
    assert ("count as safe" in said) == (result.estimate < 1) == result.converged


def test_every_door_says_it_before_any_number():
    short = job("x", above(1), "mc", rel_error=0.001, max_calls=500)
    path = write_job(short)
    assert cli("run", path, "--report", "r.html").stdout.startswith("Not converged.")
    assert "</h1><p>Not converged." in Path("r.html").read_text()
    write("cases.csv", "name,stop.rel_error\nshort,0.001\nmet,0.5\n")
    done = cli("campaign", path, "cases.csv")
    table = csv.DictReader(done.stdout.splitlines())
    assert [row["warnings"].startswith("Not converged") for row in table] == [True, False]
    assert "Not converged: 1 case" in done.stderr
    with server("--slots", 0, "--store", "served") as api:
        document = finished(api, location := submit(api, short))
        assert (document["state"], document["result"]["converged"]) == ("done", False)
        assert api.get(f"{location}/summary").json()["answer"].startswith("Not converged.")
        there = "--server", api.base_url
        assert "is not converged." in cli("status", document["id"], *there).stdout
        assert "not converged" in cli("jobs", *there).stdout


def test_results_of_the_first_release_gain_the_verdict():
    with closing(sqlite3.connect("old.db")) as connection:
        connection.executescript((ROOT / "tests/stores/programs/0001.sql").read_text())
    names = json.loads((ROOT / "tests/stores/programs/jobs.json").read_text())
    with closing(Database("old.db")) as database:
        verdicts = {one.name: one.result["converged"] for one in Jobs(database).newest()}
    assert verdicts == {name: name != "digits only" for name in names}


def test_a_relative_error_in_percent_is_told():
    assert warned(run(job("2 - x", rel_error=10)), "For 10%, write 0.1.")


def test_the_only_output_of_a_function_is_called_by_its_name(capsys):
    write("model.py", "def f(x): return {'sway': x}")
    path = write_job(job({"python": "model.py:f"}, above(1), "mc", max_calls=20))
    result = run(path, store="store")
    result.report("report.html")
    assert "that sway &gt; 1" in result._repr_html_()
    assert "that sway &gt; 1" in Path("report.html").read_text()
    show_check(make_plan(read_job(path), Path(), guarded=False), path, {}, full=False)
    assert "and sway is 0, so the event" in capsys.readouterr().out
