"""Turns `[dependence]` into a Gaussian copula's correlation matrix, and factors it."""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from tailcast.errors import JobError, suggest
from tailcast.job.laws import GRID, GRID_WEIGHT, Array, Law, Normal
from tailcast.job.schema import Dependence

ROUNDING = 1e-9


def copula_factor(
    dependence: Dependence, laws: Mapping[str, Law], declared: Sequence[str]
) -> Array:
    """Lower-triangular L with L L' the copula's correlation over `laws`.

    `declared` also holds the inputs whose spread is 0, so that a sweep may pass through 0.
    """
    names = list(laws)
    key = "dependence.matrix" if dependence.pairs is None else "dependence.pairs"
    if dependence.pairs is None:
        matrix, over = _read_matrix(dependence.matrix or [], names, declared, key)
    else:
        matrix, over = _read_pairs(dependence.pairs, declared, key), declared
    kept = [over.index(name) for name in names]
    matrix = matrix[np.ix_(kept, kept)]
    _require_possible(matrix, names, key, "these correlations")
    if dependence.kind != "copula":
        matrix = _to_copula(matrix, laws, dependence.kind, key)
        _require_possible(matrix, names, key, "with these laws and a Gaussian copula, they")
    return _cholesky(matrix)


def _read_matrix(
    rows: list[list[float]], names: Sequence[str], declared: Sequence[str], key: str
) -> tuple[Array, Sequence[str]]:
    over = declared if len(rows) == len(declared) else [n for n in declared if n in names]
    if len(rows) != len(over) or any(len(row) != len(over) for row in rows):
        size = f"{len(over)} by {len(over)}"
        raise JobError(f"it must be {size}, over the random inputs {', '.join(over)}", key)
    matrix = np.array(rows, dtype=float).reshape(len(over), len(over))
    for i, j in itertools.combinations_with_replacement(range(len(over)), 2):
        if i == j and abs(matrix[i, i] - 1) > ROUNDING:
            raise JobError(f"it holds correlations, so put 1 on the diagonal, at {over[i]}", key)
        if abs(matrix[i, j] - matrix[j, i]) > ROUNDING:
            raise JobError(f"make it symmetric: it has two values for {over[i]} and {over[j]}", key)
        _require_correlation(matrix[i, j], over[i], over[j], key)
    return matrix, over


def _read_pairs(pairs: list[tuple[str, str, float]], names: Sequence[str], key: str) -> Array:
    matrix = np.eye(len(names))
    seen: dict[frozenset[str], float] = {}
    for a, b, value in pairs:
        for name in (a, b):
            if name not in names:
                raise JobError(f"'{name}' is not a random input; {suggest(name, names)}", key)
        if a == b:
            raise JobError(f"{a} is paired with itself; name two inputs", key)
        if seen.setdefault(frozenset((a, b)), value) != value:
            raise JobError(f"it has two values for {a} and {b}; remove one", key)
        _require_correlation(value, a, b, key)
        i, j = names.index(a), names.index(b)
        matrix[i, j] = matrix[j, i] = value
    return matrix


def _require_correlation(value: float, a: str, b: str, key: str) -> None:
    if abs(value) > 1 + ROUNDING:
        raise JobError(f"{value:g}, for {a} and {b}, must lie between -1 and 1", key)


def _require_possible(matrix: Array, names: Sequence[str], key: str, subject: str) -> None:
    values, vectors = np.linalg.eigh(matrix)
    if values.size and values[0] < -ROUNDING:
        part = np.abs(vectors[:, 0])
        culprits = ", ".join(names[i] for i in np.flatnonzero(part > 0.2 * part.max()).tolist())
        raise JobError(
            f"{subject} cannot hold together (the matrix is not positive semi-definite); "
            f"weaken those among {culprits}",
            key,
        )


