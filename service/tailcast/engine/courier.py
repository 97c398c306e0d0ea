"""Carries tasks from the jobs' event loops to a Dask client's, and their answers back."""

import asyncio
import concurrent.futures
import pickle
import uuid
from contextlib import suppress
from typing import Any, NamedTuple

from tailcast.errors import JobFailed
from tailcast_workers import __version__, task

LARGE = 2**20  # bytes; a larger parcel travels to each worker once, and not with each task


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


class _Task(NamedTuple):
    work: bytes
    shared: Parcel
    argument: bytes
    answer: concurrent.futures.Future[bytes | None]


def on_loop(client: Any, coroutine: Any) -> concurrent.futures.Future[Any]:
    return asyncio.run_coroutine_threadsafe(coroutine, client.loop.asyncio_loop)


class Courier:
    """Tasks that are sent in one turn of a loop go in one `map`, at a third of `submit`'s cost."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._outboxes: dict[asyncio.AbstractEventLoop, list[_Task]] = {}

    async def send(self, work: bytes, shared: Parcel, argument: bytes) -> bytes | None:
        """The task's answer, or None if its worker or the scheduler was lost."""
        loop = asyncio.get_running_loop()
        if loop not in self._outboxes:
            self._outboxes[loop] = []
            loop.call_soon(self._flush, loop)
        sent = _Task(work, shared, argument, concurrent.futures.Future())
        self._outboxes[loop].append(sent)
        return await asyncio.wrap_future(sent.answer)

    def _flush(self, loop: asyncio.AbstractEventLoop) -> None:
        tasks = self._outboxes.pop(loop)
        try:
            if self._client.status != "running":
                raise ConnectionError
            on_loop(self._client, self._deliver(tasks))
        except (ConnectionError, RuntimeError):
            for sent in tasks:
                _settle(sent, None)

    async def _deliver(self, tasks: list[_Task]) -> None:
        """Runs on the client's loop."""
        client = self._client
        try:
            rows = [(__version__, t.work, t.shared.argument(client), t.argument) for t in tasks]
            keys = [f"call-{uuid.uuid4().hex}" for _ in tasks]
            futures = client.map(task.run_task, *zip(*rows, strict=True), key=keys)
            await asyncio.gather(*map(self._collect, tasks, futures))
        except Exception as error:
            for sent in tasks:
                self._blame(sent, error)
        finally:
            for sent in tasks:
                _settle(sent, None)

    async def _collect(self, sent: _Task, future: Any) -> None:
        # Answered or cancelled, the task is let go. A call that still runs sees that, and ends.
        sent.answer.add_done_callback(lambda _: future.release())
        try:
            _settle(sent, await self._client.gather(future, asynchronous=True))
        except Exception as error:
            self._blame(sent, error)
        finally:
            _settle(sent, None)

    def _blame(self, sent: _Task, error: Exception) -> None:
        from distributed import KilledWorker

        lost = isinstance(error, KilledWorker | concurrent.futures.CancelledError)
        if not lost and self._client.status == "running":
            advice = "Mend that, and run the job again: stored calls are kept."
            with suppress(concurrent.futures.InvalidStateError):
                sent.answer.set_exception(
                    JobFailed(f"A worker could not make a call ({error}). {advice}")
                )


def _settle(sent: _Task, answer: bytes | None) -> None:
    with suppress(concurrent.futures.InvalidStateError):  # it is settled, or cancelled
        sent.answer.set_result(answer)
