"""Fits a distribution of scipy's to data by maximum likelihood, and measures how well it fits."""

import math
import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from tailcast.job.distributions.laws import Array
from tailcast.job.distributions.parameters import Fault

FEWEST = 3  # values
SHAPE_STARTS = (-0.2, 0.05, 0.5, 2.0)
_DISCRETE = {
    "poisson": lambda mean: {"mu": mean},
    "bernoulli": lambda mean: {"p": mean},
    "geom": lambda mean: {"p": 1 / mean},
}
_CLOSED = {
    "norm": lambda x: {"loc": x.mean(), "scale": x.std()},
    "uniform": lambda x: {"loc": x.min(), "scale": np.ptp(x)},
}
# Kolmogorov's distance times sqrt(n) exceeds these about once in 100 samples of the right law.
_GAP_LIMITS = {"uniform": 1.6, "expon": 1.3, "rayleigh": 1.3}
_GAP_LIMIT = 1.1


def fit(family: Any, x: Array, fixed: Mapping[str, float]) -> dict[str, float]:
    """scipy's parameters, with the `fixed` ones among them."""
    if len(x) < FEWEST or x.min() == x.max():
        raise Fault("fit", f"it needs at least {FEWEST} values, and not all alike; give more")
    if hasattr(family, "pmf"):
        if family.name not in _DISCRETE or fixed:
            able = ", ".join(_DISCRETE)
            raise Fault(
                "fit", f"of the discrete distributions it fits {able}, unshifted; use empirical"
            )
        found = _DISCRETE[family.name](x.mean() or math.nan)
        if not np.isfinite(family.logpmf(x, **found)).all():
            raise Fault(
                "fit", f"{family.name} cannot give all these values; choose another distribution"
            )
    elif family.name in _CLOSED and not fixed:
        found = _CLOSED[family.name](x)
    else:
        found = _search(family, x, fixed)
    return {key: float(value) for key, value in found.items()}


def _search(family: Any, x: Array, fixed: Mapping[str, float]) -> dict[str, float]:
    """On standardised data and from several starts, as scipy's own start often leads astray."""
    from scipy.optimize import fmin

    def optimizer(cost: Any, start: Any, args: Any = (), disp: int = 0) -> Any:
        # The default simplex is relative to the start, and so has no width where that is near 0.
        simplex = np.vstack([start, start + 0.1 * np.eye(len(start))])
        return fmin(cost, start, args, 1e-9, 1e-10, 2000, disp=disp, initial_simplex=simplex)

    shift = fixed.get("loc", x.mean())
    unit = fixed.get("scale") or math.sqrt(np.mean((x - shift) ** 2))
    y, shapes = (x - shift) / unit, (family.shapes or "").replace(",", " ").split()
    held = {f"f{key}": {"loc": 0.0, "scale": 1.0}.get(key, value) for key, value in fixed.items()}
    starts = [(), *((shape,) * len(shapes) for shape in SHAPE_STARTS if shapes)]
    best, likeliest = None, -math.inf
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        for start in starts:
            with suppress(ValueError, RuntimeError, ArithmeticError):
                found = family.fit(y, *start, optimizer=optimizer, **held)
                logs = family.logpdf(y, *found)
                ends = family.support(*found)
                # Where an end is free, a pole on a datum has any likelihood at all.
                touches = min(y.min() - ends[0], ends[1] - y.max()) < 1e-6 and logs.max() > 2
                if logs.sum() > likeliest + 1e-9 and ("loc" in fixed or not touches):
                    best, likeliest = found, logs.sum()
    if best is None or not math.isfinite(likeliest):
        advice = "choose another distribution" + (
            "" if "loc" in fixed else ", or give its loc, such as 0"
        )
        raise Fault("fit", f"the likelihood of these values has no maximum; {advice}")
    *values, loc, scale = best
    return dict(zip(shapes, values, strict=True)) | {
        "loc": shift + unit * loc,
        "scale": unit * scale,
    }


def largest_gap(frozen: Any, x: Array) -> tuple[float, bool]:
    """Between the fitted distribution function and the data's, and whether chance explains it."""
    values, counts = np.unique(x, return_counts=True)
    below = np.cumsum(counts) / len(x)
    if hasattr(frozen, "pmf"):
        gap = np.abs(frozen.cdf(values) - below).max()
    else:  # ties come of rounding, so each is met at the middle of its step
        gap = np.abs(frozen.cdf(values) - below + counts / len(x) / 2).max() + 0.5 / len(x)
    return float(gap), gap * math.sqrt(len(x)) <= _GAP_LIMITS.get(frozen.dist.name, _GAP_LIMIT)
