"""Jobs that learn from stored calls: another job's on request, and their own after an upgrade."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from by_hand import command
from support import (
    NORMAL,
    ROOT,
    SEED,
    answer,
    assert_intervals,
    assert_near,
    below,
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
from tailcast.estimators.core import protocol
from tailcast.estimators.core.protocol import Stream

REUSE = {"name": "auto", "reuse": True}
INPUTS = {"t": 4.0, "x": NORMAL, "y": NORMAL, "z": NORMAL}
PLANE = "t - (x + y + z) / 3**0.5"


def asked(margin=PLANE, method="auto", threshold=0, seed=SEED, **inputs):
    write("model.py", f"def f(t, x, y, z):\n    return {margin}\n")
    return job({"python": "model.py:f"}, below(threshold), method, INPUTS | inputs, seed)


def paid(job):
    return run(job, store="store")


@pytest.mark.parametrize(
    ("change", "beta"),
    [
        ({"threshold": 0.3}, 3.7),
        ({"t": 3.93}, 3.93),
        ({"t": 4}, 4),
        ({"x": NORMAL | {"mean": 0.6}}, 4 - 0.6 / 3**0.5),
    ],
    ids=["threshold", "constant", "whole constant", "distribution"],
)
def test_a_nearby_question_learns_from_the_first_and_resumes_to_the_same_bits(change, beta):
    first, second = paid(asked()), paid(asked(method=REUSE, **change))
    assert_near(second, stats.norm.sf(beta))
    assert second.calls == second.new_calls <= first.calls / 2
    assert second.diagnostics["reused_calls"] == first.calls
    assert second.diagnostics["calls_by_stage"]["audit"] >= 8
    paid(asked(threshold=1, seed=SEED + 1))  # more calls, which it must not take up
    again = paid(asked(method=REUSE, **change))
    assert answer(again) == answer(second) and again.new_calls == 0


def test_a_constant_between_two_earlier_ones_is_cheap_though_the_output_bends_along_it():
    margin = "t**2 / 4 - x"
    first, _, between = (paid(asked(margin, REUSE, t=t)) for t in (3.0, 4.6, 3.8))
    assert_near(between, stats.norm.sf(3.8**2 / 4))
    assert between.calls < first.calls


def test_a_mode_that_the_first_question_never_met_is_found():
    margin = "min(4 - x, 300 * (t - y))"
    results = []
    for seed in range(SEED, SEED + 20):
        run(asked(margin, seed=seed, t=7.0), store=f"store{seed}")
        results.append(run(asked(margin, REUSE, seed=seed, t=3.7), store=f"store{seed}"))
    truth = 1 - stats.norm.cdf(4) * stats.norm.cdf(3.7)
    assert_intervals(results, truth, 0.1, audited=True)


def test_a_job_that_could_have_reused_says_so_once_and_only_if_it_pays(capfd, caplog):
    assert not paid(asked()).warnings
    second = paid(asked(threshold=0.3))
    assert warned(second, "could have saved calls") and not warned(second, "To pay for fewer")
    assert warned(second, "method.reuse = true") and "reused_calls" not in second.diagnostics
    assert not paid(asked(threshold=0.3)).warnings
    assert not paid(asked()).warnings
    caplog.clear()
    command("run", write_job(asked(threshold=0.6)), "--slots", 0, "--store", "store")
    assert (caplog.text + capfd.readouterr().out).count("--reuse") == 1


def test_a_job_that_found_most_of_its_calls_in_the_store_gives_no_hint(caplog):
    def mean(calls, kind):
        return asked("t + 2**x * y * z") | {
            "quantity": {"kind": kind},
            "stop": {"max_calls": calls},
        }

    paid(mean(40, "mean"))
    second = paid(mean(44, "variance"))
    assert 0 < second.new_calls < 10
    assert "reuse" not in caplog.text + " ".join(second.warnings)


def test_a_function_without_a_version_is_told_why_nothing_is_reused():
    result = paid(job(lambda x: 3 - x, method=REUSE))
    assert warned(result, "model.version") and result.diagnostics["reused_calls"] == 0


def test_the_cases_of_a_campaign_learn_in_a_fixed_order():
    write_job(asked(method=REUSE))
    values = [4.1, 3.7, 3.9, 3.8, 4, 3.95]
    write("cases.csv", "inputs.t\n" + "\n".join(map(str, values)))

    def cases(store, slots):
        done = cli(
            "campaign", "job.json", "cases.csv", "--json", "--store", store, "--slots", slots
        )
        return [(row["estimate"], row["calls"]) for row in json.loads(done.stdout)["cases"]]

    estimates, calls = zip(*(found := cases("one", 0)), strict=True)
    assert found == cases("other", 0) and max(calls[2:]) <= 0.6 * calls[0]
    assert np.array(estimates) == pytest.approx(stats.norm.sf(values), rel=0.39)  # 3.9 errors


def test_a_server_reuses_calls_for_a_curve():
    asked()
    write("models/plane/model.py", Path("model.py").read_text())
    write("models/plane/job.toml", '[model]\npython = "model.py:f"\n')
    first = asked() | {"model": {"name": "plane"}}
    curve = first | {"method": REUSE, "vary": {"key": "quantity.threshold", "values": [0.2, 0.5]}}
    with server("--models", "models", "--slots", 1) as api:
        first, curve = (finished(api, submit(api, one))["result"] for one in (first, curve))
    assert curve["diagnostics"]["reused_calls"] == first["calls"] > curve["calls"]
    found = [row["estimate"] for row in curve["curve"]]
    assert found == pytest.approx(stats.norm.sf([3.8, 3.5]), rel=0.39)


def test_an_extended_job_is_not_told_of_its_own_calls():
    asked()
    write("models/plane/model.py", Path("model.py").read_text())
    write("models/plane/job.toml", '[model]\npython = "model.py:f"\n')
    with server("--models", "models", "--slots", 0, "--store", "store") as api:
        location = submit(api, asked() | {"model": {"name": "plane"}})
        for target in (0.08, 0.06):
            finished(api, location)
            api.post(f"{location}/extend", json={"rel_error": target}).raise_for_status()
        assert (before := finished(api, location)["result"])["warnings"] == []
        elsewhere()  # so that the job's own process makes a dry run
        api.post(f"{location}/extend", json={"rel_error": 0.06}).raise_for_status()
        after = finished(api, location)["result"]
    assert (after["estimate"], after["warnings"]) == (before["estimate"], [])


def elsewhere():
    with closing(sqlite3.connect("store/tailcast.db")) as connection, connection:
        connection.execute("""UPDATE runs SET versions = '{"tailcast": "0.1.0"}'""")


def test_a_job_whose_replay_holds_after_an_upgrade_pays_nothing():
    first = paid(asked())
    elsewhere()
    again = paid(asked())
    assert answer(again) == answer(first) and again.new_calls == 0


def test_a_job_that_leaves_its_path_learns_from_its_own_calls(monkeypatch):
    first = paid(asked())
    elsewhere()
    stream = protocol.UQProblem.stream  # other arithmetic is as good as other random numbers

    def shifted(problem, *place):
        return stream(problem, *place, *[1] * (place[0] == Stream.SURROGATE and place[1] > 0))

    monkeypatch.setattr(protocol.UQProblem, "stream", shifted)
    second = paid(asked())
    assert warned(second, f"learns from those {first.calls} stored calls")
    assert second.new_calls <= first.calls / 2
    assert_near(second, stats.norm.sf(4))
    again = paid(asked())
    assert answer(again) == answer(second) and again.new_calls == 0


def test_a_job_that_the_first_release_stored_learns_from_its_calls():
    folder = ROOT / "tests/stores/learned"
    with closing(sqlite3.connect("old.db")) as connection:
        connection.executescript((folder / "0001.sql").read_text())
        [(calls,)] = connection.execute("SELECT count(*) FROM calls")
    result = run(folder / "job.toml", store="old.db")
    assert warned(result, f"learns from those {calls} stored calls")
    assert result.new_calls <= calls / 2
    assert_near(result, 1 - stats.norm.cdf(4) * stats.norm.cdf(4.2))
