"""Any method, on inputs that `[dependence] where` restricts to a domain D.

The method runs unchanged in the whole space, and the simulator is never called outside D.

- For a mean or a variance, a point outside is drawn again until it lies within.
- For a tail, that would scatter failures where no search could follow them. So a point outside
  counts as safe, and P(event | D) = P(event and D) / P(D). A quantile's share is scaled alike.
"""

import math
from collections.abc import AsyncGenerator, Callable, Iterable
from contextlib import aclosing
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from tailcast.estimators.core.protocol import (
    Estimate,
    Estimates,
    Response,
    Simulate,
    Unit,
    UQProblem,
)
from tailcast.estimators.core.through import Through
from tailcast.job.distributions.laws import Array
from tailcast.job.domain import Domain

T = TypeVar("T")
Estimator = Callable[[UQProblem, Simulate], Estimates]
COARSE = (
    "The probability of dependence.where is known only to {:.1g} of itself, so more calls would "
    "not make the answer more exact. To go on, state the domain by bounds or conditional inputs."
)


class _Within(Through):
    """A `Simulate` that gives the value `outside` there, or with None draws those points again."""

    def __init__(self, simulate: Simulate, domain: Domain, outside: float | None) -> None:
        super().__init__(simulate, self._within)
        self._domain, self._outside, self._spared = domain, outside, 0

    @property
    def calls(self) -> int:
        """With the points outside, which are a part of the method's sample."""
        return self._simulate.calls + self._spared

    async def _within(self, simulate: Simulate, points: Array) -> Response:
        if self._outside is None:
            return await simulate.evaluate(self._domain.moved_inside(points))
        inside = self._domain.contains(points)
        self._spared += len(points) - int(inside.sum())
        if not inside.any():
            return Response(np.full(len(points), self._outside), {})
        values, outputs = await simulate.evaluate(points[inside])
        outputs = {name: _placed(column, inside, np.nan) for name, column in outputs.items()}
        return Response(_placed(values, inside, self._outside), outputs)

    async def cheap(self, key: str, points: Array) -> Array:
        if self._outside is None:
            return await self._simulate.cheap(key, self._domain.moved_inside(points))
        inside = self._domain.contains(points)
        values = await self._simulate.cheap(key, points[inside]) if inside.any() else np.empty(0)
        return _placed(values, inside, self._outside)

    async def in_order(self, units: Iterable[Unit[T]]) -> AsyncGenerator[T, None]:
        counted = (Unit(unit.calls, partial(self._counting, unit)) for unit in units)
        async with aclosing(self._simulate.in_order(counted)) as results:
            async for result, spared in results:
                self._spared += spared
                yield result

    async def _counting(self, unit: Unit[T], simulate: Simulate) -> tuple[T, int]:
        within = _Within(simulate, self._domain, self._outside)
        return await unit.run(within), within._spared


def _placed(values: Array, inside: NDArray[np.bool_], elsewhere: float) -> Array:
    whole = np.full((len(inside), *values.shape[1:]), elsewhere)
    whole[inside] = values
    return whole


async def restricted(
    domain: Domain, estimator: Estimator, problem: UQProblem, simulate: Simulate
) -> Estimates:
    is_tail = problem.quantity.kind in ("probability", "quantile")
    within = _Within(simulate, domain, problem.sign * math.inf if is_tail else None)
    mass, error = domain.probability if is_tail else (1.0, 0.0)
    if problem.quantity.kind == "quantile":
        sign, share = problem.tail
        tail = {
            "level": None,
            "exceedance": None,
            "level" if sign > 0 else "exceedance": share * mass,
        }
        problem = replace(problem, quantity=problem.quantity.model_copy(update=tail))
    async with aclosing(estimator(problem, within)) as estimates:
        async for estimate in estimates:
            yield (
                _given_domain(estimate, problem, within.calls, mass, error) if is_tail else estimate
            )


def _given_domain(
    estimate: Estimate, problem: UQProblem, calls: int, mass: float, error: float
) -> Estimate:
    doubt, value = error / mass, estimate.value
    found: dict[str, Any] = {**estimate.diagnostics, "domain_probability": mass}
    if "tail_curve" in found:
        found["tail_curve"] = [
            point | {"probability": min(point["probability"] / mass, 1.0)}
            for point in found["tail_curve"]
        ]
    estimate = replace(estimate, diagnostics=found)
    if value is None:
        return estimate
    if not problem.event:
        own_doubt = 1 / math.sqrt(max(calls, 1))  # about the least that its share can have
    elif estimate.interval and estimate.std_error is not None:
        own_doubt = estimate.std_error / value if value else math.inf
        low, high = (end / mass for end in estimate.interval)
        value, reach = value / mass, ndtri((1 + problem.confidence) / 2) * doubt * value / mass
        low, high = value - math.hypot(value - low, reach), value + math.hypot(high - value, reach)
        estimate = replace(
            estimate,
            value=min(value, 1.0),
            std_error=math.hypot(estimate.std_error / mass, value * doubt),
            interval=(min(max(low, 0.0), 1.0), min(high, 1.0)),
        )
    else:
        return replace(estimate, value=min(value / mass, 1.0))
    if doubt > own_doubt / 2 and estimate.settled:
        return replace(estimate, complete=True, warnings=(*estimate.warnings, COARSE.format(doubt)))
    return estimate
