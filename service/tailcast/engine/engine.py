"""A store and a cluster, on which any number of jobs can run."""

import logging
import os
import threading
import time
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

from tailcast.engine.cluster.cluster import Cluster
from tailcast.engine.evaluation.earlier_calls import carry_over
from tailcast.engine.run.arithmetic import VERSIONS, arithmetic
from tailcast.engine.run.blas import one_blas_thread
from tailcast.engine.run.leases import Leases
from tailcast.engine.run.namesakes import shared_values
from tailcast.engine.run.run import Run
from tailcast.errors import JobError
from tailcast.job.models.simulator import Simulator
from tailcast.job.plan import Lookup, Plan, make_plan, no_registry
from tailcast.store.calls import CallLog
from tailcast.store.database import Database
from tailcast.store.jobs import Jobs
from tailcast_workers.command import CommandModel
from tailcast_workers.process.program import ProgramProcess

logger = logging.getLogger("tailcast")


class RunOptions(NamedTuple):
    """How a run treats calls. None of these is a part of the job."""

    fresh: bool = False
    retry_failed: bool = False
    keep_calls: bool = False  # those from before the model's last edit
    keep_failed: Path | None = None  # where the folders of failed calls go
    exports_calls: bool = False


class Engine:
    def __init__(
        self,
        store: str | os.PathLike[str] | None = None,
        slots: int | None = None,
        scheduler: str | None = None,
        client: Any = None,
        cluster: Path | None = None,
        tls: Path | None = None,
    ) -> None:
        self.cluster = Cluster(slots, scheduler, client, cluster, tls)
        self._store = store
        self._runs: set[int] = set()
        self._warned: deque[str] = deque(maxlen=1000)
        self._kept: set[str] = set()
        self._carrying_over = threading.Lock()

    @cached_property
    def database(self) -> Database:
        """Opened when first needed, so that a bad job leaves no store behind."""
        return Database(self._store)

    @property
    def jobs(self) -> Jobs:
        return Jobs(self.database)

    @cached_property
    def leases(self) -> Leases:
        return Leases(self.jobs)

    def plan(self, raw: Mapping[str, Any], folder: Path, lookup: Lookup = no_registry) -> Plan:
        with one_blas_thread():
            plan = make_plan(raw, folder, not self.cluster.in_process, lookup)
        for one in (plan, *plan.cheap.values()):
            self.cluster.site.require_cores(one.table.cores)
        return plan

    def new_run(self, plan: Plan, options: RunOptions = RunOptions()) -> Run:  # noqa: B008
        require_folders(plan, options)
        job_id = self.jobs.add(plan.document(), self.leases.owner, served=False)
        run = self.run_of(job_id, plan, options)
        if not self.database.private:
            self.leases.hold(job_id, run.halt)
            run.outcome.add_done_callback(lambda _: self.leases.drop(job_id))
        return run

    def run_of(
        self, job_id: str, plan: Plan, options: RunOptions, campaign: str | None = None
    ) -> Run:
        def log_of(plan: Plan) -> CallLog:
            limits = plan.model.limits if isinstance(plan.model, Simulator) else None
            siblings = self._runs if options.fresh or options.retry_failed else None
            reuse = options.fresh, options.retry_failed, siblings
            return CallLog(self.database, run_row(plan), limits, *reuse)

        notices = [
            line for one in (plan, *plan.cheap.values()) for line in self._carry_over(one, options)
        ]
        notices += shared_values(self.database, plan)
        notices += self.cluster.overload(max(x.table.cores for x in (plan, *plan.cheap.values())))
        plan = replace(_keeping(plan, options.keep_failed), warnings=(*notices, *plan.warnings))
        for warning in plan.warnings:  # before any call is paid for
            if warning not in self._warned:
                self._warned.append(warning)
                logger.warning("Warning: %s", warning)
        logs = log_of(plan), {key: log_of(other) for key, other in plan.cheap.items()}
        # Of a command's store in memory, nobody could ask for the list of calls.
        private = self.database.private and not options.exports_calls
        return Run(job_id, plan, self.cluster, self.leases, *logs, private, campaign)

    def _carry_over(self, plan: Plan, options: RunOptions) -> list[str]:
        if options.fresh or self.database.private or not isinstance(plan.model, Simulator):
            return []
        with self._carrying_over:  # a campaign's cases start together, and need it done once
            keep = options.keep_calls and plan.fingerprint not in self._kept
            if keep:
                self._kept.add(plan.fingerprint)
            return carry_over(self.database, plan.model, run_row(plan), keep)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.cluster.close()
        if "leases" in vars(self):
            self.database.patience = 0
            self.leases.close()
        if "database" in vars(self):
            self.database.close()


def run_row(plan: Plan) -> dict[str, Any]:
    row = {"fingerprint": plan.fingerprint, "inputs": plan.stored_inputs, "outputs": []}
    about = (
        plan.model.edition._asdict()
        if isinstance(plan.model, Simulator)
        else {"label": f"a sample of the formula {' '.join(plan.model.text.split()):.200}"}
    )
    return (
        row
        | about
        | {"versions": VERSIONS | {"arithmetic": arithmetic()}, "created_at": time.time()}
    )


def require_folders(plan: Plan, options: RunOptions) -> None:
    if options.fresh and plan.table.manual:
        advice = "to ask for new values, change model.version"
        raise JobError(f"a manual model has only stored calls; {advice}", "--fresh")
    if not options.keep_failed:
        return
    if plan.table.command is None:
        advice = "to see where this model gave no value, use --calls"
        raise JobError(f"only a command's calls have folders; {advice}", "--keep-failed")
    try:
        options.keep_failed.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        problem = f"cannot make '{options.keep_failed}' ({error.strerror}); choose another folder"
        raise JobError(problem, "--keep-failed") from None


def _keeping(plan: Plan, folder: Path | None) -> Plan:
    simulator = plan.model
    if not (folder and isinstance(simulator, Simulator)):
        return plan
    model, kept = simulator.model, folder.absolute()
    if isinstance(model, CommandModel):
        model = replace(model, keep_failed=kept)
    elif isinstance(model, ProgramProcess):
        start, command = (replace(one, keep_failed=kept) for one in (model.start, model.command))
        model = replace(model, start=start, command=command)
    return replace(plan, model=replace(simulator, model=model))
