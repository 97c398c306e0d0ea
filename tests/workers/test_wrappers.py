"""Users' existing wrappers: Dakota drivers, and the real `umbridge` package's server."""

import http.client
import http.server
import itertools
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing, contextmanager
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest

from support import (
    MEAN,
    NORMAL,
    answer,
    below,
    cli,
    free_port,
    job,
    lines,
    listens,
    run,
    started,
    wait_for,
    write,
    write_job,
)
from tailcast import JobError, JobFailed
from tailcast_workers import umbridge, umbridge_queue
from tailcast_workers.outcome import Unusable, never

INPUTS = {"r": NORMAL | {"mean": 2}, "s": NORMAL, "n": 3}
AWK_DRIVER = """#!/bin/sh
awk '$2 == "r" {r = $1} $2 == "s" {s = $1} END {printf "%.17e margin\\n", r - s}' "$1" > "$2"
"""


def dakota(results, quantity=MEAN, **more):
    model = {"command": ["sh", "-c", f"printf '{results}' > $2", "driver"], "protocol": "dakota"}
    return run(job(model | more, quantity, "mc", max_calls=2))


def test_a_dakota_driver_gives_what_the_formula_does():
    write("driver.sh", AWK_DRIVER)
    write("results.out", "99 margin\n")  # left from a run of Dakota
    model = {"command": ["driver.sh"], "protocol": "dakota", "files": ["*.out"]}
    driven, plain = (run(job(one, MEAN, "mc", INPUTS, max_calls=30)) for one in (model, "r - s"))
    assert driven.estimate == pytest.approx(plain.estimate, rel=1e-14)
    assert (driven.failed_calls, driven.warnings) == (0, plain.warnings)


@pytest.mark.parametrize("protocol", ["dakota", "dakota-aprepro"])
def test_the_parameters_file(protocol):
    kept = Path("kept").absolute()
    command = ["sh", "-c", f"cp $1 {kept}; echo 1 2 > $2", "driver"]
    model = {"command": command, "protocol": protocol, "outputs": ["mass", "stress"]}
    run(job(model, MEAN | {"of": "stress"}, "mc", {"t": 0.1, "n": 3}, max_calls=1))
    *seen, identity, metadata = [" ".join(line.split()) for line in lines(kept)]
    if protocol == "dakota":
        assert seen == [
            *("2 variables", "1.0000000000000001e-01 t", "3 n"),
            *("2 functions", "1 ASV_1:mass", "1 ASV_2:stress"),
            *("1 derivative_variables", "1 DVV_1:t", "0 analysis_components"),
        ]
        assert (identity.split()[1], metadata) == ("eval_id", "0 metadata")
    else:
        assert seen[:3] == ["{ DAKOTA_VARS = 2 }", "{ t = 1.0000000000000001e-01 }", "{ n = 3 }"]
        assert seen[3:5] == ["{ DAKOTA_FNS = 2 }", "{ ASV_1:mass = 1 }"]
        assert identity.startswith("{ DAKOTA_EVAL_ID = ")


@pytest.mark.parametrize(
    ("results", "outputs", "of", "value"),
    [
        ("1.5D+03", [], None, 1500),
        ("7 f\\n[ 1 2 ]\\n", [], None, 7),
        ("1 a\\r\\n2 b\\r\\n", [], "b", 2),
        ("1\\n2\\n", [], "response_fn_2", 2),
        ("1 b\\n2 a\\n", ["a", "b"], "a", 2),
        ("1 f\\n2 f\\n", ["a", "b"], "a", 1),
        ("7[1 2]", [], None, 7),
        ("1 u[1]\\n2 u[2]\\n[ 3 4 ]", ["a", "b"], "b", 2),
        ("1 u[1]\\n2 u[2]\\n", [], "u_1", 1),
        ("2 u[2]\\n1 u[1]\\n", ["u[1]", "u[2]"], "u_2", 2),
        ('{"functions": {"b": 2.5, "a": 1}, "gradients": {} }', ["a", "b"], "b", 2.5),
    ],
)
def test_results_files(results, outputs, of, value):
    assert dakota(results, MEAN | {"of": of}, outputs=outputs).estimate == value


