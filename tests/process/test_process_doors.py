"""What users write and see: the job's errors, `check`, REST, campaigns and the dashboard."""

import csv
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import expect

from browsing import card, chromium, drawn, press, trace, visit
from support import NORMAL, ROOT, cli, finished, job, run, server, submit, write, write_job
from tailcast import JobError, JobFailed
from tailcast.cli.check import show_check
from tailcast.job.changes import with_key
from tailcast.job.files import read_job
from tailcast.job.plan import make_plan
from walks import PROGRAM, WALK, program_job, walk_job

CRITERIA = {"kind": "probability", "fails_if": {"high": "x > 3"}, "steps": 5}


@pytest.mark.parametrize(
    ("make", "key", "value", "blamed", "advice"),
    [
        (walk_job, "quantity.steps", None, "quantity.steps", "must end"),
        (walk_job, "quantity", {"kind": "mean", "steps": 5}, "quantity.kind", "probability"),
        (walk_job, "quantity", CRITERIA, "quantity.fails_if", "one criterion"),
        (walk_job, "quantity.until", "x - 3", "quantity.until", "condition"),
        (walk_job, "method", {"name": "subset"}, "method.name", "use ams or mc"),
        (walk_job, "method", {"name": "mc", "antithetic": True}, "method.antithetic", "remove"),
        (walk_job, "method.score", "x +", "method.score", "column"),
        (walk_job, "inputs.step", 0.1, "inputs.step", "rename"),
        (walk_job, "model.process", "walk.py:step", "model.process", "only its file"),
        (walk_job, "model.process", "missing.py", "model.process", "cannot read"),
        (walk_job, "model.state", ["a"], "model.state", "remove it"),
        (program_job, "model.command", ["sh", "step.sh"], "model.command", "{{seed}}"),
        (program_job, "model.start", ["init", "{{y}}"], "model.start", "not an input"),
        (program_job, "model.state", [], "model.state", "restart.bin"),
        (program_job, "model.state", ["../a"], "model.state", "own folder"),
        (program_job, "method.score", "xx", "method.score", "did you mean 'x'"),
        (program_job, "inputs.seed", NORMAL, "inputs.seed", "rename"),
        (lambda: job("x"), "method.name", "ams", "method.name", "use subset"),
        (lambda: job("x"), "method.p0", 0.2, "method.name", 'name = "subset"'),
        (lambda: job("x"), "method.samples", 500, "method.samples", 'add name = "subset"'),
        (lambda: job("x"), "quantity.steps", 5, "quantity.steps", "for a process"),
    ],
)
def test_a_bad_job_names_its_key_and_the_fix(make, key, value, blamed, advice):
    with pytest.raises(JobError) as caught:
        make_plan(with_key(make(), key, value), Path())
    assert caught.value.key == blamed and advice in str(caught.value)


@pytest.mark.parametrize("option", [{"trajectories": 20}, {"p0": 0.8}, {"score": "2 * x"}])
@pytest.mark.parametrize("name", [{}, {"name": "auto"}])
def test_auto_takes_the_options_of_ams(name, option):
    unnamed, named = (
        make_plan(walk_job() | {"method": table | option}, Path())
        for table in (name, {"name": "ams"})
    )
    assert unnamed.method == named.method


@pytest.mark.parametrize(
    ("old", "new", "advice"),
    [
        ("    return state", "    pass", "return the state"),
        ("def observe", "def look", "no function 'observe'"),
        ("up=0.3", "up", "the job has no [inputs]"),
        ('{"x": state["x"]}', '{"x": state["x"], "y": 0}', 'of = "x"'),
        ('{"x": state["x"]}', '{"x": "high"}', "let it be a number"),
        ("bytes(0)", "lambda: 0", "cannot be copied"),
    ],
)
def test_a_bad_process_is_told_what_to_change(old, new, advice):
    asked = walk_job()
    write("walk.py", WALK.format(more="", padding=0).replace(old, new))
    with pytest.raises((JobError, JobFailed)) as caught:
        run(asked)
    assert advice in str(caught.value)


def checked(capsys, asked, folder=Path()):
    show_check(make_plan(asked, folder), Path("job.toml"), {}, full=False)
    return " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize("name", ["queue", pytest.param("tipping", marks=pytest.mark.needs("awk"))])
def test_the_examples_pass_their_check(capsys, name):
    folder = ROOT / "examples" / name
    said = checked(capsys, read_job(folder / "job.toml"), folder)
    assert "alike under the same seed" in said and "differently under another" in said
    assert "Warning" not in said


def test_check_finds_a_restart_file_that_carries_its_generator(capsys):
    own = "s=$(($(cat seed.txt) * 16807 % 2147483647)); echo $s > seed.txt\n"
    asked = program_job(own + PROGRAM.replace("$1", "s"))
    asked["model"]["start"] = ["sh", "-c", "echo 0 > state.txt; echo {{seed}} > seed.txt"]
    asked["model"]["state"].append("seed.txt")
    assert "carries its own random generator" in checked(capsys, asked)


def test_check_finds_randomness_from_elsewhere_and_a_score_that_points_away(capsys):
    asked = walk_job(20, more='state["x"] += time.time() % 1', method={"score": "-x"})
    said = checked(capsys, asked)
    assert "goes another way under the same seed" in said and "method.score's sign" in said


def test_a_campaign_varies_the_inputs_and_the_horizon():
    write("cases.csv", "name,inputs.up,quantity.steps,method.score\na,0.2,5,x\nb,0.6,10,2 * x\n")
    asked = write_job(walk_job() | {"inputs": {"up": 0.5}})
    done = cli("campaign", asked, "cases.csv", "--slots", 0)
    low, high = csv.DictReader(done.stdout.splitlines())
    assert low["state"] == high["state"] == "done"
    assert float(low["high"]) < 0.1 < float(high["low"])


@pytest.mark.needs("chromium")
def test_a_registered_process_runs_by_rest_and_from_the_form():
    shutil.copytree(ROOT / "examples/queue", "models/queue")
    with server("--models", "models", "--slots", 0) as api, chromium() as browser:
        refused = api.post("/v1/jobs", json=walk_job())
        assert (refused.status_code, refused.json()["key"]) == (422, "model.process")
        asked = read_job(Path("models/queue/job.toml"))["quantity"] | {"threshold": 4}
        changes = {"quantity": asked, "method": {"trajectories": 10, "score": "first + second"}}
        location = submit(api, {"model": {"name": "queue"}, "stop": {"rel_error": 0.5}, **changes})
        result = finished(api, location)["result"]
        assert result["method"] == "ams" and result["converged"]
        assert api.get(f"{location}/evaluations.csv").text.startswith("arrival,service,")
        assert "before first + second == 0" in api.get(f"{location}/report.html").text
        with visit(browser, f"{api.base_url}".rstrip("/") + f"/#/jobs/{location[-12:]}") as page:
            levels = trace(drawn(page, "Levels"), "Levels")
            assert levels["y"] == [one["probability"] for one in result["diagnostics"]["levels"]]
            assert trace(drawn(page, "Paths to the event"), "Path 1")["y"][-1] == 4
            page.get_by_role("link", name="Copy as new").click()
            expect(page.get_by_label("Before")).to_have_value("first + second == 0")
            page.get_by_label("Within steps").fill("30")
            press(page, "Run the job")
            expect(page.locator(".sentence")).to_contain_text("within 30 steps and before")
            expect(card(page, "Levels")).to_be_visible()
