"""The jobs that a store knows. Their states, and every change of state, stand here.

A queued job has no owner. A process claims it, and it is running. From then on only that owner
writes to it: the others leave a request, or take the job back once the owner is dead.
The job of a manual model is waiting while it lacks values, and has no owner then either.
"""

import time
import uuid
from collections.abc import Callable, Collection, Iterable
from datetime import UTC, datetime
from typing import Any, Literal, NamedTuple

import sqlalchemy as sa

from tailcast.store.calls import forget_run
from tailcast.store.database import Database
from tailcast.store.pending import JOB_HAS_PENDING
from tailcast.store.tables import jobs

State = Literal["queued", "running", "waiting", "done", "failed", "cancelled"]
Request = Literal["cancel", "restart"]
UNFINISHED: tuple[State, ...] = ("queued", "running")
NO_CAMPAIGN = "none"  # as a filter
_SUMMARY = ("converged", "estimate", "std_error", "interval", "calls", "warnings")
_FURTHER = ("solution", "curve", "summary", "criteria")  # that a campaign's table has columns for
_DIAGNOSED = ("fragility", "reused_calls")  # and those among the diagnostics
_LET_GO = {"owner": None, "request": None, "digest": None}
AFRESH = {"state": "queued", "result": None, "error": None}


class JobRecord(NamedTuple):
    number: int
    id: str
    name: str | None
    state: State
    job: dict[str, Any]
    campaign: str | None
    served: bool
    owner: str | None
    request_digest: str | None
    run: int | None
    progress: dict[str, Any] | None
    result: dict[str, Any] | None
    error: str | None
    created_at: float
    updated_at: float


class Entry(NamedTuple):
    """As much of an unfinished job as it takes to choose one, or to watch its owner."""

    number: int
    id: str
    priority: int
    campaign: str | None
    served: bool
    owner: str | None
    beat: int
    request: Request | None


class QueueFull(RuntimeError):
    """The store holds as many queued jobs as it may."""


_RECORDS = sa.select(*(jobs.c[name] for name in JobRecord._fields))
_ENTRIES = sa.select(*(jobs.c[name] for name in Entry._fields))
_BY_ID = _RECORDS.where(jobs.c.id == sa.bindparam("id"))
_QUEUED, _RUNNING = jobs.c.state == "queued", jobs.c.state == "running"
_WAITING = jobs.c.state == "waiting"


