"""Answers one run's calls: from the store, from a call in flight, or else by paying for them."""

import asyncio
import concurrent.futures
import heapq
import itertools
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from tailcast.engine.cluster.cluster import Cluster
from tailcast.engine.cluster.in_flight import Subscriber
from tailcast.engine.cluster.slots import Reservation
from tailcast.engine.evaluation.backend import Rank
from tailcast.errors import JobFailed
from tailcast.job.distributions.laws import Array
from tailcast.job.models.simulator import Simulator
from tailcast.store.calls import Call, CallLog
from tailcast_workers.allocation import Needs
from tailcast_workers.model import run_batch
from tailcast_workers.outcome import Cancelled, Outcome

Here = Callable[[Callable[[], Any]], concurrent.futures.Future[Any]]  # runs in the caller's thread

# Seconds. Each task costs Dask several milliseconds, but a crash loses the whole of it.
SHORTEST_TASK, USUAL_TASK, LONGEST_TASK = 0.02, 0.12, 0.17
MANY_SLOTS = 12  # from here on, Dask's cost would leave slots idle unless tasks are the longest
QUICK_SECONDS = 2.0  # below this, a slot would feel the round trip between its tasks
GATHER_SECONDS = 0.03
MAX_TASK_CALLS = 4096
SHARED_CALLS = "shared calls"  # the name of an asyncio task that may outlive its run


@dataclass
class _Request:
    rows: Array
    rank: Rank
    answered: asyncio.Future[list[Call]]
    calls: dict[int, Call] = field(default_factory=dict)


@dataclass(order=True)
class _Wanted:
    rank: Rank
    order: int
    key: bytes = field(compare=False)
    row: Array = field(compare=False)
    askers: list[tuple[_Request, int]] = field(compare=False)


@dataclass
class _RunningTask:
    wanted: list[_Wanted]
    reservation: Reservation
    outcomes: asyncio.Future[list[Outcome]]


