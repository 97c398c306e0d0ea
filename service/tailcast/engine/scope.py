"""The `simulate` that estimators see. It keeps their order while later work fills idle slots."""

import asyncio
from collections import deque
from collections.abc import AsyncGenerator, Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from tailcast.engine.backend import Backend, Batch, Rank, apply_policy
from tailcast.engine.ledger import Ledger
from tailcast.estimators.base import Blocks, Unit
from tailcast.job.laws import Array
from tailcast.job.plan import Plan

T = TypeVar("T")


@dataclass(frozen=True)
class Context:
    plan: Plan
    backend: Backend
    ledger: Ledger
    max_calls: int
    forecast: Callable[[], float]  # the calls that the whole job is expected to need


class _Started(NamedTuple):
    scope: "Scope"
    task: asyncio.Task[Any]
    calls: int


class Scope:
    """A unit's calls. They are held back from the ledger until the unit's turn comes."""

    def __init__(self, context: Context, parent: "Scope | None" = None, rank: Rank = ()) -> None:
        self._context, self._parent, self._rank = context, parent, rank
        self._held: list[Batch] | None = [] if parent else None
        self.vectorized = context.backend.vectorized
        self.calls = 0

    async def __call__(self, points: Array) -> Array:
        self._count(len(points))
        batch = await self._context.backend.evaluate(points, self._rank)
        self._record(batch)
        return apply_policy(self._context.plan, batch)

    async def summarise(self, blocks: Blocks, summary: Callable[[Array], T]) -> list[T]:
        self._count(blocks.count)
        parts = await self._context.backend.summarise(blocks, summary, self._rank)
        for _, batch in parts:
            self._record(batch)
        return [part for part, _ in parts]

    async def in_order(self, units: Iterable[Unit[T]]) -> AsyncGenerator[T, None]:
        backend, remaining = self._context.backend, enumerate(units)
        started: deque[_Started] = deque()

        def start_next() -> bool:
            for index, unit in remaining:
                scope = Scope(self._context, self, (*self._rank, index))
                task = asyncio.ensure_future(unit.run(scope))
                # The error of a unit whose turn never comes is of no account.
                task.add_done_callback(lambda done: done.cancelled() or done.exception())
                started.append(_Started(scope, task, unit.calls))
                backend.starved.clear()
                return True
            return False

        def likely_needed() -> bool:
            planned = before + sum(unit.calls for unit in started)
            return len(started) < backend.width and planned < self._context.forecast()

        try:
            while started or start_next():
                before, (scope, task, _) = self.calls, started[0]
                scope._take_turn()
                await asyncio.sleep(0)
                while not task.done() and likely_needed():
                    starved = asyncio.create_task(backend.starved.wait())
                    await asyncio.wait([task, starved], return_when=asyncio.FIRST_COMPLETED)
                    starved.cancel()
                    if backend.starved.is_set() and not task.done() and not start_next():
                        break
                result = await task
                started.popleft()
                yield result
        finally:
            for unit in started:
                unit.task.cancel()

    def _take_turn(self) -> None:
        assert self._parent and self._held is not None
        held, self._held = self._held, None
        self._parent._count(self.calls)
        for batch in held:
            self._parent._record(batch)

    def _count(self, calls: int) -> None:
        self.calls += calls
        assert self.calls <= self._context.max_calls, "an estimator went over its budget"
        if self._parent and self._held is None:
            self._parent._count(calls)

    def _record(self, batch: Batch) -> None:
        if self._held is not None:
            self._held.append(batch)
        elif self._parent:
            self._parent._record(batch)
        else:
            self._context.ledger.record(batch)
