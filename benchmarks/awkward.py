"""Functions with kinks, jumps, skew, noise and idle inputs, and references for any function."""

import json
from pathlib import Path

import numpy as np
from scipy import stats

from tailcast.job.space import Space
from tailcast_workers.formula import Formula

NORMAL, UNIT = {"dist": "normal", "mean": 0, "std": 1}, {"dist": "uniform", "low": 0, "high": 1}
LEVELS = 0.05, 0.5, 0.95


def _like(distribution: dict, count: int) -> dict:
    return {f"x{i + 1}": distribution for i in range(count)}


def _lognormal(mean: float, cov: float) -> dict:
    return {"dist": "lognormal", "mean": mean, "cov": cov}


_FRIEDMAN = "10 * sin(pi * x1 * x2) + 20 * (x3 - 0.5)^2 + 10 * x4 + 5 * x5"
OWN = {
    "kink": ("max(x1 + 0.5 * x2, 0.8 * x3 - x1, 0.3 * x4) + 0.2 * x2", _like(NORMAL, 4)),
    "far_kink": ("x1 + 0.5 * x2 + 0.3 * x3 + 4 * max(x1 + 0.5 * x2 - 1.8, 0)", _like(NORMAL, 3)),
    "jump": ("x1 + 2 * x2 * x3 + 1.5 * (x1 + x4 > 1.2)", _like(UNIT, 5)),
    "skew": (
        "load * span^3 / (stiffness * depth^3) + 0.3 * gap",
        {
            "load": {"dist": "gumbel", "mean": 1, "std": 0.4},
            "span": _lognormal(1, 0.1),
            "stiffness": _lognormal(1, 0.3),
            "depth": _lognormal(1, 0.2),
            "gap": NORMAL,
        },
    ),
    "noise": (
        "2 * x1 + x2^2 + x1 * x3 + (0.6 + 0.6 * x3) * sin(seed)",
        {"x1": NORMAL, "x2": NORMAL, "x3": UNIT, "seed": {"dist": "seed"}},
    ),
    "idle": (_FRIEDMAN, _like(UNIT, 15)),
    "many": (
        "s = " + " + ".join(f"x{i} / {i}" for i in range(1, 41)) + "\ns + 0.2 * s^2",
        _like(NORMAL, 40),
    ),
}
PROBLEMS = {
    problem["name"]: (problem["job"]["model"]["formula"], problem["job"]["inputs"])
    for problem in json.loads(Path(__file__).with_name("means.json").read_text())
} | OWN

FAMILIES = "smooth", "kinks", "jumps", "skew", "peaks", "resonance", "rare", "noise", "idle"
_STANDARD = (  # each has a mean of 0 and a variance of 1
    NORMAL,
    {"dist": "uniform", "low": -(3**0.5), "high": 3**0.5},
    {"dist": "gumbel", "mean": 0, "std": 1},
)


def draw(number: int) -> tuple[str, str, dict]:
    """A random function's family, formula and inputs.

    It has a smooth part, and its family's trait along t, a combination of some of the inputs.
    """
    rng, family = np.random.default_rng(number), FAMILIES[number % len(FAMILIES)]

    def between(low: float, high: float) -> float:
        return round(float(np.exp(rng.uniform(np.log(low), np.log(high)))), 4)

    def combination() -> str:
        names = rng.permutation(active)[: rng.integers(1, len(active) + 1)]
        slopes = rng.choice([-1, 1], len(names)) * between(0.5, 1) ** np.arange(len(names))
        slopes /= np.linalg.norm(slopes)
        return " + ".join(f"{a:.4f} * {name}" for a, name in zip(slopes, names, strict=True))

    count = round(between(8 if family == "idle" else 2, 20))
    inputs = {f"x{i + 1}": _STANDARD[rng.choice(3, p=[0.5, 0.3, 0.2])] for i in range(count)}
    active = list(inputs)[: rng.integers(2, 5) if family == "idle" else count]
    place = f"(t - {rng.uniform(-1.5, 1.5):.3f})"
    trait = {
        "smooth": f"s + exp({between(0.1, 0.5)} * t)",
        "kinks": f"s + {between(0.5, 4)} * max({place}, 0) + max(a, b)",
        "jumps": f"s + {between(0.5, 5)} * ({place} > 0)",
        "skew": f"0.3 * s + exp({between(0.6, 1.3)} * min(t, 4))",
        "peaks": f"s + {between(2, 10)} * exp(-({place} / {between(0.1, 0.5)})^2)",
        "resonance": f"exp(0.1 * s) / sqrt((1 - r^2)^2 + ({2 * between(0.005, 0.05)} * r)^2)",
        "rare": f"s + {between(3, 15)} * (t > {between(1.3, 2.3)})",
        "noise": f"s + {between(0.2, 2)} * exp(0.3 * t) * sin(seed)",
        "idle": f"s + {between(0.5, 2)} * sin({between(1, 2)} * t)",
    }[family]
    lines = [f"{name} = {combination()}" for name in "abt"]
    lines.append(f"s = a + {between(0.05, 0.3)} * a * b + {between(0.2, 1)} * tanh(b)")
    if family == "resonance":  # the forcing frequency over the natural one
        lines.append(f"r = exp({between(0.05, 0.2)} * (t - {rng.uniform(-2.5, 2.5):.3f}))")
    if family == "noise":
        inputs["seed"] = {"dist": "seed"}
    return family, "\n".join([*lines, f"y = {rng.choice([-1, 1])} * ({trait})"]), inputs


def function_of(formula: str, inputs: dict):
    """The space, with a coordinate for each input, and the function of standard normal points."""
    space, model = Space(inputs, seed_coordinates=True), Formula(formula)
    return space, lambda points: model(space.operands(space.to_inputs(points)))[model.last]


def reference(formula: str, inputs: dict, points: int = 2**20, rows: int = 2**17) -> dict:
    """From so many scrambled Sobol points, and the indices from so many rows."""
    space, f = function_of(formula, inputs)
    d = space.dimension
    net = stats.qmc.Sobol(d, seed=1, bits=52)
    values = np.concatenate([f(stats.norm.ppf(net.random(2**16))) for _ in range(points // 2**16)])
    a, b = np.hsplit(stats.norm.ppf(stats.qmc.Sobol(2 * d, seed=2, bits=52).random(rows)), 2)
    at_a, at_b = f(a) - values.mean(), f(b) - values.mean()
    changes = [f(np.where(np.arange(d) == j, b, a)) - values.mean() - at_a for j in range(d)]
    return {
        "mean": np.nanmean(values),
        "variance": np.nanvar(values),
        "quantiles": np.nanquantile(values, LEVELS),
        "first": np.mean(at_b * changes, axis=1) / values.var(),
        "total": np.mean(np.square(changes), axis=1) / 2 / values.var(),
    }
