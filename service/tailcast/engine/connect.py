"""Gets a Dask client: for an embedded cluster, or for a scheduler's address."""

import logging
from typing import Any

import dask
import distributed
from distributed.comm import inproc

from tailcast.errors import JobError
from tailcast_workers import __version__, task

CONNECT_SECONDS = 10

_EMBEDDED_SETTINGS: dict[str, Any] = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.scheduler.worker-ttl": None,  # a laptop may sleep
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.worker-saturation": float("inf"),  # the engine does the queueing
    "distributed.worker.profile.enabled": False,
    "distributed.admin.low-level-log-length": 0,
}


def embedded(slots: int) -> Any:
    """A scheduler and a worker inside this process, with a thread for each slot.

    Every call has a process of its own anyway. Worker processes would add seconds of start-up,
    re-import the user's script, and open a port through which others could run code.
    """
    # Dask would otherwise look for a route to the internet, only to name its in-process queues.
    inproc.global_manager._ip = inproc.global_manager._ip or "127.0.0.1"
    with dask.config.set(_EMBEDDED_SETTINGS):
        cluster = distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=slots,
            processes=False,
            protocol="inproc://",
            memory_limit=0,
            dashboard_address=None,
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
            asynchronous=False,
        )
        return distributed.Client(cluster, set_as_default=False)


def by_address(address: str) -> Any:
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except Exception as error:
        raise JobError(
            f"no Dask scheduler answers at {address} ({error}); start one with `dask scheduler`, "
            "and give its address, such as tcp://127.0.0.1:8786",
            "scheduler",
        ) from None
    try:
        require_same_version(client)
    except JobError:
        client.close()
        raise
    return client


def require_same_version(client: Any) -> None:
    """Dask only warns of a mismatch, and then fails in ways that are hard to read."""
    try:
        found = {"the scheduler": client.run_on_scheduler(task.version)}
    except Exception as error:
        found = {"the scheduler": error}
    workers = client.run(task.version, on_error="return")
    found |= {f"the worker {address}": answer for address, answer in workers.items()}
    for place, version in found.items():
        if version != __version__ and not isinstance(version, OSError):  # OSError: it just left
            has = (
                f"has Tailcast {version}" if isinstance(version, str) else "cannot import Tailcast"
            )
            raise JobError(f"{place} {has}; install Tailcast {__version__} there", "scheduler")
