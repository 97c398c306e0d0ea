"""Calls, true error and coverage of a method on the problems of `reliability.json`.

python benchmarks/reliability.py --method auto subset importance --peer
python benchmarks/reliability.py --method auto --generated 400
python benchmarks/reliability.py --method auto --textbook
python benchmarks/reliability.py --method auto --peer --rival active_learning --only RP22

The problems are formulas that stand for simulators, so `auto` is given `expensive = true`.
"""

import argparse
import copy
import json
import math
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import generator
import tailcast
import textbook
from tailcast.job.changes import parse_setting, with_key

PROBLEMS = {
    problem["name"]: problem
    for problem in json.loads(Path(__file__).with_suffix(".json").read_text())
}
TEXTBOOK = {problem["name"]: problem for problem in textbook.problems()}
LARGEST_BIAS = 0.25  # beyond it, no number of calls would give 10%
FIXED_SIZE = ("subset", "cross_entropy", "nais")  # of the peer's, which have no error target


class Run(NamedTuple):
    estimate: float
    interval: tuple[float, float] | None
    calls: int
    warned: bool = False
    seconds: float = 0.0


def one_run(job: dict) -> tailcast.Result:
    return tailcast.run(job, slots=0, store=":memory:")


def ours(job: dict) -> Run:
    start = time.process_time()
    result = one_run(job)
    seconds = time.process_time() - start
    return Run(result.estimate or 0.0, result.interval, result.calls, any(result.warnings), seconds)


def theirs(method: str, job: dict) -> Run:
    import peers

    return Run(*peers.run(job, method))


class Score:
    def __init__(self, runs: list[Run], truths: list[float], scalable: bool = False) -> None:
        errors = np.array([run.estimate for run in runs]) / truths - 1
        pairs = zip(runs, truths, strict=True)
        self.hits = np.array(
            [bool(r.interval and r.interval[0] <= p <= r.interval[1]) for r, p in pairs]
        )
        self.warned = np.array([run.warned for run in runs])
        self.calls, self.rms = np.mean([run.calls for run in runs]), np.sqrt(np.mean(errors**2))
        self.median_calls = np.median([run.calls for run in runs])
        self.arithmetic = max(run.seconds / max(run.calls, 1) for run in runs)
        self.cost = self.calls * max((self.rms / 0.1) ** 2, 0 if scalable else 1)
        if not abs(errors.mean()) <= LARGEST_BIAS:
            self.cost = math.inf

    def __str__(self) -> str:
        return f"{self.calls:,.0f} | {self.rms:.0%} | {whole(self.cost)} | {self.hits.mean():.0%}"


def whole(cost: float) -> str:
    return f"{cost:,.0f}" if math.isfinite(cost) else "none"


def pooled(name: str, scores: list[Score]) -> None:
    hits, warned = (np.concatenate([getattr(s, key) for s in scores]) for key in ("hits", "warned"))
    costs = np.array([score.cost for score in scores])
    print(
        f"{name}: median calls for 10% {whole(np.median(costs[costs < math.inf]))}, with no figure "
        f"on {np.isinf(costs).sum()}; coverage {hits.mean():.1%} of {len(hits)} runs, and at least "
        f"{min(score.hits.mean() for score in scores):.0%} on each; warnings on "
        f"{warned[~hits].sum()} of {(~hits).sum()} misses, {warned[hits].mean():.0%} of the rest."
    )


@cache
def peer_score(
    pool: ProcessPoolExecutor, method: str, name: str, seeds: range, calls: int
) -> Score:
    jobs = [PROBLEMS[name]["job"] | {"seed": seed, "stop": {"max_calls": calls}} for seed in seeds]
    runs = list(pool.map(partial(theirs, method), jobs))
    return Score(runs, [PROBLEMS[name]["reference"]] * len(runs), method in FIXED_SIZE)


