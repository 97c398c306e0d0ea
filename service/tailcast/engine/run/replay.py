"""A dry run of a job on its stored calls, to see before paying whether it still follows them."""

import asyncio
from collections.abc import AsyncGenerator, Iterable, Mapping, Sequence
from contextlib import aclosing
from typing import TypeVar

import numpy as np

from tailcast.engine.evaluation.backend import Batch, apply_policy
from tailcast.engine.evaluation.simulator_backend import batch_of
from tailcast.engine.run.estimation import estimates_of
from tailcast.engine.run.stopping import StopRule
from tailcast.estimators.core.protocol import Response, Unit
from tailcast.estimators.core.through import Through
from tailcast.job.distributions.laws import Array
from tailcast.job.plan import Plan
from tailcast.store.calls import Call
from tailcast_workers.outcome import Outcome

T = TypeVar("T")


def batch_at(plan: Plan, inputs: Array, outcomes: Sequence[Outcome]) -> Batch:
    """Stored calls, as this job's quantity sees them."""
    return batch_of(plan, inputs[:, :0], inputs, [Call(0, 0, one) for one in outcomes])


class _NotStored(Exception):
    pass


class _Replay(Through):
    def __init__(self, plan: Plan, stored: Mapping[bytes, Outcome]) -> None:
        self._plan, self._stored, self._calls, self.unused = plan, stored, 0, set(stored)
        self.vectorized = plan.table.vectorized

    @property
    def calls(self) -> int:
        return self._calls

    async def evaluate(self, points: Array) -> Response:
        plan, inputs = self._plan, self._plan.space.to_inputs(points)
        rows = [row.tobytes() for row in np.ascontiguousarray(inputs, "<f8")]
        self._calls += len(rows)
        self.unused.difference_update(rows)
        if not all(row in self._stored for row in rows):
            raise _NotStored
        batch = batch_at(plan, inputs, [self._stored[row] for row in rows])
        return Response(apply_policy(plan, batch), batch.outputs(plan.of.needs if plan.of else ()))

    async def in_order(self, units: Iterable[Unit[T]]) -> AsyncGenerator[T, None]:
        for unit in units:
            yield await unit.run(self)


def calls_left_behind(plan: Plan, stored: Mapping[bytes, Outcome]) -> int:
    """Of the `stored` ones, by their inputs, when the job first asks for another."""
    replay, stop = _Replay(plan, stored), StopRule.of(plan)

    async def follow() -> None:
        async with aclosing(estimates_of(plan, stop.max_calls, replay)) as estimates:
            async for estimate in estimates:
                if stop.met(estimate, replay.calls):
                    return

    left = 0
    try:
        asyncio.run(follow())
    except* _NotStored:
        left = len(replay.unused)
    return left
