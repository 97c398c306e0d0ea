"""The coverage of each averaging method's 95% interval, pooled over problems with exact answers.

python benchmarks/coverage_suite.py --seeds 100
"""

import argparse
import math
from concurrent.futures import ProcessPoolExecutor

from scipy import stats

from reliability import one_run

NORMAL = {"dist": "normal", "mean": 0, "std": 1}
XY = {"x": NORMAL, "y": NORMAL}
WIDE = {"x": NORMAL | {"mean": 0.3, "std": 1.3}}
CONTROL = {"formula": "x", "mean": 0}
METHODS = {
    "auto": {"name": "auto"},
    "mc": {"name": "mc"},
    "antithetic": {"name": "mc", "antithetic": True},
    "lhs": {"name": "lhs"},
    "lhs_optimised": {"name": "lhs", "sampler": "lhs_optimised"},
    "sobol": {"name": "rqmc"},
    "halton": {"name": "rqmc", "sampler": "halton"},
    "lattice": {"name": "rqmc", "sampler": "lattice"},
    "proposal": {"name": "importance", "proposal": WIDE},
    "mixture": {"name": "importance", "proposal": [WIDE, {"y": NORMAL | {"mean": 1}}]},
    "learned": {"name": "importance"},
    "reduced": {"name": "importance", "reduced": "1 + x + y"},
    "strata": {"name": "stratified", "along": ["x", "y"], "strata": 3},
    "optimal": {"name": "stratified", "edges": {"x": [-1, 0, 1.5]}, "allocation": "optimal"},
    "controls": {"name": "control_variate", "controls": [CONTROL, {"formula": "y**2 + y"}]},
    "conditional": {"name": "conditional", "integrate": ["y"]},
    "combined": {
        "name": "stratified",
        "along": ["x"],
        "sampler": "sobol",
        "antithetic": True,
        "proposal": WIDE,
        "controls": [CONTROL],
    },
}


def job(formula: str, **quantity) -> dict:
    return {"model": {"formula": formula}, "inputs": XY, "quantity": quantity or {"kind": "mean"}}


DEPENDENT = {"dependence": {"kind": "copula", "pairs": [["x", "y", 0.6]]}}
PROBLEMS = [
    (job("exp(0.3 * x + 0.4 * y)"), math.exp(0.125)),
    (job("abs(x + y)") | DEPENDENT, math.sqrt(3.2 * 2 / math.pi)),
    (job("x + y", kind="probability", op=">", threshold=1.5), stats.norm.sf(1.5 / 2**0.5)),
    (job("cos(x - y) + x * y") | DEPENDENT, math.exp(-0.4) + 0.6),
]


def budget(method: dict) -> int:
    """Learning a proposal takes calls, and optimising a hypercube takes time."""
    return (
        2000 if method == METHODS["learned"] else 256 if method == METHODS["lhs_optimised"] else 512
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    seeds = parser.parse_args().seeds
    print("| Method | Coverage | Lowest on one problem |\n|---|--:|--:|")
    with ProcessPoolExecutor() as pool:
        for name, method in METHODS.items():
            shares = []
            for index, (asked, truth) in enumerate(PROBLEMS, 1):
                asked = asked | {"method": method, "stop": {"max_calls": budget(method)}}
                results = pool.map(
                    one_run, [asked | {"seed": index * seeds + i} for i in range(seeds)]
                )
                shares.append(sum(r.interval[0] <= truth <= r.interval[1] for r in results) / seeds)
            print(f"| {name} | {sum(shares) / len(shares):.1%} | {min(shares):.0%} |", flush=True)


if __name__ == "__main__":
    main()
