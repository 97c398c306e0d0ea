"""A result as a table, and the columns that it adds to a campaign's."""

import json
from pathlib import Path

import pytest

from by_hand import command, rows_of
from support import MEAN, NORMAL, job, write, write_job
from tailcast import JobError
from tailcast.engine.views.tables import further_columns, result_csv

TWO = {"x": NORMAL, "y": NORMAL}


def table_and_result(quantity, capfd):
    path = write_job(job("a = x + 2 * y\nb = x", quantity, "mc", TWO, max_calls=2000))
    command("run", path, "--json", "--table", "table.csv")
    return rows_of(Path("table.csv").read_text()), json.loads(capfd.readouterr().out)


def test_a_summary_has_a_row_for_each_output(capfd):
    (a, b), result = table_and_result({"kind": "summary"}, capfd)
    assert (a["output"], b["output"]) == ("a", "b")
    described = result["summary"]["a"]
    assert [float(a["mean_low"]), float(a["mean_high"])] == described["mean_interval"]
    assert float(a["p95"]) == described["percentiles"]["95"]["estimate"]
    assert float(a["y.total"]) == described["sensitivity"]["y"]["total"]


def test_indices_and_criteria_have_a_row_each(capfd):
    rows, result = table_and_result({"kind": "sensitivity", "of": "a"}, capfd)
    assert {row["input"]: float(row["first"]) for row in rows} == {
        name: index["first"] for name, index in result["sensitivity"].items()
    }
    limits = {"kind": "probability", "fails_if": {"=one": "a > 2", "two": "b > 1"}}
    rows, result = table_and_result(limits, capfd)
    assert [row["criterion"] for row in rows] == ["'=one", "two", "(any)"]
    total = [float(rows[2][name]) for name in ("estimate", "low", "high")]
    assert total == [result["estimate"], *result["interval"]]
    assert float(rows[1]["high"]) == result["criteria"]["two"]["interval"][1]


def test_a_curve_and_a_solution():
    point = {"value": 8.0, "estimate": 0.1, "std_error": 0.01, "interval": [0.08, 0.12]}
    curve = {"converged": False, "curve": [point, point | {"value": 9.5, "interval": None}]}
    assert result_csv(curve).splitlines() == [
        "value,estimate,std_error,low,high,converged",
        "8.0,0.1,0.01,0.08,0.12,false",
        "9.5,0.1,0.01,,,false",
    ]
    assert further_columns(curve)["high at 8"] == 0.12
    solved = {"solution": {"value": 3, "interval": ["-inf", 4]}}
    assert further_columns(solved) == {"solution": 3, "solution_low": "-inf", "solution_high": 4}
    assert result_csv(solved).splitlines()[1].startswith("3,-inf,4,")


@pytest.mark.quick
def test_diagnostics_and_an_unmet_target_have_columns_after_the_usual_ones():
    fit, tail = {"median": 2, "dispersion": 0.3}, [{"value": 5, "probability": 0.1}] * 2
    found = {"fragility": fit, "reused_calls": 7, "tail_curve": tail}
    unmet = {"solution": {"value": None, "interval": None}, "warnings": ["The nearest is at 4."]}
    [row] = rows_of(result_csv({"calls": 9, "diagnostics": found} | unmet))
    assert [*row][7:9] == ["calls", "converged"]
    assert (row["fragility_median"], row["reused_calls"], row["solved"]) == ("2", "7", "false")
    assert (row["tail_probability[1]"], row["warnings"]) == ("0.1", "The nearest is at 4.")


@pytest.mark.quick
def test_a_campaign_has_columns_for_criteria_and_fragility(capfd):
    limits = {"kind": "probability", "fails_if": {"one": "a > 2"}}
    asked = job("a = t * exp(x)", limits, "mc", {"t": 1, "x": NORMAL}, max_calls=30_000)
    path = write_job(asked | {"vary": {"key": "inputs.t", "values": [1, 2, 4]}})
    command("campaign", path, write("cases.csv", "inputs.x.mean\n0\n"), "--slots", 0)
    [row] = rows_of(capfd.readouterr().out)
    assert float(row["fragility_median"]) == pytest.approx(2, rel=0.1)
    assert "one.estimate" in row


def test_a_campaign_of_summaries_gains_columns_and_one_of_means_none(capfd):
    def header(quantity):
        path = write_job(job("a = x", quantity, "mc", max_calls=100))
        command("campaign", path, write("cases.csv", "inputs.x.mean\n1\n5\n"))
        return rows_of(capfd.readouterr().out)

    assert (
        ",".join(header(MEAN)[0])
        == "inputs.x.mean,state,estimate,std_error,low,high,calls,warnings"
    )
    for row in header({"kind": "summary"}):
        assert row["a.mean"] == row["estimate"]
        assert float(row["a.p5"]) < float(row["inputs.x.mean"]) < float(row["a.p95"])


def test_two_options_cannot_write_one_file_and_reuse_sets_its_key():
    path = write_job(job("x", method="mc", max_calls=9))
    with pytest.raises(JobError, match="--calls writes"):
        command("run", path, "--calls", "a.csv", "--table", "a.csv")
    with pytest.raises(JobError, match=r"method\.reuse: it is an option of auto, and not of mc"):
        command("run", path, "--reuse")
