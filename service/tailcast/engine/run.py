"""One pass of an estimator over a job. To resume or extend a job is to run it again."""

import asyncio
import concurrent.futures
import logging
import queue
import threading
from collections.abc import Callable, Mapping
from contextlib import aclosing, suppress
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from tailcast.engine.backend import Backend
from tailcast.engine.blas import one_blas_thread
from tailcast.engine.cluster import Cluster
from tailcast.engine.failures import with_cheap_calls
from tailcast.engine.formula_backend import FormulaBackend
from tailcast.engine.ledger import Ledger
from tailcast.engine.progress import Progress, Tracker
from tailcast.engine.scope import Context, Scope
from tailcast.engine.simulator_backend import SimulatorBackend
from tailcast.engine.stopping import StopRule
from tailcast.errors import JobError, JobFailed
from tailcast.estimators.base import Estimate, Problem
from tailcast.estimators.choice import estimates
from tailcast.job.plan import Plan
from tailcast.result import Result, StoppedBy
from tailcast.store.calls import CallLog
from tailcast.store.jobs import Jobs
from tailcast_workers.formula import Formula
from tailcast_workers.outcome import CallCancelled

SAVE_SECONDS = 0.5  # between saves of the progress
logger = logging.getLogger("tailcast")

# "paused" and "draining" leave the job queued; "draining" first lets the running calls finish.
Halt = Literal["cancelled", "max_seconds", "paused", "draining"]


