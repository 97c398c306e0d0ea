"""Random reliability problems with exact answers, made to hide their ways of failing.

A problem is a series system of modes. Each mode has its own normal factors, in a random rotation
of the inputs, so the modes are independent, and each one's probability is a single integral.
"""

import math

import numpy as np
from scipy import integrate, optimize
from scipy.special import chdtri, ndtr

FAMILIES = ("series", "parallel", "kinks", "curved", "steps", "saturation", "noise", "idle")
# These have several outputs, many inputs that each matter a little, and regions with no value.
ENGINEERING = ("outputs", "weak", "crashes")
_SHAPES = {
    "weak": ("plane", "bowl"),
    "series": ("plane", "plane", "mirror", "fan"),
    "parallel": ("wedge",),
    "kinks": ("ridge", "knee", "fan"),
    "curved": ("bowl",),
}
PHASES = np.sin(np.pi * ((np.arange(8) + 0.5) / 8 - 0.5))  # the law of a fast sine


def _mean_over_normal(function) -> float:
    def weighted(w: float) -> float:
        return function(w) * math.exp(-w * w / 2) / math.sqrt(2 * math.pi)

    points = np.linspace(-12, 12, 13)
    return integrate.quad(weighted, -14, 14, points=points, epsabs=0, epsrel=1e-7, limit=400)[0]


def _both(a: float, b: float, rho: float) -> float:
    """P(V > a and W > b), for normals with this correlation."""

    def density(v: float) -> float:
        return math.exp(-v * v / 2) * ndtr((rho * v - b) / math.sqrt(1 - rho * rho))

    return integrate.quad(density, a, a + 12, epsabs=0)[0] / math.sqrt(2 * math.pi)


def _mode(shape: str, v: str, w: str, rng: np.random.Generator):
    """Its formula at the distance B, and its probability as a function of that."""
    ratio, shift = 10 ** rng.uniform(-2, 2), rng.uniform(-0.3, 0.3)
    rho = rng.uniform(0.0, 0.8)
    other = f"({rho!r} * {v} + {math.sqrt(1 - rho * rho)!r} * {w})"
    bend, ridge = rng.uniform(-0.06, 0.3), rng.uniform(0.2, 1.0)
    shapes = {
        "plane": (f"B - {v}", lambda b: ndtr(-b)),
        "mirror": (
            f"min(B - {v}, {ratio!r} * (B + {shift!r} + {v}))",
            lambda b: ndtr(-b) + ndtr(-b - shift),
        ),
        "fan": (
            f"min(B - {v}, {ratio!r} * (B + {shift!r} - {other}))",
            lambda b: ndtr(-b) + ndtr(-b - shift) - _both(b, b + shift, rho),
        ),
        "wedge": (
            f"max(B - {v}, {ratio!r} * (B + {shift!r} - {other}))",
            lambda b: _both(b, b + shift, rho),
        ),
        "ridge": (
            f"B - {v} + {ridge!r} * abs({w})",
            lambda b: _mean_over_normal(lambda x: ndtr(-b - ridge * abs(x))),
        ),
        "knee": (
            f"min(B - {v}, {ridge / 5!r} * (B - {v}) + {ridge!r})",
            lambda b: ndtr(-b),
        ),
        "bowl": (
            f"B - {v} + {bend!r} * {w}**2",
            lambda b: _mean_over_normal(lambda x: ndtr(-b - bend * x * x)),
        ),
    }
    return shapes[shape]


