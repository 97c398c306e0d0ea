"""An input's law, as an increasing map from a standard normal."""

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

Array = NDArray[np.float64]


class Law(Protocol):
    @property
    def discrete(self) -> bool: ...

    @property
    def finite_variance(self) -> bool: ...

    def from_normal(self, z: Array) -> Array: ...


@dataclass(frozen=True)
class Normal:
    mean: float
    std: float
    discrete = False
    finite_variance = True

    def from_normal(self, z: Array) -> Array:
        return self.mean + self.std * z


@dataclass(frozen=True)
class Lognormal:
    median: float
    log_std: float
    shift: float = 0.0
    discrete = False
    finite_variance = True

    def from_normal(self, z: Array) -> Array:
        return self.shift + self.median * np.exp(self.log_std * z)


@dataclass(frozen=True)
class Uniform:
    low: float
    high: float
    discrete = False
    finite_variance = True

    def from_normal(self, z: Array) -> Array:
        inset = (self.high - self.low) * ndtr(-np.abs(z))
        x: Array = np.where(z < 0, self.low + inset, self.high - inset)
        return x


class ScipyLaw:
    """A frozen `scipy.stats` law, truncated to [low, high].

    Each half goes through its own tail's function: 1 - p would lose the far upper tail.
    """

    def __init__(self, law: Any, low: float = -math.inf, high: float = math.inf) -> None:
        self._law = law
        self.discrete = hasattr(law, "pmf")
        if self.discrete:
            low, high = np.ceil(low), np.floor(high)
        first, last = law.support()
        self._low, self._high = max(low, first), min(high, last)
        before = self._low - 1 if self.discrete else self._low
        self._below, self._above = float(law.cdf(before)), float(law.sf(self._high))
        self.mass = float(
            law.cdf(self._high) - self._below if self._below < 0.5 else law.sf(before) - self._above
        )

    @property
    def finite_variance(self) -> bool:
        return math.isfinite(self._high - self._low) or bool(np.isfinite(self._law.var()))

    def from_normal(self, z: Array) -> Array:
        tiny = np.finfo(float).tiny
        below = np.maximum(self._below + self.mass * ndtr(z), tiny)
        above = np.maximum(self._above + self.mass * ndtr(-z), tiny)
        lower = below < above
        x = np.empty_like(z)
        with np.errstate(all="ignore"):
            if lower.any():
                x[lower] = self._law.ppf(below[lower])
            if not lower.all():
                x[~lower] = self._exceeded_with(above[~lower])
        clipped: Array = np.clip(x, self._low, self._high)
        return clipped

    def _exceeded_with(self, chance: Array) -> Array:
        x: Array = self._law.isf(chance)
        far = np.flatnonzero(chance < 1e-9)
        if far.size and self._high == math.inf:
            # Many of scipy's laws answer isf(q) with ppf(1 - q), so check it against sf.
            right = (self._law.sf(x[far]) <= chance[far] * (1 + 1e-6)) & (
                self._law.sf(x[far] - self.discrete) >= chance[far] * (1 - 1e-6)
            )
            if not right.all():
                x[far[~right]] = self._bisect(chance[far[~right]])
        return x

    def _bisect(self, chance: Array) -> Array:
        """The least x with sf(x) <= chance."""
        low = np.full_like(chance, self._law.median())
        width = np.full_like(chance, max(self._law.isf(1e-6) - low[0], self.discrete))
        for _ in range(200):
            short = self._law.sf(low + width) > chance
            if not short.any():
                break
            low, width = np.where(short, low + width, low), np.where(short, 4 * width, width)
        for _ in range(52):
            width /= 2
            middle = low + width
            short = self._law.sf(np.floor(middle) if self.discrete else middle) > chance
            low = np.where(short, middle, low)
        return np.round(low + width) if self.discrete else low + width
