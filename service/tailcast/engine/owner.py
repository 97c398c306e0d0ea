"""Names the process that runs a job, so that another can tell whether it still lives."""

import os
import socket

import psutil


def _name(pid: int) -> str:
    # The start time tells a process from a later one with the same id.
    started = psutil.Process(pid).create_time() - psutil.boot_time()
    return f"{socket.gethostname()}:{pid}:{started:.1f}"


def this_process() -> str:
    return _name(os.getpid())


def is_alive(owner: str | None) -> bool:
    """A process on another host counts as dead: an SQLite store serves one host."""
    try:
        pid = int(str(owner).split(":")[-2])
        return _name(pid) == owner and psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except (psutil.Error, IndexError, ValueError):
        return False
