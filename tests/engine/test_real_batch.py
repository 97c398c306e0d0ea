"""A real Slurm, Grid Engine and Open MPI, each in a network of its own that has only loopback."""

import json
import os
import shlex
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from clusters import cluster_file, on_cluster, on_path, throw_away
from support import MEAN, TAILCAST, job, lines, run, wait_for, write, write_job
from tailcast import JobFailed
from tailcast.engine.cluster.jobqueue import site
from tailcast.engine.engine import Engine

ON_SLURM, ON_SGE = pytest.mark.needs("slurmctld"), pytest.mark.needs("qconf")
COMMANDS = {"slurm": ("sbatch", "squeue", "scancel"), "sge": ("qsub", "qstat", "qdel", "qalter")}


@pytest.fixture(scope="module")
def slurm():
    with throw_away("slurm") as prefix:
        yield prefix


@pytest.fixture(scope="module")
def sge():
    with throw_away("sge") as prefix:
        yield prefix


@pytest.fixture
def real_commands(request, monkeypatch, kind):
    """They reach the system from outside its network. Submitting prints a banner first."""
    monkeypatch.setattr(site, "LIST_SECONDS", (0.2, 0.2))
    prefix = request.getfixturevalue(kind)
    scripts = {name: f'{shlex.join([*prefix, shutil.which(name)])} "$@"' for name in COMMANDS[kind]}
    submit = COMMANDS[kind][0]
    scripts[submit] = f"echo '1 node is down until 6'; {scripts[submit]}"
    on_path(monkeypatch)(**scripts)


def assert_queue_empties(kind):
    wait_for(lambda: "tailcast" not in subprocess.check_output([COMMANDS[kind][1]], text=True))


@pytest.mark.parametrize(
    ("kind", "keys", "words"),
    [
        pytest.param("slurm", {"queue": "short"}, r"\(Partition.*Lower walltime", marks=ON_SLURM),
        pytest.param("sge", {"walltime": "3h"}, "no queue suits.*Lower walltime", marks=ON_SGE),
        pytest.param(
            "sge", {"job_extra_directives": ["-o /no/such/"]}, "Eqw: .*open", marks=ON_SGE
        ),
    ],
)
def test_a_worker_that_can_never_start_fails_the_job_with_the_reason(
    real_commands, kind, keys, words
):
    with pytest.raises(JobFailed, match=words):
        on_cluster(job(lambda x: x), kind=kind, **keys)
    assert_queue_empties(kind)


@pytest.mark.parametrize(
    ("kind", "option", "shown"),
    [
        pytest.param("slurm", "--hold", "1 held (JobHeldUser) in slurm", marks=ON_SLURM),
        pytest.param("sge", "-h", "1 held in sge", marks=ON_SGE),
    ],
)
def test_a_held_worker_is_shown_and_in_time_fails_the_job(
    real_commands, monkeypatch, kind, option, shown
):
    monkeypatch.setattr(site, "HELD_SECONDS", 600)
    cluster = cluster_file(kind, max_workers=1, job_extra_directives=[option])
    with ThreadPoolExecutor() as pool, Engine(":memory:", cluster=cluster) as engine:
        its_run = engine.new_run(engine.plan(job(lambda x: x, max_seconds=100), Path()))
        running = pool.submit(its_run.execute)
        wait_for(lambda: shown in str(its_run.progress.note))
        assert shown in engine.cluster.status()["note"]
        monkeypatch.setattr(site, "HELD_SECONDS", 0)
        with pytest.raises(JobFailed, match="stayed held"):
            running.result()
    assert_queue_empties(kind)


@ON_SGE
def test_a_job_on_grid_engine_whose_shell_is_csh_equals_a_local_run(sge):
    asked = job({"command": ["sh", "-c", "[ $JOB_ID ] && echo {{x}}"]}, MEAN, "mc", max_calls=8)
    command = "run", write_job(asked), "--json", "--cluster", cluster_file("sge", max_workers=1)
    result = json.loads(subprocess.check_output([*sge, *TAILCAST, *command]))
    assert result["estimate"] == run(job("x", MEAN, "mc", max_calls=8)).estimate
    wait_for(lambda: not subprocess.check_output([*sge, "qstat"]))


