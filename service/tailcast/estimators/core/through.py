"""A `Simulate` whose calls pass through a function, so that any method can run on the result."""

from collections.abc import AsyncGenerator, Awaitable, Callable, Iterable
from functools import partial
from typing import TypeVar

from tailcast.estimators.core.protocol import Blocks, Response, Simulate, Unit
from tailcast.job.distributions.laws import Array

T = TypeVar("T")
Respond = Callable[[Simulate, Array], Awaitable[Response]]


class Through:
    """A subclass with a state of its own also overrides `in_order`, whose units may start early."""

    def __init__(self, simulate: Simulate, respond: Respond) -> None:
        self._simulate, self._respond = simulate, respond
        self.vectorized = simulate.vectorized

    @property
    def calls(self) -> int:
        return self._simulate.calls

    async def __call__(self, points: Array) -> Array:
        return (await self.evaluate(points)).values

    async def evaluate(self, points: Array) -> Response:
        return await self._respond(self._simulate, points)

    async def cheap(self, key: str, points: Array) -> Array:
        return await self._simulate.cheap(key, points)

    def relative_cost(self, key: str) -> float:
        return self._simulate.relative_cost(key)

    async def summarise(self, blocks: Blocks, summary: Callable[[Array], T]) -> list[T]:
        return [summary(await self(points)) for points in blocks]

    def in_order(self, units: Iterable[Unit[T]]) -> AsyncGenerator[T, None]:
        return self._simulate.in_order(Unit(one.calls, partial(self._run, one)) for one in units)

    def _run(self, unit: Unit[T], simulate: Simulate) -> Awaitable[T]:
        return unit.run(Through(simulate, self._respond))
