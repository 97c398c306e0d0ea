"""Calls, true error and coverage of a method on the problems of `engineering_models.py`.

python benchmarks/engineering.py --seeds 20
python benchmarks/engineering.py --only adder --seeds 10     # it needs ngspice
"""

import argparse
import resource
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from engineering_models import problems
from reliability import Score, ours, pooled


def main() -> None:
    listed = problems()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--only", nargs="+", choices=listed, default=[*listed], metavar="NAME")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--max-calls", type=int, default=5000)
    parser.add_argument("--processes", type=int)
    options = parser.parse_args()
    settings = {
        "method": {"name": options.method},
        "stop": {"rel_error": 0.1, "max_calls": options.max_calls},
    }
    print("| Problem | Calls | RMS error | Calls for 10% | Coverage | Upper end | Seconds a call |")
    print("|---" + "|--:" * 6 + "|")
    scores = []
    with ProcessPoolExecutor(options.processes) as pool:
        for name in options.only:
            (job, truth), runs = listed[name], []
            seeds = range(options.first, options.first + options.seeds)
            for run in pool.map(ours, [job | settings | {"seed": seed} for seed in seeds]):
                print(name, truth, *run, file=sys.stderr, flush=True)
                runs.append(run)
            scores.append(score := Score(runs, [truth] * len(runs)))
            upper = np.median([run.interval[1] if run.interval else 1.0 for run in runs]) / truth
            print(f"| {name} | {score} | {upper:.2f} | {score.arithmetic:.3f} |", flush=True)
    pooled("\nTailcast", scores)
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    print(f"The most memory in a process: {peak:.0f} MB.")


if __name__ == "__main__":
    main()
