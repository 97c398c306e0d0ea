"""`on_failure = "bound"`: the interval's upper end allows for every call that gives no value.

Any method runs unchanged within `allowing_for_crashes`, which notes its crashed calls.
"""

from collections import deque
from collections.abc import AsyncGenerator, Callable, Iterable, Iterator
from contextlib import aclosing
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from tailcast.estimators.core.protocol import (
    Blocks,
    Estimate,
    Estimates,
    Response,
    Simulate,
    Unit,
    UQProblem,
)
from tailcast.estimators.core.through import Through
from tailcast.estimators.design_points.crash_region import CrashRegion
from tailcast.estimators.design_points.hlrf import DesignPoint
from tailcast.estimators.design_points.locate import half_spaces_of
from tailcast.job.distributions.laws import Array

T = TypeVar("T")
# Until this many calls, an unsettled estimate is too rough to say which crashes are far enough out
# to ignore.
EARLY_CALLS = 200
KEPT = 200  # This many of the points that crash between two estimates are looked into.
NO_INTERVAL = (
    "Some calls gave no value. This method has no interval, so nothing here allows for their "
    'probability, which may be far above the estimate. Set method.name = "auto" to bound it.'
)
UNBOUNDED = (
    "Some calls gave no value, and the job ended before their probability was bounded, so the "
    "interval's upper end is 1. Allow more calls."
)
_ADVICE = 'Make the simulator work there, or set model.on_failure = "safe" or "event".'


class BudgetSpent(Exception):
    """The calls that measured the crashes have left no room for a method's planned ones."""


class CrashLog(Through):
    """A `Simulate` that notes where calls crash, in the estimator's own order."""

    def __init__(self, simulate: Simulate, fits: Callable[[int], bool] = lambda _: True) -> None:
        super().__init__(simulate, self._noting)
        self._fits = fits
        self.points: list[Array] = []

    async def __call__(self, points: Array) -> Array:
        """Without gathering each call's outputs, which long chains would feel."""
        self._require(len(points))
        values = await self._simulate(points)
        self.points.extend(points[np.isnan(values)][:KEPT])
        return values

    async def _noting(self, simulate: Simulate, points: Array) -> Response:
        self._require(len(points))
        response = await simulate.evaluate(points)
        self.points.extend(points[np.isnan(response.values)][:KEPT])
        return response

    async def summarise(self, blocks: Blocks, summary: Callable[[Array], T]) -> list[T]:
        """These are plain calls, whose own interval allows for their crashes."""
        self._require(blocks.count)
        return await self._simulate.summarise(blocks, summary)

    async def in_order(self, units: Iterable[Unit[T]]) -> AsyncGenerator[T, None]:
        started: deque[int] = deque()

        def logged() -> Iterator[Unit[tuple[T, list[Array]]]]:
            for unit in units:
                self._require(0 if started else unit.calls)
                started.append(unit.calls)
                yield Unit(unit.calls, partial(_with_crashes, unit))

        async with aclosing(self._simulate.in_order(logged())) as results:
            async for result, points in results:
                started.popleft()
                self.points += points
                yield result
                self._require(started[0] if started else 0)

    def _require(self, calls: int) -> None:
        if not self._fits(calls):
            raise BudgetSpent

    def take(self) -> Array:
        """The nearest of the points since the last time. Chains note them in any order."""
        points, self.points = np.unique(self.points, axis=0), []
        return points[np.argsort((points**2).sum(axis=1), kind="stable")[:KEPT]]


async def _with_crashes(unit: Unit[T], simulate: Simulate) -> tuple[T, list[Array]]:
    log = CrashLog(simulate)
    return await unit.run(log), log.points


async def allowing_for_crashes(
    problem: UQProblem, simulate: Simulate, method: Callable[[Simulate], Estimates]
) -> Estimates:
    region, sampled = CrashRegion(problem, simulate), list[DesignPoint]()
    log = CrashLog(
        simulate, lambda calls: not region.calls or calls <= problem.calls_left(simulate)
    )

    async def allowed_for(estimate: Estimate, early: bool) -> Estimate:
        nonlocal sampled
        if estimate.bounds_crashes:
            del log.points[KEPT:]
            return estimate
        if not estimate.interval:
            return replace(estimate, warnings=estimate.warnings + (NO_INTERVAL,) * bool(log.points))
        if log.points and early:
            return _widened(estimate, 1.0, UNBOUNDED)
        if log.points:
            if estimate.failures and not (sampled or region.shapeless):
                sampled = half_spaces_of(estimate.failures)
            await region.enclose(log.take(), estimate.value or estimate.interval[1], sampled)
        await region.sharpen()
        return _widened(estimate, region.bound, _explanation(region, estimate))

    last = None
    try:
        async with aclosing(method(log)) as estimates:
            async for last in estimates:
                early = simulate.calls < min(EARLY_CALLS, problem.max_calls // 2)
                yield await allowed_for(last, early and not (last.settled or last.complete))
    except* BudgetSpent:
        pass
    if last and log.points:
        yield await allowed_for(last, early=False)


def _explanation(region: CrashRegion, estimate: Estimate) -> str | None:
    if region.bound <= (estimate.value or 0.0):
        return None
    if region.bound >= 1:
        return UNBOUNDED
    how = "from a few plain calls, which may be far too high" if region.shapeless else "for them"
    return (
        f"Calls that give no value may be likelier than the event: the interval's upper end adds "
        f"a bound of {region.bound:.2g} {how}. {_ADVICE}"
    )


def _widened(estimate: Estimate, probability: float, warning: str | None) -> Estimate:
    assert estimate.interval
    low, high = estimate.interval
    return replace(
        estimate,
        interval=(low, min(high + probability, 1.0)),
        settled=estimate.settled and warning != UNBOUNDED,
        warnings=estimate.warnings + ((warning,) if warning else ()),
    )
