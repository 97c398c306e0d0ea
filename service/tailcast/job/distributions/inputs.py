"""Reads one entry of `[inputs]`: a constant, a distribution by its parameters, or one from data."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailcast.errors import JobError
from tailcast.job.distributions import forms
from tailcast.job.distributions.data_laws import Density, Empirical
from tailcast.job.distributions.fitting import fit, largest_gap
from tailcast.job.distributions.laws import Array, Law, ScipyLaw
from tailcast.job.distributions.measurements import FILE_KEYS, Measurements, read_measurements
from tailcast.job.distributions.parameters import Fault, read_number, require_keys
from tailcast_workers.formula import Formula

Bounds = tuple[float, float]
OPEN = (-math.inf, math.inf)
# Each form's distribution in scipy, and whether it starts at 0.
_FITTED_AS = {
    "normal": ("norm", False),
    "lognormal": ("lognorm", True),
    "gumbel": ("gumbel_r", False),
    "weibull": ("weibull_min", True),
    "gamma": ("gamma", True),
    "exponential": ("expon", True),
    "uniform": ("uniform", False),
    "triangular": ("triang", False),
    "beta": ("beta", False),
}


@dataclass(frozen=True)
class Input:
    law: Law | float  # a constant that was written as a whole number stays an int
    bounds: Bounds = OPEN
    data: Measurements | None = None
    fitted: bool = False  # to the data; or else it is drawn from them
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    integral: bool = True  # if its distribution is discrete, and has no data

    @property
    def whole(self) -> bool:
        """Whether the model gets it as a whole number."""
        if isinstance(self.law, int | float):
            return isinstance(self.law, int)
        return (
            self.data.whole
            if self.data and not self.fitted
            else self.law.discrete and self.integral
        )

    def allows(self, x: Array) -> NDArray[np.bool_]:
        return (self.bounds[0] <= x) & (x <= self.bounds[1])


def read_input(place: str, entry: Any, folder: Path) -> Input:
    try:
        if isinstance(entry, Mapping):
            return _read_law(dict(entry), folder)
        whole = isinstance(entry, numbers.Integral) and not isinstance(entry, bool)
        if whole and abs(int(entry)) <= 2**53:
            return Input(int(entry))
        example = ', or a distribution such as { dist = "normal", mean = 0, std = 1 }'
        return Input(read_number(entry, None, example))
    except Fault as fault:
        raise JobError(fault.message, fault.under(place)) from None
    except (OverflowError, ZeroDivisionError):
        advice = "its parameters are too large or too small; change its units"
        raise JobError(advice, place) from None


def _read_law(table: dict[str, Any], folder: Path) -> Input:
    if not isinstance(table.get("dist"), str):
        raise Fault("dist", 'name the distribution here, such as dist = "normal"')
    name = table.pop("dist").strip().lower()
    bounds = _read_bounds(table.pop("bounds", OPEN))
    if name in ("choice", "seed"):
        raise Fault("dist", f"a {name} cannot stand here; name a distribution")
    if name == "density":
        return Input(_read_density(table, bounds), bounds)
    if name == "empirical":
        return _read_empirical(table, bounds, folder)
    if "fit" in table:
        return _read_fitted(name, table, bounds, folder)
    form = forms.read_form(name, table) if forms.is_form(name, table) else (name, table)
    law = form if isinstance(form, float) else forms.from_scipy(form[0], form[1], bounds)
    if not isinstance(law, int | float):
        return Input(law, bounds, warnings=_idle_bounds(name, law, bounds))
    if not bounds[0] <= law <= bounds[1]:
        raise Fault("bounds", f"the input is the constant {law:g}, outside them; widen them")
    return Input(law)


def _idle_bounds(name: str, law: Law, bounds: Bounds) -> tuple[str, ...]:
    """Bounds beyond a distribution's own ends were most likely meant to stretch it."""
    if not isinstance(law, ScipyLaw):
        return ()
    first, last = law.support
    slack = 1e-9 * max((abs(end) for end in law.support if math.isfinite(end)), default=0)
    beyond = -math.inf < bounds[0] < first - slack or last + slack < bounds[1] < math.inf
    cuts = bounds[0] > first or bounds[1] < last
    if not beyond or (cuts and math.isinf(last - first)):
        return ()
    if name in ("beta", "uniform", "triangular", "randint"):
        advice = "To set its range, give low and high"
    elif name in forms.FORMS or law.discrete:
        advice = "To shift it, add a constant in the model"
    else:
        advice = "To move and stretch it, give loc and scale"
    return (
        f"The distribution lies between {first:g} and {last:g}, and bounds = [{bounds[0]:g}, "
        f"{bounds[1]:g}] does not widen that, for bounds only cut a distribution off. {advice}; "
        "or remove the bounds.",
    )


def _read_bounds(bounds: Any) -> tuple[float, float]:
    if not isinstance(bounds, list | tuple) or len(bounds) != 2:
        raise Fault("bounds", "write [low, high]; an open end is -inf or inf")
    low, high = (read_number(end, "bounds", " or inf", finite=False) for end in bounds)
    if low >= high:
        raise Fault("bounds", f"low must be below high, and {low:g} is not below {high:g}")
    return low, high