@pytest.mark.parametrize(
    ("results", "outputs", "words"),
    [
        ("FAIL to converge", [], "FAIL to converge"),
        ("", [], "no number"),
        ("nan f", [], "NaN"),
        ("1 f oops", [], "where a number belongs"),
        ("1 2", ["a"], "model.outputs names 1"),
        ('{"fail": "true"}', [], "says that the call failed"),
        ('{"functions": [1]}', [], "not JSON of the form"),
        ('{"functions": {"f": null} }', [], "where a number belongs"),
        ('{"functions": {"f": 1} }', ["a"], "has f; name those"),
    ],
)
def test_bad_results_files_fail_the_call(results, outputs, words):
    with pytest.raises(JobFailed, match=words):
        dakota(results, outputs=outputs)


JSON_DRIVER = """
import json, sys
asked = json.load(open(sys.argv[1]))
x = {one["label"]: one["value"] for one in asked["variables"]}
assert (x["n"], asked["derivative_variables"], type(asked["eval_id"])) == (3, [1, 2], str)
values = {one["label"]: x["r"] - x["s"] for one in asked["responses"] if one["active_set"] & 1}
json.dump({"functions": values}, open(sys.argv[2], "w"))
"""


@pytest.mark.parametrize(
    ("script", "more"),
    [
        ('helper "$@"', {"files": ["helper"]}),
        ('helper "$@"', {}),
        ('helper "$@"; grep -q ERROR $1 && echo FAIL > $2', {}),
        ("helper $DAKOTA_PARAMETERS_FILE $DAKOTA_RESULTS_FILE", {}),
        ("[ $# = 0 ] && helper {PARAMETERS} {RESULTS}", {}),
        ("PARAMETERS=$1; helper ${PARAMETERS} $2", {}),
        (f'{sys.executable} -S j.py "$@"', {"files": ["j.py"], "protocol": "dakota-json"}),
    ],
)
def test_drivers_run_as_under_dakota(script, more):
    write("helper", AWK_DRIVER).chmod(0o755)
    write("j.py", JSON_DRIVER)
    model = {"command": ["sh", "-c", script, "driver"], "protocol": "dakota"} | more
    driven, plain = (run(job(one, MEAN, "mc", INPUTS, max_calls=2)) for one in (model, "r - s"))
    assert driven.estimate == pytest.approx(plain.estimate, rel=1e-14)


@pytest.mark.parametrize(
    ("script", "words"), [("echo 1 > $2; exit 255", "status 255"), ("exit 3", "status 3")]
)
def test_the_statuses_that_fail_a_drivers_call(script, words):
    with pytest.raises(JobFailed, match=words):
        run(job({"command": ["sh", "-c", script, "-"], "protocol": "dakota"}, max_calls=1))


def test_check_shows_the_parameters_file():
    write("driver.sh", AWK_DRIVER)
    asked = job({"command": ["driver.sh"], "protocol": "dakota"}, inputs=INPUTS)
    shown = cli("check", write_job(asked)).stdout
    assert all(words in shown for words in ("3 variables", "params.in results.out", "= 2"))


UMBRIDGE = """
import functools, os, pathlib, signal, sys, time, umbridge
from aiohttp import web

class Beam(umbridge.Model):
    def get_input_sizes(self, config): return [2, 1]
    def get_output_sizes(self, config): return [1] * config.get("outputs", 1)
    def supports_evaluate(self): return True
    def __call__(self, vectors, config):
        [r, s], [n] = vectors
        print(r, file=open("calls", "a"))
        time.sleep(config.get("sleep", 0))
        if r == config.get("fatal"): os.kill(os.getpid(), signal.SIGKILL)
        while r == config.get("slow") and not pathlib.Path(config["until"]).exists():
            pathlib.Path(config["until"] + ".awaited").touch()
            time.sleep(0.02)
        if s > config.get("raise_above", 99): raise ValueError("no")
        value = float(config["value"]) if "value" in config else r - s
        return [[value], [n]][: config.get("outputs", 1)]

web.run_app = functools.partial(web.run_app, host="127.0.0.1")
while "again" in sys.argv and (child := os.fork()):  # as a supervisor does
    signal.signal(signal.SIGTERM, lambda *_: (os.kill(child, signal.SIGKILL), os._exit(0)))
    os.waitpid(child, 0)
    time.sleep(0.2)
signal.signal(signal.SIGTERM, signal.SIG_DFL)
workers = {} if "again" in sys.argv else {"max_workers": 8}
umbridge.serve_models([Beam("beam"), Beam("other")], int(sys.argv[1]), **workers)
"""


