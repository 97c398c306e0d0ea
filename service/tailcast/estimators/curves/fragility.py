"""The lognormal fragility function, P = Phi(ln(value / median) / dispersion), fitted to a curve."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from tailcast.job.distributions.laws import log_normal_density

LEAST_ERROR = 0.01  # in standard deviations, so that no point decides the fit alone
# An interval that is wider, or reaches so many times its estimate, does not place its point. Calls
# with no value widen it so, while the standard error knows nothing of them.
WIDEST, FARTHEST = 0.4, 3


def fragility(rows: Sequence[Mapping[str, Any]]) -> dict[str, float] | None:
    """By weighted least squares on the probits. `misfit` is the largest factor between the fit and
    a point. None unless three points or more show a probability that rises with a positive value,
    and their intervals place them. Any other point counts in `misfit` alone, by its interval.
    """
    seen = [row for row in rows if row["std_error"] is not None and 0 < row["estimate"] < 1]
    known = [row for row in seen if not _is_vague(row)]
    if len(known) < 3 or min(row["value"] for row in rows) < 0:
        return None
    table = [(row["value"], row["estimate"], row["std_error"]) for row in known if row["value"]]
    values, chances, errors = np.array(table).T
    logs, probits = np.log(values), ndtri(chances)
    errors = np.maximum(errors / np.exp(log_normal_density(probits)), LEAST_ERROR)
    slope, intercept = np.polyfit(logs, probits, 1, w=1 / errors)
    if slope * np.ptp(logs) < 4 * np.median(errors) or abs(intercept / slope) > 600:
        return None
    misses = np.log(ndtr(intercept + slope * logs) / chances + 1e-300)
    for row in (row for row in seen if row["value"] and _is_vague(row)):
        fitted = ndtr(intercept + slope * math.log(row["value"])) + 1e-300
        misses = np.append(misses, math.log(fitted / np.clip(fitted, *row["interval"])))
    return {
        "median": math.exp(-intercept / slope),
        "dispersion": float(1 / slope),
        "misfit": math.exp(np.abs(misses).max()),
    }


def _is_vague(row: Mapping[str, Any]) -> bool:
    low, high = row.get("interval") or (row["estimate"],) * 2
    return bool(high - low > WIDEST or high > FARTHEST * row["estimate"])
