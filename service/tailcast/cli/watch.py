"""Runs a job in the terminal: progress on stderr, and the result on stdout."""

import json
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from tailcast.cli.words import progress_line, summary
from tailcast.engine.run import Run

LOG_SECONDS = 1, 30  # the first and the longest gap between lines, when stderr is no terminal


def watch(run: Run, as_json: bool) -> None:
    try:
        with _stdout_to_stderr(), _progress(run):
            run.execute()
    finally:  # an interrupted job still shows how far it came
        if run.outcome.done() and not run.outcome.exception():
            result = run.outcome.result()
            print(json.dumps(result.to_dict(), indent=2) if as_json else summary(run.plan, result))


@contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """What an in-process model prints must not mix with the result."""
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


@contextmanager
def _progress(run: Run) -> Iterator[None]:
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.live import Live
        from rich.spinner import Spinner
        from rich.text import Text

        spinner = Spinner("dots")

        def line() -> Spinner:
            spinner.update(text=Text(progress_line(run.progress)))
            return spinner

        console = Console(stderr=True)
        with Live(console=console, get_renderable=line, transient=True, redirect_stdout=False):
            yield
        return
    ended = threading.Event()

    def log() -> None:
        gap, longest = LOG_SECONDS
        while not ended.wait(gap):
            print(progress_line(run.progress), file=sys.stderr, flush=True)
            gap = min(gap + 1, longest)

    threading.Thread(target=log, daemon=True).start()
    try:
        yield
    finally:
        ended.set()
