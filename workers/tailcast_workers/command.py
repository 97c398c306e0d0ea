"""A model that is a program, run without a shell in a fresh folder for each call."""

import errno
import os
import re
import shlex
import shutil
import subprocess
import tempfile
import threading
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from tailcast_workers import mpi
from tailcast_workers.guard import MAX_OUTPUT, Guard, decode_output
from tailcast_workers.model import SimulatorModel
from tailcast_workers.outcome import (
    UNNAMED_OUTPUT,
    Cancelled,
    Failure,
    Outcome,
    Row,
    checked,
    failed,
)
from tailcast_workers.outputs import (
    OutputRule,
    Reading,
    Unreadable,
    line_at,
    read_output,
    without_escapes,
)
from tailcast_workers.printed import Style
from tailcast_workers.template import Placeholder, Template, Unwritable, to_bytes

MOST_KEPT_FOLDERS = 100  # of failed calls, so that a broken model cannot fill the disk


class File(NamedTuple):
    content: bytes
    executable: bool


@dataclass(frozen=True)
class Transcript:
    outcome: Outcome
    arguments: Sequence[str] = ()
    stdout: str = ""
    stderr: str = ""
    lines: Mapping[str, str] = field(default_factory=dict)  # that the outputs came from


@dataclass(frozen=True, kw_only=True)
class CommandModel(SimulatorModel):
    arguments: tuple[Template, ...]
    templates: Mapping[str, Template]
    files: Mapping[str, File]
    folders: tuple[str, ...]  # that hold none of the files, and are made all the same
    outputs: Mapping[str, OutputRule]
    numbers: Style
    fail_on: str | None
    keep_failed: Path | None = None
    ranks: int = 1  # of MPI, which share its cores
    ranks_stated: bool = False  # by the job, so that even 1 binds a launcher

    @property
    def placeholders(self) -> Iterator[Placeholder]:
        for template in (*self.arguments, *self.templates.values()):
            yield from template.placeholders

    def call(self, rows: Sequence[Row], cancelled: Cancelled) -> list[Outcome]:
        with tempfile.TemporaryDirectory(prefix="tailcast-", ignore_cleanup_errors=True) as folder:
            transcript = self.run_in(Path(folder), rows[0], cancelled)
            if failure := transcript.outcome.failure:
                self.keep(Path(folder), rows[0], transcript, failure)
        return [transcript.outcome]

    def run_in(self, folder: Path, row: Row, cancelled: Cancelled) -> Transcript:
        inputs = self.named(row)
        try:
            arguments = [argument.render(inputs) for argument in self.arguments]
            rendered = self.rendered(inputs)
        except Unwritable as problem:
            return Transcript(failed("input", str(problem)))
        with closing(Guard(folder, self.cores, self.ranks)) as guard:
            self._fill(folder, rendered)
            outcome = self._run(guard, arguments, folder, cancelled)
            flooded = outcome and outcome.failure and outcome.failure.kind == "flood"
            kept = 2**16 if flooded else MAX_OUTPUT
            stdout, stderr = guard.stdout.text(kept), guard.stderr.text(kept)
        read = Transcript(outcome) if outcome else self._read(folder, stdout, stderr)
        if (failure := read.outcome.failure) and not stderr.strip() and stdout.strip():
            ending = without_escapes(stdout[-1000:]).rstrip()[-300:]
            read = Transcript(
                failed(failure.kind, f"{failure.reason}; stdout ends with {ending!r}")
            )
        return replace(read, arguments=arguments, stdout=stdout, stderr=stderr)

    def rendered(self, inputs: Mapping[str, Any]) -> dict[str, str]:
        """The files that differ from call to call."""
        return {name: template.render(inputs) for name, template in self.templates.items()}

    def settings(self, folder: Path) -> dict[str, str]:
        """What its protocol adds to the program's environment."""
        return {}

    def ended_well(self, status: int, folder: Path) -> bool:
        return not status

    def read_outputs(self, folder: Path, stdout: str) -> dict[str, Reading]:
        readings = {}
        for name, rule in (self.outputs or {UNNAMED_OUTPUT: OutputRule(None, None)}).items():
            text = read_file(folder, rule.file, f"model.outputs.{name}") if rule.file else stdout
            readings[name] = read_output(name, rule, text, self.numbers)
        return readings

    def _fill(self, folder: Path, rendered: Mapping[str, str]) -> None:
        written = {
            name: File(to_bytes(text), executable=text.startswith("#!"))
            for name, text in rendered.items()
        }
        for name in self.folders:
            (folder / name).mkdir(parents=True, exist_ok=True)
        for name, file in {**self.files, **written}.items():
            path = folder / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(file.content)
            if file.executable:
                path.chmod(0o755)

    def keep(self, folder: Path, row: Row, transcript: Transcript, failure: Failure) -> None:
        """Copy the folder of a call that failed, if that was asked for."""
        if not (kept := self.keep_failed):
            return
        kind, reason, _ = failure
        inputs = "\n".join(f"{name} = {value!r}" for name, value in self.by_column(row).items())
        notes = {
            "call": f"{reason}\n\n{shlex.join(transcript.arguments)}\n\n{inputs}\n",
            "stdout": transcript.stdout,
            "stderr": transcript.stderr,
        }
        with suppress(OSError):  # the call's outcome matters more than its copy
            kept.mkdir(parents=True, exist_ok=True)
            if sum(1 for _ in kept.glob("failed-*")) < MOST_KEPT_FOLDERS:
                for name, text in notes.items():
                    (folder / f"tailcast-{name}.txt").write_bytes(to_bytes(text))
                shutil.copytree(folder, kept / f"failed-{kind}-{uuid.uuid4().hex[:8]}", True)

    def _run(
        self, guard: Guard, arguments: list[str], folder: Path, cancelled: Cancelled
    ) -> Outcome | None:
        settings = mpi.settings(
            arguments, self.ranks, self.cores, folder, os.environ, self.ranks_stated
        )
        try:
            with mpi.on_own_processors(self.ranks):
                process = _start(guard, arguments, folder, settings | self.settings(folder))
        except OSError as error:
            if error.errno not in (errno.ENOENT, errno.EACCES, errno.ENOEXEC, errno.ENOTDIR):
                raise  # the machine's fault, such as too many open files, and not the model's
            advice = "install it, put it on PATH, or correct model.command"
            if (folder / arguments[0]).is_file():
                advice = "start it with a valid '#!' line, or name its interpreter in model.command"
            return failed("exit", f"'{arguments[0]}' cannot start ({error.strerror}); {advice}")
        # Popen.wait(timeout) polls, which would add up to 50 ms to each call.
        waiter = threading.Thread(target=process.wait, daemon=True)
        waiter.start()

        def finished(seconds: float) -> bool:
            waiter.join(seconds)
            return not waiter.is_alive()

        failure = guard.watch(finished, self.timeout, cancelled)
        if failure or self.ended_well(process.returncode, folder):
            return failure
        return guard.ended_badly(process.returncode, cancelled)

    def _read(self, folder: Path, stdout: str, stderr: str) -> Transcript:
        for printed in (stderr, stdout) if self.fail_on else ():
            for text in dict.fromkeys([without_escapes(printed), printed]):
                if match := re.search(str(self.fail_on), text, re.MULTILINE):
                    reason = f"model.fail_on matched {line_at(text, match.start())[:200]!r}"
                    return Transcript(failed("fail_on", reason, stderr))
        try:
            readings = self.read_outputs(folder, stdout)
        except Unreadable as problem:
            return Transcript(failed("output", str(problem), stderr))
        outcome = checked({name: one.value for name, one in readings.items()}, stderr)
        return Transcript(outcome, lines={name: one.line for name, one in readings.items()})


def _start(
    guard: Guard, arguments: list[str], folder: Path, settings: dict[str, str]
) -> subprocess.Popen[bytes]:
    # A program that was just written is "busy" while another thread's fork holds it open.
    for _ in range(100):
        try:
            return guard.start(arguments, settings, cwd=folder)
        except OSError as error:
            if error.errno != errno.ETXTBSY:
                raise
            time.sleep(0.01)
    return guard.start(arguments, settings, cwd=folder)


def read_file(folder: Path, name: str, reader: str) -> str:
    path = folder / name
    if not path.is_file():
        raise Unreadable(f"it wrote no file '{name}', where {reader} looks")
    if path.stat().st_size > MAX_OUTPUT:
        raise Unreadable(f"'{name}' is over {MAX_OUTPUT >> 20} MiB; write a smaller file")
    return decode_output(path.read_bytes())
