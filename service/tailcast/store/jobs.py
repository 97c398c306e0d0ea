"""The jobs that a store knows, with their states and results."""

import time
import uuid
from collections.abc import Collection
from typing import Any, Literal, NamedTuple

import sqlalchemy as sa

from tailcast.store.calls import forget_run
from tailcast.store.database import Database
from tailcast.store.tables import jobs

State = Literal["queued", "running", "done", "failed", "cancelled"]
UNFINISHED: tuple[State, ...] = ("queued", "running")


class JobRecord(NamedTuple):
    number: int
    id: str
    name: str | None
    state: State
    job: dict[str, Any]
    served: bool
    owner: str | None
    request_digest: str | None
    run: int | None
    progress: dict[str, Any] | None
    result: dict[str, Any] | None
    error: str | None
    created_at: float
    updated_at: float


_RECORDS = sa.select(*(jobs.c[name] for name in JobRecord._fields))
_BY_ID = _RECORDS.where(jobs.c.id == sa.bindparam("id"))


class Jobs:
    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, job: dict[str, Any], owner: str, served: bool, **more: Any) -> str:
        job_id, now = uuid.uuid4().hex[:12], time.time()
        row = {"id": job_id, "name": job.get("name"), "state": "queued", "job": job, **more}
        row |= {"owner": owner, "served": served, "created_at": now, "updated_at": now}
        with self._database.writing() as connection:
            connection.execute(jobs.insert(), row)
        return job_id

    def get(self, job_id: str) -> JobRecord | None:
        return next(iter(self._select(_BY_ID, id=job_id)), None)

    def with_idempotency_key(self, key: str) -> JobRecord | None:
        return next(iter(self._select(_RECORDS.where(jobs.c.idempotency_key == key))), None)

    def newest(
        self,
        states: Collection[str] = (),
        name: str | None = None,
        before: int | None = None,
        limit: int | None = None,
    ) -> list[JobRecord]:
        query = _RECORDS.order_by(jobs.c.number.desc()).limit(limit)
        if states:
            query = query.where(jobs.c.state.in_(states))
        if name is not None:
            query = query.where(jobs.c.name == name)
        if before is not None:
            query = query.where(jobs.c.number < before)
        return self._select(query)

    def history(self, job_id: str) -> list[dict[str, Any]]:
        with self._database.reading() as connection:
            return connection.scalar(sa.select(jobs.c.history).where(jobs.c.id == job_id)) or []

    def update(self, job_id: str, **changes: Any) -> None:
        with self._database.writing() as connection:
            connection.execute(
                jobs.update().where(jobs.c.id == job_id), {**changes, "updated_at": time.time()}
            )

    def take_over(self, record: JobRecord, **changes: Any) -> bool:
        """Change a job, unless another process has taken it since the record was read."""
        same = (jobs.c.id == record.id) & jobs.c.owner.is_not_distinct_from(record.owner)
        with self._database.writing() as connection:
            change = jobs.update().where(same).values(**changes, updated_at=time.time())
            return connection.execute(change).rowcount == 1

    def begin_run(self, job_id: str, run: int) -> None:
        """The new run's list of evaluations replaces the last one's."""
        with self._database.writing() as connection:
            self._forget_last_run(connection, job_id)
            changes = {"run": run, "state": "running", "updated_at": time.time()}
            connection.execute(jobs.update().where(jobs.c.id == job_id), changes)

    def delete(self, job_id: str) -> None:
        """The simulator's calls stay: they were paid for, and other jobs may need them."""
        with self._database.writing() as connection:
            self._forget_last_run(connection, job_id)
            connection.execute(jobs.delete().where(jobs.c.id == job_id))

    @staticmethod
    def _forget_last_run(connection: sa.Connection, job_id: str) -> None:
        if run := connection.scalar(sa.select(jobs.c.run).where(jobs.c.id == job_id)):
            forget_run(connection, run)

    def _select(self, query: Any, **parameters: Any) -> list[JobRecord]:
        with self._database.reading() as connection:
            return [JobRecord(*row) for row in connection.execute(query, parameters)]
