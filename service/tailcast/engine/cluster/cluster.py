"""Where calls run. It starts Dask only when a call needs it, and outlasts its scheduler."""

import asyncio
import logging
import math
import pickle
import threading
import time
from collections import deque
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tailcast.engine.cluster.dask_bridge import DaskBridge, Payload
from tailcast.engine.cluster.in_flight import InFlightCalls
from tailcast.engine.cluster.sites import Unreachable, choose_site, cores
from tailcast.engine.cluster.slots import SlotScheduler
from tailcast.errors import JobFailed
from tailcast_workers import task
from tailcast_workers.allocation import Needs
from tailcast_workers.model import SimulatorModel

__all__ = ["Cluster", "SharedModel", "cores"]

MAX_LOSSES = 25  # times that one task is sent again; Dask itself may try four workers each time
WATCH_SECONDS = 0.5
RATE_SECONDS = 10
logger = logging.getLogger("tailcast")


@dataclass
class SharedModel:
    """One copy for all the jobs that run it at once, with its processes and its calls in flight."""

    key: Hashable
    payload: Payload
    in_flight: InFlightCalls = field(default_factory=InFlightCalls)
    users: int = 0
    pace: tuple[float, float] = (math.inf, math.inf)  # seconds of a call, and of a task


class Cluster:
    def __init__(
        self,
        slots: int | None,
        scheduler: str | None,
        client: Any,
        batch: Path | None = None,
        tls: Path | None = None,
    ) -> None:
        self.site = choose_site(slots, scheduler, client, batch, tls)
        self.slots = self.site.local_slots or 0
        self.external, self.in_process = self.site.local_slots is None, self.site.local_slots == 0
        self.slot_scheduler = SlotScheduler(lambda: self.slots)
        self._bridge: DaskBridge | None = None
        self._workers: dict[str, int] = {}  # the slots of each
        self._most_cores = 1  # of the calls that were sent
        self._watcher: threading.Thread | None = None
        self._trouble: str | None = None
        self._fatal: Exception | None = None
        self._connecting, self._lock = threading.Lock(), threading.Lock()
        self._closed = threading.Event()
        self._models: dict[Hashable, SharedModel] = {}
        self._calls = self._failed = 0
        self._recent: deque[tuple[float, int]] = deque()

    @property
    def capacity(self) -> int:
        """The slots that it has, or would grow to."""
        return max(self.slots, self.site.most_slots)

    @property
    def note(self) -> str | None:
        """What its calls wait for."""
        if self._watcher and self.external and not self.slots:
            return self._trouble or self.site.waiting_for_workers()
        return None

    def overload(self, wanted: int) -> list[str]:
        """A warning, if a call wants more cores than any worker that is known has slots."""
        slots = max(self._workers.values(), default=0) if self.external else self.slots or cores()
        if not 0 < slots < wanted:
            return []
        there = "the largest worker" if self.external else "this machine"
        advice = (
            "start larger workers" if self.external else "raise --slots if there are more cores"
        )
        return [
            f"A call takes {wanted} cores, but {there} has only {slots} slot(s), so it may "
            f"run slowly or overload the machine. "
            f"Lower model.cores, ranks or threads, or {advice}."
        ]

    def status(self) -> dict[str, Any]:
        with self._lock:
            recent = sum(n for when, n in self._recent if when > time.monotonic() - RATE_SECONDS)
        busy, queued = self.slot_scheduler.load()
        note = self.note if busy or queued or not self.site.most_slots else None
        return {
            "kind": self.site.kind,
            "workers": len(self._workers) if self.external else int(not self.in_process),
            "pending_workers": self.site.pending_workers,
            "slots": self.slots,
            "busy_slots": min(busy, self.slots),
            "calls": self._calls,
            "failed_calls": self._failed,
            "calls_per_second": recent / RATE_SECONDS,
            "note": note or self.site.waiting_for_more(),
        }

    def count(self, calls: int, failed: int) -> None:
        now = time.monotonic()
        with self._lock:
            self._calls += calls
            self._failed += failed
            self._recent.append((now, calls))
            while self._recent[0][0] < now - RATE_SECONDS:
                self._recent.popleft()

    def connect(self, patient: bool = False) -> None:
        """Connect for the first time. If `patient`, a scheduler that is away is waited for."""
        with self._connecting:
            if self._watcher:
                return
            try:
                self._attach()
            except Unreachable as error:
                if not patient:
                    raise
                self._note_trouble(error)
            self._watcher = threading.Thread(target=self._watch, name="cluster", daemon=True)
            self._watcher.start()

    def _attach(self) -> None:
        bridge = DaskBridge(self.site.connect())
        self._count_workers(bridge.client)
        if self._trouble:
            logger.warning("The Dask scheduler answers again.")
        self._bridge, self._trouble, self._fatal = bridge, None, None

    def _watch(self) -> None:
        while not self._closed.wait(WATCH_SECONDS):
            bridge = self._bridge
            try:
                if bridge and bridge.connected:
                    self._count_workers(bridge.client)
                    self.site.tend(bridge.client, sum(self.slot_scheduler.load()))
                    continue
                if bridge:
                    bridge.dismiss()
                    self._bridge = None
                    self._set_workers({})
                    self._note_trouble("the connection was lost")
                with self._connecting:
                    if not self._closed.is_set():
                        self._attach()
            except JobFailed as error:
                self._fatal = error
            except Exception as error:
                if not bridge:
                    self._note_trouble(error)

    def _note_trouble(self, reason: object) -> None:
        first, self._trouble = not self._trouble, self.site.waiting_for_scheduler(reason)
        if first and self.external:
            logger.warning("%s", self._trouble)

    def _count_workers(self, client: Any) -> None:
        if self.external:
            self._set_workers(client.sync(client.scheduler.ncores_running))

    def _set_workers(self, workers: dict[str, int]) -> None:
        if self.external and workers != self._workers:
            self._workers, self.slots = workers, sum(workers.values())
            self.slot_scheduler.wake_next()

    @property
    def failure(self) -> Exception | None:
        """Why no call can be made, however long it waits."""
        return self._fatal or self.site.failure

    async def run(
        self,
        work: Callable[..., Any],
        payload: Payload,
        argument: object,
        needs: Needs | None = None,
    ) -> Any:
        """`work(payload, argument, cancelled)` on a worker. Cancelling this ends it there."""
        if not self._watcher:
            await asyncio.to_thread(self.connect)
        needs, losses = needs or Needs(longest=1.0), 0
        while losses < MAX_LOSSES:
            while not ((bridge := self._bridge) and bridge.connected):
                await asyncio.sleep(0.1)
            if self.external and needs.cores > self._most_cores and self._workers:
                self._most_cores = needs.cores  # a job may start before its workers are known
                for warning in self.overload(needs.cores):
                    logger.warning("Warning: %s", warning)
            order = pickle.dumps((work, payload.name, payload.enclosed, argument, needs))
            pickled = await bridge.send(order, [*self._workers] if needs.cores > 1 else ())
            match answer := pickled and pickle.loads(pickled):
                case None:
                    await asyncio.sleep(WATCH_SECONDS)
                    losses += bridge.connected
                case task.Missing(worker):
                    await bridge.supply(payload, worker)
                case task.Declined(ran, hopeless):
                    if hopeless:
                        raise JobFailed(
                            f"A call still ran after {ran:.0f} s, at its worker's wall-clock "
                            "limit. Raise walltime, or set model.timeout below it, and run the "
                            "job again: stored calls are kept."
                        )
                    if ran:
                        payload.took(ran)
                        needs = needs._replace(longest=payload.longest)
                case _:
                    return answer
        raise JobFailed(
            f"Workers were lost {MAX_LOSSES} times during one call. Give them more time or memory, "
            "and run the job again: stored calls are kept."
        )

    async def run_in_turn(
        self, work: Callable[..., Any], payload: Payload, argument: object
    ) -> Any:
        """The same, for a quick task that has no slot yet."""
        async with self.slot_scheduler.turn():
            return await self.run(work, payload, argument)

    def hold(self, key: Hashable, model: SimulatorModel, files: Sequence[Path]) -> SharedModel:
        """The model uses these `files` where they are, which other machines may not see."""
        with self._lock:
            if not (shared := self._models.get(key)):
                payload = Payload(model.carrying(files) if self.external else model)
                shared = self._models[key] = SharedModel(key, payload)
            shared.users += 1
            return shared

    def let_go(self, shared: SharedModel) -> None:
        """After its last job, workers drop the model and end its processes."""
        with self._lock:
            shared.users -= 1
            if shared.users:
                return
            del self._models[shared.key]
        if "pickled" in vars(shared.payload):
            self.tidy_workers(task.release, shared.payload.name)

    def tidy_workers(self, work: Callable[..., Any], *arguments: object) -> None:
        """Run it on every worker that answers. What it misses ends by itself, a little later."""
        if (bridge := self._bridge) and bridge.connected:
            with suppress(Exception):
                bridge.client.run(work, *arguments, callback_timeout=5)

    def close(self) -> None:
        self._closed.set()
        if self._watcher and self._bridge:
            self._watcher.join(30)  # it may be submitting a worker, which must then be cancelled
        self.site.close()
