"""How ranks, threads and cores are read, and shared out. `test_real_batch.py` runs Open MPI."""

import os
import shlex
from unittest import mock

import pytest

from support import MEAN, job, run, warned
from tailcast import JobError
from tailcast_workers import mpi
from tailcast_workers.allocation import Allocation
from tailcast_workers.outcome import never

pytestmark = pytest.mark.quick


@pytest.mark.parametrize(
    ("command", "ranks"),
    [
        ("mpirun -np 4 ./solver", 4),
        ("/opt/mpi/bin/mpiexec.hydra -n 12 solver -n 3", 12),
        ("mpirun --mca btl self,vader --bind-to none -np 2 solver", 2),
        ("srun --ntasks=8 solver", 8),
        ("srun -n8 solver", 8),
        ("sh -c 'cd case && mpirun -np 6 solver > log'", 6),
        ("mpirun ./solver -n 100", None),
        ("head -n 5 mpirun.log", None),
    ],
)
def test_the_ranks_of_a_command_line(command, ranks):
    assert mpi.ranks_in(shlex.split(command)) == ranks


def told(keys, launch=""):
    script = f"true {launch} ; echo {{{{x}}}} ${{TAILCAST_RANKS}}0$OMP_NUM_THREADS"
    return run(job({"command": ["sh", "-c", script]} | keys, MEAN, "mc", max_calls=1))


@pytest.mark.parametrize(
    ("keys", "launch", "ranks", "threads"),
    [
        ({"ranks": 1}, "", 1, 1),
        ({"ranks": 4}, "", 4, 1),
        ({"ranks": 4, "threads": 2}, "", 4, 2),
        ({"ranks": 2, "cores": 6}, "", 2, 3),
        ({"threads": 2, "cores": 6}, "", 3, 2),
        ({"threads": 3}, "", 1, 3),
        ({"cores": 4}, "", 1, 4),
        ({"cores": 4}, "mpirun -np 2 solver", 2, 2),
        ({"threads": 3}, "mpirun -np 2 solver", 2, 3),
    ],
)
def test_ranks_and_threads(keys, launch, ranks, threads):
    assert told(keys, launch).estimate == 100 * ranks + threads


def test_a_call_of_one_core_leaves_scripts_sizes_and_the_users_binding_alone(tmp_path):
    binding, launch = "OMPI_MCA_hwloc_base_binding_policy", ["mpirun", "-np", "2", "solver"]
    assert mpi.settings(["./run.sh"], 1, 1, tmp_path, {}) == {}
    plain = mpi.settings(launch, 2, 1, tmp_path, {"SLURM_JOB_ID": "1"})
    assert plain[binding] == "none"
    assert not [name for name in plain if "slots" in name or name.startswith("SLURM")]
    assert binding not in mpi.settings(launch, 2, 1, tmp_path, {binding: "core"})


@pytest.mark.parametrize(
    ("keys", "slots"),
    [({"ranks": 1}, 1), ({"ranks": 1, "threads": 3}, 1), ({"cores": 3}, 3), ({}, 0)],
)
def test_a_launcher_with_no_count_starts_the_ranks_that_were_stated(keys, slots):
    command = ["sh", "-c", "echo {{x}} ${OMPI_MCA_orte_set_default_slots:-0}"]
    assert run(job({"command": command} | keys, MEAN, "mc", max_calls=1)).estimate == slots


def test_ranks_that_do_not_fit():
    assert warned(told({}, "mpirun -np 4 solver"), "set model.ranks = 4")
    with pytest.raises(JobError, match=r"model\.ranks: the command starts 4"):
        told({"ranks": 2}, "mpirun -np 4 solver")
    with pytest.raises(JobError, match=r"model\.cores: it must be ranks times threads"):
        told({"ranks": 2, "threads": 2, "cores": 6})


@pytest.mark.parametrize(("slots", "shares"), [(4, [(2, 3), (6, 7)]), (3, [(), ()])])
def test_a_worker_parts_its_processors_only_if_it_has_them_to_itself(monkeypatch, slots, shares):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {2, 3, 6, 7})
    allocation = Allocation(mock.Mock(state=mock.Mock(nthreads=slots)), 0)
    with allocation.cores(2, never):
        first = mpi.share.get().processors
        with allocation.cores(slots - 2, never):
            assert [first, mpi.share.get().processors] == shares
