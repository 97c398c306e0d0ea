"""Sparse polynomial chaos over standard normal space: f(u) = sum_a c_a Psi_a(u).

Psi are orthonormal polynomials, and c are fitted by least squares. As in Blatman and Sudret (2011),
the leave-one-out error says how many terms to keep. They choose the terms by least angle
regression; we add the neighbours of the present terms that best explain the residual.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_triangular
from scipy.special import ndtr

from tailcast.job.distributions.laws import Array

Degrees = tuple[tuple[int, int], ...]  # (coordinate, degree) for each that is not 0
MAX_DEGREE = 16
MAX_HERMITE_DEGREE = 8  # higher ones are wild in the tails
MAX_TERMS = 500
MAX_CANDIDATES = 1500


def polynomials(points: Array, uniform: NDArray[np.bool_], degree: int = MAX_DEGREE) -> Array:
    """By coordinate, degree and point: Legendre's polynomials where `uniform`, or Hermite's."""
    x = np.where(uniform, 2 * ndtr(points) - 1, points).T
    tables = np.ones((len(x), degree + 1, len(points)))
    below = np.zeros((len(x), 1))
    for k in range(1, degree + 1):
        step = np.where(uniform, k / np.sqrt(4 * k * k - 1), np.sqrt(k))[:, None]
        tables[:, k] = (x * tables[:, k - 1] - below * tables[:, k - 2]) / step
        below = step
    return tables


def _terms(tables: Array, degrees: list[Degrees]) -> Array:
    terms = np.ones((len(degrees), tables.shape[2]))
    for term, factors in zip(terms, degrees, strict=True):
        for factor in factors:
            term *= tables[factor]
    return terms


@dataclass(frozen=True)
class Chaos:
    uniform: NDArray[np.bool_]
    degrees: list[Degrees]  # the constant comes first
    coefficients: Array

    @property
    def truncation(self) -> float:
        """The variance of the terms at Hermite's cap, as a guess at that of those beyond it."""
        capped = [
            any(degree >= MAX_HERMITE_DEGREE - 1 and not self.uniform[j] for j, degree in term)
            for term in self.degrees
        ]
        return float((self.coefficients[capped] ** 2).sum())

    def distance(self, other: "Chaos") -> float:
        """The variance of the two fits' difference, which is exact as the terms are orthonormal."""
        ours, theirs = (
            dict(zip(c.degrees[1:], c.coefficients[1:], strict=True)) for c in (self, other)
        )
        return float(sum((ours.get(term, 0) - theirs.get(term, 0)) ** 2 for term in ours | theirs))

    def fluctuation(self, points: Array) -> Array:
        """The fit less its mean."""
        blocks = np.array_split(points, len(points) // 2048 + 1)
        return np.concatenate([self.coefficients[1:] @ self._at(block)[1:] for block in blocks])

    def refitted(self, points: Array, values: Array) -> tuple["Chaos", Array]:
        """The same terms on other calls, and the prediction at each of those without it."""
        terms = self._at(points).T
        solver = np.linalg.pinv(terms, rcond=1e-10)
        coefficients = solver @ values
        leverage = np.minimum(np.einsum("ij,ji->i", terms, solver), 1 - 1e-9)
        left_out = values - (values - terms @ coefficients) / (1 - leverage)
        return Chaos(self.uniform, self.degrees, coefficients), left_out

    def _at(self, points: Array) -> Array:
        highest = max((degree for term in self.degrees for _, degree in term), default=0)
        return _terms(polynomials(points, self.uniform, highest), self.degrees)


def _neighbours(degrees: Degrees, uniform: NDArray[np.bool_]) -> list[Degrees]:
    """One or two degrees up in one coordinate: an even function has no odd terms to climb by."""
    known = dict(degrees)
    return [
        tuple(sorted((known | {j: degree}).items()))
        for j, legendre in enumerate(uniform)
        for degree in (known.get(j, 0) + 1, known.get(j, 0) + 2)
        if degree <= (MAX_DEGREE if legendre else MAX_HERMITE_DEGREE)
    ]


def fit_chaos(
    points: Array, values: Array, uniform: NDArray[np.bool_], most_terms: int = MAX_TERMS
) -> Chaos:
    """Add the neighbours that best explain the residual while the leave-one-out error falls."""
    tables, count = polynomials(points, uniform), len(points)
    degrees: list[Degrees] = [()]
    best, least, setbacks = Chaos(uniform, degrees, np.array([values.mean()])), np.inf, 0
    most = min(most_terms, int(0.45 * count))
    while True:
        terms = _terms(tables, degrees)
        gram = terms @ terms.T
        root = np.linalg.cholesky(gram + 1e-10 * np.diag(np.maximum(gram.diagonal(), count)))
        basis = solve_triangular(root, terms, lower=True, check_finite=False)
        projection = basis @ (values - values[0])
        residual = values - values[0] - projection @ basis
        fit = Chaos(uniform, degrees, solve_triangular(root.T, projection, check_finite=False))
        leverage = np.minimum(np.einsum("ij,ij->j", basis, basis), 1 - 1e-9)
        error = np.mean((residual / (1 - leverage)) ** 2)
        setbacks = 0 if error < 0.97 * least else setbacks + 1
        if error < least:
            best, least = fit, error
        if setbacks == 3 or len(degrees) >= most or error < 1e-18 * values.var():
            return best
        candidates: dict[Degrees, None] = {}
        chosen = set(degrees)
        for index in [0, *np.argsort(-np.abs(fit.coefficients), kind="stable").tolist()]:
            if len(candidates) < MAX_CANDIDATES:
                candidates |= {
                    n: None for n in _neighbours(degrees[index], uniform) if n not in chosen
                }
        if not (listed := list(candidates)):
            return best
        trial = _terms(tables, listed)
        gains = (trial @ residual) ** 2 / (np.einsum("ij,ij->i", trial, trial) + 1e-300)
        picks = np.argsort(-gains, kind="stable")[
            : min(max(len(degrees) // 2, 4), most - len(degrees))
        ]
        degrees = degrees + [listed[i] for i in picks.tolist() if gains[i] >= 0.01 * gains.max()]
