"""Keeps a call's MPI ranks to the cores that it was given, beside other calls on the same node.

Left alone, a launcher sizes itself by the whole batch job, and binds every call to the first cores.
"""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

# The launcher's own options come before the program, whose arguments may look alike.
_LAUNCH = re.compile(
    r"""(?:^|[\s/;&|(])(?:mpirun|mpiexec|srun)(?:\.\w+)?
        (?:\s+-\S+(?:\s+[^-\s]\S*){0,2}?)*?
        \s+(?:-np|--np|-n|--ntasks)[\s=]*(\d+)(?!\S)""",
    re.VERBOSE,
)


class Share(NamedTuple):
    """Of its worker, what the call in this thread was given."""

    fraction: float = 1.0
    processors: tuple[int, ...] = ()  # none, where the worker may not have its own to itself


share = ContextVar("share", default=Share())  # noqa: B039


def ranks_in(command: Sequence[str]) -> int | None:
    """That the command line asks its launcher for."""
    match = _LAUNCH.search(" ".join(command))
    return int(match[1]) or None if match else None


def settings(
    command: Sequence[str],
    ranks: int,
    cores: int,
    folder: Path,
    given: Mapping[str, str],
    stated: bool = False,
) -> dict[str, str]:
    """What is added to a call's environment. Of the launchers' settings, the `given` ones win.

    `stated` is whether the job gave the ranks.
    """
    # One core is also the default, with which a script may start any number of ranks, in any way.
    is_sized = stated or cores > 1
    if not (is_sized or ranks_in(command)):
        return {}
    others = "^slurm,tm,pbs,gridengine,lsf"
    launchers = {"I_MPI_PIN": "off"}
    sized = {"HYDRA_BOOTSTRAP": "fork", "I_MPI_HYDRA_BOOTSTRAP": "fork"}
    # Open MPI up to 4, and from 5 on.
    for prefix, runtime, binding in (("OMPI", "orte", "base"), ("PRTE", "prte", "default")):
        launchers[f"{prefix}_MCA_{runtime}_tmpdir_base"] = str(folder)  # calls race to make theirs
        if "-bind-to" not in " ".join(command):  # it refuses --bind-to-core beside this
            launchers[f"{prefix}_MCA_hwloc_{binding}_binding_policy"] = "none"
        sized |= {
            f"{prefix}_MCA_ras": others,
            f"{prefix}_MCA_plm": others,
            f"{prefix}_MCA_{runtime}_set_default_slots": str(
                ranks if stated or ranks > 1 else cores
            ),
        }
    own = {}
    if is_sized:
        launchers, own = launchers | sized, _sizes(ranks, cores, given)
    return {name: value for name, value in launchers.items() if name not in given} | own


def _sizes(ranks: int, cores: int, given: Mapping[str, str]) -> dict[str, str]:
    """The call's, for a script or `srun` to read."""
    threads = str(max(cores // ranks, 1))
    own = {"TAILCAST_RANKS": str(ranks), "TAILCAST_THREADS": threads}
    if "SLURM_JOB_ID" in given:  # or one `srun` would take the whole job, and the next one wait
        own |= dict.fromkeys(("SLURM_NTASKS", "SLURM_NPROCS"), str(ranks)) | {"SLURM_EXACT": "1"}
        own |= dict.fromkeys(("SLURM_CPUS_PER_TASK", "SRUN_CPUS_PER_TASK"), threads)
        if "SLURM_TRES_PER_TASK" in given:
            own["SLURM_TRES_PER_TASK"] = re.sub(
                r"(?<=cpu[:=])\d+", threads, given["SLURM_TRES_PER_TASK"]
            )
        if (megabytes := given.get("SLURM_MEM_PER_NODE", "")).isdigit():
            own["SLURM_MEM_PER_NODE"] = str(int(int(megabytes) * share.get().fraction))
    return own


@contextmanager
def on_own_processors(ranks: int) -> Iterator[None]:
    """A process that this thread starts meanwhile inherits them."""
    # Ranks spin while they wait, so several on one processor would crawl.
    if ranks == 1 or len(processors := share.get().processors) < 2:
        yield
        return
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, processors)
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)
