"""One pass of an estimator over a job. To resume or extend a job is to run it again."""

import asyncio
import concurrent.futures
import logging
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import aclosing, contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from tailcast.engine.cluster.cluster import Cluster
from tailcast.engine.cluster.slots import Claimant, claimant
from tailcast.engine.evaluation.accounting import CallAccount
from tailcast.engine.evaluation.backend import Backend
from tailcast.engine.evaluation.crashes import with_cheap_calls
from tailcast.engine.evaluation.formula_backend import FormulaBackend
from tailcast.engine.evaluation.manual_backend import ManualBackend
from tailcast.engine.evaluation.process_backend import ProcessBackend
from tailcast.engine.evaluation.process_scope import ProcessScope
from tailcast.engine.evaluation.simulate import Context, SimulateScope
from tailcast.engine.evaluation.simulator_backend import SimulatorBackend
from tailcast.engine.run.blas import one_blas_thread
from tailcast.engine.run.conclusion import conclude
from tailcast.engine.run.errands import Errands
from tailcast.engine.run.estimation import Scope, estimates_of
from tailcast.engine.run.leases import Halt, Leases
from tailcast.engine.run.owner import OwnerMonitor, in_words
from tailcast.engine.run.progress import Progress, Tracker
from tailcast.engine.run.rehearsal import ask_ahead
from tailcast.engine.run.reuse import HINDSIGHT, HINT, Reuse, pays_much
from tailcast.engine.run.stopping import StopRule
from tailcast.engine.run.turns import run_loop
from tailcast.errors import CallsNeeded, JobError, JobFailed, explained, unusable
from tailcast.job.identity import work_digest
from tailcast.job.plan import Plan
from tailcast.result import Result, StoppedBy
from tailcast.store.calls import CallLog
from tailcast.store.database import StoreError
from tailcast.store.jobs import State
from tailcast.words import answers
from tailcast_workers.formula import Formula
from tailcast_workers.outcome import CallCancelled, Unusable

SAVE_SECONDS = 0.5  # between saves of the progress
SAVES_A_SECOND = 20  # of all jobs together
logger = logging.getLogger("tailcast")