class Run:
    def __init__(
        self,
        job_id: str,
        plan: Plan,
        cluster: Cluster,
        jobs: Jobs,
        log: CallLog,
        cheap_logs: Mapping[str, CallLog],
        private: bool,
    ) -> None:
        self.job_id, self.plan = job_id, plan
        self._cluster, self._jobs, self._log, self._private = cluster, jobs, log, private
        self._cheap_logs = cheap_logs
        self._stop = StopRule.of(plan)
        self._tracker, self._ledger = Tracker(self._stop), Ledger(plan, log)
        self._halt: Halt | None = None
        self._aborted = threading.Event()  # running calls are to end
        self._notify: Callable[[], object] = lambda: None
        self._errands: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.progress = Progress()
        self.outcome: concurrent.futures.Future[Result] = concurrent.futures.Future()

    def halt(self, reason: Halt) -> None:
        """Safe from any thread."""
        if self._halt in (None, "draining"):
            self._halt = reason
        if reason != "draining":
            self._aborted.set()
        with suppress(RuntimeError):  # the run has ended
            self._notify()

    def execute(self) -> Result:
        """Block until the job ends. On Ctrl-C, cancel it, set `outcome`, and raise again.

        The estimator gets a thread and an event loop of its own, since a notebook's is taken.
        This thread runs the model when there are no slots, as a debugger would expect.
        """
        threading.Thread(target=self._run, name=f"job-{self.job_id}", daemon=True).start()
        try:
            while errand := self._errands.get():
                work, future = errand
                if future.set_running_or_notify_cancel():
                    try:
                        future.set_result(work())
                    except Exception as error:
                        future.set_exception(error)
        except BaseException:
            self.halt("cancelled")
            concurrent.futures.wait([self.outcome])
            raise
        return self.outcome.result()

    def _here(self, work: Callable[[], Any]) -> concurrent.futures.Future[Any]:
        future: concurrent.futures.Future[Any] = concurrent.futures.Future()
        self._errands.put((work, future))
        return future

    def _run(self) -> None:
        try:
            # Estimators report an overflow in their own words.
            with one_blas_thread(), np.errstate(over="ignore", invalid="ignore"):
                self.outcome.set_result(self._finish(asyncio.run(self._supervise())))
        except BaseException as error:
            self.outcome.set_exception(self._fail(error))
        finally:
            self._errands.put(None)

    async def _supervise(self) -> StoppedBy:
        self._jobs.begin_run(self.job_id, self._log.run)
        plan, loop, halted = self.plan, asyncio.get_running_loop(), asyncio.Event()
        self._notify = lambda: loop.call_soon_threadsafe(halted.set)
        if self._stop.max_seconds:
            loop.call_later(self._stop.max_seconds, self.halt, "max_seconds")
        backend = self._backend(plan, self._log)
        cheap = {key: self._backend(plan.cheap[key], log) for key, log in self._cheap_logs.items()}
        backends = [backend, *cheap.values()]
        context = Context(
            plan, backend, self._ledger, self._stop.max_calls, self._tracker.forecast, cheap
        )
        simulate = Scope(context)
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
                await until_halted(draining, self._aborted.is_set)
        finally:
            self._aborted.set()
            for task in (estimating, *helpers):
                task.cancel()
            for one in backends:
                with suppress(CallCancelled):
                    await one.close()
            self._update_progress(context, simulate)
        return stopped_by or ("max_seconds" if self._halt == "max_seconds" else "cancelled")

    def _backend(self, plan: Plan, log: CallLog) -> Backend:
        if isinstance(plan.model, Formula):
            return FormulaBackend(plan, self._cluster, self._aborted.is_set)
        return SimulatorBackend(plan, log, self._cluster, self._here, self._aborted.is_set)

    async def _estimate(self, simulate: Scope, context: Context) -> StoppedBy:
        plan, job = self.plan, self.plan.job
        event = None if plan.integrated else plan.event
        problem = Problem(
            plan.space,
            job.quantity,
            event,
            plan.sampling,
            job.confidence,
            self._stop.max_calls,
            job.seed,
        )
        stopped_by = None
        async with aclosing(estimates(job.method, problem, simulate)) as checks:
            async for estimate in checks:
                if plan.cheap:
                    estimate = with_cheap_calls(
                        estimate, simulate.cheap_calls, context.cheap_failed
                    )
                calls = estimate.cost(simulate.calls, simulate.cheap_calls)
                self._tracker.note(estimate, calls, self._ledger.failed)
                if stopped_by := self._stop.met(estimate, calls):
                    break
        self._ledger.require_a_good_call()
        return stopped_by or "max_calls"

    async def _report(self, context: Context, simulate: Scope) -> None:
        saved = self.progress
        while True:
            await asyncio.sleep(SAVE_SECONDS)
            now = self._update_progress(context, simulate)
            self._ledger.save(keep=not self._private)
            # Hours may pass between calls, and the disk need not hear of each second.
            if (now.calls, now.note) != (
                saved.calls,
                saved.note,
            ) or now.seconds > saved.seconds + 5:
                self._jobs.update(
                    self.job_id, progress=now.to_dict(), history=self._tracker.history
                )
                saved = now

    def _update_progress(self, context: Context, simulate: Scope) -> Progress:
        note = "Waiting for workers to join the Dask scheduler." if self._cluster.empty else None
        calls, new_calls = min(context.backend.answered, simulate.calls), context.backend.new_calls
        if estimate := self._tracker.estimate:
            cheap = context.cheap.items()
            calls = estimate.cost(calls, {key: other.answered for key, other in cheap})
            new_calls = estimate.cost(new_calls, {key: other.new_calls for key, other in cheap})
        self.progress = self._tracker.progress(calls, new_calls, self._ledger.failed, note)
        return self.progress

    def _finish(self, stopped_by: StoppedBy) -> Result:
        result = self._result(stopped_by)
        self._ledger.save(keep=not self._private, final=True)
        self.progress = replace(self.progress, seconds_left=0.0, note=None)
        changes = {"progress": self.progress.to_dict(), "history": self._tracker.history}
        if self._halt in ("paused", "draining") and stopped_by == "cancelled":
            self._jobs.update(self.job_id, state="queued", **changes)
        else:
            state = "cancelled" if stopped_by == "cancelled" else "done"
            self._jobs.update(self.job_id, state=state, result=result.to_dict(), **changes)
        return result

    def _result(self, stopped_by: StoppedBy) -> Result:
        tracker, ledger = self._tracker, self._ledger
        estimate = tracker.estimate or Estimate(
            method=self.plan.job.method.name,
            value=None,
            std_error=None,
            interval=None,
            settled=False,
            warnings=("The job stopped before its first calls had ended. Run it again to go on.",),
        )
        failures = {"failures": ledger.failure_examples()} if ledger.failed else {}
        return Result(
            estimate=None if estimate.value is None else float(estimate.value),
            std_error=None if estimate.std_error is None else float(estimate.std_error),
            interval=estimate.interval
            and (float(estimate.interval[0]), float(estimate.interval[1])),
            confidence=self.plan.job.confidence,
            method=estimate.method,
            calls=tracker.calls,
            new_calls=self.progress.new_calls,
            failed_calls=tracker.failed,
            stopped_by=stopped_by,
            warnings=[
                *self.plan.warnings,
                *estimate.warnings,
                *ledger.failure_warnings(),
                *self._stop.shortfall(estimate, tracker.calls, stopped_by),
            ],
            diagnostics=estimate.diagnostics | failures,
            seconds=tracker.seconds,
            sensitivity=estimate.sensitivity,
        )

    def _fail(self, error: BaseException) -> BaseException:
        while isinstance(error, BaseExceptionGroup):
            error = error.exceptions[0]
        if not isinstance(error, JobError | JobFailed):
            logger.debug("Job %s broke", self.job_id, exc_info=error)
            cause = error
            error = JobFailed(
                f"Tailcast could not go on ({type(cause).__name__}: {cause}). Finished calls "
                "are stored. If the same job fails like this again, please report it."
            )
            error.__cause__ = cause
        with suppress(JobFailed):  # the store may be what failed
            self._ledger.save(keep=not self._private, final=True)
            for log in (self._log, *self._cheap_logs.values()):
                log.retire_failures()
            changes = {"progress": self.progress.to_dict(), "history": self._tracker.history}
            self._jobs.update(self.job_id, state="failed", error=str(error), **changes)
        return error
