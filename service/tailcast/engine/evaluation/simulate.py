"""The `simulate` that estimators see. It keeps their order while later work fills idle slots."""

import asyncio
import math
from collections import Counter, deque
from collections.abc import AsyncGenerator, Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from tailcast.engine.evaluation.accounting import OPENING_CALLS, CallAccount
from tailcast.engine.evaluation.backend import Backend, Batch, Rank, apply_policy
from tailcast.errors import JobFailed
from tailcast.estimators.core.protocol import Blocks, Response, Unit
from tailcast.job.distributions.laws import Array
from tailcast.job.plan import Plan

T = TypeVar("T")


@dataclass(frozen=True)
class Context:
    plan: Plan
    backend: Backend
    account: CallAccount
    max_calls: int
    forecast: Callable[[], float]  # the calls that the whole job is expected to need
    cheap: Mapping[str, Backend]
    cheap_failed: Counter[str] = field(default_factory=Counter)
    openings: list[asyncio.Event] = field(default_factory=list)  # each is set when its calls end


class _Started(NamedTuple):
    scope: "SimulateScope"
    task: asyncio.Task[Any]
    calls: int


class SimulateScope:
    """A unit's calls. They are held back from the account until the unit's turn comes."""

    def __init__(
        self, context: Context, parent: "SimulateScope | None" = None, rank: Rank = ()
    ) -> None:
        self._context, self._parent, self._rank = context, parent, rank
        self._held: list[Batch] | None = [] if parent else None
        self.vectorized = context.backend.vectorized
        self.calls = 0
        self.cheap_calls: Counter[str] = Counter()

    async def __call__(self, points: Array) -> Array:
        return apply_policy(self._context.plan, await self._batch(points))

    async def evaluate(self, points: Array) -> Response:
        batch = await self._batch(points)
        plan = self._context.plan
        return Response(apply_policy(plan, batch), batch.outputs(plan.of.needs if plan.of else ()))

    async def _batch(self, points: Array) -> Batch:
        self._count(len(points))
        opening = self._context.account.claim_opening(len(points))
        if 0 < opening < len(points):  # a broken model must not wait for a large block to fail
            parts = self._evaluate(points[:opening], True), self._evaluate(points[opening:], False)
            first, rest = await asyncio.gather(*parts)
            return first.followed_by(rest)
        return await self._evaluate(points, opening > 0)

    @property
    def _rest_may_wait(self) -> bool:
        """For the opening calls: if no slot idles by that, or the job looks like failing."""
        context = self._context
        if context.plan.table.manual:  # it would cost a round
            return False
        return context.backend.width <= 1 or context.account.all_failed

    async def _evaluate(self, points: Array, opening: bool) -> Batch:
        context, ended = self._context, asyncio.Event()
        if opening:
            context.openings.append(ended)
        elif not all(one.is_set() for one in context.openings) and self._rest_may_wait:
            for one in context.openings:
                await one.wait()
            context.account.require_a_good_opening()
        try:
            batch = await context.backend.evaluate(points, self._rank)
        finally:
            ended.set()
        self._record(batch._replace(opening=True) if opening else batch)
        return batch

    async def cheap(self, key: str, points: Array) -> Array:
        self._count_cheap(Counter({key: len(points)}))
        batch = await self._context.cheap[key].evaluate(points, self._rank)
        self._context.cheap_failed[key] += batch.failed
        strict = batch.failed and self._context.plan.cheap[key].table.on_failure == "stop"
        if strict or batch.failed == batch.calls >= OPENING_CALLS:
            reasons = (one.failure.reason for one in batch.evaluations if math.isnan(one.value))
            what = f'A call of {key} gave no value, and its on_failure is "stop"'
            what = what if strict else f"The calls of {key} all gave no value"
            raise JobFailed(f"{what}: {next(reasons, 'it is NaN')}. Mend that model.")
        return batch.values

    def relative_cost(self, key: str) -> float:
        main, other = self._context.backend, self._context.cheap[key]
        ratio = other.call_cost / max(main.call_cost, 1e-12)
        # To the nearest power of two, so that the clock's noise seldom shows in the result.
        return float(2.0 ** round(math.log2(min(max(ratio, 2**-14), 2**14))))

    async def summarise(self, blocks: Blocks, summary: Callable[[Array], T]) -> list[T]:
        self._count(blocks.count)
        opening = self._context.account.claim_opening(blocks.count)
        if 0 < opening < blocks.count and self._context.account.all_failed and self._rest_may_wait:
            # These decide whether the job fails. If it goes on, the store answers them again.
            first = await self._context.backend.evaluate(next(iter(blocks))[:opening], self._rank)
            if self._context.account.failed + first.failed >= OPENING_CALLS:
                self._context.account.record(first._replace(opening=True))
        parts = await self._context.backend.summarise(blocks, summary, self._rank)
        for _, batch in parts:
            self._record(batch._replace(opening=opening > 0))
        return [part for part, _ in parts]

    async def in_order(self, units: Iterable[Unit[T]]) -> AsyncGenerator[T, None]:
        backend, remaining = self._context.backend, enumerate(units)
        started: deque[_Started] = deque()

        def start_next() -> bool:
            for index, unit in remaining:
                scope = SimulateScope(self._context, self, (*self._rank, index))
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
                if not started[0].calls and len(started) == 1:  # it only waits for the next one
                    start_next()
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
        self._parent._count_cheap(self.cheap_calls)
        for batch in held:
            self._parent._record(batch)

    def _count(self, calls: int) -> None:
        self.calls += calls
        assert self.calls <= self._context.max_calls, "an estimator went over its budget"
        if self._parent and self._held is None:
            self._parent._count(calls)

    def _count_cheap(self, calls: Counter[str]) -> None:
        self.cheap_calls += calls
        if self._parent and self._held is None:
            self._parent._count_cheap(calls)

    def _record(self, batch: Batch) -> None:
        if self._held is not None:
            self._held.append(batch)
        elif self._parent:
            self._parent._record(batch)
        else:
            self._context.account.record(batch)
