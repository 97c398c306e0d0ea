"""Runs a job's estimator on outcomes that cost nothing, to see which points it asks for."""

import asyncio
from collections.abc import AsyncGenerator, Callable, Iterable, Sequence
from contextlib import aclosing
from typing import TypeVar

from tailcast.engine.evaluation.backend import apply_policy
from tailcast.engine.evaluation.simulator_backend import batch_of
from tailcast.engine.run.estimation import estimates_of
from tailcast.engine.run.stopping import StopRule
from tailcast.estimators.core.protocol import Blocks, Response, Unit
from tailcast.job.distributions.laws import Array
from tailcast.job.plan import Plan
from tailcast.store.calls import Call
from tailcast_workers.outcome import Outcome

T = TypeVar("T")
Answers = Callable[[Array], Sequence[Outcome]]  # to rows of inputs


class NoAnswer(Exception):
    """Ends a dry run."""


class _DrySimulate:
    def __init__(self, plan: Plan, answers: Answers) -> None:
        self._plan, self._answers = plan, answers
        self.vectorized, self.calls = plan.table.vectorized, 0

    async def __call__(self, points: Array) -> Array:
        return (await self.evaluate(points)).values

    async def evaluate(self, points: Array) -> Response:
        plan, inputs = self._plan, self._plan.space.to_inputs(points)
        self.calls += len(points)
        batch = batch_of(plan, points, inputs, [Call(0, 0, one) for one in self._answers(inputs)])
        return Response(apply_policy(plan, batch), batch.outputs(plan.of.needs if plan.of else ()))

    async def cheap(self, key: str, points: Array) -> Array:
        raise NoAnswer

    def relative_cost(self, key: str) -> float:
        raise NoAnswer

    async def summarise(self, blocks: Blocks, summary: Callable[[Array], T]) -> list[T]:
        return [summary(await self(points)) for points in blocks]

    async def in_order(self, units: Iterable[Unit[T]]) -> AsyncGenerator[T, None]:
        for unit in units:
            yield await unit.run(self)


def dry_run(plan: Plan, answers: Answers, may_stop: bool) -> bool:
    """Whether it came to its end. Unless the job's rules `may_stop` it, that is its budget's."""
    simulate, stop = _DrySimulate(plan, answers), StopRule.of(plan)

    async def follow() -> None:
        async with aclosing(estimates_of(plan, stop.max_calls, simulate)) as estimates:
            async for estimate in estimates:
                if may_stop and stop.met(estimate, simulate.calls):
                    return

    ended = True
    try:
        asyncio.run(follow())
    except* NoAnswer:
        ended = False
    return ended
