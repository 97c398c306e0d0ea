"""Hands an estimator the calls that were paid for already, as `problem.earlier`."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from tailcast.estimators.core.protocol import EarlierCalls, Response, Simulate, UQProblem
from tailcast.estimators.core.through import Through
from tailcast.job.distributions.laws import Array
from tailcast.job.inverse import from_inputs
from tailcast.job.known_calls import KnownCalls
from tailcast.job.space import Space
from tailcast.surrogates.observations import Mask

MOST_OFFSETS = 8  # independent ways in which the calls' constants may differ from the job's
OFFSET_RANGE = 3.0  # that each then spans, so that a surrogate takes it much as it takes an input
ALIKE = 0.02  # the share by which a constant may differ, for a call to count as the job's own scout


class GivenCalls:
    """Those of the known calls that this problem's inputs could have given."""

    def __init__(self, problem: UQProblem, known: KnownCalls | None) -> None:
        space, self.problem, self.used = problem.space, problem, set[int]()
        if not (known and space.dimension):
            return
        points, offsets, usable = from_inputs(space, known.inputs)
        usable &= ~np.isnan(known.values)
        offsets = np.nan_to_num(offsets) * usable[:, None]
        offsets, sides = _independent(offsets), _sides(offsets, space)
        if offsets.shape[1] > MOST_OFFSETS:
            usable &= ~offsets.any(axis=1)
            offsets, sides = offsets[:, :0], sides[:, :0]
        rows = np.flatnonzero(usable)
        rows = rows[np.sort(np.unique(known.inputs[rows], axis=0, return_index=True)[1])]
        points, offsets = points[rows], offsets[rows]
        # A call is known by its point, so one at other constants is moved by a hair.
        points += 1e-12 * (offsets.any(axis=1) * np.arange(1, len(rows) + 1))[:, None]
        self._rows = {point.tobytes(): row for point, row in zip(points, rows, strict=True)}
        inputs = space.operands(known.inputs)
        named = [name for name in (problem.of.needs if problem.of else ()) if name in inputs]
        outputs = {name: inputs[name].T for name in named} | dict(known.outputs)
        self._known = Response(known.values, outputs)
        if len(rows):
            # The same seed would draw an audit beside the earlier one's calls, which now train.
            problem = problem.reseeded(len(rows))
            self.problem = replace(problem, earlier=EarlierCalls(points, offsets, sides[rows]))

    def answering(self, simulate: Simulate) -> Simulate:
        return Through(simulate, self._respond) if self.problem.earlier else simulate

    async def _respond(self, simulate: Simulate, points: Array) -> Response:
        rows = np.array([self._rows.get(point.tobytes(), -1) for point in points], dtype=int)
        if (new := rows < 0).all():
            return await simulate.evaluate(points)
        self.used.update(rows[~new].tolist())
        values = self._known.values[rows]
        outputs = {name: x[rows] for name, x in self._known.outputs.items()}
        if new.any():
            values[new], made = await simulate.evaluate(points[new])
            inputs = self.problem.space.operands(self.problem.space.to_inputs(points[new]))
            _fill(outputs, new, {name: x.T for name, x in inputs.items()} | dict(made))
        return Response(values, outputs)


def _fill(outputs: dict[str, Array], rows: Mask, made: Mapping[str, Array]) -> None:
    for name, column in outputs.items():
        fits = name in made and made[name].shape[1:] == column.shape[1:]
        column[rows] = made[name] if fits else np.nan


def _sides(offsets: Array, space: Space) -> Array:
    """Constants that always move together, or always apart, count once."""
    constants = [space.constants[name] for name in space.names if name in space.constants]
    sides = np.sign(offsets) * (np.abs(offsets) > ALIKE * np.abs(constants))
    sides = sides[:, sides.any(axis=0)]
    firsts = sides[np.abs(sides).argmax(axis=0), np.arange(sides.shape[1])]
    return np.asarray(np.unique(sides * firsts, axis=1))


def _independent(offsets: Array) -> Array:
    """Constants that always change together, as a width and an area do, are one coordinate."""

    def scaled(columns: Array) -> Array:
        columns = columns[:, columns.any(axis=0)]
        span = columns.max(axis=0, initial=0) - columns.min(axis=0, initial=0)
        return np.asarray(OFFSET_RANGE * columns / span)

    offsets = scaled(offsets)
    if offsets.shape[1] > 1:
        _, sizes, axes = np.linalg.svd(offsets, full_matrices=False)
        if (kept := sizes > 1e-9 * sizes[0]).sum() < offsets.shape[1]:
            return scaled(offsets @ axes[kept].T)
    return offsets