def _read_density(table: Mapping[str, Any], bounds: tuple[float, float]) -> Law:
    require_keys("density", table, ["pdf", "bounds"])
    if not isinstance(table.get("pdf"), str | int | float):
        raise Fault("pdf", 'give a formula in x, such as pdf = "exp(-x**4)"')
    if not math.isfinite(bounds[1] - bounds[0]):
        raise Fault("bounds", "a density needs finite ones, such as bounds = [-3, 3]")
    try:
        pdf = Formula(str(table["pdf"]))
        pdf.require(pdf.needs[:1] or ["x"])  # its one variable may have any name
        return Density(lambda x: pdf(dict.fromkeys(pdf.needs, x))[pdf.last], *bounds)
    except ValueError as error:
        raise Fault("pdf", str(error)) from None


def _read_empirical(table: Mapping[str, Any], bounds: Bounds, folder: Path) -> Input:
    if "fit" in table:
        raise Fault("fit", 'it needs a distribution to fit; name one, such as dist = "gumbel"')
    require_keys("empirical", table, [*FILE_KEYS, "values", "bounds"])
    data = read_measurements(table, folder)
    if not (kept := [value for value in data.by_row.values() if bounds[0] <= value <= bounds[1]]):
        raise Fault("bounds", "no value lies between them; widen them")
    note = f"{len(data.by_row):,} values were read from {data.source}."
    if outside := len(data.by_row) - len(kept):
        note += f" The bounds leave out {outside:,}."
    constant = int(kept[0]) if data.whole else kept[0]
    law = Empirical(kept) if min(kept) < max(kept) else constant
    return Input(law, bounds, data, notes=(note,), warnings=data.warnings)


def _read_fitted(name: str, table: dict[str, Any], bounds: Bounds, folder: Path) -> Input:
    data = _data_to_fit(table.pop("fit"), folder)
    x, (family, fixed) = data.values, _law_to_fit(name, table)
    if "loc" in fixed and not hasattr(family, "pmf") and family.a == 0:
        last = fixed["loc"] + family.b * fixed.get("scale", math.inf)
        inside = x >= fixed["loc"] if family.name == "expon" else x > fixed["loc"]
        for value in x[~inside | (x >= last)][:1]:
            advice = (
                "give low and high beyond the data"
                if name == "beta"
                else "choose another distribution"
            )
            span = f"strictly between {fixed['loc']:g} and {last:g}"
            raise Fault("fit", f"the data have {value:g}, and this {name} lies {span}; {advice}")
    for value in x[(x < bounds[0]) | (x > bounds[1])][:1]:
        raise Fault("bounds", f"the data have {value:g}, outside them; widen them, or correct it")
    found = fit(family, x, fixed)
    frozen = family(**found)
    gap, plausible = largest_gap(frozen, x)
    shown = {"mean": frozen.mean(), "std": frozen.std()} if name in _FITTED_AS else found
    if name in ("uniform", "triangular"):
        shown = dict(zip(("low", "high"), frozen.support(), strict=True)) | shown
    parameters = ", ".join(f"{key} = {value:.6g}" for key, value in shown.items())
    misfit = f"Its distribution function differs from the data's by up to {gap:.2g}"
    note = (
        f"{len(x):,} values were read from {data.source}, and {name} was fitted to them: "
        f"{parameters}. {misfit}, which chance can{'' if plausible else 'not'} explain."
    )
    warnings = data.warnings
    if not plausible:
        warnings += (
            f"The fitted {name} does not suit its {len(x):,} values. {misfit}, which chance "
            "cannot explain. Try another distribution, and look for wrong values.",
        )
    law = forms.from_scipy(family.name, found, bounds)
    if isinstance(law, ScipyLaw) and law.mass < 0.98:
        warnings += (
            f"The bounds cut off {1 - law.mass:.0%} of the fitted {name}, and the fit did not "
            "allow for them. Choose a distribution that ends there by itself, such as lognormal "
            "or beta.",
        )
    return Input(law, bounds, data, True, (note,), warnings)


def _data_to_fit(entry: Any, folder: Path) -> Measurements:
    if not isinstance(entry, Mapping):
        raise Fault("fit", 'write { file = "tests.csv", column = "..." }, or { values = [...] }')
    try:
        require_keys("fit", entry, [*FILE_KEYS, "values"])
        return read_measurements(entry, folder)
    except Fault as fault:
        raise Fault(fault.under("fit"), fault.message) from None


def _law_to_fit(name: str, table: Mapping[str, Any]) -> tuple[Any, dict[str, float]]:
    """scipy's distribution, and the parameters that are given, and so not fitted."""
    if name in _FITTED_AS and forms.is_form(name, table):
        for key in sorted(table.keys() - ({"low", "high"} if name == "beta" else set())):
            raise Fault(key, "fit finds the parameters; remove this, or remove fit")
        scipy_name, from_zero = _FITTED_AS[name]
        fixed = {"loc": 0.0} if from_zero else {}
        if name == "beta":
            low, high = forms.beta_range(table)
            fixed = {"loc": low, "scale": high - low}
        return forms.scipy_family(scipy_name), fixed
    family = forms.scipy_family(name)
    known = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    require_keys(name, table, [*known, "fit"])
    fixed = {key: read_number(value, key) for key, value in table.items()}
    if len(fixed) == len(known):
        raise Fault("fit", "every parameter is given; remove those to be fitted, or remove fit")
    return family, fixed
