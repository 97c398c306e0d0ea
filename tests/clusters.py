"""Cluster files, and batch systems for the tests to share."""

import json
import os
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

from support import ROOT, started, write
from tailcast.engine.engine import Engine


def cluster_file(kind="pbs", **keys):
    keys = {"kind": kind, "cores": 2, "memory": "1GB", "max_workers": 2} | keys
    text = "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items() if value)
    return write("cluster.toml", text + 'scheduler_options.host = "127.0.0.1"\n')


def on_cluster(asked, **keys):
    with Engine(":memory:", cluster=cluster_file(**keys)) as engine:
        return engine.new_run(engine.plan(asked, Path())).execute()


def on_path(monkeypatch):
    """A function that puts shell scripts on the PATH."""
    monkeypatch.setenv("PATH", f"{Path('bin').absolute()}{os.pathsep}{os.environ['PATH']}")

    def install(**scripts):
        for name, script in scripts.items():
            write(f"bin/{name}", f"#!/bin/sh\ncd {Path.cwd()}\n{script}\n").chmod(0o755)

    return install


@contextmanager
def throw_away(system):
    """Runs `tests/with-SYSTEM`, and gives the words that start a command beside it."""
    if os.geteuid() != 0:
        pytest.skip(f"with-{system} needs root")
    # It prints its settings, as /proc shows none for a process that is in the midst of an exec.
    waiting = "sh", "-c", "echo $$ $(env | grep -E '^(SLURM|SGE)_'); exec sleep 7200"
    with started(ROOT / f"tests/with-{system}", *waiting, stdout=subprocess.PIPE) as process:
        pid, *settings = map(os.fsdecode, process.stdout.readline().split())
        yield ["nsenter", "--net", "--uts", "--target", pid, shutil.which("env"), *settings]