def draw(index: int, families: tuple[str, ...] = FAMILIES, size: int | None = None) -> dict:
    """Problem number `index`, in the form of reliability.json. The families take turns.

    It has `size` inputs, or else a random number of them.
    """
    rng, family = np.random.default_rng([2718, index]), families[index % len(families)]
    dimension = round(math.exp(rng.uniform(math.log(2), math.log(100))))
    dimension = 100 + 3 * dimension if family == "weak" else dimension
    dimension = size or dimension
    active = min(dimension, int(rng.integers(2, 9))) if family == "idle" else dimension
    count = int(rng.integers(2, 5) if family in ("series", "outputs") else rng.integers(1, 4))
    count = 1 if family == "weak" else min(count, active // 2)
    rotation = np.linalg.qr(rng.standard_normal((active, 2 * count)))[0]
    names = [f"x{j}" for j in rng.permutation(dimension)[:active]]
    inputs = {f"x{j}": {"dist": "normal", "mean": 0, "std": 1} for j in range(dimension)}
    scores = list(names)
    for j in np.flatnonzero(rng.random(active) < rng.choice([0, 0, 0.5])):
        inputs[names[j]] = {"dist": "lognorm", "s": 0.25}
        scores[j] = f"4 * log({names[j]})"
    lines = [
        f"v{k} = " + " + ".join(f"{a!r} * {x}" for a, x in zip(row, scores, strict=True))
        for k, row in enumerate(rotation.T.tolist())
    ]

    noise = rng.uniform(0.005, 0.08) if family == "noise" else 0.0
    shares = rng.dirichlet(np.full(count, 2.0)) * 10 ** rng.uniform(-9, -2)
    slopes = (10 ** rng.uniform(-1.5, 1.5, count)).tolist()
    safe = 0.0  # the log of its probability
    for k, share in enumerate(shares):
        shape = rng.choice(_SHAPES.get(family, ("plane", "plane", "bowl", "wedge")))
        if family == "series" and count == 1:
            shape = rng.choice(["mirror", "fan"])
        elif family == "parallel" and k:
            shape = rng.choice(["wedge", "plane"])
        formula, probability = _mode(shape, f"v{2 * k}", f"v{2 * k + 1}", rng)
        distance = optimize.brentq(lambda b, p=probability, s=share: p(b) / s - 1, 0.2, 9)
        # Noise shakes the distance, at a pace of its own for each mode.
        shake = f"{noise!r} * sin({1e4 * (k + 1.37)!r} * (v{2 * k} + 0.61 * v{2 * k + 1}))"
        lines.append(f"b{k} = {distance!r}" + (f" + {shake}" if noise else ""))
        lines.append(f"m{k} = {slopes[k]!r} * ({formula.replace('B', f'b{k}')})")
        shaken = np.unique(distance + noise * PHASES)
        safe += math.log1p(-np.mean([probability(b) for b in shaken]))
    lines.append("g = " + (f"min({', '.join(f'm{k}' for k in range(count))})" if k else "m0"))

    size = 10 ** rng.uniform(-1.3, 0) * min(slopes)
    if family == "steps":
        lines.append(f"h = floor(g / {size / 2!r}) + 0.5")
    elif family == "saturation" and rng.random() < 0.5:
        lines.append(f"h = tanh(g / {8 * size!r})")
    elif family == "saturation":
        lines.append(f"h = max(min(g, {8 * size!r}), {-8 * size!r})")
    model, quantity = {}, {"kind": "probability", "op": "<", "threshold": 0}
    if family == "outputs":
        quantity = {"kind": "probability", "fails_if": {f"m{k}": f"m{k} < 0" for k in range(count)}}
    elif family == "crashes" and rng.random() < 0.5:  # a solver diverges deep in the event
        lines.append(f"h = g + 0 * sqrt(g + {size!r})")
        model = {"on_failure": "event"}
    elif family == "crashes":  # or far from the medians, where it hides 1% of the probability
        squares = " + ".join(f"({score})**2" for score in scores)
        lines.append(
            f"h = g + 0 * sqrt({float(chdtri(active, shares.sum() / 100))!r} - ({squares}))"
        )
    job = {"model": model | {"formula": "\n".join(lines)}, "inputs": inputs, "quantity": quantity}
    return {
        "name": f"{family}{index}",
        "family": family,
        "job": job,
        "reference": -math.expm1(safe),
    }
