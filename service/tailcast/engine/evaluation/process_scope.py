"""The `process` that estimators see. It keeps their order and their budget, while later replicates
fill idle slots. A replicate's cost is known only afterwards, which sets it apart from a `Unit`.
"""

import asyncio
import itertools
import math
from collections import Counter, deque
from collections.abc import AsyncGenerator, Awaitable, Callable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np

from tailcast.engine.evaluation import crashes
from tailcast.engine.evaluation.accounting import OPENING_CALLS
from tailcast.engine.evaluation.backend import Batch
from tailcast.engine.evaluation.process_backend import ProcessBackend
from tailcast.engine.evaluation.simulate import Context
from tailcast.errors import JobFailed
from tailcast.estimators.methods.ams_runs import FEWEST_REPLICATES
from tailcast.estimators.splitting.trajectories import OutOfSteps, Process, Trajectory
from tailcast.store.calls import Call, Evaluation
from tailcast_workers.process.segment import Ending

T = TypeVar("T")
# Until a replicate has ended, it is taken to cost this many times its first trajectories.
LONG_REPLICATE = 30
MARGIN = 1.5  # on the expected cost of replicates that start early, so that they fit the budget

_COUNTS_AS: dict[str, Ending] = {"event": "event", "safe": "end"}


class ProcessScope:
    """The job's steps, or one replicate's. Those are held back until its turn comes."""

    def __init__(self, context: Context, job: "ProcessScope | None" = None, index: int = 0) -> None:
        assert isinstance(context.backend, ProcessBackend)
        self._context, self._backend, self._job = context, context.backend, job or self
        self._index, self._held = index, list[Batch]() if job else None
        self._first_steps = 0
        self.calls = 0
        self.cheap_calls: Counter[str] = Counter()

    @property
    def _left(self) -> int:
        """Before its turn, this is only the most that could be left."""
        return self._context.max_calls - self._job.calls - (0 if self._held is None else self.calls)

    async def advance(self, trajectories: Sequence[Trajectory], level: float = -math.inf) -> None:
        going = [one for one in trajectories if not one.ending]
        if not going:
            return
        points = np.array([one.point for one in going])
        rows: list[list[float]] = self._context.plan.space.to_inputs(points).tolist()
        inputs = dict(zip(going, rows, strict=True))
        last_calls: dict[Trajectory, Call] = {}
        opening = going[:OPENING_CALLS] if not (self._index or self.calls) else []

        async def walk(one: Trajectory, steps: int) -> None:
            async for call in self._backend.walk(one, inputs[one], level, self._index, steps):
                last_calls[one] = call
                self._count(call.outcome.outputs["steps"])
            # A broken model must not wait for a whole replicate to fail.
            if one in opening and all(other.ending == "failure" for other in opening):
                raise self._broken(inputs[opening[0]], last_calls[opening[0]])

        # They share out what is left of the budget, again and again, so that none can exceed it.
        while unfinished := [one for one in going if not one.ending]:
            if (left := self._left) <= 0:
                raise OutOfSteps
            await _all(walk(one, max(left // len(unfinished), 1)) for one in unfinished[:left])
        if self._left < 0:  # a run with a larger budget stored these
            raise OutOfSteps
        self._first_steps = self._first_steps or self.calls
        self._record(self._batch(going, last_calls))
        for one in (one for one in going if one.ending == "failure"):
            one.ending = _COUNTS_AS.get(self._context.plan.table.on_failure, "failure")

    def _batch(self, ended: list[Trajectory], last_calls: dict[Trajectory, Call]) -> Batch:
        """A row for each trajectory, with its last segment, and the value at which it ended."""
        evaluations = []
        for one in ended:
            assert one.head
            call = last_calls[one]
            outcome = call.outcome._replace(outputs={"last_step": one.head.step})  # for export
            evaluations.append(Evaluation(call._replace(outcome=outcome), one.head.value))
        return Batch(
            sum(one.steps for one in ended),
            sum(one.ending == "failure" for one in ended),
            np.array([one.point for one in ended]),
            np.array([one.value for one in evaluations]),
            evaluations,
        )

    def _broken(self, inputs: list[float], call: Call) -> JobFailed:
        assert call.outcome.failure
        named = self._context.plan.space.described(np.array(inputs))
        example = {"inputs": named, **call.outcome.failure._asdict()}
        return JobFailed(
            crashes.all_failed(self._context.plan, OPENING_CALLS, example, "trajectories")
        )

    def _count(self, steps: int) -> None:
        self.calls += steps
        if self._held is None:
            self._job.calls += steps

    def _record(self, batch: Batch) -> None:
        if self._held is None:
            self._context.account.record(batch)
        else:
            self._held.append(batch)

    def _take_turn(self) -> None:
        """As if it had waited: what would not have fitted in the budget is not recorded."""
        held, self._held, self._backend.turn = self._held or [], None, self._index
        left, self._job.calls = self._left, self._job.calls + self.calls
        for batch, steps in zip(held, itertools.accumulate(b.calls for b in held), strict=True):
            if steps > left:
                raise OutOfSteps
            self._record(batch)

    async def in_order(
        self, replicates: Iterable[Callable[[Process], Awaitable[T]]]
    ) -> AsyncGenerator[T, None]:
        backend, remaining = self._backend, enumerate(replicates)
        started: deque[tuple[ProcessScope, asyncio.Future[T]]] = deque()

        def start_next() -> bool:
            for index, run in remaining:
                task = asyncio.ensure_future(run(scope := ProcessScope(self._context, self, index)))
                # The error of a replicate whose turn never comes is of no account.
                task.add_done_callback(lambda done: done.cancelled() or done.exception())
                started.append((scope, task))
                backend.starved.clear()
                return True
            return False

        def likely_needed() -> bool:
            done, planned = scope._index, scope._index + len(started)
            cost = before / done if done else max(LONG_REPLICATE * scope._first_steps, scope.calls)
            is_wanted = planned < FEWEST_REPLICATES and (backend.is_split or not done)
            is_wanted |= done > 0 and planned * cost < self._context.forecast()
            fits = 0 < MARGIN * cost * (len(started) + 1) <= self._context.max_calls - before
            return is_wanted and fits and len(started) < backend.width

        try:
            while started or start_next():
                before, (scope, task) = self.calls, started[0]
                scope._take_turn()
                while not task.done():
                    starved = asyncio.create_task(backend.starved.wait())
                    either: list[asyncio.Future[Any]] = [task, starved]
                    await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
                    starved.cancel()
                    if not task.done() and not (likely_needed() and start_next()):
                        backend.starved.clear()
                result = await task
                started.popleft()
                yield result
        except GeneratorExit:
            backend.is_done = True
            raise
        except OutOfSteps:
            self.calls = self._context.max_calls  # however far work that began early had come
            raise
        finally:
            for _, task in started:
                task.cancel()


async def _all(walks: Iterable[Awaitable[Any]]) -> None:
    """When one raises, the others end too."""
    tasks = [asyncio.ensure_future(walk) for walk in walks]
    try:
        await asyncio.gather(*tasks)
    finally:
        for task in tasks:
            task.cancel()