@contextmanager
def umbridge_server(port, folder=".", *words):
    with started(sys.executable, "-c", UMBRIDGE, port, *words, cwd=folder, stderr=-3) as process:
        wait_for(lambda: listens(port))
        yield process


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with umbridge_server(port := free_port(), tmp_path_factory.mktemp("umbridge")):
        yield {"umbridge": f"http://127.0.0.1:{port}", "model": "beam"}


@contextmanager
def gate(name, point=2):
    """The config under which the server computes the point with this r until the block ends."""
    try:
        yield {"slow": point, "until": str(Path(name).absolute())}
    finally:
        write(name, "")


def beam(model, quantity=MEAN, calls=30, inputs=INPUTS):
    return job(model, quantity, "mc", inputs, max_calls=calls)


def test_umbridge_gives_what_a_function_does_and_is_stored(served, client):
    first = run(beam(served), store="store", slots=None, client=client)
    assert answer(first) == answer(run(beam(lambda r, s: r - s)))
    assert run(beam(served), store="store").new_calls == 0
    for change in ({"config": {"sleep": 0}}, {"model": "other"}):
        assert run(beam(served | change), store="store").new_calls == 30


def test_umbridge_outputs_and_failures(served):
    two = served | {"config": {"outputs": 2}}
    assert run(beam(two, MEAN | {"of": "output_2"})).estimate == 3
    assert run(beam(two | {"outputs": ["margin", "size"]}, MEAN | {"of": "size"})).estimate == 3
    assert run(beam(served | {"config": {"value": "-inf"}}, below(0))).estimate == 1
    assert 0 < run(beam(served | {"config": {"raise_above": 0.5}})).failed_calls < 30
    with pytest.raises(JobFailed, match="NaN"):
        run(beam(served | {"config": {"value": "nan"}}))
    with gate("open") as config, pytest.raises(JobFailed, match="timed out"):
        hangs = served | {"config": config, "timeout": 0.1}
        run(beam(hangs, calls=1, inputs=INPUTS | {"r": config["slow"]}))


def test_a_job_that_does_not_fit_the_server_says_how(served, client):
    with pytest.raises(JobFailed, match="serves beam, other; name one"):
        run(beam({"umbridge": served["umbridge"]}), slots=None, client=client)
    with pytest.raises(JobFailed, match=r"takes 3 number.* has 1"):
        run(beam(served, inputs={"r": NORMAL}))
    with pytest.raises(JobFailed, match="does not describe its model"):
        run(beam(served | {"umbridge": served["umbridge"] + "/elsewhere"}))


def test_a_umbridge_server_that_restarts_fails_no_call():
    port, results = free_port(), []
    asked = beam({"umbridge": f"http://127.0.0.1:{port}", "model": "beam"})
    asked["model"]["config"] = {"sleep": 0.03}
    with umbridge_server(port) as process:
        running = threading.Thread(target=lambda: results.append(run(asked)))
        running.start()
        wait_for(lambda: len(lines("calls")) > 3)
        process.kill()
    with umbridge_server(port):
        running.join()
    assert answer(results[0]) == answer(run(beam(lambda r, s: r - s)))
    with pytest.raises(JobFailed, match="no UM-Bridge server answers"):
        run(asked)


@pytest.fixture(scope="module")
def lone(tmp_path_factory):
    """The port of a server with one worker, as by default, which is restarted when it crashes."""
    with umbridge_server(port := free_port(), tmp_path_factory.mktemp("lone"), "again"):
        yield port


@pytest.fixture
def proxy(lone):
    """Like any reverse proxy, it answers 502 when the server hangs up or is not there."""

    class Forward(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            try:
                with closing(http.client.HTTPConnection("127.0.0.1", lone)) as server:
                    server.request(self.command, self.path, body)
                    status, content = (answer := server.getresponse()).status, answer.read()
            except OSError:
                status, content = 502, b"Bad Gateway"
            self.send_response_only(status)
            self.end_headers()
            self.wfile.write(content)

        do_GET = do_POST

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Forward) as front:
        threading.Thread(target=front.serve_forever, args=[0.02]).start()
        yield front.server_port
        front.shutdown()


TIMEOUT = 10  # seconds of the `clock`


