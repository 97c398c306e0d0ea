"""Distributions by their parameters: the forms that engineers write, and any of scipy's."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any

from tailcast.errors import suggest
from tailcast.job.distributions.laws import Law, Lognormal, Normal, ScipyLaw, Uniform
from tailcast.job.distributions.parameters import Fault, read_number

Parameters = dict[str, float]
InScipy = tuple[str, Parameters]

EULER_GAMMA = 0.5772156649015329


def _positive_mean(mean: float) -> None:
    if mean <= 0:
        raise Fault(
            "mean", f"this distribution is positive, so its mean must be above 0, not {mean:g}"
        )


def _normal(mean: float, std: float) -> InScipy:
    return "norm", {"loc": mean, "scale": std}


def _lognormal(mean: float, std: float) -> InScipy:
    _positive_mean(mean)
    log_variance = math.log1p((std / mean) ** 2)
    return "lognorm", {"s": math.sqrt(log_variance), "scale": mean * math.exp(-log_variance / 2)}


def _gumbel(mean: float, std: float) -> InScipy:
    scale = std * math.sqrt(6) / math.pi
    return "gumbel_r", {"loc": mean - EULER_GAMMA * scale, "scale": scale}


def _weibull(mean: float, std: float) -> InScipy:
    from scipy.optimize import brentq

    _positive_mean(mean)
    if not 1e-6 < std / mean < 1e6:
        raise Fault("std", "a Weibull distribution needs std / mean between 1e-6 and 1e6")
    wanted = math.log1p((std / mean) ** 2)
    inverse_shape = brentq(
        lambda t: math.lgamma(1 + 2 * t) - 2 * math.lgamma(1 + t) - wanted, 1e-7, 50, xtol=1e-16
    )
    return "weibull_min", {"c": 1 / inverse_shape, "scale": mean / math.gamma(1 + inverse_shape)}


def _gamma(mean: float, std: float) -> InScipy:
    _positive_mean(mean)
    return "gamma", {"a": (mean / std) ** 2, "scale": std**2 / mean}


def _exponential(mean: float) -> InScipy:
    _positive_mean(mean)
    return "expon", {"scale": mean}


def _uniform(low: float, high: float) -> InScipy:
    return "uniform", {"loc": low, "scale": high - low}


def _triangular(low: float, mode: float, high: float) -> InScipy:
    return "triang", {"c": (mode - low) / (high - low), "loc": low, "scale": high - low}


FORMS: dict[str, tuple[tuple[str, ...], Callable[..., InScipy]]] = {
    "normal": (("mean", "std"), _normal),
    "lognormal": (("mean", "std"), _lognormal),
    "gumbel": (("mean", "std"), _gumbel),
    "weibull": (("mean", "std"), _weibull),
    "gamma": (("mean", "std"), _gamma),
    "exponential": (("mean",), _exponential),
    "uniform": (("low", "high"), _uniform),
    "triangular": (("low", "mode", "high"), _triangular),
}
_ALSO_IN_SCIPY = {
    "gamma": {"a", "loc", "scale"},
    "uniform": {"loc", "scale"},
    "beta": {"loc", "scale"},
}


def _read_parameters(
    name: str, table: Mapping[str, Any], required: Collection[str], optional: Collection[str]
) -> Parameters:
    known = [*required, *optional]
    takes = f"{name} takes {', '.join(known)}"
    for key in table:
        if key not in known:
            advice = suggest(str(key), [*known, "bounds", "fit", "size", "field", "unit"])
            if advice.startswith("did"):
                takes = f"{advice} ({takes})"
            elif name == "beta":
                takes = "beta takes a and b, or mean and std, with low and high"
            elif key in ("mean", "std") and name not in FORMS:
                takes += f"; mean and std go with {', '.join(list(FORMS)[:5])}, beta"
            raise Fault(str(key), f"unknown key; {takes}")
    for key in required:
        if key not in table:
            raise Fault(key, f"it is missing; {takes}")
    return {key: read_number(value, key) for key, value in table.items()}


def is_form(name: str, table: Mapping[str, Any]) -> bool:
    """Whether it is written in an engineer's terms, and not in scipy's."""
    return (name in FORMS or name == "beta") and not _ALSO_IN_SCIPY.get(name, set()) & set(table)


def read_form(name: str, table: Mapping[str, Any]) -> InScipy | float:
    if name == "beta":
        return _read_beta(table)
    if name == "lognormal" and table.keys() & {"median", "log_std"}:
        return _read_by_median(table)
    keys, to_scipy = FORMS[name]
    if "std" in keys:
        given = _read_parameters(name, table, ["mean"], ["std", "cov"])
        std = _read_std(given)
        return to_scipy(given["mean"], std) if std else given["mean"]
    given = _read_parameters(name, table, keys, [])
    values = [given[key] for key in keys]
    if values != sorted(values):
        raise Fault(None, f"it needs {' <= '.join(keys)}; correct them")
    return values[0] if len(values) > 1 and values[0] == values[-1] else to_scipy(*values)


def _read_by_median(table: Mapping[str, Any]) -> InScipy | float:
    given = _read_parameters("lognormal", table, ["median"], ["log_std", "cov"])
    if len(spreads := given.keys() - {"median"}) != 1:
        raise Fault("log_std", "with median, give either log_std (the std of its logarithm) or cov")
    [spread] = spreads
    if given["median"] <= 0 or given[spread] < 0:
        key = "median" if given["median"] <= 0 else spread
        raise Fault(key, f"it must be above 0, not {given[key]:g}")
    log_std = given["log_std"] if spread == "log_std" else math.log1p(given["cov"] ** 2) ** 0.5
    return ("lognorm", {"s": log_std, "scale": given["median"]}) if log_std else given["median"]


def _read_std(given: Parameters) -> float:
    if len(spreads := given.keys() & {"std", "cov"}) != 1:
        raise Fault("std", "give either std, or cov (std over the mean)")
    [spread] = spreads
    if given[spread] < 0:
        raise Fault(spread, f"it must be 0 or more, not {given[spread]:g}")
    if spread == "cov" and given["mean"] == 0:
        raise Fault("cov", "it is relative to the mean, which is 0; give std")
    return given["std"] if spread == "std" else given["cov"] * abs(given["mean"])


def _read_beta(table: Mapping[str, Any]) -> InScipy | float:
    by_moments = bool({"mean", "std", "cov"} & set(table))
    required, optional = (["mean"], ["std", "cov"]) if by_moments else (["a", "b"], [])
    given = _read_parameters("beta", table, required, [*optional, "low", "high"])
    low, high = beta_range(given)
    if by_moments:
        mean, std = given["mean"], _read_std(given)
        if not low < mean < high:
            raise Fault("mean", f"it must lie between low ({low:g}) and high ({high:g}); set them")
        if std >= (most := math.sqrt((mean - low) * (high - mean))):
            raise Fault("std", f"with this mean, low and high, std must be below {most:.4g}")
        if not std:
            return mean
        total, share = (most / std) ** 2 - 1, (mean - low) / (high - low)
        given |= {"a": total * share, "b": total * (1 - share)}
    return "beta", {"a": given["a"], "b": given["b"], "loc": low, "scale": high - low}


def beta_range(table: Mapping[str, Any]) -> tuple[float, float]:
    low, high = (read_number(table.get(key, end), key) for key, end in (("low", 0), ("high", 1)))
    if low >= high:
        raise Fault("high", f"it must be above low, and {high:g} is not above {low:g}")
    return low, high


def from_scipy(name: str, table: Mapping[str, Any], bounds: tuple[float, float]) -> Law | float:
    # The commonest ones have closed forms, which spare scipy.stats' slow import and overhead.
    closed = name in ("norm", "lognorm", "uniform")
    if closed:
        given = _read_parameters(name, table, ["s"] * (name == "lognorm"), ["loc", "scale"])
    else:
        family = scipy_family(name)
        shapes = (family.shapes or "").replace(",", " ").split()
        optional = ["loc"] if hasattr(family, "pmf") else ["loc", "scale"]
        given = _read_parameters(name, table, shapes, optional)
    loc, scale = given.get("loc", 0.0), given.get("scale", 1.0)
    if scale < 0:
        raise Fault("scale", f"it must be 0 or more, not {scale:g}")
    if scale == 0:
        return loc
    if closed and bounds == (-math.inf, math.inf) and given.get("s", 1) > 0:
        if name == "lognorm":
            return Lognormal(scale, given["s"], loc)
        return Normal(loc, scale) if name == "norm" else Uniform(loc, loc + scale)
    frozen = scipy_family(name)(**given)
    if hasattr(frozen, "pmf") and loc != int(loc):
        raise Fault(
            "loc", "a discrete distribution takes a whole number here; shift it in the model"
        )
    if math.isnan(frozen.support()[0]):
        raise Fault(None, f"{name} cannot take {given}; see scipy.stats.{name} for their ranges")
    law = ScipyLaw(frozen, *bounds)
    if not law.mass > 0:
        raise Fault("bounds", "the distribution has no probability between them; widen them")
    return law


def scipy_family(name: str) -> Any:
    from scipy import stats

    kinds = stats.rv_continuous, stats.rv_discrete
    families = {key: value for key, value in vars(stats).items() if isinstance(value, kinds)}
    families.pop("poisson_binom", None)  # its parameter is a list
    if name not in families:
        advice = suggest(
            name,
            [*FORMS, "density", "empirical", "choice", "seed", *families],
            listed=len(FORMS) + 4,
        )
        raise Fault(
            "dist", f"unknown distribution '{name}'; {advice.replace('...', 'or scipy.stats')}"
        )
    return families[name]