def _cholesky(matrix: Array) -> Array:
    """Unlike LAPACK's, it accepts a correlation of exactly 1: that column stays zero."""
    factor = np.zeros_like(matrix)
    for j in range(len(matrix)):
        rest = matrix[j:, j] - (factor[j:, :j] * factor[j, :j]).sum(axis=1)
        if rest[0] > 1e-12:
            factor[j:, j] = rest / math.sqrt(rest[0])
    unit_rows: Array = factor / np.sqrt((factor**2).sum(axis=1, keepdims=True))
    return unit_rows


class _Expansion:
    """A standardised function of one normal, on a grid and in Hermite polynomials.

    By Mehler's formula, two such functions of normals with correlation r have correlation
    sum(a_k b_k r^k). The grid is fine enough for the steps of a discrete law.
    """

    TERMS = 120

    def __init__(self, law: Law, ranks: bool) -> None:
        z, weight = GRID, GRID_WEIGHT
        x = law.from_normal(z)
        if ranks:
            _, tie = np.unique(x, return_inverse=True)
            mass = np.bincount(tie, weight)
            x = (np.cumsum(mass) - mass / 2)[tie]
        x = x - (weight * x).sum()
        self.values = x / (math.sqrt((weight * x**2).sum()) or 1.0)
        self.terms = np.zeros(self.TERMS)
        before, hermite = np.zeros_like(z), np.ones_like(z)
        for k in range(1, self.TERMS):
            before, hermite = hermite, (z * hermite - math.sqrt(k - 1) * before) / math.sqrt(k)
            self.terms[k] = (weight * self.values * hermite).sum()

    def reach(self, other: "_Expansion", sign: int) -> float:
        """The correlation when the copula's is +1 or -1."""
        return float((GRID_WEIGHT * self.values * other.values[::sign]).sum())

    def solve(self, other: "_Expansion", wanted: float) -> float:
        from scipy.optimize import brentq

        sign = 1 if wanted > 0 else -1
        series = np.polynomial.Polynomial(self.terms * other.terms)
        tail = self.reach(other, sign) - series(sign)

        def gap(r: float) -> float:
            return float(series(r) + tail * abs(r) ** self.TERMS - wanted)

        return float(sign if sign * gap(sign) < 1e-7 else brentq(gap, 0, sign))


def _to_copula(wanted: Array, laws: Mapping[str, Law], kind: str, key: str) -> Array:
    names, matrix = list(laws), wanted.copy()
    expansions: dict[str, _Expansion] = {}
    for i, j in zip(*np.nonzero(np.triu(wanted, 1)), strict=True):
        pair, value = (names[i], names[j]), wanted[i, j]
        if kind == "pearson" and all(isinstance(laws[name], Normal) for name in pair):
            continue
        if kind == "spearman" and not any(laws[name].discrete for name in pair):
            matrix[i, j] = matrix[j, i] = 2 * math.sin(math.pi * value / 6)
            continue
        for name in set(pair) - set(expansions):
            if kind == "pearson" and not laws[name].finite_variance:
                problem = f"{name} has no finite variance, and so no Pearson correlation"
                raise JobError(f'{problem}; use kind = "spearman"', key)
            expansions[name] = _Expansion(laws[name], ranks=kind == "spearman")
        a, b = (expansions[name] for name in pair)
        low, high = a.reach(b, -1), a.reach(b, 1)
        if not low - 1e-6 <= value <= high + 1e-6:
            raise JobError(
                f"the laws of {pair[0]} and {pair[1]} cannot reach a {kind.title()} correlation "
                f"of {value:g}; choose one from {low:.4g} to {high:.4g}",
                key,
            )
        matrix[i, j] = matrix[j, i] = a.solve(b, value)
    return matrix


def pearson_matrix(laws: Mapping[str, Law], factor: Array | None) -> Array:
    """The inputs' linear correlations under the copula with this factor."""
    if factor is None:
        return np.eye(len(laws))
    terms = np.array([_Expansion(law, ranks=False).terms for law in laws.values()])
    copula = factor @ factor.T
    matrix: Array = sum((np.outer(t, t) * copula**k for k, t in enumerate(terms.T)), 0 * copula)
    np.fill_diagonal(matrix, 1)
    return matrix
