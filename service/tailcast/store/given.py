"""The stored calls that a job learns from, and the queries that choose them."""

from collections.abc import Collection, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import sqlalchemy as sa

from tailcast.store.calls import PAGE, outcome_of
from tailcast.store.database import Database
from tailcast.store.jobs import State
from tailcast.store.tables import calls, evaluations, given_calls, jobs, runs
from tailcast_workers.outcome import Outcome

CallId = tuple[int, int]  # its run and number
Reason = Literal["reuse", "upgrade"]
MOST_JOBS = 500  # of one model, newest first, among which a job's own earlier runs are sought


class Given(NamedTuple):
    reason: Reason
    calls: list[CallId]


class EarlierJob(NamedTuple):
    job: dict[str, Any]
    run: int
    versions: dict[str, str]
    created_at: float


class Case(NamedTuple):
    id: str
    run: int | None
    state: State
    fingerprint: str | None


def given_to(database: Database, job_key: str) -> Given | None:
    query = sa.select(given_calls).where(given_calls.c.job_key == job_key)
    if not (row := database.read(lambda connection: connection.execute(query).first())):
        return None
    pairs = np.frombuffer(row.calls, "<i8").reshape(-1, 2).tolist()
    return Given(row.reason, [(run, number) for run, number in pairs])


def give(database: Database, job_key: str, fingerprint: str, given: Given) -> None:
    row = {"job_key": job_key, "fingerprint": fingerprint, "reason": given.reason}

    def replace(connection: sa.Connection) -> None:
        connection.execute(given_calls.delete().where(given_calls.c.job_key == job_key))
        packed = np.array(given.calls, "<i8").tobytes()
        connection.execute(given_calls.insert().values(calls=packed, **row))

    database.write(replace, exclusive=True)


def newest_calls(
    database: Database,
    fingerprints: Collection[str],
    most: int,
    *conditions: sa.ColumnElement[bool],
) -> list[CallId]:
    """Those with a value, in the order that they were stored. An imported run gives way to a call
    at the same inputs, which has all its digits.
    """
    of_model = calls.c.run.in_(sa.select(runs.c.id).where(runs.c.fingerprint.in_(fingerprints)))
    query = sa.select(calls.c.run, calls.c.number, calls.c.key, calls.c.imported).where(
        of_model, calls.c.key.is_not(None), calls.c.failure.is_(None), *conditions
    )
    query = query.order_by(calls.c.run.desc(), calls.c.number.desc()).limit(most)
    rows = database.read(lambda connection: connection.execute(query).all())
    made = {row.key for row in rows if row.imported is None}
    kept = (row for row in reversed(rows) if row.imported is None or row.key not in made)
    return [(row.run, row.number) for row in kept]


def alike_fingerprints(
    database: Database, label: str, parts: object, inputs: Sequence[str]
) -> set[str]:
    """Of the runs that had the same files, keys and names of inputs."""
    query = sa.select(runs.c.fingerprint, runs.c.parts, runs.c.inputs).where(
        runs.c.id.in_(
            sa.select(sa.func.max(runs.c.id))
            .where(runs.c.label == label)
            .group_by(runs.c.fingerprint)
        )
    )
    rows = database.read(lambda connection: connection.execute(query).all())
    return {row.fingerprint for row in rows if (row.parts, row.inputs) == (parts, [*inputs])}


def before(job_id: str, own: Sequence[EarlierJob]) -> sa.ColumnElement[bool]:
    """Stored before this job, and before its `own` earlier ones. Format 0001 kept no times."""
    began = sa.select(jobs.c.created_at).where(jobs.c.id == job_id).scalar_subquery()
    older = [runs.c.created_at < time for time in (began, *(one.created_at for one in own[-1:]))]
    others = (
        runs.c.created_at.is_(None) | sa.and_(*older),
        *(runs.c.id < one.run for one in own[-1:]),
    )
    return calls.c.run.in_(sa.select(runs.c.id).where(*others))


def outside_campaign(campaign: str) -> sa.ColumnElement[bool]:
    return calls.c.run.not_in(
        sa.select(jobs.c.run).where(jobs.c.campaign == campaign, jobs.c.run > 0)
    )


def used_by(database: Database, run_ids: Sequence[int], most: int) -> list[CallId]:
    """The calls of these runs, each in its estimator's own order."""
    used: dict[CallId, None] = {}
    for run in run_ids:
        query = sa.select(evaluations.c.call_run, evaluations.c.call_number)
        query = query.where(evaluations.c.run == run).order_by(evaluations.c.position).limit(most)
        with database.reading() as connection:
            used.update(dict.fromkeys((a, b) for a, b in connection.execute(query)))
    return [*used]


def paid_by(database: Database, run: int, most: int) -> list[CallId]:
    """A run that was killed has not listed its last calls as used."""
    query = sa.select(calls.c.number).where(calls.c.run == run).order_by(calls.c.number).limit(most)
    return [(run, number) for number in database.read(lambda one: one.scalars(query).all())]


def load(database: Database, ids: Sequence[CallId]) -> list[tuple[bytes, Outcome]]:
    """The inputs and outcome of each that is still stored."""
    found = {}
    with database.reading() as connection:
        for run in {run for run, _ in ids}:
            numbers = [number for of, number in ids if of == run]
            for start in range(0, len(numbers), PAGE):
                page = calls.c.number.in_(numbers[start : start + PAGE])
                for row in connection.execute(sa.select(calls).where(calls.c.run == run, page)):
                    found[run, row.number] = bytes(row.inputs), outcome_of(row)
    return [found[one] for one in ids if one in found]


def earlier_jobs(database: Database, fingerprints: Collection[str]) -> list[EarlierJob]:
    """The jobs whose latest run was of this model, newest first."""
    query = sa.select(jobs.c.job, runs.c.id, runs.c.versions, jobs.c.created_at).join(
        runs, runs.c.id == jobs.c.run
    )
    query = query.where(runs.c.fingerprint.in_(fingerprints)).order_by(runs.c.id.desc())
    rows = database.read(lambda connection: connection.execute(query.limit(MOST_JOBS)).all())
    return [EarlierJob(*row) for row in rows]


def has_run_elsewhere(database: Database, fingerprints: Collection[str], arithmetic: str) -> bool:
    """Whether any run of this model had other arithmetic."""
    other = ~sa.cast(runs.c.versions, sa.Text).contains(arithmetic)
    query = sa.select(runs.c.id).where(runs.c.fingerprint.in_(fingerprints), other).limit(1)
    return bool(database.read(lambda connection: connection.scalar(query)))


def cases_in_order(database: Database, campaign: str) -> list[Case]:
    """In the order that they start."""
    query = sa.select(jobs.c.id, jobs.c.run, jobs.c.state, runs.c.fingerprint)
    query = query.outerjoin(runs, runs.c.id == jobs.c.run)
    query = query.where(jobs.c.campaign == campaign).order_by(jobs.c.priority.desc(), jobs.c.number)
    return [Case(*row) for row in database.read(lambda one: one.execute(query).all())]