def eight_slots(port, timeout=None):
    """A function that starts the calls at some values of r, and gives their futures."""
    pool = ThreadPoolExecutor(8)

    def start(config, values):
        model = umbridge.UmbridgeModel(
            url=f"http://127.0.0.1:{port}",
            name="beam",
            config=config,
            responses=(),
            inputs=("r", "s", "n"),
            integers=frozenset(),
            timeout=timeout,
        )
        return {r: pool.submit(model.call, [[r, 0.0, 3.0]], never) for r in values}

    return start


def failures(futures):
    outcomes = {r: future.result()[0] for r, future in futures.items()}
    return {r: one.failure.kind for r, one in outcomes.items() if one.failure}


@pytest.fixture
def clock(monkeypatch):
    """The client's, which as good as stands still unless a test moves it on."""
    readings = itertools.count()
    clock = SimpleNamespace(passed=0, sleep=time.sleep)
    clock.monotonic = lambda: clock.passed + 1e-9 * next(readings)
    monkeypatch.setattr(umbridge, "time", clock)
    monkeypatch.setattr(umbridge_queue, "time", clock)
    monkeypatch.setattr(umbridge, "_queues", {})
    return clock


def wait_until_sent(port, requests):
    queues, url = umbridge._queues, f"http://127.0.0.1:{port}"
    wait_for(lambda: url in queues and len(queues[url]._requests) == requests)


def test_a_point_that_times_out_fails_no_call_that_waits_behind_it(lone, clock):
    start = eight_slots(lone, TIMEOUT)
    with gate("open") as config:
        with gate("first", 1) as first:  # so that the slow point has had to wait too
            futures = start(first, [1])
            wait_for(Path("first.awaited").exists)
            futures |= start(config, [2])
            wait_until_sent(lone, 2)
        futures[1].result()
        wait_for(Path("open.awaited").exists)
        futures |= start(config, range(3, 24))
        wait_until_sent(lone, 8)
        clock.passed += 2 * TIMEOUT
        futures[2].result()
        clock.passed += 2 * TIMEOUT
        time.sleep(3 * umbridge.TICK)  # in which the others look at the clock
    assert failures(futures) == {2: "timeout"}


def behind_a_slow_point(port, config):
    start = eight_slots(port, TIMEOUT)
    futures = start(config, [2])
    wait_for(Path(config["until"] + ".awaited").exists)
    return futures | start(config, range(3, 24))


def test_a_point_that_never_ends_does_not_stop_a_server_with_several_workers(served, clock):
    with gate("open") as config:
        futures = behind_a_slow_point(urlsplit(served["umbridge"]).port, config)
        assert failures({r: future for r, future in futures.items() if r != 2}) == {}
        clock.passed += 2 * TIMEOUT
        assert failures(futures) == {2: "timeout"}


def test_a_point_that_never_ends_stops_a_server_with_one_worker(lone, clock):
    def given_up():
        clock.passed += umbridge.OUTAGE_SECONDS
        return futures[3].done()

    with gate("open") as config:
        futures = behind_a_slow_point(lone, config)
        wait_until_sent(lone, 8)
        wait_for(given_up)
        with pytest.raises(Unusable, match="restart the server"):
            failures(futures)
        for future in futures.values():
            future.cancel()
    wait(future for future in futures.values() if not future.cancelled())


@pytest.mark.parametrize("front", ["lone", "proxy"])
def test_a_point_that_crashes_the_server_is_the_only_one_to_fail(request, front):
    config = {"fatal": 2, "sleep": 0.01}
    assert failures(eight_slots(request.getfixturevalue(front))(config, range(24))) == {2: "crash"}


@pytest.mark.parametrize(
    ("model", "key"),
    [
        ({"umbridge": "127.0.0.1:4242"}, "model.umbridge"),
        ({"umbridge": "http://127.0.0.1:port"}, "model.umbridge"),
        ({"formula": "x", "config": {}}, "model.config"),
        ({"command": ["true"], "protocol": "dakoda"}, "model.protocol"),
        ({"command": ["true"], "outputs": ["a", "b"]}, "model.outputs"),
        (
            {"command": ["a"], "protocol": "dakota", "outputs": {"a": {"file": "b"}}},
            "model.outputs",
        ),
    ],
)
def test_bad_tables(model, key):
    with pytest.raises(JobError) as refusal:
        run(job(model))
    assert refusal.value.key == key
