"""The function that Dask runs, and how it learns that it was cancelled."""

import asyncio
import pickle
from typing import Any

from tailcast_workers import __version__
from tailcast_workers.outcome import CallCancelled


def run_task(expected: str, work: bytes, *arguments: bytes) -> bytes | None:
    """Call `work(*arguments, cancelled)`. All is pickled, or Dask would search it for keys."""
    from distributed import get_worker

    if expected != __version__:
        raise RuntimeError(f"a worker has Tailcast {__version__}; install {expected} there")
    worker: Any = get_worker()
    key = worker.get_current_task()

    def cancelled() -> bool:
        # Dask cannot interrupt a thread, but marks its task: on a cancel, and when the client dies.
        task = worker.state.tasks.get(key)
        closing = worker.status.name in ("closing", "closed")
        return closing or task is None or task.state == "cancelled"

    try:
        return pickle.dumps(pickle.loads(work)(*map(pickle.loads, arguments), cancelled))
    except CallCancelled:
        return None


async def release(model: bytes) -> None:
    await asyncio.to_thread(pickle.loads(model).release)


def version() -> str:
    return __version__
