"""Where calls run. It starts Dask only when a call needs it."""

import asyncio
import concurrent.futures
import os
import pickle
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from tailcast.engine.courier import Courier, Parcel, on_loop
from tailcast.engine.embedded import Embedded
from tailcast.engine.share import Share
from tailcast.errors import JobError, JobFailed
from tailcast_workers import task

MAX_LOSSES = 25  # times that one task is sent again; Dask itself tries four workers each time
MAX_SLOTS = 4096


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Cluster:
    def __init__(self, slots: int | None, scheduler: str | None, client: Any) -> None:
        if slots is not None and not (isinstance(slots, int) and 0 <= slots <= MAX_SLOTS):
            raise JobError(
                f"it must be a whole number from 0 to {MAX_SLOTS}, not {slots!r}", "slots"
            )
        if scheduler and client is not None:
            raise JobError("both say where calls run; give scheduler or client", "scheduler")
        if client is not None and (not hasattr(client, "submit") or client.asynchronous):
            raise JobError("it must be a synchronous distributed.Client", "client")
        if slots is None and client is None:
            scheduler = scheduler or os.environ.get("TAILCAST_SCHEDULER") or None
        self.external = bool(scheduler) or client is not None
        self.in_process = slots == 0 and not self.external
        self.slots = 0 if self.external else cores() if slots is None else slots
        self.share = Share(lambda: self.slots)
        # NumPy lets go of the GIL, so threads serve a formula with no cluster to start.
        self.threads = concurrent.futures.ThreadPoolExecutor(max(min(self.slots, cores()), 1))
        self._scheduler, self._given = scheduler, client
        self._client: Any = None
        self._embedded: Embedded | None = None
        self._courier: Courier | None = None
        self._counter: concurrent.futures.Future[None] | None = None
        self._lock = threading.Lock()

    @property
    def empty(self) -> bool:
        """The scheduler answers, but has no workers."""
        return self._client is not None and not self.slots

    def connect(self) -> None:
        with self._lock:
            if self._client is None or self._client.status == "closed":
                client = self._connect_outside() if self.external else self._start_embedded()
                self._client, self._courier = client, Courier(client)
        self.share.wake_next()  # the slots are known now

    def _start_embedded(self) -> Any:
        if self._embedded:
            self._embedded.close()
        self._embedded = Embedded(self.slots)
        return self._embedded.client

    def _connect_outside(self) -> Any:
        from tailcast.engine import connect

        if self._scheduler:
            client = connect.by_address(self._scheduler)
        elif (client := self._given).status == "closed":
            raise JobFailed("The Dask client is closed. Run the job again with a new one.")
        else:
            connect.require_same_version(client)
        self.slots = sum(client.nthreads().values())
        self._counter = on_loop(client, self._count_slots(client))
        return client

    async def _count_slots(self, client: Any) -> None:
        while client.status != "closed":
            await asyncio.sleep(1)
            with suppress(OSError, AttributeError):  # while the client reconnects
                self.slots = sum((await client.scheduler.ncores()).values())
                self.share.wake_next()

    async def run(self, work: Callable[..., Any], shared: Parcel, argument: object) -> Any:
        """`work(shared, argument, cancelled)` on a worker. Cancelling this ends it there."""
        for _ in range(MAX_LOSSES):
            if self._courier is None or self._client.status == "closed":
                await asyncio.to_thread(self.connect)
            assert self._courier
            answer = await self._courier.send(pickle.dumps(work), shared, pickle.dumps(argument))
            if answer is not None:
                return pickle.loads(answer)
            await asyncio.sleep(0.2 if self._client.status == "running" else 1)
        raise JobFailed(
            f"Workers were lost {MAX_LOSSES} times during one call. Give them more time or memory, "
            "and run the job again: stored calls are kept."
        )

    def release(self, model: Parcel) -> None:
        """End the processes that workers keep for a model."""
        if self._client is not None and self._client.status == "running":
            with suppress(Exception):  # they also end by themselves, a little later
                self._client.run(task.release, model.bytes, callback_timeout=5)

    def close(self) -> None:
        self.threads.shutdown(cancel_futures=True)
        with self._lock:
            if self._counter:
                self._counter.cancel()
            if self._embedded:
                self._embedded.close()
            elif self._scheduler and self._client is not None:
                self._client.close()
