"""A scheduler in this process, and as many workers from a batch system as the queued calls can use.

Dask's own adaptive scaling judges by its tasks, but the engine holds calls back until slots are
free. Nor does it notice a job that is cancelled, or breaks, before its worker has joined.
"""

import itertools
import logging
import math
import re
import time
from collections import Counter, deque
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tailcast.engine.cluster import tls
from tailcast.engine.cluster.embedded import own_scheduler
from tailcast.engine.cluster.jobqueue.dialects import BatchJob, JobState, Refused
from tailcast.engine.cluster.jobqueue.settings import read_batch_file
from tailcast.engine.cluster.jobqueue.system import BatchSystem
from tailcast.engine.cluster.site import Site
from tailcast.errors import JobError, JobFailed
from tailcast_workers import task

SUBMITTED_AT_ONCE = 20
LIST_SECONDS = 3, 60  # the shortest and the longest gap between looks at the system's queue
RETRY_SECONDS = 30  # after the system refused a job
STILLBORN_ROUNDS = 3  # of jobs that end before they join, after which the settings are to blame
HELD_SECONDS = 60  # that a held job is waited for, as some sites hold each new one for a moment
logger = logging.getLogger("tailcast")


@dataclass
class _Worker:
    job: BatchJob
    submitted: float
    state: JobState = JobState()  # noqa: RUF009 - at the last look, until it joins
    since: float = 0.0  # it has had that outlook
    joined: bool = False
    retiring: bool = False


