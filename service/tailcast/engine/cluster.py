"""Where calls run. It starts Dask only when a call needs it."""

import asyncio
import concurrent.futures
import os
import pickle
import threading
import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from tailcast.engine.share import Share
from tailcast.errors import JobError, JobFailed
from tailcast_workers import __version__, task

MAX_LOSSES = 25  # times that one task is sent again; Dask itself tries four workers each time
LARGE = 2**20  # bytes; a larger parcel travels to each worker once, and not with each task
MAX_SLOTS = 4096


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Parcel:
    """An argument that many tasks share, pickled once."""

    def __init__(self, content: object) -> None:
        self.content, self._bytes = content, b""
        self._future: Any = None

    @property
    def bytes(self) -> bytes:
        self._bytes = self._bytes or pickle.dumps(self.content)
        return self._bytes

    def argument(self, client: Any) -> Any:
        if len(self.bytes) < LARGE:
            return self.bytes
        if self._future is None or self._future.client is not client or self._future.cancelled():
            self._future = client.submit(bytes, self.bytes, key=f"model-{uuid.uuid4().hex}")
        return self._future


class Cluster:
    def __init__(self, slots: int | None, scheduler: str | None, client: Any) -> None:
        if slots is not None and not (isinstance(slots, int) and 0 <= slots <= MAX_SLOTS):
            raise JobError(
                f"it must be a whole number from 0 to {MAX_SLOTS}, not {slots!r}", "slots"
            )
        if sum(choice is not None for choice in (slots or None, scheduler, client)) > 1 or (
            slots == 0 and (scheduler or client)
        ):
            advice = "a cluster's slots are its workers' threads, so leave out all but one"
            raise JobError(
                f"slots, scheduler and client each say where calls run; {advice}", "slots"
            )
        if client is not None and (not hasattr(client, "submit") or client.asynchronous):
            raise JobError("it must be a synchronous distributed.Client", "client")
        if slots is None and client is None:
            scheduler = scheduler or os.environ.get("TAILCAST_SCHEDULER") or None
        self.external = bool(scheduler) or client is not None
        self.in_process = slots == 0
        self.slots = 0 if self.external else cores() if slots is None else slots
        self.share = Share(lambda: self.slots)
        # NumPy lets go of the GIL, so threads serve a formula with no cluster to start.
        self.threads = concurrent.futures.ThreadPoolExecutor(max(min(self.slots, cores()), 1))
        self._scheduler, self._given = scheduler, client
        self._client: Any = None
        self._counter: concurrent.futures.Future[None] | None = None
        self._lock = threading.Lock()

    @property
    def empty(self) -> bool:
        """The scheduler answers, but has no workers."""
        return self._client is not None and not self.slots

    def connect(self) -> Any:
        from tailcast.engine import connect

        with self._lock:
            if self._client is None or self._client.status == "closed":
                if self._given is None:
                    address = self._scheduler
                    client = (
                        connect.by_address(address) if address else connect.embedded(self.slots)
                    )
                elif (client := self._given).status == "closed":
                    raise JobFailed("The Dask client is closed. Run the job again with a new one.")
                else:
                    connect.require_same_version(client)
                if self.external:
                    self.slots = sum(client.nthreads().values())
                    self._counter = _on_loop(client, self._count_slots(client))
                self._client = client
            return self._client

    async def _count_slots(self, client: Any) -> None:
        while client.status != "closed":
            await asyncio.sleep(1)
            with suppress(OSError, AttributeError):  # while the client reconnects
                self.slots = sum((await client.scheduler.ncores()).values())
                self.share.wake_next()

    async def run(self, work: Callable[..., Any], shared: Parcel, argument: object) -> Any:
        """`work(shared, argument, cancelled)` on a worker. Cancelling this ends it there."""
        for _ in range(MAX_LOSSES):
            client = self._client
            if client is None or client.status == "closed":
                client = await asyncio.to_thread(self.connect)
            attempt = _attempt(client, pickle.dumps(work), shared, pickle.dumps(argument))
            if (answer := await asyncio.wrap_future(_on_loop(client, attempt))) is not None:
                return pickle.loads(answer)
            await asyncio.sleep(0.2)
        raise JobFailed(
            f"Workers were lost {MAX_LOSSES} times during one call. Give them more time or memory, "
            "and run the job again: stored calls are kept."
        )

    def release(self, model: Parcel) -> None:
        """End the processes that workers keep for a model."""
        if not self.external:
            model.content.release()  # type: ignore[attr-defined]
        elif self._client is not None and self._client.status == "running":
            with suppress(Exception):  # they also end by themselves, a little later
                self._client.run(task.release, model.bytes, callback_timeout=5)

    def close(self) -> None:
        self.threads.shutdown(cancel_futures=True)
        with self._lock:
            if self._counter:
                self._counter.cancel()
            if self._client is not None and self._given is None:
                embedded = self._client.cluster
                self._client.close()
                if embedded:
                    embedded.close()


def _on_loop(client: Any, coroutine: Any) -> concurrent.futures.Future[Any]:
    return asyncio.run_coroutine_threadsafe(coroutine, client.loop.asyncio_loop)


async def _attempt(client: Any, work: bytes, shared: Parcel, argument: bytes) -> bytes | None:
    """Runs on the client's loop. None means that the worker or the scheduler was lost."""
    from distributed import KilledWorker

    if client.status != "running":
        await asyncio.sleep(1)
        return None
    arguments = __version__, work, shared.argument(client), argument
    future = client.submit(task.run_task, *arguments, key=f"call-{uuid.uuid4().hex}")
    try:
        answer: bytes | None = await client.gather(future, asynchronous=True)
    except (KilledWorker, concurrent.futures.CancelledError):
        return None
    except Exception as error:
        if client.status != "running":
            return None
        raise JobFailed(
            f"A worker could not make a call ({error}). Mend that, and run the job again: "
            "stored calls are kept."
        ) from error
    finally:
        future.release()
    return answer
