"""`auto` at a few dozen calls, beside OpenTURNS's sparse chaos and a plain Latin hypercube.

pip install '.[peers]' && python benchmarks/small_budgets.py --seeds 20
python benchmarks/small_budgets.py --only fresh --draws 2000 2180
python benchmarks/small_budgets.py --only resonance --first-seed 100
python benchmarks/small_budgets.py --only reuse
"""

import argparse
import math
import tempfile

import numpy as np
from scipy import stats

import tailcast
from awkward import FAMILIES, LEVELS, PROBLEMS, draw, function_of, reference
from tailcast.job.distributions.laws import Uniform
from tailcast_workers.formula import Formula

MOST_DEGREE, MOST_BASIS = 12, 1000
COVERED = "mean", "std", "percentiles", "first", "total"
OSCILLATOR = (
    "r = 0.85 / sqrt(stiffness / mass)\nforce / stiffness / sqrt((1 - r^2)^2 + (0.04 * r)^2)",
    {
        name: {"dist": "normal", "mean": 1, "std": std}
        for name, std in (("stiffness", 0.12), ("mass", 0.08), ("force", 0.1))
    },
)
# A second question shifts this input by about 0.3 standard deviations. Or both questions hold it at
# a constant, and the second's is 5% larger.
NEARBY = {
    "borehole": ("Hu", {"loc": 1000}, 1050.5),
    "skew": ("load", {"mean": 1.12}, 1.1),
    "kink": ("x2", {"mean": 0.3}, 1.1),
}


def asked(problem: tuple, quantity: dict, seed: int, **stop) -> tailcast.Result:
    formula, inputs = problem
    job = {"model": {"formula": formula}, "inputs": inputs, "seed": seed, "stop": stop}
    job |= {"quantity": quantity | {"of": Formula(formula).last}, "method": {"expensive": True}}
    if list(stop) == ["max_calls"]:
        job["method"]["batch"] = 500  # one round gives the same answer as several
    return tailcast.run(job, slots=0, store=":memory:")


def ours(problem: tuple, calls: int, seed: int, truth: dict) -> tuple[float, list, list, bool]:
    """The mean, the total indices, the share of each kind of interval that held, and whether the
    result called itself converged.
    """
    result = asked(problem, {"kind": "summary"}, seed, max_calls=calls)
    [found] = result.summary.values()
    indices = found["sensitivity"].values()
    percentiles = [found["percentiles"][f"{100 * level:.0f}"]["interval"] for level in LEVELS]
    checks = (
        ([found["mean_interval"]], [truth["mean"]]),
        ([found["std_interval"]], [truth["variance"] ** 0.5]),
        (percentiles, truth["quantiles"]),
        ([index["first_interval"] for index in indices], np.clip(truth["first"], 0, 1)),
        ([index["total_interval"] for index in indices], np.clip(truth["total"], 0, 1)),
    )
    held = [
        np.mean([low <= value <= high for (low, high), value in zip(*check, strict=True)])
        for check in checks
    ]
    return found["mean"], [index["total"] for index in indices], held, result.converged