# The ranks add up their threads through MPI, once both of the job's calls have begun.
RANK = """
import ctypes, os, pathlib, sys, time
mpi = ctypes.CDLL("libmpi.so.40", ctypes.RTLD_GLOBAL)
named = lambda name: ctypes.byref(ctypes.c_int.in_dll(mpi, f"ompi_mpi_{name}"))
mine, total = ctypes.c_int(int(os.environ["OMP_NUM_THREADS"])), ctypes.c_int()
mpi.MPI_Init(None, None)
how = map(named, ("int", "op_sum", "comm_world"))
mpi.MPI_Allreduce(ctypes.byref(mine), ctypes.byref(total), 1, *how)
mpi.MPI_Finalize()
log = pathlib.Path(sys.argv[1])
print(sorted(os.sched_getaffinity(0)), file=log.open("a"), flush=True)
while len(log.read_text().splitlines()) < int(sys.argv[2]):
    time.sleep(0.05)
if os.environ["OMPI_COMM_WORLD_RANK"] == "0":
    print(total.value)
"""
EACH_MODEL = """
import json, pathlib, sys
from tailcast.engine.engine import Engine
for where, jobs in json.loads(sys.argv[1]):
    place = {"slots": where} if isinstance(where, int) else {"cluster": pathlib.Path(where)}
    with Engine(":memory:", **place) as engine:
        for job in jobs:
            result = engine.new_run(engine.plan(job, pathlib.Path())).execute()
            print(result.estimate, result.failed_calls)
"""


def asked(command, calls=2, **keys):
    return job({"command": command, "timeout": 100} | keys, MEAN, "mc", max_calls=calls)


def mpirun(log, together, *options):
    write("rank.py", RANK)
    program = [sys.executable, "-S", "rank.py", str(Path(log).absolute()), str(together)]
    return ["mpirun", *options, *program, "{{x}}"]


def outcomes(slurm, places):
    """Each job's estimate and failed calls. A place is a number of slots, or a cluster file."""
    settings = {"OMPI_MCA_oob_tcp_if_include": "lo", "OMPI_MCA_btl": "self,vader"}
    settings |= dict.fromkeys(("OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM"), "1")
    command = [*slurm, sys.executable, "-c", EACH_MODEL, json.dumps([*places.items()])]
    return subprocess.check_output(command, env=os.environ | settings, text=True).splitlines()


@ON_SLURM
@pytest.mark.needs("mpirun")
def test_mpi_calls_run_side_by_side_on_their_own_cores_here_and_under_slurm(slurm):
    arrived = Path("arrived").absolute()
    step = f"echo >> {arrived}; until [ $(wc -l < {arrived}) = 4 ]; do sleep .05; done"
    srun = ["srun", "sh", "-c", f"{step}; echo {{{{x}}}} $SLURM_STEP_NUM_TASKS$OMP_NUM_THREADS"]
    processors = sorted(os.sched_getaffinity(0))
    places = {
        len(processors): [asked(mpirun("here", 2), 1, ranks=2, threads=3)],
        str(cluster_file("slurm", cores=4, max_workers=1)): [
            asked(mpirun("slurm", 4, "-np", "2"), cores=2),
            asked(srun, ranks=2),
        ],
    }
    assert outcomes(slurm, places) == ["6.0 0", "2.0 0", "21.0 0"]
    assert lines("here") == [str(processors[:6])] * 2
    # Left to itself, Open MPI would bind both calls to the first two cores.
    one, other = (set(json.loads(line)) for line in sorted(lines("slurm"))[::2])
    assert one == other == set(processors) or (len(one), len(one | other)) == (2, 4)


@ON_SLURM
@pytest.mark.needs("mpirun")
def test_mpi_calls_are_bound_to_the_first_cores_only_if_they_ask(slurm):
    processors = sorted(os.sched_getaffinity(0))
    jobs = [
        asked(mpirun("one", 1, "-np", "1"), 1, ranks=1),
        asked(mpirun("unsaid", 2, "--use-hwthread-cpus", "-np", "2"), 1),
        asked(mpirun("bound", 1, "--bind-to-core", "-np", "1"), 1, cores=2),
    ]
    assert outcomes(slurm, {len(processors): jobs}) == ["1.0 0", "2.0 0", "2.0 0"]
    assert lines("one") + lines("unsaid") == [str(processors)] * 3
