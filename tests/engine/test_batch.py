"""Workers from batch systems: a real Slurm, and stand-ins for the commands of each system."""

import json
import os
import shlex
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest

from clusters import cluster_file, on_cluster, on_path
from support import (
    MEAN,
    ROOT,
    TAILCAST,
    above,
    alive,
    cli,
    finished,
    job,
    lines,
    logging_model,
    run,
    server,
    submit,
    wait_for,
    write,
    write_job,
)
from tailcast import JobError, JobFailed
from tailcast.engine.cluster.jobqueue import site
from tailcast.engine.cluster.jobqueue.dialects import BatchJob, Refused
from tailcast.engine.cluster.jobqueue.settings import read_batch_file
from tailcast.engine.cluster.jobqueue.system import BatchSystem
from tailcast_workers.allocation import Allocation, Needs


@pytest.fixture
def commands(monkeypatch):
    return on_path(monkeypatch)


@pytest.fixture
def pbs(commands):
    """Runs each script at once, in an empty folder, and kills it at its walltime."""
    commands(
        qsub=r"""
limit=$(sed -n 's/.*walltime=\(..\):\(..\):\(..\)/\1 \2 \3/p' "$1" | awk '{print $1*3600+$2*60+$3}')
node=$(mktemp -d -p .); cp "$1" $node/script; cd $node
timeout -s KILL $limit bash script >log 2>&1 &
echo $! | tee -a ../submitted""",
        qstat="for id in $(cat submitted); do grep -q . /proc/$id/cmdline && echo $id.s; done; :",
        qdel='for id; do grep -qx "$id" submitted && kill "$id"; done; :',
    )


# The script's scancel is the throw-away Slurm's own, through the SLURM_CONF that with-slurm sets.
CANCEL_MIDWAY = """
"$@" &
until [ "$(cat calls 2>/dev/null | wc -l)" -ge 60 ]; do kill -0 $! || exit 9; sleep 0.1; done
squeue -h -o %i > cancelled
scancel $(cat cancelled)
wait $! || exit
for _ in $(seq 50); do [ "$(squeue -h)" ] || exit 0; sleep 0.2; done
exit 8
"""