def hypercube(f, dimension: int, calls: int, seed: int) -> tuple[float, np.ndarray]:
    """The plain average; and Jansen's total indices, from as many rows as the calls pay for."""
    mean = f(stats.norm.ppf(stats.qmc.LatinHypercube(dimension, seed=seed).random(calls))).mean()
    if (rows := calls // (dimension + 1)) < 2:
        return mean, np.full(dimension, np.inf)
    cube = stats.qmc.LatinHypercube(2 * dimension, seed=seed).random(rows)
    a, b = np.hsplit(stats.norm.ppf(cube), 2)
    values = np.array([f(np.where(np.arange(dimension) == j, b, a)) for j in range(-1, dimension)])
    return mean, np.clip(((values[1:] - values[0]) ** 2).mean(axis=1) / 2 / values.var(), 0, 1)


def chaos(space, f, calls: int, seed: int) -> tuple[float, np.ndarray]:
    """LARS on a Latin hypercube, with the degree that has the least corrected leave-one-out error.

    Degrees whose full basis is too large are cut down by a hyperbolic norm. A seed is left out.
    """
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    cube = stats.qmc.LatinHypercube(space.dimension, seed=seed).random(calls)
    values = f(stats.norm.ppf(cube))[:, None]
    kept = [j for j, name in enumerate(space.laws) if name not in space.seeds]
    uniform = np.array([isinstance(law, Uniform) for law in space.laws.values()])
    x = np.where(uniform, 2 * cube - 1, stats.norm.ppf(cube))[:, kept]
    inputs = ot.JointDistribution([ot.Uniform() if one else ot.Normal() for one in uniform[kept]])
    families = [ot.LegendreFactory() if one else ot.HermiteFactory() for one in uniform[kept]]
    selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
    least, best, setbacks = math.inf, None, 0
    for degree in range(1, MOST_DEGREE + 1):
        if math.comb(len(kept) + degree, degree) <= MOST_BASIS:
            terms = ot.LinearEnumerateFunction(len(kept))
        elif len(kept) <= 20:
            terms = ot.HyperbolicAnisotropicEnumerateFunction(len(kept), 0.7)
        else:
            break
        if (size := terms.getBasisSizeFromTotalDegree(degree)) > MOST_BASIS or setbacks == 3:
            break
        basis = ot.FixedStrategy(ot.OrthogonalProductPolynomialFactory(families, terms), size)
        fit = ot.FunctionalChaosAlgorithm(
            x, values, inputs, basis, ot.LeastSquaresStrategy(selection)
        )
        fit.run()
        error = min(fit.getResult().getErrorHistory(), default=math.inf)
        setbacks = 0 if error < least else setbacks + 1
        if error < least or best is None:
            least, best = error, fit.getResult()
    totals, indices = np.zeros(space.dimension), ot.FunctionalChaosSobolIndices(best)
    totals[kept] = [indices.getSobolTotalIndex(j) for j in range(len(kept))]
    return ot.FunctionalChaosRandomVector(best).getMean()[0], np.nan_to_num(totals)


def compare(name: str, calls: int, seeds: range, truth: dict) -> tuple[list[float], np.ndarray]:
    """Prints a row, and gives the two gains and the coverages."""
    space, f = function_of(*PROBLEMS[name])
    runs = [ours(PROBLEMS[name], calls, seed, truth) for seed in seeds]
    rivals = (
        [chaos(space, f, calls, seed) for seed in seeds],
        [hypercube(f, space.dimension, calls, seed) for seed in seeds],
    )
    judged = [one not in space.seeds for one in space.coordinates]
    cells, gains = [], []
    for at, key, scale in ((0, "mean", truth["variance"] ** 0.5), (1, "total", 1.0)):
        gaps = [np.array([run[at] for run in one]) - truth[key] for one in (runs, *rivals)]
        errors = [np.sqrt(np.mean((gap[:, judged] if at else gap) ** 2)) / scale for gap in gaps]
        gains.append(min(errors[1:]) / errors[0])
        cells += [*(f"{error:.1e}" for error in errors), f"{gains[-1]:.1f}"]
    held = np.mean([run[2] for run in runs], axis=0)
    print("", name, calls, *cells, *(f"{share:.0%}" for share in held), "", sep=" | ", flush=True)
    return gains, held


def percentile(name: str, seeds: range, truth: float) -> None:
    for stop in ({"max_calls": 150}, {"rel_error": 0.01}):
        quantity = {"kind": "quantile", "level": 0.95}
        results = [asked(PROBLEMS[name], quantity, seed, **stop) for seed in seeds]
        error = np.sqrt(np.mean([(one.estimate / truth - 1) ** 2 for one in results]))
        stated = max(one.std_error / one.estimate for one in results)
        held = np.mean([one.interval[0] <= truth <= one.interval[1] for one in results])
        print(
            f"The 95th percentile of {name}, with {stop}: at most "
            f"{max(one.calls for one in results)} calls, an RMS error of {error:.2%}, a stated one "
            f"of at most {stated:.2%}, and a coverage of {held:.0%}.",
            flush=True,
        )


def holds(result: tailcast.Result, truth: float) -> bool:
    return result.interval[0] <= truth <= result.interval[1]


def fresh(draws: range, budgets: list[int]) -> None:
    """Coverage on random functions, each with its own seed."""
    runs = {(calls, family): [] for calls in budgets for family in FAMILIES}
    for number in draws:
        family, *problem = draw(number)
        truth = reference(*problem, points=2**17, rows=2**13)
        for calls in budgets:
            *_, held, converged = ours(problem, calls, number, truth)
            runs[calls, family].append([*held, converged, converged and not held[0]])
    print("", "Calls", "Family", *COVERED, "Converged", "Converged, mean missed", "", sep=" | ")
    for calls in budgets:
        rows = {family: runs[calls, family] for family in FAMILIES}
        for family, table in (rows | {"pooled": np.concatenate([*rows.values()])}).items():
            shares = (f"{share:.1%}" for share in np.mean(table, axis=0))
            print("", calls, family, *shares, "", sep=" | ")


def resonance(seeds: range) -> None:
    truth = reference(*OSCILLATOR)["mean"]
    for stop in ({"max_calls": 30}, {"rel_error": 0.02, "max_calls": 150}):
        results = [asked(OSCILLATOR, {"kind": "mean"}, seed, **stop) for seed in seeds]
        held, converged = np.array([[holds(one, truth), one.converged] for one in results]).T
        print(
            f"With {stop}, {held.sum()} of {len(held)} intervals held. {converged.sum()} runs "
            f"converged, and {(converged & ~held).sum()} of those missed.",
            flush=True,
        )


def reuse(name: str, seeds: range) -> None:
    (formula, inputs), (changed, shift, constant) = PROBLEMS[name], NEARBY[name]
    lines = Formula(formula)
    model = {"python": lambda **x: lines(x)[lines.last], "vectorized": True, "version": "1"}
    job = {"model": model, "quantity": {"kind": "mean"}}
    job["stop"] = {"rel_error": 0.01, "max_calls": 400}
    pairs = {
        "mean": (inputs[changed], inputs[changed] | shift),
        "constant": (constant, 1.05 * constant),
    }
    for title, pair in pairs.items():
        before, after = (inputs | {changed: entry} for entry in pair)
        truth, runs = reference(formula, after, rows=2)["mean"], []
        for seed in seeds:
            with tempfile.TemporaryDirectory() as store:
                first, second = (
                    tailcast.run(job | one | {"seed": seed}, slots=0, store=store)
                    for one in ({"inputs": before}, {"inputs": after, "method": {"reuse": True}})
                )
            runs.append([first.calls, second.calls, holds(second, truth)])
        paid, again, held = np.sum(runs, axis=0)
        print(
            f"{name}, with another {title}: {paid / len(runs):.0f} calls and "
            f"then {again / len(runs):.0f}, or {again / paid:.0%}. {held} of {len(runs)} held.",
            flush=True,
        )


def beside_peers(options: argparse.Namespace, seeds: range) -> None:
    truths = {
        name: reference(*PROBLEMS[name]) for name in {*options.problems, *options.percentiles}
    }
    print("RMS errors of the mean, in standard deviations, and of total indices; then coverage.\n")
    rivals = "Chaos", "Hypercube", "Gain"
    print("", "Problem", "Calls", "Mean", *rivals, "Totals", *rivals, *COVERED, "", sep=" | ")
    print("|---" + "|--:" * 14 + "|")
    summaries = []
    for calls in options.calls:
        rows = [compare(name, calls, seeds, truths[name]) for name in options.problems]
        gains, held = (np.array(column) for column in zip(*rows, strict=True))
        coverage = zip(COVERED, held.mean(axis=0), held.min(axis=0), strict=True)
        summaries.append(
            "At {} calls the median gain is {:.1f} on means and {:.1f} on total indices. ".format(
                calls, *np.median(gains, axis=0)
            )
            + "Coverage, pooled and at worst: "
            + ", ".join(f"{key} {pooled:.1%} and {least:.0%}" for key, pooled, least in coverage)
        )
    print("", *summaries, sep="\n", flush=True)
    for name in options.percentiles:
        percentile(name, seeds, truths[name]["quantiles"][-1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--calls", type=int, nargs="*", default=[40, 150])
    parser.add_argument("--problems", nargs="+", default=list(PROBLEMS), choices=list(PROBLEMS))
    parser.add_argument("--percentiles", nargs="*", default=["borehole", "wing_weight"])
    parser.add_argument("--only", choices=["fresh", "resonance", "reuse"])
    parser.add_argument("--draws", type=int, nargs=2, default=[2000, 2180])
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    if options.only == "fresh":
        fresh(range(*options.draws), options.calls)
    elif options.only == "resonance":
        resonance(seeds)
    elif options.only == "reuse":
        for name in [name for name in NEARBY if name in options.problems]:
            reuse(name, seeds)
    else:
        beside_peers(options, seeds)


if __name__ == "__main__":
    main()
