"""Shares the slots fairly among jobs that run in different threads."""

import asyncio
import threading
from collections import Counter
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

Wake = Callable[[], None]  # tells a job to try again, and stands for that job


class Share:
    """A free slot goes to the waiting job that holds the least, and then to the longest waiting."""

    def __init__(self, slots: Callable[[], int]) -> None:
        self._slots = slots
        self._held: Counter[Wake] = Counter()
        self._waiting: dict[Wake, None] = {}
        self._lock = threading.Lock()

    # Counted in halves: a quick task takes half a slot, so that the next one is already at the
    # worker when it ends. A slow one takes a whole slot, and leaves the order to us.
    @staticmethod
    def weight(quick: bool) -> int:
        return 1 if quick else 2

    def acquire(self, job: Wake, weight: int) -> bool:
        """Take a place, or else wait: `job` is called when it is worth trying again."""
        with self._lock:
            self._waiting.setdefault(job)
            if self._next() != job:
                return False
            del self._waiting[job]
            self._held[job] += weight
        self.wake_next()
        return True

    def release(self, job: Wake, weight: int) -> None:
        with self._lock:
            self._held -= Counter({job: weight})
        self.wake_next()

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        """Hold a place for one quick task."""
        loop, woken = asyncio.get_running_loop(), asyncio.Event()

        def wake() -> None:
            loop.call_soon_threadsafe(woken.set)

        try:
            while not self.acquire(wake, self.weight(quick=True)):
                await woken.wait()
                woken.clear()
            yield
        finally:
            self.leave(wake)

    def leave(self, job: Wake) -> None:
        """The job stops waiting, and gives back all that it holds."""
        with self._lock:
            self._waiting.pop(job, None)
            self._held.pop(job, None)
        self.wake_next()

    def withdraw(self, job: Wake) -> None:
        """The job stops waiting."""
        with self._lock:
            if job not in self._waiting:
                return
            del self._waiting[job]
        self.wake_next()

    def wake_next(self) -> None:
        with self._lock:
            job = self._next()
            if job:
                job()

    def _next(self) -> Wake | None:
        # With no worker yet, one task still goes out, so that an adaptive cluster starts some.
        if self._held.total() >= 2 * max(self._slots(), 1):
            return None
        return min(self._waiting, key=self._held.__getitem__, default=None)
