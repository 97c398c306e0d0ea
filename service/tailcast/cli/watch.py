"""Runs a job in the terminal: progress on stderr, and the result on stdout."""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from tailcast.cli.terminal import as_text, progress
from tailcast.engine.run.run import Run
from tailcast.words.answers import progress_line


def watch(run: Run, as_json: bool) -> None:
    try:
        with stdout_to_stderr(), progress(lambda: progress_line(vars(run.progress))):
            run.execute()
    finally:  # an interrupted job still shows how far it came
        if run.outcome.done() and not run.outcome.exception():
            result = run.outcome.result()
            if as_json:
                print(json.dumps(result.to_dict(), indent=2), flush=True)
            else:
                print(as_text(run.wording(result), result.warnings), flush=True)
                if result.stopped_by == "cancelled":
                    print("The same command goes on from here.")


@contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """What an in-process model prints must not mix with the result."""
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)