@pytest.mark.needs("slurmctld")
def test_a_campaign_on_slurm_with_its_workers_cancelled_midway_equals_a_local_run():
    if os.geteuid() != 0:
        pytest.skip("with-slurm needs root")
    script = f"echo $SLURM_JOB_ID >> {Path('calls').absolute()}; sleep $(cat pause); echo {{{{x}}}}"
    model = {"command": ["sh", "-c", script], "files": ["pause"]}
    cases = write("cases.csv", "seed,quantity.threshold\n1,0\n1,1\n2,0\n3,-1\n")
    command = ["campaign", write_job(job(model, above(0), "mc", max_calls=50)), cases]
    write("pause", "0.1")
    cluster = cluster_file("slurm", queue="main", max_workers=3, log_directory="logs")
    within = [ROOT / "tests/with-slurm", "bash", "-c", CANCEL_MIDWAY, "-", *TAILCAST]
    done = subprocess.run([*within, *command, "--cluster", cluster], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert len(lines("cancelled")) == 3
    assert set(lines("calls")) - set(lines("cancelled"))  # new workers went on
    assert len(lines("calls")) <= 150 + 6 * 3  # each slot loses its task, and maybe its last result
    write("pause", "0")
    assert done.stdout == cli(*command, "--slots", 0, "--store", "local").stdout


# A worker whose clock moves on by the seconds that its calls write to the file $SPENT. So an hour's
# walltime ends when the test says, however slow the machine is.
WORKER_WITH_A_CLOCK = """
import os, pathlib, sys, time, types
from tailcast_workers import allocation, batch_worker, model, task

(spent := pathlib.Path("spent").absolute()).touch()
os.environ["SPENT"] = str(spent)

def now():
    return time.time() + sum(map(int, spent.read_text().split()))

clock = types.SimpleNamespace(time=now, monotonic=now, perf_counter=now)
allocation.time = model.time = task.time = clock
while os.path.exists("../held"):
    time.sleep(0.05)
del sys.argv[1:3]  # -m and the module
batch_worker.main()
"""


def worker_of_one_hour():
    (python := write("worker", f"#!{sys.executable}\n{WORKER_WITH_A_CLOCK}")).chmod(0o755)
    return {"walltime": "1h", "python": str(python)}


def test_workers_take_no_call_that_they_cannot_finish_and_scale_back_to_zero(pbs):
    log, held = Path("log").absolute(), write("held", "")
    # A worker's ninth call would outlast its hour.
    lasts = "echo 400 >> $SPENT; [ $(wc -l < $SPENT) -lt 9 ] || sleep 600"
    script = f"echo start $PPID >> {log}; {lasts}; echo end >> {log}; wc -c < mesh; : {{{{x}}}}"
    write("models/m/mesh", "." * 100_000)
    command = json.dumps(["sh", "-c", script])
    write("models/m/job.toml", f'model = {{ command = {command}, files = ["mesh"] }}')
    cluster = cluster_file(cores=1, max_workers=1, idle_seconds=0.5, **worker_of_one_hour())
    with server("--models", "models", "--cluster", cluster) as api:
        assert (api.get("/v1/cluster").json()["workers"], lines("submitted")) == (0, [])
        location = submit(api, job({"name": "m"}, MEAN, "mc", max_calls=13))
        wait_for(lambda: "Waiting for workers" in str(api.get(location).json()["progress"]["note"]))
        held.unlink()
        assert finished(api, location)["result"]["estimate"] == 100_000
        wait_for(lambda: not any(map(alive, lines("submitted"))))
        wait_for(lambda: api.get("/v1/cluster").json()["slots"] == 0)
    starts = [line for line in lines(log) if line != "end"]
    assert len(starts) == lines(log).count("end") == 13
    assert len(set(starts)) > 1


def test_a_call_that_outlasts_a_whole_worker_fails_the_job_with_advice(pbs):
    script = "echo 3550 >> $SPENT; sleep 600; echo {{x}}"
    asked = job({"command": ["sh", "-c", script]}, MEAN, "mc", max_calls=1)
    with pytest.raises(JobFailed, match="Raise walltime"):
        on_cluster(asked, **worker_of_one_hour())
    wait_for(lambda: not any(map(alive, lines("submitted"))))


class _Worker:
    class state:
        nthreads = 1

    class loop:
        call_later = add_callback = staticmethod(lambda *_: None)


@pytest.mark.parametrize(
    ("age", "needs", "admitted"),
    [
        (3000, Needs(longest=100), True),
        (3000, Needs(longest=500), False),
        (3000, Needs(longest=100, bound=600), False),
        (3000, Needs(longest=100, bound=86400), True),
        (3000, Needs(), False),
        (10, Needs(), True),
        (10, Needs(longest=3000), True),
    ],
)
def test_what_a_worker_of_one_hour_admits(monkeypatch, age, needs, admitted):
    born = time.time() - age
    monkeypatch.setenv("TAILCAST_WORKER_ENDS", str(born + 3600))
    assert Allocation(_Worker(), born).admits(needs) == admitted


def test_a_refusal_or_a_broken_worker_is_told_and_not_waited_out(pbs, commands, monkeypatch):
    monkeypatch.setattr(site, "LIST_SECONDS", (0.2, 0.2))
    with pytest.raises(JobFailed, match=r"keep ending.*`python` has Tailcast"):
        on_cluster(job(lambda x: x), python="false")
    commands(qsub="echo 'qsub: Unknown queue' >&2; exit 1")
    with pytest.raises(JobFailed, match=r"Unknown queue.*cluster.toml"):
        on_cluster(job(lambda x: x))


def test_a_call_larger_than_a_worker_is_refused_before_any_is_submitted(pbs):
    words = "takes 6 cores, but a worker has 2, and no call can span nodes.*ranks or threads"
    with pytest.raises(JobError, match=words):
        on_cluster(job({"command": ["true"], "ranks": 3, "threads": 2}))
    assert not lines("submitted")


BANNER = "Welcome to hall 2.\n5 of 9 nodes are down until 18.30\n"
SYSTEMS = {
    "slurm": ("sbatch squeue scancel", "Submitted batch job 71", "71", "#SBATCH -t 26:30:00"),
    "pbs": ("qsub qstat qdel", "71.head", "71.1node me\n72.head  me  71", "walltime=26:30:00"),
    "sge": ("qsub qstat qdel", "Your job 71 (x)", "job-ID\n----\n   71 0.5 x", "h_rt=26:30:00"),
    "lsf": ("bsub bjobs bkill", "Job <71> is submitted", "JOBID\n71  me PEND", "#BSUB -W 26:30"),
    "htcondor": (
        "condor_submit condor_q condor_rm",
        "1 job(s) submitted to cluster 71.",
        " ID  OWNER\n 71.0  me",
        "transfer_input_files = ",
    ),
}


@pytest.mark.parametrize("kind", SYSTEMS)
def test_each_system_is_asked_in_its_own_words(commands, kind, monkeypatch):
    monkeypatch.setenv("TAILCAST_TOKEN", "the-token")
    names, submitted, listing, directive = SYSTEMS[kind]
    scripts = [
        f'cat "${{1:--}}" > script; env >> script; echo {shlex.quote(BANNER + submitted)}',
        f"echo {shlex.quote(listing)}",
        'echo "$@" > cancelled',
    ]
    commands(**dict(zip(names.split(), scripts, strict=True)))
    path = cluster_file(kind, walltime="1-02:30:00", disk="1GB" * (kind == "htcondor"))
    system = BatchSystem(read_batch_file(path), "secret")
    its_job = system.submit("tls://127.0.0.1:1", "tailcast-1")
    assert (its_job.number, [*system.states([its_job, BatchJob("7")])]) == ("71", [its_job])
    system.cancel([its_job])
    system.close()
    script = Path("script").read_text()
    assert lines("cancelled") == [its_job.id]
    assert directive in script
    assert f"{sys.executable} -m tailcast_workers.batch_worker tls://127.0.0.1:1" in script
    assert "--walltime 95400" in script
    assert "the-token" not in script


def system_of(kind, **keys):
    path = cluster_file(kind, disk="1GB" * (kind == "htcondor"), **keys)
    return closing(BatchSystem(read_batch_file(path), "secret"))


@pytest.mark.parametrize(
    ("kind", "keys", "receipt", "where"),
    [
        ("slurm", {}, "Submitted batch job 71 on cluster b2", "--clusters b2"),
        ("slurm", {}, "71;b2", "--clusters b2"),
        ("htcondor", {"submit_command_extra": ["-name", "b2"]}, SYSTEMS["htcondor"][1], "-name b2"),
    ],
)
def test_a_job_on_another_cluster_is_listed_and_cancelled_there(
    commands, kind, keys, receipt, where
):
    scripts = [f"echo '{receipt}'", 'echo "$@" >> asked', 'echo "$@" >> asked']
    commands(**dict(zip(SYSTEMS[kind][0].split(), scripts, strict=True)))
    with system_of(kind, **keys) as system:
        its_job = system.submit("tls://127.0.0.1:1", "tailcast-1")
        system.states([its_job])
        system.cancel([its_job])
    assert its_job.number == "71"
    assert [line.startswith(where) for line in lines("asked")] == [True, True]


PBS_LINE = "71.head me workq tailcast -- 1 2 1gb 01:00 {} --"
CONDOR_LINE = " 71.0 me 12/24 21:20 0+00:00:00 {} 0 0.0 sh -c"


@pytest.mark.parametrize(
    ("kind", "listing", "details", "shown", "outlook"),
    [
        ("slurm", "71 PENDING Priority", "", "queued (Priority)", "waits"),
        ("slurm", "71 PENDING QOSMaxJobsPerUserLimit", "", "PerUser", "waits"),
        ("slurm", "71 PENDING QOSMaxWallDurationPerJobLimit", "", "PerJob", "hopeless"),
        ("pbs", PBS_LINE.format("H"), "", "held", "held"),
        ("pbs", PBS_LINE.format("Q"), " comment = Not Running: bu\n\tsy", "busy", "waits"),
        ("pbs", PBS_LINE.format("Q"), " comment = Can Never Run: ncpus", "ncpus", "hopeless"),
        ("lsf", "71 me PEND", "71 me PEND\n Job slot limit;", "(Job slot limit)", "waits"),
        ("lsf", "71 me PSUSP", "", "held", "held"),
        ("htcondor", CONDOR_LINE.format("H"), "No such file", "held (No such file)", "held"),
        ("htcondor", CONDOR_LINE.format("R"), "", "starting", "waits"),
    ],
)
def test_states_and_reasons(commands, kind, listing, details, shown, outlook):
    script = f'case " $* " in *" 71"*) echo "{details}";; *) echo "{listing}";; esac'
    commands(**dict.fromkeys(SYSTEMS[kind][0].split(), script))
    with system_of(kind) as system:
        [state] = system.states([BatchJob("71")]).values()
    assert (shown in str(state), state.outlook) == (True, outlook)


def test_old_lsf_has_an_empty_queue_and_no_outage(commands):
    commands(bsub=":", bjobs="cat says >&2; exit 255")
    with system_of("lsf") as system:
        write("says", "No unfinished job found")
        assert system.states([BatchJob("71")]) == {}
        write("says", "LSF is down. Please wait")
        with pytest.raises(Refused, match="LSF is down"):
            system.states([BatchJob("71")])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"kind": "slurn"}, "did you mean 'slurm'"),
        ({"walltime": "12:00"}, "walltime: write"),
        ({"memory": "lots"}, "memory: write a size"),
        ({"max_workers": None}, "max_workers: it is missing"),
        ({"qeue": "a"}, "did you mean 'queue'"),
        ({"job_mem": "1G"}, "pbs has no use"),
        ({"kind": "htcondor"}, "disk"),
    ],
)
def test_bad_cluster_files(keys, words):
    with pytest.raises(JobError, match=f"cluster.toml: .*{words}"):
        read_batch_file(cluster_file(**keys))


