"""A server's jobs: it queues them, runs each in a thread, and takes up the unfinished ones."""

import hashlib
import json
import logging
import threading
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from tailcast.engine.engine import Engine
from tailcast.engine.owner import is_alive, this_process
from tailcast.engine.registry import Registry
from tailcast.engine.run import Halt, Run
from tailcast.errors import JobError, JobFailed
from tailcast.job.plan import Plan
from tailcast.job.schema import Stop
from tailcast.job.validation import validate
from tailcast.store.jobs import UNFINISHED, JobRecord

MAX_RUNNING = 64  # jobs at once; later ones stay queued
HALT_SECONDS = 10  # that a request waits for a job to end
logger = logging.getLogger("tailcast")


class NoSuchJob(LookupError):
    pass


class Conflict(RuntimeError):
    """The request is well formed, but the job's state rules it out."""


@dataclass
class _Active:
    run: Run | None = None
    halt: Halt | None = None
    ended: threading.Event = field(default_factory=threading.Event)


class Service:
    def __init__(self, engine: Engine, registry: Registry) -> None:
        self.engine, self.registry, self.jobs = engine, registry, engine.jobs
        self._owner = this_process()
        self._queued: dict[str, None] = {}
        self._active: dict[str, _Active] = {}
        self._lock = threading.RLock()
        self._closed = False

    def resume(self) -> None:
        """Take up the jobs of a server that died. A command's job waits for that command."""
        for record in reversed(self.jobs.newest(UNFINISHED)):
            if is_alive(record.owner):
                continue
            if not record.served:
                self.jobs.take_over(record, state="cancelled")
            elif self.jobs.take_over(record, owner=self._owner, state="queued"):
                self._enqueue(record.id)

    def get(self, job_id: str) -> JobRecord:
        if record := self.jobs.get(job_id):
            return record
        raise NoSuchJob(f"There is no job {job_id!r:.60}. GET /v1/jobs lists them.")

    def submit(self, request: Mapping[str, Any], key: str | None = None) -> JobRecord:
        digest = hashlib.sha256(json.dumps(request, sort_keys=True).encode()).hexdigest()
        if earlier := self._submitted_before(key, digest):
            return earlier
        job = self.registry.with_defaults(request)
        document = self._plan(job).document()
        with self._lock:
            if earlier := self._submitted_before(key, digest):
                return earlier
            job_id = self.jobs.add(
                document, self._owner, served=True, idempotency_key=key, request_digest=digest
            )
            record = self.get(job_id)
            self._enqueue(job_id)
        return record

    def _submitted_before(self, key: str | None, digest: str) -> JobRecord | None:
        record = self.jobs.with_idempotency_key(key) if key else None
        if record and record.request_digest != digest:
            raise Conflict("This Idempotency-Key came with another job before. Use a new key.")
        return record

    def cancel(self, job_id: str) -> JobRecord:
        """A job that has ended stays as it is."""
        with self._lock:
            record = self._own(job_id)
            self._queued.pop(job_id, None)
            active = self._halt(job_id, "cancelled")
            if not active and record.state in UNFINISHED:
                self.jobs.update(job_id, state="cancelled")
        if active:
            active.ended.wait(HALT_SECONDS)
        return self.get(job_id)

    def extend(self, job_id: str, body: Mapping[str, Any]) -> JobRecord:
        """Run the job again under a new stop rule. The store answers what was paid for."""
        stop = validate(Stop, body["stop"] if set(body) == {"stop"} else body, within="stop")
        with self._lock:
            record = self._own(job_id)
            if not record.served:
                raise Conflict("This job was not sent to a server. Run it again with a new [stop].")
            job = record.job | {"stop": stop.model_dump(exclude_none=True)}
            self._plan(job)
            state = "running" if job_id in self._active else "queued"
            changes = {"job": job, "state": state, "result": None, "error": None}
            if not self.jobs.take_over(record, owner=self._owner, **changes):
                raise Conflict("Another server has just taken this job. Try again.")
            self._halt(job_id, "draining")
            record = self.get(job_id)
            self._enqueue(job_id)
        return record

    def delete(self, job_id: str) -> None:
        self.cancel(job_id)
        with self._lock:
            if job_id in self._active:
                raise Conflict("The job is still stopping. Delete it again in a moment.")
            self.jobs.delete(job_id)

    def close(self) -> None:
        """Stop every job, and leave it for the next server."""
        with self._lock:
            self._closed = True
            stopping = [self._halt(job_id, "paused") for job_id in self._active]
        for active in filter(None, stopping):
            active.ended.wait(HALT_SECONDS)

    def _own(self, job_id: str) -> JobRecord:
        record = self.get(job_id)
        if record.state in UNFINISHED and record.owner != self._owner and is_alive(record.owner):
            raise Conflict(f"Another process ({record.owner}) runs this job. Stop it there.")
        return record

    def _plan(self, job: Mapping[str, Any]) -> Plan:
        return self.engine.plan(job, self.registry.folder_of(job), self.registry.lookup)

    def _halt(self, job_id: str, reason: Halt) -> _Active | None:
        if active := self._active.get(job_id):
            active.halt = reason
            if active.run:
                active.run.halt(reason)
        return active

    def _enqueue(self, job_id: str) -> None:
        with self._lock:
            self._queued[job_id] = None
            self._start_queued()

    def _start_queued(self) -> None:
        for job_id in list(self._queued):
            if self._closed or len(self._active) >= MAX_RUNNING:
                return
            if job_id not in self._active:
                del self._queued[job_id]
                active = self._active[job_id] = _Active()
                threading.Thread(target=self._work, args=(job_id, active), daemon=True).start()

    def _work(self, job_id: str, active: _Active) -> None:
        try:
            # Planned anew, for a registered model may have changed since the request.
            run = self.engine.run_of(job_id, self._plan(self.get(job_id).job))
            with self._lock:
                active.run = run
                if active.halt:
                    run.halt(active.halt)
            run.execute()
        except Exception as error:
            expected = isinstance(error, JobError | JobFailed)
            logger.warning("Job %s failed: %s", job_id, error, exc_info=not expected)
            with suppress(JobFailed):
                self.jobs.update(job_id, state="failed", error=str(error))
        finally:
            with self._lock, suppress(JobFailed):
                del self._active[job_id]
                active.ended.set()
                if job_id in self._queued:  # extended meanwhile, so its last ending is void
                    self.jobs.update(job_id, state="queued", result=None, error=None)
                self._start_queued()