def best_peer(
    pool: ProcessPoolExecutor, method: str, name: str, seeds: range, calls: int
) -> tuple[str, Score]:
    """OpenTURNS's same method; or, where it has none, its best on this problem."""
    import peers

    methods = [method] if method in (*peers.METHODS, "active_learning") else list(peers.METHODS)
    if len(PROBLEMS[name]["job"]["inputs"]) > peers.NAIS_INPUTS and "nais" in methods:
        methods.remove("nais")
    scores = {one: peer_score(pool, one, name, seeds, calls) for one in methods}
    best, truth = min(scores, key=lambda one: scores[one].cost), PROBLEMS[name]["reference"]
    if len(methods) > 1 and (plain := 100 * (1 - truth) / truth) < scores[best].cost:
        (score := copy.copy(scores[best])).cost = plain
        return "mc, by its formula", score
    return best, scores[best]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", nargs="+", default=["subset"])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first", type=int, default=0, help="the first seed, or draw")
    parser.add_argument("--only", nargs="+", choices=PROBLEMS | TEXTBOOK, metavar="NAME")
    parser.add_argument("--textbook", action="store_true", help="use textbook.py's problems")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--max-calls", type=int, default=200_000)
    parser.add_argument("--peer", action="store_true", help="run OpenTURNS too")
    parser.add_argument("--rival", help="its method to run, such as active_learning")
    parser.add_argument("--generated", type=int, help="use this many of generator.py's problems")
    parser.add_argument("--inputs", type=int, help="give each generated problem this many")
    parser.add_argument("--processes", type=int)
    options = parser.parse_args()
    if options.peer and (options.textbook or set(options.only or ()) - set(PROBLEMS)):
        parser.error("--peer is for the problems of reliability.json")

    def job_of(method: str, problem: dict, seed: int) -> dict:
        stop = {"rel_error": 0.1, "max_calls": options.max_calls}
        job = problem["job"] | {"method": {"name": method}, "stop": stop, "seed": seed}
        if method == "auto":
            job["method"]["expensive"] = True
        for setting in options.set:
            job = with_key(job, *parse_setting(setting))
        return job

    with ProcessPoolExecutor(options.processes) as pool:
        for method in options.method:
            print(f"\n{method}\n")
            if options.generated:
                indices = range(options.first, options.first + options.generated)
                on_generated(pool, indices, options.inputs, partial(job_of, method))
            else:
                on_listed(pool, options, method, partial(job_of, method))


def on_generated(pool: ProcessPoolExecutor, indices: range, inputs: int | None, job_of) -> None:
    families = generator.FAMILIES + generator.ENGINEERING
    drawn = [generator.draw(index, families, inputs) for index in indices]
    runs = []
    for problem, run in zip(drawn, pool.map(ours, map(job_of, drawn, indices)), strict=True):
        print(problem["name"], problem["reference"], *run, file=sys.stderr, flush=True)
        runs.append(run)
    print("| Family | Median calls | Mean calls | RMS error | Coverage | Missed |")
    print("|---|--:|--:|--:|--:|---|")
    scores = []
    for family in families:
        rows = [row for row, problem in enumerate(drawn) if problem["family"] == family]
        scores.append(
            score := Score([runs[i] for i in rows], [drawn[i]["reference"] for i in rows])
        )
        missed = " ".join(str(indices[row]) for row in np.array(rows)[~score.hits])
        print(
            f"| {family} | {score.median_calls:,.0f} | {score.calls:,.0f} | {score.rms:.0%} "
            f"| {score.hits.mean():.0%} | {missed} |"
        )
    pooled("\nTailcast", scores)
    print(f"The most arithmetic in a run: {max(s.arithmetic for s in scores):.3f} s a call.")


def on_listed(pool: ProcessPoolExecutor, options: argparse.Namespace, method: str, job_of) -> None:
    columns = "Calls | RMS error | Calls for 10% | Coverage"
    peer_columns = " OpenTURNS | Its calls for 10% | Its coverage | Gain |" * options.peer
    print(f"| Problem | Reference | {columns} | Warned |{peer_columns}")
    print("|---" + "|--:" * (6 + 4 * options.peer) + "|")
    scores, peer_scores = [], []
    for name in options.only or (TEXTBOOK if options.textbook else PROBLEMS):
        seeds = range(options.first, options.first + options.seeds)
        problem = PROBLEMS.get(name) or TEXTBOOK[name]
        jobs, truth = [job_of(problem, seed) for seed in seeds], problem["reference"]
        scores.append(score := Score(list(pool.map(ours, jobs)), [truth] * len(jobs)))
        row = f"| {name} | {truth:.1e} | {score} | {score.warned.mean():.0%} |"
        if options.peer:
            rival, peer = best_peer(pool, options.rival or method, name, seeds, options.max_calls)
            peer_scores.append(peer)
            gain = f"{peer.cost / score.cost:.1f}" if math.isfinite(peer.cost + score.cost) else ""
            row += f" {rival} | {whole(peer.cost)} | {peer.hits.mean():.0%} | {gain} |"
        print(row, flush=True)
    pooled("\nTailcast", scores)
    print(f"The most arithmetic in a run: {max(s.arithmetic for s in scores):.3f} s a call.")
    if options.peer:
        pooled("OpenTURNS", peer_scores)
        gains = [theirs.cost / ours.cost for ours, theirs in zip(scores, peer_scores, strict=True)]
        print(f"Median gain: {np.nanmedian(gains):.1f}.")


if __name__ == "__main__":
    main()