def timestamp(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")


def new_id() -> str:
    return uuid.uuid4().hex[:12]


def new_row(job: dict[str, Any], owner: str | None, served: bool, **more: Any) -> dict[str, Any]:
    now = time.time()
    row = {"id": new_id(), "name": job.get("name"), "job": job, "priority": job.get("priority", 0)}
    row |= {"state": "running" if owner else "queued", "owner": owner, "served": served, "beat": 0}
    return row | {"created_at": now, "updated_at": now} | more


def require_room(connection: sa.Connection, more: int, most: int) -> None:
    queued = connection.scalar(sa.select(sa.func.count()).where(_QUEUED, jobs.c.served)) or 0
    if queued + more > most:
        raise QueueFull(
            f"{queued:,} jobs are queued, and the server takes {most:,}. Try again when some "
            "have ended, or cancel some."
        )


def change(connection: sa.Connection, which: Any, **changes: Any) -> int:
    if latest := changes.get("result") or changes.get("progress"):
        changes["summary"] = {key: latest.get(key) for key in _SUMMARY}
        changes["summary"] |= {key: latest[key] for key in _FURTHER if latest.get(key)}
        found = latest.get("diagnostics") or {}
        if diagnosed := {key: found[key] for key in _DIAGNOSED if key in found}:
            changes["summary"]["diagnostics"] = diagnosed
    statement = jobs.update().where(which).values({"updated_at": time.time(), **changes})
    return connection.execute(statement).rowcount


def cancel(connection: sa.Connection, which: Any) -> None:
    change(connection, which & (_QUEUED | _WAITING), state="cancelled")
    change(connection, which & _RUNNING, request="cancel")


def wake(connection: sa.Connection, which: Any, all_of_them: bool = False) -> None:
    """Queue a server's waiting jobs that lack nothing more. A command's wait for that command."""
    ready = sa.true() if all_of_them else ~JOB_HAS_PENDING
    change(connection, which & _WAITING & jobs.c.served & ready, state="queued")


def delete(connection: sa.Connection, which: Any) -> bool:
    """Unless one still runs. The simulator's calls stay, for other jobs may need them."""
    if connection.scalar(sa.select(jobs.c.id).where(which, _RUNNING).limit(1)):
        return False
    for run in connection.scalars(sa.select(jobs.c.run).where(which, jobs.c.run > 0)).all():
        forget_run(connection, run)
    connection.execute(jobs.delete().where(which))
    return True


def _held(job_id: str, owner: str | None) -> Any:
    return (jobs.c.id == job_id) & (jobs.c.owner == owner) & _RUNNING


class Jobs:
    def __init__(self, database: Database) -> None:
        self.database = database

    def add(self, job: dict[str, Any], owner: str | None, served: bool, **more: Any) -> str:
        """With an owner the job is running, and without one it is queued."""
        row = new_row(job, owner, served, **more)
        if job["model"].get("manual"):
            row["created_at"] = min([row["created_at"], *self._drop_earlier_rounds(job)])
        self.database.insert_new(jobs, [row])
        return str(row["id"])

    def _drop_earlier_rounds(self, job: dict[str, Any]) -> list[float]:
        """Each command adds a job, which takes the place and the age of the one that waited."""
        query = _RECORDS.where(_WAITING, ~jobs.c.served, jobs.c.campaign.is_(None))
        same = [record for record in self._records(query) if record.job == job]
        for record in same:
            self.delete(record.id)
        return [record.created_at for record in same]

    def enqueue(self, job: dict[str, Any], key: str | None, digest: str, most: int) -> JobRecord:
        """Queue a job for any server, or give the one that has this idempotency key."""
        row = new_row(job, None, True, idempotency_key=key, request_digest=digest)
        same = jobs.c.idempotency_key == key if key else jobs.c.id == row["id"]

        def enqueue(connection: sa.Connection) -> JobRecord:
            if not connection.scalar(sa.select(jobs.c.id).where(same)):
                require_room(connection, 1, most)
                connection.execute(jobs.insert(), row)
            return JobRecord(*connection.execute(_RECORDS.where(same)).one())

        return self.database.write(enqueue, exclusive=True)

    def get(self, job_id: str) -> JobRecord | None:
        return next(iter(self._records(_BY_ID, id=job_id)), None)

    def with_idempotency_key(self, key: str) -> JobRecord | None:
        return next(iter(self._records(_RECORDS.where(jobs.c.idempotency_key == key))), None)

    def newest(
        self,
        states: Collection[str] = (),
        name: str | None = None,
        before: int | None = None,
        limit: int | None = None,
        campaign: str | None = None,
        search: str | None = None,
    ) -> list[JobRecord]:
        query = _RECORDS.order_by(jobs.c.number.desc()).limit(limit)
        if states:
            query = query.where(jobs.c.state.in_(states))
        if name is not None:
            query = query.where(jobs.c.name == name)
        if before is not None:
            query = query.where(jobs.c.number < before)
        if campaign is not None:
            query = query.where(jobs.c.campaign == (None if campaign == NO_CAMPAIGN else campaign))
        if search:
            named = jobs.c.name.icontains(search, autoescape=True)
            query = query.where(named | (jobs.c.id == search))
        return self._records(query)

    def history(self, job_id: str) -> list[dict[str, Any]]:
        query = sa.select(jobs.c.history).where(jobs.c.id == job_id)
        return self.database.read(lambda connection: connection.scalar(query)) or []

    def counts(self, states: Collection[str]) -> dict[str, int]:
        query = sa.select(jobs.c.state, sa.func.count()).where(jobs.c.state.in_(states))
        rows = self._rows(query.group_by(jobs.c.state))
        return dict.fromkeys(states, 0) | dict(map(tuple, rows))

    def running(self, owner: str | None = None) -> list[Entry]:
        query = _ENTRIES.where(_RUNNING)
        return self._entries(query.where(jobs.c.owner == owner) if owner else query)

    def campaigns_to_serve(self) -> list[str | None]:
        """Those with queued cases, and None if jobs outside any campaign are queued."""
        query = sa.select(jobs.c.campaign).where(_QUEUED, jobs.c.served).distinct()
        return [campaign for [campaign] in self._rows(query)]

    def next_up(self, campaign: str | None, limit: int) -> list[Entry]:
        query = _ENTRIES.where(_QUEUED, jobs.c.campaign == campaign)
        return self._entries(query.order_by(jobs.c.priority.desc(), jobs.c.number).limit(limit))

    def claim(self, entries: Iterable[Entry], owner: str) -> list[Entry]:
        """Those that were still free. A campaign has one owner, whose cases can share calls."""
        wanted = list(entries)

        def claim(connection: sa.Connection) -> list[Entry]:
            elsewhere = sa.select(jobs.c.campaign).where(_RUNNING, jobs.c.owner != owner)
            taken = set(connection.scalars(elsewhere)) - {None}
            ids = jobs.c.id.in_([entry.id for entry in wanted if entry.campaign not in taken])
            change(connection, ids & _QUEUED, state="running", owner=owner)
            mine = set(connection.scalars(sa.select(jobs.c.id).where(ids, jobs.c.owner == owner)))
            return [entry for entry in wanted if entry.id in mine]

        return self.database.write(claim, exclusive=True) if wanted else []

    def reserve(
        self, job_id: str, owner: str, digest: str, is_dead: Callable[[Entry], bool]
    ) -> Entry | None:
        """Mark the job as the one that does this work, or give the other owner's that does."""
        twins = _ENTRIES.where(_RUNNING, jobs.c.digest == digest, jobs.c.owner != owner)

        def reserve(connection: sa.Connection) -> Entry | None:
            for row in connection.execute(twins).all():
                if not is_dead(twin := Entry(*row)):
                    return twin
            change(connection, _held(job_id, owner), digest=digest)
            return None

        return self.database.write(reserve, exclusive=True)

    def renew(self, owner: str) -> None:
        statement = jobs.update().where(_RUNNING, jobs.c.owner == owner)
        statement = statement.values(beat=jobs.c.beat + 1)
        self.database.write(lambda connection: connection.execute(statement))

    def begin_run(self, job_id: str, owner: str, run: int) -> None:
        """The new run's list of evaluations replaces the last one's."""

        def begin(connection: sa.Connection) -> None:
            last = connection.scalar(sa.select(jobs.c.run).where(_held(job_id, owner)))
            if last and last != run:
                forget_run(connection, last)
            change(connection, _held(job_id, owner), run=run)

        self.database.write(begin)

    def save(self, job_id: str, owner: str, **changes: Any) -> None:
        """An owner that was taken for dead changes nothing."""
        self.database.write(lambda connection: change(connection, _held(job_id, owner), **changes))

    def end(self, job_id: str, owner: str | None, state: State, **changes: Any) -> None:
        """Let go of a running job, with regard to any request that came meanwhile."""

        def end(connection: sa.Connection) -> None:
            request = connection.scalar(sa.select(jobs.c.request).where(_held(job_id, owner)))
            final = changes | _LET_GO | {"state": state}
            if request == "restart":
                final |= AFRESH
            elif request == "cancel" and state in ("queued", "waiting"):
                final["state"] = "cancelled"
            change(connection, _held(job_id, owner), **final)
            if final["state"] == "waiting":  # its values may have come while it ran
                wake(connection, jobs.c.id == job_id)

        self.database.write(end, exclusive=True)

    def restart(self, job_id: str, job: dict[str, Any]) -> None:
        """Queue the job again in a new form. If it runs, its owner does so."""

        def restart(connection: sa.Connection) -> None:
            if not change(connection, (jobs.c.id == job_id) & _RUNNING, job=job, request="restart"):
                change(connection, jobs.c.id == job_id, job=job, **AFRESH)

        self.database.write(restart, exclusive=True)

    def cancel(self, job_id: str) -> None:
        self.database.write(lambda one: cancel(one, jobs.c.id == job_id), exclusive=True)

    def delete(self, job_id: str) -> bool:
        return self.database.write(lambda one: delete(one, jobs.c.id == job_id), exclusive=True)

    def _rows(self, query: Any, **parameters: Any) -> list[Any]:
        return self.database.read(lambda connection: [*connection.execute(query, parameters)])

    def _records(self, query: Any, **parameters: Any) -> list[JobRecord]:
        return [JobRecord(*row) for row in self._rows(query, **parameters)]

    def _entries(self, query: Any) -> list[Entry]:
        return [Entry(*row) for row in self._rows(query)]
