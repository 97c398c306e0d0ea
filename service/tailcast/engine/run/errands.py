"""Work that a job's own thread hands to the thread that started the job."""

import queue
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any


class Errands:
    def __init__(self) -> None:
        self._queue: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None]
        self._queue = queue.SimpleQueue()

    def submit(self, work: Callable[[], Any]) -> Future[Any]:
        future: Future[Any] = Future()
        self._queue.put((work, future))
        return future

    def serve(self) -> None:
        """Do them in this thread, until `close`."""
        while errand := self._queue.get():
            work, future = errand
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(work())
                except Exception as error:
                    future.set_exception(error)

    def close(self) -> None:
        self._queue.put(None)