class Dispatcher:
    def __init__(
        self, simulator: Simulator, log: CallLog, cluster: Cluster, here: Here, cancelled: Cancelled
    ) -> None:
        self._model, self._log, self._in_place = simulator.model, log, simulator.in_place
        ranks = getattr(self._model, "ranks", 1), getattr(self._model, "ranks_stated", False)
        alike = simulator.fingerprint, simulator.limits, self._model.cores, ranks
        self._shared = cluster.hold(alike, self._model, simulator.in_place.paths)
        self._payload, self._in_flight = self._shared.payload, self._shared.in_flight
        self._cluster, self._here, self._cancelled = cluster, here, cancelled
        self._requests: list[_Request] = []
        self._wanted: dict[bytes, _Wanted] = {}  # queued or in flight
        self._queue: list[_Wanted] = []
        self._tasks: list[_RunningTask] = []
        self._order = itertools.count()
        # Measured, at first by the model's other runs. They shape tasks alone.
        self._call_seconds, self._task_seconds = self._shared.pace
        self._changed, self._stored = asyncio.Event(), asyncio.Event()
        loop = asyncio.get_running_loop()
        self._wake: Callable[[], Any] = partial(loop.call_soon_threadsafe, self._changed.set)
        self._subscriber = Subscriber(self._wake)
        self._open = True
        self._reported = 0  # the slots that it last said it fills
        self.starved = asyncio.Event()
        self.answered = self.new_calls = self.retries = 0

    async def ask(self, inputs: Array, rank: Rank) -> list[Call]:
        return await self._request(inputs, rank).answered

    def _request(self, inputs: Array, rank: Rank) -> _Request:
        rows = np.ascontiguousarray(inputs, "<f8")
        request = _Request(rows, rank, asyncio.get_running_loop().create_future())
        self._requests.append(request)
        self._changed.set()
        if not len(rows):
            request.answered.set_result([])
        return request

    async def serve(self) -> None:
        while True:
            await self._changed.wait()
            self._changed.clear()
            if self._store_finished() | self._receive():
                await asyncio.sleep(0)  # chains ask for their next steps before later work goes
            self._look_up()
            self._send()
            if self._wanted and self._has_room():
                self.starved.set()
            else:
                self.starved.clear()
            if self._quick and len(self._tasks) > self._cluster.slots > 2:
                # Each slot has its next task, so let results gather: commits and messages are dear.
                await asyncio.sleep(min(self._task_seconds / 4, GATHER_SECONDS))

    def _has_room(self) -> bool:
        """Slots would idle, or a cluster that could grow sees too little work to."""
        cluster = self._cluster
        if self._queue:
            return cluster.site.most_slots > sum(cluster.slot_scheduler.load())
        return not cluster.in_process

    def _receive(self) -> bool:
        """Take in the calls that were made, by this run or another."""
        inbox, any_came = self._subscriber.inbox, bool(self._subscriber.inbox)
        while inbox:
            key, call = inbox.popleft()
            if key in self._wanted and call:
                for request, index in self._wanted.pop(key).askers:
                    self._answer(request, index, call)
            elif key in self._wanted:
                heapq.heappush(self._queue, self._wanted[key])
        return any_came

    def _look_up(self) -> None:
        requests, self._requests = self._requests, []
        asked = [
            (self._log.key(row.tobytes()), request, index)
            for request in requests
            for index, row in enumerate(request.rows)
        ]
        unknown = [*{key: None for key, _, _ in asked if key not in self._wanted}]
        self._in_flight.join(self._subscriber, unknown)
        try:
            stored = self._log.find(unknown) if unknown else {}
        except BaseException:
            self._in_flight.leave(self._subscriber, unknown)
            raise
        self._in_flight.leave(self._subscriber, stored)
        if stored:
            self._payload.took(max(call.outcome.seconds for call in stored.values()))
        for key, request, index in asked:
            if key in stored:
                self._answer(request, index, stored[key])
            elif key in self._wanted:
                self._wanted[key].askers.append((request, index))
            else:
                wanted = _Wanted(request.rank, next(self._order), key, request.rows[index], [])
                wanted.askers.append((request, index))
                self._wanted[key] = wanted
                heapq.heappush(self._queue, wanted)

    def _answer(self, request: _Request, index: int, call: Call) -> None:
        self.answered += self._size(call.outcome)
        request.calls[index] = call
        if len(request.calls) == len(request.rows) and not request.answered.done():
            request.answered.set_result([request.calls[i] for i in range(len(request.rows))])

    def _send(self) -> None:
        slots, queue, cores = self._cluster.slot_scheduler, self._queue, self._model.cores
        while self._open:
            while queue and not self._in_flight.is_open(self._subscriber, queue[0].key):
                heapq.heappop(queue)  # another run makes it
            # Without workers there is no round trip to hide.
            reservation = Reservation(cores, self._quick and not self._cluster.in_process)
            if not queue or not slots.acquire(self._wake, reservation):
                break
            chosen = {one.key: one for one in self._next_task()}
            if wanted := [chosen[key] for key in self._in_flight.claim(self._subscriber, chosen)]:
                outcomes = self._start(wanted)
                outcomes.add_done_callback(lambda _: self._changed.set())
                self._tasks.append(_RunningTask(wanted, reservation, outcomes))
            else:
                slots.release(self._wake, reservation)
        if not (queue and self._open):
            slots.withdraw(self._wake)
        waiting = math.ceil(len(queue) * min(self._call_seconds / USUAL_TASK, 1)) * self._open
        self._reported = cores * len(self._tasks)
        slots.report(self._wake, self._reported, cores * waiting)

    def _start(self, wanted: list[_Wanted]) -> asyncio.Future[list[Outcome]]:
        rows = [one.row.tolist() for one in wanted]
        model, payload, (work, argument) = self._model, self._payload, self._work(rows)
        if self._cluster.in_process:

            def cancelled() -> bool:
                return self._cancelled() and not self._owes(wanted)

            return asyncio.wrap_future(self._here(partial(work, model, argument, cancelled)))
        longest = payload.longest * (len(rows) if model.vectorized else 1) + LONGEST_TASK
        needs = Needs(model.cores, longest, (model.timeout or math.inf) * (model.retries + 1))
        return asyncio.create_task(self._cluster.run(work, payload, argument, needs))

    def _work(self, rows: list[list[float]]) -> tuple[Callable[..., list[Outcome]], Any]:
        """The function that a worker runs for these rows, and its argument."""
        return run_batch, rows

    def _size(self, outcome: Outcome) -> int:
        """The calls that one stored outcome counts as. A process's holds many steps."""
        return 1

    def _paid(self, outcome: Outcome) -> int:
        return 1

    @property
    def _quick(self) -> bool:
        return self._task_seconds < QUICK_SECONDS

    def _next_task(self) -> list[_Wanted]:
        queue = self._queue
        if self._model.vectorized:
            # The estimator's own blocks, for a value's last bits may depend on its neighbours.
            request = queue[0].askers[0][0]
            size = sum(
                one.askers[0][0] is request for one in heapq.nsmallest(MAX_TASK_CALLS, queue)
            )
        else:
            # Spread the calls over the idle slots. When there are none, save tasks.
            others = self._cluster.slot_scheduler.load()[0] - self._reported
            idle = max(self._cluster.slots - others, 1) // self._model.cores - len(self._tasks)
            longest = USUAL_TASK if self._cluster.slots < MANY_SLOTS else LONGEST_TASK
            seconds = self._call_seconds * len(queue) / idle if idle > 0 else longest
            fitting = min(max(seconds, SHORTEST_TASK), longest) / self._call_seconds
            size = max(round(min(fitting, MAX_TASK_CALLS, len(queue))), 1)
        return [heapq.heappop(queue) for _ in range(size)]

    def _store_finished(self) -> bool:
        """Store what has finished. A slot is freed only then, so a crash loses little."""
        done = [task for task in self._tasks if task.outcomes.done()]
        if not done:
            return False
        self._tasks = [task for task in self._tasks if not task.outcomes.done()]
        finished: list[tuple[_Wanted, Outcome]] = []
        errors: list[BaseException] = []
        unstarted = []
        for task in done:
            if error := task.outcomes.exception():
                errors.append(error)
                continue
            outcomes = task.outcomes.result()
            self._measure(outcomes)
            finished += zip(task.wanted, outcomes, strict=False)
            unstarted += [(one.key, None) for one in task.wanted[len(outcomes) :]]
        try:
            self._in_place.require_unchanged()
        except JobFailed as error:  # there is no telling which edition of the model these ran
            unstarted += [(one.key, None) for one, _ in finished]
            finished, errors = [], [error]
        calls = self._log.add((one.key, one.row.tobytes(), outcome) for one, outcome in finished)
        paid = sum(self._paid(outcome) for _, outcome in finished)
        self.new_calls += paid
        self.retries += sum(outcome.retries for _, outcome in finished)
        self._cluster.count(paid, sum(bool(one.failure) for _, one in finished))
        made = [(one.key, call) for (one, _), call in zip(finished, calls, strict=True)]
        self._in_flight.post([*made, *unstarted])
        self._receive()
        self._cluster.slot_scheduler.release(self._wake, *(task.reservation for task in done))
        self._stored.set()
        if errors:
            raise errors[0]
        return True

    def _measure(self, outcomes: list[Outcome]) -> None:
        """Believe a slow call at once and a quick one slowly, for crashes are quick."""

        def updated(old: float, new: float) -> float:
            return new if math.isinf(old) else max(new, 0.6 * old + 0.4 * new)

        seconds = max(sum(outcome.seconds for outcome in outcomes), 1e-7)
        self._payload.took(max(one.seconds * (one.retries + 1) for one in outcomes))
        self._task_seconds = updated(self._task_seconds, seconds)
        self._call_seconds = updated(self._call_seconds, seconds / len(outcomes))
        self._shared.pace = self._call_seconds, self._task_seconds

    def _owes(self, wanted: list[_Wanted]) -> bool:
        return self._in_flight.owes(self._subscriber, (one.key for one in wanted))

    async def drain(self, patient: bool) -> None:
        self._open = False
        self._changed.set()
        while any(self._owes(task.wanted) for task in self._tasks) and not self._cancelled():
            await asyncio.sleep(GATHER_SECONDS)
        if patient or self._quick:
            patience = None if patient else 1 + 3 * self._task_seconds
            await asyncio.wait([asyncio.create_task(self._all_stored())], timeout=patience)

    async def _all_stored(self) -> None:
        while self._tasks:
            self._stored.clear()
            await self._stored.wait()

    async def close(self) -> None:
        """Calls that another run waits for go on, and are stored, after this one has ended."""
        self._open = False
        try:
            self._store_finished()
        finally:
            self._in_flight.leave(self._subscriber, self._wanted)
            self._cluster.slot_scheduler.withdraw(self._wake)
            for task in self._tasks:  # it was started, and so is paid for, at least in part
                whole = self._model.vectorized or self._owes(task.wanted)
                self.new_calls += len(task.wanted) if whole else 1
            self._end_unshared()
            if self._tasks:
                self._finishing = asyncio.create_task(self._finish_shared(), name=SHARED_CALLS)
            else:
                await self._let_go()

    def _end_unshared(self) -> None:
        for task in [task for task in self._tasks if not self._owes(task.wanted)]:
            task.outcomes.cancel()
            self._tasks.remove(task)
            self._in_flight.post((one.key, None) for one in task.wanted)
            self._cluster.slot_scheduler.release(self._wake, task.reservation)
        self._cluster.slot_scheduler.report(self._wake, self._model.cores * len(self._tasks), 0)

    async def _finish_shared(self) -> None:
        with suppress(Exception):  # the other run then makes the calls, and meets the same fault
            while self._tasks:
                await asyncio.sleep(GATHER_SECONDS)
                self._store_finished()
                self._end_unshared()
        await self._let_go()

    async def _let_go(self) -> None:
        for task in self._tasks:
            task.outcomes.cancel()
        self._in_flight.resign(self._subscriber)
        self._cluster.slot_scheduler.leave(self._wake)
        await asyncio.sleep(0)  # passes the cancels on to Dask
        if self._cluster.in_process:
            self._cluster.let_go(self._shared)
        else:
            await asyncio.to_thread(self._cluster.let_go, self._shared)