class Run:
    def __init__(
        self,
        job_id: str,
        plan: Plan,
        cluster: Cluster,
        leases: Leases,
        log: CallLog,
        cheap_logs: Mapping[str, CallLog],
        private: bool,
        campaign: str | None = None,
    ) -> None:
        self.job_id, self.plan = job_id, plan
        self._cluster, self._leases, self._log, self._private = cluster, leases, log, private
        self._jobs, self._held = leases.jobs, (job_id, leases.owner)
        self._claimant = Claimant(job_id, campaign or job_id, plan.job.priority)
        self._cheap_logs, self._owners = cheap_logs, OwnerMonitor()
        self._reuse = Reuse(plan, self._jobs.database, log, job_id, campaign)
        self._stop = StopRule.of(plan)
        self._tracker, self._account = Tracker(self._stop), CallAccount(plan, log)
        self._halt: Halt | None = None
        self._hinted = False
        self.progress = Progress(warnings=plan.warnings)
        self._make_signals()

    def _make_signals(self) -> None:
        self.aborted = threading.Event()  # running calls are to end
        self._notify: Callable[[], object] = lambda: None
        self._errands = Errands()
        self.outcome: concurrent.futures.Future[Result] = concurrent.futures.Future()

    def __getstate__(self) -> dict[str, Any]:
        """A server sends it to a process of its own, so all else here must bear pickling."""
        signals = "aborted", "_notify", "_errands", "outcome"
        return {name: value for name, value in vars(self).items() if name not in signals}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._make_signals()

    def wording(self, result: Result) -> answers.Wording:
        output = self.plan.of.text if self.plan.of else self._account.only_output
        return answers.in_words(self.plan.document(), result.to_dict(), output)

    def halt(self, reason: Halt) -> None:
        """Safe from any thread."""
        if self._halt in (None, "draining"):
            self._halt = reason
        if reason != "draining":
            self.aborted.set()
        with suppress(RuntimeError):  # the run has ended
            self._notify()

    def execute(self) -> Result:
        """Block until the job ends. On Ctrl-C, cancel it, set `outcome`, and raise again.

        The estimator gets a thread and an event loop of its own, since a notebook's is taken.
        This thread runs the model when there are no slots, as a debugger would expect.
        """
        threading.Thread(target=self.work, name=f"job-{self.job_id}", daemon=True).start()
        try:
            self._errands.serve()
        except BaseException:
            self.halt("cancelled")
            self._jobs.database.patience = 0
            concurrent.futures.wait([self.outcome])
            raise
        return self.outcome.result()

    @contextmanager
    def settings(self) -> Iterator[None]:
        """Of any thread that works for it. Estimators report an overflow in their own words."""
        claimant.set(self._claimant)
        with one_blas_thread(), np.errstate(over="ignore", invalid="ignore"):
            yield

    def work(self) -> None:
        """Run the estimator in this thread, and set `outcome`."""
        try:
            self._wait_for_twin()
            with self.settings():
                self._take_stored_calls()
                self.outcome.set_result(self._finish(run_loop(self._supervise())))
        except BaseException as error:
            self.outcome.set_exception(self._fail(error))
        finally:
            self._errands.close()

    def _wait_for_twin(self) -> None:
        """While another process runs the same job, its calls would be paid for twice."""
        if self._jobs.database.private or isinstance(self.plan.model, Formula):
            return
        digest, is_dead = work_digest(self.plan), self._owners.is_dead
        while not self._halt and (twin := self._jobs.reserve(*self._held, digest, is_dead)):
            self._wait(f"Waiting for {in_words(twin.owner)}, which runs the same job.")

    def _wait(self, note: str) -> None:
        if note != self.progress.note:
            self.progress = Progress(note=note)
            self._jobs.save(*self._held, progress=self.progress.to_dict())
        self.aborted.wait(SAVE_SECONDS)
        self._tracker = Tracker(self._stop)  # its time starts when it does

    def _take_stored_calls(self) -> None:
        while not self._halt and (cases := self._reuse.cases_to_wait_for()):
            self._wait(f"Waiting for {cases:,} earlier case(s), to learn from their calls.")
        if not self._halt:
            replay = self._reuse.replay()
            known, notices = self._reuse.choose(replay.verdict() if replay else None)
            self.plan = replace(self.plan, known=known)
            self._warn(*notices)

    def _warn(self, *warnings: str) -> None:
        new = [warning for warning in warnings if warning not in self.plan.warnings]
        self.plan = replace(self.plan, warnings=(*self.plan.warnings, *new))

    async def _supervise(self) -> StoppedBy:
        self._jobs.begin_run(*self._held, self._log.run)
        plan, loop, halted = self.plan, asyncio.get_running_loop(), asyncio.Event()
        self._notify = lambda: loop.call_soon_threadsafe(halted.set)
        if self._stop.max_seconds:
            loop.call_later(self._stop.max_seconds, self.halt, "max_seconds")
        backend = self._backend(plan, self._log)
        cheap = {key: self._backend(plan.cheap[key], log) for key, log in self._cheap_logs.items()}
        backends = [backend, *cheap.values()]
        context = Context(
            plan, backend, self._account, self._stop.max_calls, self._tracker.forecast, cheap
        )
        simulate = ProcessScope(context) if plan.table.is_process else SimulateScope(context)
        helpers = [asyncio.create_task(one.serve()) for one in backends]
        helpers.append(asyncio.create_task(self._report(context, simulate)))

        async def until_halted(work: asyncio.Future[Any], halts: Callable[[], object]) -> None:
            while not (work.done() or halts()):
                woken = asyncio.create_task(halted.wait())
                await asyncio.wait([work, woken, *helpers], return_when=asyncio.FIRST_COMPLETED)
                halted.clear()
                for helper in helpers:
                    if helper.done():
                        helper.result()

        estimating = asyncio.create_task(self._estimate(simulate, context))
        stopped_by: StoppedBy | None = None
        try:
            with suppress(CallCancelled):
                await until_halted(estimating, lambda: self._halt)
                if not estimating.cancel():
                    stopped_by = estimating.result()
                patient = self._halt == "draining"
                draining = asyncio.gather(*(one.drain(patient) for one in backends))
                draining.add_done_callback(lambda done: done.cancelled() or done.exception())
                await until_halted(draining, self.aborted.is_set)
        finally:
            self.aborted.set()
            for task in (estimating, *helpers):
                task.cancel()
            for one in backends:
                with suppress(CallCancelled):
                    await one.close()
            self._update_progress(context, simulate)
        return stopped_by or ("max_seconds" if self._halt == "max_seconds" else "cancelled")

    def _backend(self, plan: Plan, log: CallLog) -> Backend:
        if isinstance(plan.model, Formula):
            return FormulaBackend(plan, self._cluster, self.aborted.is_set)
        return self.simulator_backend(plan, log)

    def simulator_backend(self, plan: Plan, log: CallLog) -> Backend:
        """It is the coordinator's, even where the run has a process of its own."""
        kind: Any = ProcessBackend if plan.table.is_process else SimulatorBackend
        kind = ManualBackend if plan.table.manual else kind
        backend: Backend = kind(plan, log, self._cluster, self._errands.submit, self.aborted.is_set)
        return backend

    async def _estimate(self, simulate: Scope, context: Context) -> StoppedBy:
        plan, stopped_by = self.plan, None
        checks = estimates_of(plan, self._stop.max_calls, simulate)
        async with aclosing(checks):
            async for estimate in checks:
                if plan.cheap:
                    estimate = with_cheap_calls(
                        estimate, simulate.cheap_calls, context.cheap_failed
                    )
                calls = estimate.cost(simulate.calls, simulate.cheap_calls)
                self._tracker.note(estimate, calls, self._account.failed)
                if stopped_by := self._stop.met(estimate, calls):
                    break
        self._account.require_a_good_call()
        return stopped_by or "max_calls"

    async def _report(self, context: Context, simulate: Scope) -> None:
        saved = self.progress
        while True:
            await asyncio.sleep(max(SAVE_SECONDS, self._leases.count / SAVES_A_SECOND))
            if (failure := self._cluster.failure) and self._cluster.slot_scheduler.serves(
                self.job_id
            ):
                raise JobFailed(str(failure))
            now = self._update_progress(context, simulate)
            self._account.save(keep=not self._private)
            # Hours may pass between calls, and the disk need not hear of each second.
            has_news = (now.calls, now.note) != (saved.calls, saved.note)
            if has_news or now.seconds > saved.seconds + 5:
                self._jobs.save(*self._held, **self._record())
                saved = now

    def _update_progress(self, context: Context, simulate: Scope) -> Progress:
        slots, note = self._cluster.slot_scheduler, None
        if slots.serves(self.job_id):
            note = self._cluster.note
        if not note and slots.keeps_waiting(self.job_id):
            note = "Waiting for workers: every slot is busy with other jobs."
        calls, new_calls = min(context.backend.answered, simulate.calls), context.backend.new_calls
        if estimate := self._tracker.estimate:
            cheap = context.cheap.items()
            calls = estimate.cost(calls, {key: other.answered for key, other in cheap})
            new_calls = estimate.cost(new_calls, {key: other.new_calls for key, other in cheap})
        progress = self._tracker.progress(calls, new_calls, self._account.failed, note)
        self.progress = replace(progress, warnings=self.plan.warnings + progress.warnings)
        if self._hinted or (pays_much(new_calls, calls) and self._reuse.would_pay):
            self._hint()
        return self.progress

    def _hint(self) -> None:
        """It is advice for a job that has calls still to pay for, so no result carries it."""
        if not self._hinted:
            logger.warning("Warning: %s", HINT)
        self._hinted = True
        self.progress = replace(self.progress, warnings=(*self.progress.warnings, HINT))

    def _record(self) -> dict[str, Any]:
        return {"progress": self.progress.to_dict(), "history": self._tracker.history}

    def _finish(self, stopped_by: StoppedBy) -> Result:
        self._warn(*self._reuse.doubts(self._account.runs))
        if pays_much(self.progress.new_calls, self._tracker.calls) and self._reuse.would_pay:
            self._warn(HINDSIGHT)
        alone = self._claimant.party == self.job_id  # a campaign's other cases fill the slots
        own_slots = self._cluster.capacity // self.plan.table.cores if alone else 0
        result = conclude(
            self.plan, self._tracker, self._account, stopped_by, self.progress.new_calls, own_slots
        )
        goes_on = self._halt in ("paused", "draining") and stopped_by == "cancelled"
        self._account.save(keep=not self._private, final=not goes_on)
        self.progress = self.progress.ended()
        changes = self._record()
        if goes_on:
            self._jobs.end(*self._held, "queued", **changes)
        else:
            state: State = "cancelled" if stopped_by == "cancelled" else "done"
            self._jobs.end(*self._held, state, result=result.to_dict(), **changes)
        return result

    def _fail(self, error: BaseException) -> BaseException:
        while isinstance(error, BaseExceptionGroup):
            error = error.exceptions[0]
        if isinstance(error, Unusable):
            error = unusable(error)
        if not isinstance(error, JobError | JobFailed):
            logger.debug("Job %s broke", self.job_id, exc_info=error)
            error = explained(error)
        if isinstance(error, StoreError):
            return error  # nothing can be noted, and the failed calls are not to blame
        with suppress(Exception):  # the first error is the one to tell
            self._account.save(keep=not self._private, final=True)
        with suppress(JobFailed):
            if isinstance(error, CallsNeeded):
                ask_ahead(self.plan, self._log)
                asked = self._log.count_asked()
                if pays_much(asked, asked + self.progress.calls) and self._reuse.would_pay:
                    self._hint()
                self._jobs.end(*self._held, "waiting", **self._record())
                return error
            for log in (self._log, *self._cheap_logs.values()):
                log.retire_failures()
            self._jobs.end(*self._held, "failed", error=str(error), **self._record())
        return error
