"""Solves for the Gaussian copula that gives inputs their Pearson or Spearman correlations.

By Mehler's formula, two standardised functions of normals with correlation r have correlation
sum(a_k b_k r^k), where a and b are their terms in Hermite polynomials.
"""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from tailcast.errors import JobError
from tailcast.job.distributions.laws import GRID, GRID_WEIGHT, Array, Law, Normal

TERMS = 120
FEW_INPUTS = 32
COARSE = slice(12, None, 25)  # of the grid; it is symmetric, and enough for a continuous input
PAIRS_AT_ONCE = 4096


class Nataf:
    def __init__(self, wanted: Array, laws: Mapping[str, Law], kind: str, key: str) -> None:
        self._wanted, self._kind, self._key = wanted, kind, key
        self._names, self._laws = list(laws), list(laws.values())
        closed = np.array(
            [
                isinstance(law, Normal) if kind == "pearson" else not law.discrete
                for law in self._laws
            ],
            dtype=bool,
        )
        given = np.triu(wanted, 1) != 0
        self._closed = given & np.outer(closed, closed)
        self._pairs = np.argwhere(given & ~self._closed)
        self._involved: list[int] = np.unique(self._pairs).tolist()

    @property
    def is_large(self) -> bool:
        return len(self._involved) > FEW_INPUTS

    def solve(self) -> Array:
        """The copula's correlation matrix."""
        matrix = self._wanted.copy()
        for i, j in np.argwhere(self._closed).tolist() if self._kind == "spearman" else ():
            matrix[i, j] = matrix[j, i] = 2 * math.sin(math.pi * matrix[i, j] / 6)
        for i in self._involved if self._kind == "pearson" else ():
            if not self._laws[i].finite_variance:
                problem = f"{self._names[i]} has no finite variance, and so no Pearson correlation"
                raise JobError(f'{problem}; use kind = "spearman"', self._key)
        rows, columns = self._pairs.T
        solved = self._in_bulk() if self.is_large else [*self._one_by_one()]
        matrix[rows, columns] = matrix[columns, rows] = solved
        return matrix

    def _one_by_one(self) -> Iterator[float]:
        """The last bits of these must never change, as stored calls are keyed by exact inputs."""
        from scipy.optimize import brentq

        ranks = self._kind == "spearman"
        values = {i: _standardised(self._laws[i], ranks, GRID, GRID_WEIGHT) for i in self._involved}
        terms = {i: _terms(x) for i, x in values.items()}

        def solved(i: int, j: int, wanted: float) -> float:
            low, high = (float((GRID_WEIGHT * values[i] * values[j][::s]).sum()) for s in (-1, 1))
            self._require_reach(i, j, low, high)
            sign, reach = (1, high) if wanted > 0 else (-1, low)
            series = np.polynomial.Polynomial(terms[i] * terms[j])
            tail = reach - series(sign)

            def gap(r: float) -> float:
                return float(series(r) + tail * abs(r) ** TERMS - wanted)

            return float(sign if sign * gap(sign) < 1e-7 else brentq(gap, 0, sign))

        return (solved(i, j, self._wanted[i, j]) for i, j in self._pairs.tolist())

    def _in_bulk(self) -> Array:
        laws = [self._laws[i] for i in self._involved]
        part = slice(None) if any(law.discrete for law in laws) else COARSE
        z, weight = GRID[part], GRID_WEIGHT[part] / GRID_WEIGHT[part].sum()
        values = np.empty((len(laws), len(z)))
        for row, law in zip(values, laws, strict=True):
            row[:] = _standardised(law, self._kind == "spearman", z, weight) * np.sqrt(weight)
        terms = (np.array([0 * z, *_hermite(z)]) * np.sqrt(weight)) @ values.T
        a, b = np.searchsorted(self._involved, self._pairs.T)
        wanted = self._wanted[tuple(self._pairs.T)]
        mirrored = np.vstack(
            [some[:, ::-1].copy() @ values.T for some in np.array_split(values, 8)]
        )
        low, high = mirrored[a, b], (values @ values.T)[a, b]
        worst = int(np.argmax(np.maximum(low - wanted, wanted - high)))
        i, j = self._pairs[worst]
        self._require_reach(i, j, low[worst], high[worst])
        sign, reach = np.sign(wanted), np.where(wanted > 0, high, low)
        solved = np.empty(len(wanted))
        for start in range(0, len(wanted), PAIRS_AT_ONCE):
            at = slice(start, start + PAIRS_AT_ONCE)
            # In |r|, and with the sign taken out, each series rises from 0 to its reach at 1.
            series = terms[:, a[at]] * terms[:, b[at]]
            series[::2] *= sign[at]
            tail = sign[at] * reach[at] - series.sum(axis=0)
            solved[at] = _roots(np.vstack([series, tail]), np.abs(wanted[at]))
        signed: Array = sign * np.where(sign * (reach - wanted) < 1e-7, 1, solved)
        return signed

    def _require_reach(self, i: int, j: int, low: float, high: float) -> None:
        if not low - 1e-6 <= (value := self._wanted[i, j]) <= high + 1e-6:
            raise JobError(
                f"the distributions of {self._names[i]} and {self._names[j]} cannot reach a "
                f"{self._kind.title()} correlation of {value:g}; choose one from {low:.4g} to "
                f"{high:.4g}",
                self._key,
            )


def _roots(series: Array, wanted: Array) -> Array:
    """Where rising polynomials meet `wanted` in [0, 1]: Newton's steps, kept within a bracket."""
    low, high = np.zeros_like(wanted), np.ones_like(wanted)
    r: Array = np.minimum(wanted, 1)
    for _ in range(60):
        value, slope = np.zeros_like(r), np.zeros_like(r)
        for coefficients in series[::-1]:
            slope *= r
            slope += value
            value *= r
            value += coefficients
        gap = value - wanted
        low, high = np.where(gap < 0, r, low), np.where(gap < 0, high, r)
        with np.errstate(all="ignore"):
            step = r - gap / slope
        before, r = r, np.where((low <= step) & (step <= high), step, (low + high) / 2)
        if np.abs(r - before).max() < 1e-11:
            break
    return r


def _standardised(law: Law, ranks: bool, z: Array, weight: Array) -> Array:
    x = law.from_normal(z)
    if ranks:
        _, tie = np.unique(x, return_inverse=True)
        mass = np.bincount(tie, weight)
        x = (np.cumsum(mass) - mass / 2)[tie]
    x = x - (weight * x).sum()
    scaled: Array = x / (math.sqrt((weight * x**2).sum()) or 1.0)
    return scaled


def _hermite(z: Array) -> Iterator[Array]:
    """The orthonormal polynomials, from degree 1."""
    before, hermite = np.zeros_like(z), np.ones_like(z)
    for k in range(1, TERMS):
        before, hermite = hermite, (z * hermite - math.sqrt(k - 1) * before) / math.sqrt(k)
        yield hermite


def _terms(values: Array) -> Array:
    return np.array([0.0, *((GRID_WEIGHT * values * hermite).sum() for hermite in _hermite(GRID))])


def hermite_terms(laws: Sequence[Law]) -> Array:
    return np.array([_terms(_standardised(law, False, GRID, GRID_WEIGHT)) for law in laws])