def test_a_call_with_several_cores_takes_as_many_slots(client):
    """The two workers have two slots each."""
    script = (
        f"mkdir {Path.cwd()}/$PPID || exit; sleep 0.1; rmdir {Path.cwd()}/$PPID; "
        "echo {{x}} $OMP_NUM_THREADS"
    )
    asked = job({"command": ["sh", "-c", script], "cores": 2}, MEAN, "mc", max_calls=16)
    result = run(asked, slots=None, client=client)
    assert (result.estimate, result.failed_calls) == (2, 0)


def test_a_call_with_more_cores_than_a_worker_has_runs_with_a_warning(client, caplog):
    model = {"command": ["echo", "{{x}}"], "ranks": 2, "threads": 1000}
    asked = job(model, MEAN, "mc", max_calls=2)
    assert not run(asked, slots=None, client=client).failed_calls
    assert caplog.text.count("takes 2000 cores, but the largest worker has only 2") == 1
    assert any("takes 2000 cores, but this machine" in text for text in run(asked).warnings)


def test_model_files_travel_once_to_each_worker(client, monkeypatch):
    logging_model(seconds=0.1, margin="x  # " + "." * 100_000)
    sent, send = [], client.run

    def noting(function, *arguments, **options):
        sent.extend(options.get("workers", ()))
        return send(function, *arguments, **options)

    monkeypatch.setattr(client, "run", noting)
    run(job({"python": "model.py:f"}, MEAN, "mc", max_calls=40), slots=None, client=client)
    assert sorted(sent) == sorted(client.nthreads())
