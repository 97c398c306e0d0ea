"""Sobol indices or Shapley effects of the surrogate, with intervals that count its error.

An index is a quadratic form S = <f, P f> / V, where P lies between 0 and the identity. With the
surrogate s and its error e = f - s,

    <f, P f> = <s, P s> + 2 <P s, e> + <e, P e>

The middle term has a mean of about zero, and n calls fix it to 2 sqrt(S (1 - S) r / n) of V, where
r is the share of the variance that the surrogate misses. The last lies anywhere between 0 and r V,
as nothing tells which inputs the error belongs to, and the interval holds all of that range.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.stats import chi2

from tailcast.estimators.averaging.description import Figure, Indices
from tailcast.estimators.averaging.designs import BLOCK_NUMBERS
from tailcast.estimators.averaging.pick_freeze import PickFreeze, Terms
from tailcast.estimators.averaging.point_sets import point_set, to_normal
from tailcast.estimators.core.intervals import normal_factor
from tailcast.estimators.core.protocol import Stream, UQProblem, generator
from tailcast.estimators.response_surface.fit import Fit
from tailcast.estimators.response_surface.moments import average_of
from tailcast.job.distributions.laws import Array, Uniform
from tailcast.surrogates.chaos import fit_chaos

REPLICATES, FEWEST_ROWS, MOST_ROWS = 8, 64, 2048  # rows of each replicate
MOST_WORK = 1e8  # predictions times calls times inputs
ENOUGH = 0.1  # of the surrogate's own error, for the error of averaging over it
CONTROL_POINTS, CONTROL_TERMS = 1024, 48
SHARPENING = 6  # Tuned, on outputs that rise steeply towards calls with no value.


def indices(problem: UQProblem, design: PickFreeze, fit: Fit, gaps: Array) -> Indices:
    """`gaps` are the changes of calls that were repeated with another seed."""
    confidence, variance = problem.confidence, fit.explained + fit.unexplained
    if not variance:
        nothing = dict.fromkeys(design.keys, Figure(0.0, 0.0, 0.0, 0.0))
        return dict.fromkeys(design.inputs, nothing)
    shares, spread = _of_surrogate(problem, design, fit)
    z, missed = normal_factor(confidence), fit.unexplained / variance
    squares = average_of(fit.weights[fit.good] * fit.residuals**2 / np.mean(fit.weights[fit.good]))
    most = squares.value + math.sqrt(squares.variance) + fit.masses @ fit.disagreement + fit.unseen
    most += fit.extrapolated
    most /= most + fit.explained - fit.extrapolated
    noise, least_noise = (min(one / variance, missed) for one in _noise(gaps, fit, confidence))
    shares = shares.clip(0, 1)
    reaches = z * np.sqrt(4 * shares * (1 - shares) * _looseness(fit) + spread) + design.bias
    if fit.survival:
        # Few calls place the edge of those with no value, and a smooth fit leaks across it. The
        # index may be off by as much as it moves when only the surest points count.
        reaches += np.abs(_of_surrogate(problem, design, fit, SHARPENING)[0].clip(0, 1) - shares)
    seeds = problem.space.seeds
    found: Indices = {name: {} for name in design.inputs}
    for key, *table in zip(design.keys, shares, reaches, strict=True):
        for name, share, reach in zip(design.inputs, *table, strict=True):
            # What the surrogate misses is likely to be in part an interaction.
            value = share * (1 - (noise + missed) / 2 if key == "first" else 1 - noise)
            low, high = share * (1 - most) - reach, share * (1 - most) + most + reach
            if name in seeds:
                value = noise / len(seeds)
                low = least_noise if key == "total" and len(seeds) == 1 else 0.0
            low, high = max(low, 0.0), min(high, 1.0)
            found[name][key] = Figure(value, max(value - low, high - value) / z, low, high)
    return found


def _looseness(fit: Fit) -> float:
    """r / n. It is larger if the errors grow in the tails, or calls with no value surprise."""
    weights, variance = fit.weights[fit.good], fit.explained + fit.unexplained
    sizes = (fit.left_out[fit.good] - fit.mean) ** 2 / variance
    missed = max(fit.unexplained, np.average(sizes * fit.residuals**2, weights=weights))
    surprises = np.mean(fit.weights * (fit.good - fit.left_out_chances) ** 2) / np.mean(fit.good)
    return float((missed + 4 * fit.unseen) / variance + surprises) / len(weights)


def _noise(gaps: Array, fit: Fit, confidence: float) -> tuple[float, float]:
    """The variance that the seeds cause, and the least that it may be."""
    if not len(gaps):
        return 0.0, 0.0
    noise, freedom = float(np.mean(gaps**2) / 2), len(gaps) / 2  # halved, as noise is not normal
    least, most = noise * freedom / chi2.isf([(1 - confidence) / 2, 0.7], freedom)
    # All the calls measure the misfit, and only a few the noise.
    return fit.unexplained if most >= fit.unexplained else noise, least


def _of_surrogate(
    problem: UQProblem, design: PickFreeze, fit: Fit, power: int = 1
) -> tuple[Array, Array]:
    """By key and input; and the variance from the averaging and from the members' disagreement.

    Each row counts by this `power` of its chance of having values.
    """
    dimension, inputs, blend = problem.space.dimension, fit.inputs, fit.surrogate.shares
    rng = generator(problem.stream(Stream.SURROGATE, 2))
    sets = [point_set("sobol", 2 * dimension, rng) for _ in range(REPLICATES)]
    # The blend comes first, and then each member.
    terms = np.zeros((1 + len(blend), len(design.keys), len(design.inputs), REPLICATES))
    variances = np.zeros((1 + len(blend), 1, 1, REPLICATES))
    work = REPLICATES * design.width * len(fit.values) * len(blend) * min(dimension, 48)
    block, done = max(BLOCK_NUMBERS // (REPLICATES * design.width * dimension), 1), 0
    control = _Control(problem, design, fit)
    while True:
        normals = to_normal(np.stack([points(done or FEWEST_ROWS) for points in sets], axis=1))
        for part in np.split(normals, range(block, len(normals), block)):
            a, b = (inputs.inside(part.reshape(-1, 2 * dimension)[:, half::2]) for half in (0, 1))
            points, terms_of = design.rows(a, b, rng)
            sites = inputs.sites(points.reshape(-1, dimension))
            members = fit.surrogate.each(sites).reshape(len(blend), design.width, -1) - fit.mean
            masses = fit.chances(sites).reshape(design.width, -1).min(axis=0) ** power
            stray_terms, stray_variance = control.errors(points, terms_of)
            for at, values in enumerate([np.tensordot(blend, members, 1), *members]):
                terms[at] += _by_replicate(masses * terms_of(values) - stray_terms)
                halves = masses * (values[0] - values[1]) ** 2 / 2
                variances[at] += _by_replicate(halves - stray_variance)
        done += len(normals)
        scales = variances.mean(axis=3, keepdims=True) + 1e-300
        shares = terms.mean(axis=3, keepdims=True) / scales
        scatter = ((terms - shares * variances) / scales)[0].var(axis=2, ddof=1) / REPLICATES
        if not fit.explained or scatter.max() <= ENOUGH**2 * _looseness(fit):
            break
        if done >= MOST_ROWS or 2 * done * work > MOST_WORK:
            break
    between = np.tensordot(blend, (shares[1:, ..., 0] - shares[0, ..., 0]) ** 2, 1)
    return shares[0, ..., 0], 1.5 * scatter + between  # few replicates understate their scatter


class _Control:
    """A short chaos of the surrogate. Its Sobol indices are known, so it shows each row's error."""

    def __init__(self, problem: UQProblem, design: PickFreeze, fit: Fit) -> None:
        self._chaos, space = None, problem.space
        if "total" not in design.keys or fit.survival or problem.domain or not fit.explained:
            return
        uniform = np.array([isinstance(law, Uniform) for law in space.laws.values()])
        points, values = fit.inputs.points[:CONTROL_POINTS], fit.predicted[:CONTROL_POINTS]
        chaos = fit_chaos(points, values, uniform, CONTROL_TERMS)
        # Higher Hermite polynomials have such long tails that they would add error.
        tame = [term for term in chaos.degrees if sum(k for j, k in term if not uniform[j]) <= 2]
        self._chaos = chaos = replace(chaos, degrees=tame).refitted(points, values)[0]
        self._variance = float(np.sum(chaos.coefficients[1:] ** 2))
        self._terms = np.zeros((2, len(design.inputs), 1))
        owner = {at: j for j, own in enumerate(space.coordinates.values()) for at in own}
        for degrees, coefficient in zip(chaos.degrees, chaos.coefficients, strict=True):
            involved = list({owner[at] for at, _ in degrees})
            self._terms[int(len(involved) > 1) :, involved] += coefficient**2

    def errors(self, points: Array, terms_of: Terms) -> tuple[Array | float, Array | float]:
        if not self._chaos:
            return 0.0, 0.0
        values = self._chaos.fluctuation(np.concatenate(points)).reshape(len(points), -1)
        return terms_of(values) - self._terms, (values[0] - values[1]) ** 2 / 2 - self._variance


def _by_replicate(terms: Array) -> Array:
    return np.asarray(terms.reshape(*terms.shape[:-1], -1, REPLICATES).sum(axis=-2))
