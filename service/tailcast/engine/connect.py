"""Connects to a scheduler that the user runs."""

from typing import Any

import distributed

from tailcast.errors import JobError
from tailcast_workers import __version__, task

CONNECT_SECONDS = 10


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
