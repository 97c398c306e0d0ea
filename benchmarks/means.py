"""True error and coverage on the means of `means.json`, beside QMCPy's Sobol net in 8 replicates.

pip install '.[peers]' && python benchmarks/means.py --seeds 40
"""

import argparse
import json
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from scipy import stats

import tailcast
from tailcast.job.space import Space
from tailcast_workers.formula import Formula

PROBLEMS = json.loads(Path(__file__).with_suffix(".json").read_text())
REPLICATES = 8


def ours(job: dict, method: str, calls: int, seed: int) -> tuple[float, float, float]:
    asked = job | {"method": {"name": method}, "stop": {"max_calls": calls}, "seed": seed}
    result = tailcast.run(asked, slots=0, store=":memory:")
    return result.estimate, *result.interval


def peer(job: dict, calls: int, seed: int) -> tuple[float, float, float]:
    import qmcpy

    space, formula = Space(job["inputs"]), Formula(job["model"]["formula"])
    net = qmcpy.DigitalNetB2(space.dimension, replications=REPLICATES, seed=seed)
    points = stats.norm.ppf(net(calls // REPLICATES).reshape(calls, -1))
    values = formula(dict(zip(space.names, space.to_inputs(points).T, strict=True)))[formula.last]
    means = values.reshape(REPLICATES, -1).mean(axis=1)
    return means.mean(), *stats.t.interval(0.95, REPLICATES - 1, means.mean(), stats.sem(means))


def score(runs, truth: float) -> tuple[float, float]:
    estimates, lows, highs = np.array(list(runs)).T
    return np.sqrt(np.mean((estimates / truth - 1) ** 2)), np.mean(
        (lows <= truth) & (truth <= highs)
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("--peer-seeds", type=int, default=400)
    parser.add_argument("--calls", type=int, nargs="+", default=[1024, 16384])
    options = parser.parse_args()
    print("| Problem | Calls | RMS error | Coverage | QMCPy's | Its coverage | Gain |")
    print("|---" + "|--:" * 6 + "|")
    summaries = []
    with ProcessPoolExecutor() as pool:
        for calls in options.calls:
            rows = []
            for problem in PROBLEMS:
                job, truth = problem["job"], problem["reference"]
                runs = pool.map(partial(ours, job, options.method, calls), range(options.seeds))
                error, coverage = score(runs, truth)
                runs = pool.map(partial(peer, job, calls), range(options.peer_seeds), chunksize=20)
                theirs, their_coverage = score(runs, truth)
                rows.append((theirs / error, coverage, their_coverage))
                print(
                    f"| {problem['name']} | {calls:,} | {error:.1e} | {coverage:.0%} "
                    f"| {theirs:.1e} | {their_coverage:.0%} | {theirs / error:,.1f} |",
                    flush=True,
                )
            gains, coverages, theirs = np.array(rows).T
            summaries.append(
                f"At {calls:,} calls the median gain is {np.median(gains):.1f}, and the pooled "
                f"coverage {coverages.mean():.1%} (QMCPy's {theirs.mean():.1%})."
            )
    print("", *summaries, sep="\n")


if __name__ == "__main__":
    main()
