"""Finds the imported runs that fit the others badly, with no call of the model."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.optimize import nnls

from tailcast.engine.imports.matching import inputs_of
from tailcast.engine.imports.reading import ImportedRun
from tailcast.job.distributions.laws import Array
from tailcast.store.imports import KnownPoint

MOST_TERMS, MOST_OUTPUTS = 400, 20  # of the fit that finds suspects
SUSPECTS = 3
FEWEST_RUNS, MOST_RUNS = 10, 2000  # among which a slip is sought
# In errors of the others' prediction: a value that is off, one that fits, and one that is far off.
OFF, FITS, FAR_OFF = 10, 4, 30
CLOSE = 0.1  # of a prediction, within which a value with its decimal point moved must come
SLIGHT = 0.3  # of the output's standard deviation: a smaller slip does little harm


def sizes(runs: Sequence[ImportedRun], name: str) -> Array:
    """A vector is known by its mean."""
    with np.errstate(invalid="ignore"):
        return np.array([np.mean(run.outcome.outputs[name]) for run in runs])


def _standard(runs: Sequence[ImportedRun]) -> Array:
    x = np.array([run.inputs for run in runs])
    x = x[:, np.ptp(x, axis=0) > 0]
    return np.asarray((x - x.mean(axis=0)) / x.std(axis=0))


def _terms(x: Array, most: int) -> Array:
    """Of a polynomial, up to the second degree."""
    terms, dimension = np.ones((len(x), 1)), x.shape[1]
    if dimension < most:
        terms = np.c_[terms, x]
    if (dimension + 1) * (dimension + 2) // 2 <= most:
        left, right = np.triu_indices(dimension)
        terms = np.c_[terms, x[:, left] * x[:, right]]
    elif 2 * dimension < most:
        terms = np.c_[terms, x**2]
    return terms


def misfits(runs: Sequence[ImportedRun]) -> Array:
    """Each run's studentised residual from a polynomial, in the output where that is largest.

    An output may be simpler in logarithms, so the fit with the smaller typical residual counts.
    """
    basis, _ = np.linalg.qr(_terms(_standard(runs), min(len(runs) // 2, MOST_TERMS)))
    freedom = np.sqrt(np.maximum(1 - (basis**2).sum(axis=1), 1e-9))
    worst = np.zeros(len(runs))
    for name in [*runs[0].outcome.outputs][:MOST_OUTPUTS]:
        y = sizes(runs, name)
        if not (finite := np.isfinite(y)).any() or not np.ptp(y[finite]):
            continue
        y = np.where(finite, y, np.median(y[finite])) / np.abs(y[finite]).max()
        forms = [y, np.log(np.abs(y))] if (y > 0).all() or (y < 0).all() else [y]
        fits = [np.abs(f - basis @ (basis.T @ f)) / freedom / (f.std() or 1) for f in forms]
        misfit = min(fits, key=lambda residuals: float(np.median(residuals)))
        worst = np.maximum(worst, misfit / max(float(np.median(misfit)), 1e-6))
    return worst


def slips(new: Sequence[ImportedRun], known: Sequence[KnownPoint]) -> Iterator[str]:
    """A warning for each of a manual model's new values that looks mistyped.

    A run that differs from all the others may be the only one to have found a way to fail. So it is
    named only if a moved decimal point explains it, or if runs that agree lie all around it.
    """
    own = {run.inputs.tobytes() for run in new}
    earlier = [
        ImportedRun(0, inputs_of(point), np.empty(0), point.outcome, {})
        for point in known[-MOST_RUNS:]
        if point.outcome and not point.outcome.failure and point.inputs not in own
    ]
    if not new or len(new) > MOST_RUNS:
        return
    for name in [*new[0].outcome.outputs][:MOST_OUTPUTS]:
        runs = [
            run._replace(outcome=run.outcome._replace(outputs={name: value}))
            for run in (*new, *earlier)
            if isinstance(value := run.outcome.outputs.get(name), float) and np.isfinite(value)
        ]
        if len(runs) < FEWEST_RUNS:
            continue
        x, y = _standard(runs), sizes(runs, name)
        order = np.argsort(-misfits(runs), kind="stable")  # one slip must not hide another
        others = order[SUSPECTS:]
        for at in sorted(order[:SUSPECTS]):
            if runs[at].row and (meant := _meant(x[others] - x[at], y[others], y[at])) is not None:
                yield (
                    f"Row {runs[at].row} fits the other runs badly: it has {name} = {y[at]:.6g}, "
                    f"and they suggest about {meant:.4g}. If that is a slip, correct it and import "
                    "the file again with --replace, as a wrong value costs many more runs."
                )


def _meant(offsets: Array, others: Array, value: float) -> float | None:
    """What the runs at these offsets predict, if the value looks like a slip for it."""
    count = _terms(offsets[:1], min(len(others) // 2, MOST_TERMS)).shape[1]
    near = np.argsort((offsets**2).sum(axis=1), kind="stable")[: 3 * count + FEWEST_RUNS]
    terms, y = _terms(offsets[near], min(len(others) // 2, MOST_TERMS)), others[near]
    fits = [_predict(terms, y)]
    if (y > 0).all() or (y < 0).all():
        log, error = _predict(terms, np.log(np.abs(y)))
        size = float(np.exp(min(log, 700)))
        fits.append((size * np.sign(y[0]), size * error))
    expected, error = min(fits, key=lambda fit: fit[1] / (abs(fit[0]) or 1))
    miss, error = abs(value - expected), max(error, 1e-4 * abs(expected))
    if not (miss > OFF * error and miss > SLIGHT * y.std() > 0):
        return None
    if value * expected > 0:
        shifted = value * 10 ** np.round(np.log10(expected / value))
        if abs(shifted - expected) <= min(FITS * error, CLOSE * abs(expected)):
            return expected
    # It lies among them if it is a weighted mean of their points.
    weighed = np.c_[np.ones(len(y)), offsets[near]].T
    is_among = nnls(weighed, np.eye(len(weighed))[0], maxiter=100 * len(y))[1] < 1e-9
    return expected if is_among and miss > FAR_OFF * error else None


def _predict(terms: Array, y: Array) -> tuple[float, float]:
    """The polynomial's value at the origin, and its error, by leaving out each run in turn."""
    solver = np.linalg.pinv(terms)
    freedom = np.maximum(1 - (terms * solver.T).sum(axis=1), 1e-9)
    errors = (y - terms @ (solver @ y)) / freedom
    return float(solver[0] @ y), float(np.sqrt((errors**2).mean() * (1 + solver[0] @ solver[0])))
