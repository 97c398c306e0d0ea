"""Finding the processes of one call."""

import os
import signal
import subprocess
import uuid

from tailcast_workers import reaper


def test_a_process_that_left_the_group_is_ended_even_in_the_midst_of_an_exec():
    again = 'exec sh -c "$0" "$0"'
    for _ in range(30):
        mark = uuid.uuid4().hex
        marked = os.environ | {reaper.MARK: mark}
        leader = subprocess.Popen(["sleep", "60"], start_new_session=True)
        stray = subprocess.Popen(["sh", "-c", again, again], env=marked, start_new_session=True)
        try:
            reaper.end_processes(leader.pid, mark)
            assert stray.wait(5) == -signal.SIGTERM
        finally:
            for process in leader, stray:
                process.kill()
                process.wait()
