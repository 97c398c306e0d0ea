"""The engine's speed and memory, each as a ratio to a reference measured in the same run.

python benchmarks/engine.py
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx
import numpy as np

import tailcast

NORMAL = {"dist": "normal", "mean": 0, "std": 1}
SLEEPER = """
import os, time

def margin(x, y):
    start = time.time()
    time.sleep(0.1)
    with open(os.path.join(os.path.dirname(__file__), "spans"), "a") as spans:
        print(start, time.time(), file=spans)
    return 3.3 - (x + y) / 2**0.5
"""
PLAIN_LOOP = """
import numpy as np
rng, events = np.random.default_rng(0), 0
for _ in range(CALLS // 100_000):
    x, y = rng.standard_normal((2, 100_000))
    events += np.count_nonzero(3.3 - (x + y) / np.sqrt(2) < 0)
"""


def job(model: dict, method: str, calls: int) -> dict:
    return {
        "model": model,
        "inputs": {"x": NORMAL, "y": NORMAL},
        "quantity": {"kind": "probability", "op": "<", "threshold": 0},
        "method": {"name": method},
        "stop": {"max_calls": calls},
    }


def formula_job(calls: int) -> dict:
    return job({"formula": "3.3 - (x + y) / sqrt(2)"}, "mc", calls)


def busy_share(method: str, calls: int, slots: int = 16) -> None:
    """The time that the model itself saw pass, over the time that the slots offered."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "sleeper.py").write_text(SLEEPER)
        start = time.time()
        model = {"python": f"{folder}/sleeper.py:margin"}
        tailcast.run(job(model, method, calls), slots=slots, store=folder)
        whole = time.time() - start
        spans = np.loadtxt(Path(folder, "spans"))
    busy = (spans[:, 1] - spans[:, 0]).sum() / slots
    print(
        f"{method}, {len(spans):,} calls of 0.1 s on {slots} slots: {busy / np.ptp(spans):.1%} "
        f"busy from the first call to the last, {busy / whole:.1%} with start-up and shutdown"
    )


def in_new_process(code: str) -> tuple[float, float]:
    """The best of three: seconds, with Python's start and the imports, and peak megabytes."""
    report = "\nimport resource; print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)"
    runs = []
    for _ in range(3):
        start = time.perf_counter()
        output = subprocess.check_output([sys.executable, "-c", code + report])
        runs.append((time.perf_counter() - start, int(output) / 1024))
    return min(runs)


def formula_speed(calls: int = 10**8) -> None:
    def timed(work) -> float:
        times = []
        for _ in range(3):
            start = time.perf_counter()
            work()
            times.append(time.perf_counter() - start)
        return min(times)

    loop = timed(lambda: exec(PLAIN_LOOP, {"CALLS": calls}))
    for slots, label in ((None, "all cores"), (0, "one core")):
        ours = timed(
            lambda slots=slots: tailcast.run(formula_job(calls), slots=slots, store=":memory:")
        )
        print(
            f"{calls:.0e} formula calls on {label}: {ours:.2f} s, {loop / ours:.2f} times the "
            f"speed of a plain NumPy loop ({loop:.2f} s)"
        )

    def script(count: int) -> str:
        return f"import tailcast; tailcast.run({json.dumps(formula_job(count))}, store=':memory:')"

    seconds, memory = in_new_process(script(calls))
    _, small = in_new_process(script(calls // 30))
    plain, _ = in_new_process(f"CALLS = {calls}" + PLAIN_LOOP)
    print(
        f"The same in a new process, imports included: {seconds:.2f} s, {plain / seconds:.2f} "
        f"times the loop's speed ({plain:.2f} s)"
    )
    print(f"Peak memory: {memory:.0f} MB, {memory / small:.2f} times that at 1/30 of the calls")


def poll_latency() -> None:
    def p95(api: httpx.Client, location: str) -> float:
        return np.percentile([api.get(location).elapsed.total_seconds() for _ in range(300)], 95)

    command = [sys.executable, "-m", "tailcast", "serve", "--port", "0", "--store", "store"]
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True) as server,
    ):
        try:
            url = server.stderr.readline().split()[3].rstrip(".")
            api = httpx.Client(base_url=url, trust_env=False, timeout=60)
            idle = p95(api, api.post("/v1/jobs", json=formula_job(10)).headers["Location"])
            endless = formula_job(10**12) | {"method": {"name": "subset"}}
            locations = [api.post("/v1/jobs", json=endless).headers["Location"] for _ in range(4)]
            busy = p95(api, locations[0])
        finally:
            server.terminate()
    print(f"A poll's p95 beside four estimators: {busy * 1e3:.0f} ms, {busy / idle:.1f} times idle")


def small_formula() -> None:
    tailcast.run(formula_job(10_000), store=":memory:")
    print("A small formula job imports Dask:", "distributed" in sys.modules)


if __name__ == "__main__":
    small_formula()
    formula_speed()
    poll_latency()
    busy_share("mc", 4000)
    busy_share("subset", 8400)
