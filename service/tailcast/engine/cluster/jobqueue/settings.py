"""Reads `cluster.toml`: Tailcast's own few keys, and those that dask-jobqueue takes."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from tailcast.engine.cluster.jobqueue.dialects import DIALECTS
from tailcast.errors import JobError
from tailcast.job.files import read_job
from tailcast.job.schema.base import AnyCase, Positive, Section, Text, Whole, WrongKey
from tailcast.job.schema.validation import validate

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}
SHORTEST_WALLTIME = 10
_OF_ALL = (
    *("cores", "memory", "job_name", "job_extra_directives", "job_directives_skip"),
    *("log_directory", "local_directory", "interface", "python", "shebang"),
)
Count = Annotated[Whole, Field(ge=1)]


class SchedulerOptions(Section):
    host: str | None = None
    interface: str | None = None
    port: Annotated[Whole, Field(le=65535)] = 0


class BatchFile(Section):
    kind: Annotated[Literal["slurm", "pbs", "sge", "lsf", "htcondor"], AnyCase]
    cores: Count
    memory: str
    walltime: Text = "1h"
    max_workers: Count
    min_workers: Whole = 0
    idle_seconds: Positive = 60
    key_directory: str | None = None
    scheduler_options: SchedulerOptions = SchedulerOptions()
    job_script_prologue: list[str] = []
    job_extra_directives: list[str] | dict[str, Any] | None = None
    job_directives_skip: list[str] | None = None
    job_name: str = "tailcast"
    log_directory: str | None = None
    local_directory: str | None = None
    interface: str | None = None
    python: str | None = None
    shebang: str | None = None
    queue: Text | None = None
    account: Text | None = None
    project: Text | None = None
    resource_spec: str | None = None
    job_cpu: Count | None = None
    job_mem: Text | None = None
    ncpus: Count | None = None
    mem: Count | None = None
    lsf_units: str | None = None
    use_stdin: bool | None = None
    disk: str | None = None
    submit_command_extra: list[str] | None = None
    cancel_command_extra: list[str] | None = None

    @model_validator(mode="after")
    def _fits_the_system(self) -> Self:
        foreign = {key for system in DIALECTS.values() for key in system.keys}
        for key in sorted(self.model_fields_set & foreign - set(DIALECTS[self.kind].keys)):
            raise WrongKey(key, f"{self.kind} has no use for it; use job_extra_directives")
        for key in ("memory", "disk"):
            size = getattr(self, key)
            if size is not None and not re.fullmatch(r"(?i)\d+\.?\d* ?[kmgt]i?b?", size):
                raise WrongKey(key, f'write a size with its unit, such as "16GB", not {size!r}')
        if self.kind == "htcondor" and not self.disk:
            raise WrongKey("disk", 'htcondor needs it; add disk = "2GB", say')
        if self.job_extra_directives is not None and (
            isinstance(self.job_extra_directives, Mapping) != (self.kind == "htcondor")
        ):
            raise WrongKey("job_extra_directives", "write a table for htcondor, and else a list")
        if self.min_workers > self.max_workers:
            raise WrongKey("min_workers", "it is above max_workers; lower it")
        if self.seconds < SHORTEST_WALLTIME:
            advice = 'write "HH:MM:SS", "D-HH:MM:SS", or a number with its unit, such as "4h"'
            raise WrongKey("walltime", f"{advice}; the least is {SHORTEST_WALLTIME} s")
        return self

    @property
    def seconds(self) -> int:
        """Of walltime, or 0. "12:00" is refused, for it is minutes to Slurm and hours to LSF."""
        if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", self.walltime):
            return sum(
                int(n or 0) * _SECONDS[unit] for n, unit in zip(clock.groups(), "dhms", strict=True)
            )
        short = re.fullmatch(r"(\d+\.?\d*) ?([smhd])", self.walltime)
        return round(float(short[1]) * _SECONDS[short[2]]) if short else 0

    def job_options(self) -> dict[str, Any]:
        """The keywords of dask-jobqueue's job."""
        options = self.model_dump(include={*_OF_ALL, *DIALECTS[self.kind].keys}, exclude_none=True)
        minutes, seconds = divmod(self.seconds, 60)
        if self.kind == "lsf":
            options["walltime"] = "{}:{:02}".format(*divmod(minutes + bool(seconds), 60))
        elif self.kind != "htcondor":  # which has no such request, but may have a limit
            options["walltime"] = "{:02}:{:02}:{:02}".format(*divmod(minutes, 60), seconds)
        if self.kind == "sge":  # whose queues pass over the shebang, and start csh by default
            directives = options.get("job_extra_directives", [])
            if not any("-S" in line.split() for line in directives):
                options["job_extra_directives"] = ["-S /bin/bash", *directives]
        return options


def read_batch_file(path: Path) -> BatchFile:
    raw = read_job(path)
    if hasattr(raw.get("walltime"), "isoformat"):  # without quotes, TOML reads a time of day
        raw["walltime"] = str(raw["walltime"])
    try:
        table = validate(BatchFile, raw)
    except JobError as error:
        raise JobError(str(error), str(path)) from None
    folders = {
        key: str((path.parent / Path(folder).expanduser()).absolute())
        for key in ("log_directory", "key_directory")
        if (folder := getattr(table, key))
    }
    return table.model_copy(update=folders)
