"""Calls, true error and coverage of a method on the problems of `reliability.json`.

python benchmarks/reliability.py --method subset --seeds 100
"""

import argparse
import json
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import tailcast
from tailcast.job.changes import parse_setting, with_key

PROBLEMS = {
    problem["name"]: problem
    for problem in json.loads(Path(__file__).with_suffix(".json").read_text())
}


def one_run(job: dict) -> tailcast.Result:
    return tailcast.run(job, slots=0, store=":memory:")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="subset")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", choices=PROBLEMS, default=PROBLEMS, metavar="NAME")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)

    print("| Problem | Reference | Calls | Bias | RMS error | Reported | Calls for 10% ", end="")
    print("| Coverage | Warned |\n|---" + "|--:" * 8 + "|")
    coverages, costs = [], []
    with ProcessPoolExecutor() as pool:
        for name in options.only:
            job = PROBLEMS[name]["job"] | {"method": {"name": options.method}}
            for setting in options.set:
                job = with_key(job, *parse_setting(setting))
            results = list(pool.map(one_run, [job | {"seed": seed} for seed in seeds]))
            truth = PROBLEMS[name]["reference"]
            errors = np.array([result.estimate / truth - 1 for result in results])
            rms = np.sqrt(np.mean(errors**2))
            reported = np.sqrt(np.mean([(result.std_error / truth) ** 2 for result in results]))
            calls = np.mean([result.calls for result in results])
            costs.append(calls * max((rms / 0.1) ** 2, 1))
            coverages.append(np.mean([r.interval[0] <= truth <= r.interval[1] for r in results]))
            warned = np.mean([bool(result.warnings) for result in results])
            print(
                f"| {name} | {truth:.2e} | {calls:,.0f} | {errors.mean():+.1%} | {rms:.1%} "
                f"| {reported:.1%} | {costs[-1]:,.0f} | {coverages[-1]:.0%} | {warned:.0%} |",
                flush=True,
            )
    print(
        f"\nPooled coverage {np.mean(coverages):.1%}; median calls for 10% {np.median(costs):,.0f}."
    )


if __name__ == "__main__":
    main()
