"""Ends every process of one call. Run as a script, it cleans up after a worker that died."""

import os
import shutil
import signal
import time
from collections.abc import Container
from contextlib import suppress

import psutil

MARK = "TAILCAST_CALL"  # inherited by processes that leave the group, as `timeout` and MPI do
PATIENCE = 1.0  # seconds in which a simulator may hand back its licence
LOOKS = 20  # at a busy process whose environment seems empty


def _members(group: int, mark: str, other_groups: Container[int]) -> list[psutil.Process]:
    found = []
    for pid in psutil.pids():
        with suppress(psutil.Error, OSError):
            its_group = os.getpgid(pid)
            if pid != group and (its_group == group or its_group not in other_groups):
                process = psutil.Process(pid)
                if its_group == group or _environment(process).get(MARK) == mark:
                    found.append(process)
    return [process for process in found if _alive(process)]


def _environment(process: psutil.Process) -> dict[str, str]:
    """In the midst of an exec, a process shows none for a moment."""
    busy = psutil.STATUS_RUNNING, psutil.STATUS_DISK_SLEEP
    for _ in range(LOOKS):
        was_busy = process.status() in busy
        if (environment := dict(process.environ())) or not was_busy:
            break
        time.sleep(0.002)
    return environment


def _alive(process: psutil.Process) -> bool:
    try:
        return bool(process.status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False


def end_processes(group: int, mark: str, other_groups: Container[int] = ()) -> None:
    """End the group, all but its leader, and whatever else carries the mark."""
    for request in (signal.SIGTERM, signal.SIGKILL, signal.SIGKILL):
        members = _members(group, mark, other_groups)
        if not members:
            return
        for process in members:
            with suppress(psutil.Error):
                process.send_signal(request)
        deadline = time.monotonic() + PATIENCE
        while any(map(_alive, members)) and time.monotonic() < deadline:
            time.sleep(0.01)


if __name__ == "__main__":
    try:
        end_processes(os.getpid(), os.environ["REAPER_MARK"])
        if folder := os.environ["REAPER_FOLDER"]:
            shutil.rmtree(folder, ignore_errors=True)
    finally:
        os.killpg(0, signal.SIGKILL)