class JobQueue(Site):
    def __init__(self, path: Path) -> None:
        self._path, self._table = path, read_batch_file(path)
        self.kind = self._table.kind
        self.most_slots = self._table.max_workers * self._table.cores
        self._names = (f"tailcast-{number}" for number in itertools.count(1))
        self._workers: dict[str, _Worker] = {}
        self._wishes: deque[tuple[float, int]] = deque()  # when, and how many workers; falling
        self._system: BatchSystem | None = None
        self._cluster: Any = None
        self._client: Any = None
        self._listed = self._refused = -math.inf
        self._refusal: str | None = None
        self._has_worked = False
        self._stillborn = 0

    def require_cores(self, cores: int) -> None:
        if cores > self._table.cores:
            problem = f"a call takes {cores} cores, but a worker has {self._table.cores}"
            advice = (
                f"raise cores in {self._path}, up to what one node has, "
                "or lower model.cores, ranks or threads"
            )
            raise JobError(f"{problem}, and no call can span nodes; {advice}", "model.cores")

    def connect(self) -> Any:
        import distributed

        if not self._cluster:
            certificate, key = tls.new_pair()
            self._system = self._system or BatchSystem(self._table, certificate + key)
            where = self._table.scheduler_options.model_dump(exclude_none=True)
            if "host" not in where and (interface := self._table.interface):
                where.setdefault("interface", interface)
            settings = {"distributed.scheduler.allowed-failures": 0}  # the engine counts losses
            try:
                self._cluster = own_scheduler(settings, certificate, key, **where)
            except (RuntimeError, OSError, ValueError) as error:
                self._system.close()
                self._system = None
                problem = f"the scheduler cannot listen ({error.__cause__ or error})"
                raise JobError(f"{problem}; correct [scheduler_options]", str(self._path)) from None
        self._client = distributed.Client(self._cluster, set_as_default=False)
        return self._client

    def waiting_for_workers(self) -> str:
        if self._refusal:
            return f"Waiting for workers: {self.kind} refuses them for now ({self._refusal})."
        return f"Waiting for workers: {self._pending() or '0 queued'} in {self.kind}."

    def waiting_for_more(self) -> str | None:
        pending = self._pending()
        return f"More workers are on their way: {pending} in {self.kind}." if pending else None

    def _pending(self) -> str:
        states = Counter(one.state for one in list(self._workers.values()) if not one.joined)
        return ", ".join(f"{count} {state}" for state, count in states.most_common())

    def tend(self, client: Any, wanted_slots: int) -> None:
        present = client.sync(self._present)
        self._note_joined(present)
        self._look_at_pending()
        table = self._table
        wanted = min(
            max(math.ceil(wanted_slots / table.cores), table.min_workers), table.max_workers
        )
        if not wanted_slots:  # the next job gets a fresh try
            self.failure, self._stillborn = None, 0
        staying = [name for name, worker in self._workers.items() if not worker.retiring]
        if not self.failure:
            self._grow(min(wanted - len(staying), table.max_workers - len(self._workers)))
        self._shrink(client, staying, len(staying) - self._most_wished_lately(wanted), present)
        self.pending_workers = sum(not worker.joined for worker in self._workers.values())

    async def _present(self) -> dict[str, Any]:
        return {worker.name: worker for worker in self._cluster.scheduler.workers.values()}

    def _note_joined(self, present: dict[str, Any]) -> None:
        gone = []
        for name, worker in list(self._workers.items()):
            if name in present:
                worker.joined = self._has_worked = True
                worker.retiring |= present[name].status.name != "running"
                self._stillborn = 0
            elif worker.joined:
                gone.append(name)
        self._cancel(gone)  # its worker may hang, and hold the allocation

    def _look_at_pending(self) -> None:
        assert self._system
        pending = {name: one for name, one in self._workers.items() if not one.joined}
        now = time.monotonic()
        waited = now - max((one.submitted for one in pending.values()), default=now)
        if min(waited, now - self._listed) < min(max(waited / 4, LIST_SECONDS[0]), LIST_SECONDS[1]):
            return
        self._listed = now
        try:
            states = self._system.states([one.job for one in pending.values()])
        except Refused:  # then nothing is known of them
            return
        ended, stuck = [], []
        for name, one in pending.items():
            if not (state := states.get(one.job)):
                ended.append(name)
                continue
            if state.outlook != one.state.outlook:
                one.since = now
            one.state = state
            if now - one.since >= {"hopeless": 0, "held": HELD_SECONDS}.get(
                state.outlook, math.inf
            ):
                stuck.append(name)
        self._cancel(ended + stuck)
        if ended:
            self._note_stillborn(pending[ended[-1]].job.id)
        if stuck:
            self._note_stuck(pending[stuck[-1]])

    def _note_stuck(self, worker: _Worker) -> None:
        problem = f"job {worker.job.id} stayed {worker.state}"
        advice = f"Correct {self._path}"
        if worker.state.reason == "PartitionConfig":
            advice = f"Lower walltime, cores or memory in {self._path} to what its queue allows"
        elif re.search(r"(?i)TimeLimit|Wall|h_rt", worker.state.reason):
            advice = f"Lower walltime in {self._path}, or choose a queue that allows it"
        failure = f"{self.kind} will not start a worker: {problem}, and is cancelled. {advice}"
        self._give_way(problem, f"{failure}, and run the job again.")

    def _note_stillborn(self, job_id: str) -> None:
        self._stillborn += 1
        if self._stillborn < STILLBORN_ROUNDS:
            return
        logs = self._table.log_directory or "the folder where you started Tailcast"
        problem = f"{self.kind} jobs keep ending before their workers join, the last one {job_id}"
        self._give_way(
            problem,
            f"{problem}. Read its log, in {logs}. Check in {self._path} that `python` has Tailcast "
            f"on the nodes, and that they can reach {self._cluster.scheduler_address}.",
        )

    def _give_way(self, problem: str, failure: str) -> None:
        """Settings that never gave a worker are wrong. Once they have, the night is just bad."""
        if not self._has_worked:
            self.failure = JobFailed(failure)
            return
        if not self._refusal:
            logger.warning("No more workers for now: %s", problem)
        self._refusal, self._refused = problem, time.monotonic()

    def _grow(self, count: int) -> None:
        assert self._system
        if time.monotonic() - self._refused < RETRY_SECONDS:
            return
        for name in itertools.islice(self._names, min(max(count, 0), SUBMITTED_AT_ONCE)):
            try:
                job = self._system.submit(self._cluster.scheduler_address, name)
            except Refused as refusal:
                self._has_worked |= bool(self._workers)  # a limit on the user's jobs, then
                advice = f"Correct {self._path}, and run the job again."
                self._give_way(str(refusal), f"{self.kind} refused a worker ({refusal}). {advice}")
                return
            self._workers[name], self._refusal = _Worker(job, time.monotonic()), None

    def _most_wished_lately(self, wanted: int) -> int:
        """A job needs few slots at the end of each level, and many again a moment later."""
        now, wishes = time.monotonic(), self._wishes
        while wishes and wishes[-1][1] <= wanted:
            wishes.pop()
        wishes.append((now, wanted))
        while wishes[0][0] < now - self._table.idle_seconds:
            wishes.popleft()
        return wishes[0][1]

    def _shrink(self, client: Any, names: list[str], count: int, present: dict[str, Any]) -> None:
        """Queued workers go first, and then the least busy, once their calls have ended."""
        names.reverse()  # the latest would wait the longest
        names.sort(key=lambda name: len(present[name].processing) if name in present else -1)
        surplus = names[: max(count, 0)]
        self._cancel([name for name in surplus if name not in present])
        if addresses := [present[name].address for name in surplus if name in present]:
            client.run(task.retire, workers=addresses, on_error="ignore", callback_timeout=10)
            for name in present.keys() & surplus:
                self._workers[name].retiring = True

    def _cancel(self, names: list[str]) -> None:
        assert self._system
        self._system.cancel([self._workers.pop(name).job for name in names])

    def close(self) -> None:
        if self._system:
            self._cancel(list(self._workers))
            self._system.close()
        for part in (self._client, self._cluster):
            if part is not None:
                with suppress(TimeoutError):
                    part.close(timeout=10)
