"""The store's side of an import: what it knows of a model, and the runs that it takes in."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from tailcast.store.calls import PAGE, key_of, outcome_columns, outcome_of
from tailcast.store.database import Database
from tailcast.store.jobs import wake
from tailcast.store.pending import IS_PENDING
from tailcast.store.tables import asked_calls, calls, jobs, runs
from tailcast_workers.outcome import Outcome

# A run's versions say so if its calls were made to check an import.
_CHECK = "to check an import"
_IS_CHECK = sa.cast(runs.c.versions, sa.Text).contains(_CHECK)


@dataclass(slots=True)
class KnownPoint:
    inputs: bytes
    outcome: Outcome | None = None  # of its newest call
    imported: bool = False
    unchecked: bool = False  # it was imported, and no run of its file was made again
    asked: bool = False  # of a manual model
    pending: bool = False
    row: int = 0  # of the file that is being imported, if the outcome comes from there


class Overtaken(RuntimeError):
    """Another import of this model came first."""


def _runs_of(fingerprint: str) -> sa.Select[Any]:
    return sa.select(runs.c.id).where(runs.c.fingerprint == fingerprint)


def _latest_import(fingerprint: str) -> sa.Select[Any]:
    imported = calls.c.run.in_(_runs_of(fingerprint)), calls.c.imported.is_not(None)
    return sa.select(sa.func.max(calls.c.run)).where(*imported)


def known_points(database: Database, fingerprint: str) -> tuple[list[KnownPoint], int | None]:
    """Each point of a model that was asked for or has a call, and the run of its latest import.

    A check's calls are left out. They lie at a file's rounded inputs, so a true row may differ from
    them by more than matching allows, and only the check can judge it.
    """
    theirs = _runs_of(fingerprint).where(~_IS_CHECK)
    asked = sa.select(asked_calls.c.inputs, IS_PENDING).where(asked_calls.c.run.in_(theirs))
    made = sa.select(calls).where(calls.c.run.in_(theirs), calls.c.key.is_not(None))

    def read(connection: sa.Connection) -> tuple[list[KnownPoint], int | None]:
        latest = connection.scalar(_latest_import(fingerprint))
        points: dict[bytes, KnownPoint] = {}
        for inputs, pending in connection.execute(asked.order_by(*asked_calls.primary_key)):
            points.setdefault(inputs, KnownPoint(inputs, asked=True)).pending |= bool(pending)
        for row in connection.execute(made.order_by(calls.c.run)):
            point = points.setdefault(row.inputs, KnownPoint(row.inputs))
            point.outcome, point.imported = outcome_of(row), row.imported is not None
            point.unchecked = row.imported is False
        return [*points.values()], latest

    return database.read(read)


def add_checks(
    database: Database, run: dict[str, Any], made: Sequence[tuple[bytes, Outcome]]
) -> None:
    """Store the calls that an import made itself, whatever becomes of its file."""
    marked = run | {"versions": run["versions"] | {"purpose": _CHECK}}

    def add(connection: sa.Connection) -> None:
        _add_run(connection, marked, made, None, imported=None)

    if made:
        database.write(add)


def stored_checks(database: Database, fingerprint: str) -> list[tuple[bytes, Outcome]]:
    """The inputs and outcome of each of those, in the order that they were made."""
    query = sa.select(calls).where(calls.c.run.in_(_runs_of(fingerprint).where(_IS_CHECK)))
    rows = database.read(lambda one: one.execute(query.order_by(*calls.primary_key)).all())
    return [(bytes(row.inputs), outcome_of(row)) for row in rows]


def _add_run(
    connection: sa.Connection,
    run: dict[str, Any],
    made: Sequence[tuple[bytes, Outcome]],
    limits: str | None,
    imported: bool | None,
) -> None:
    owner = connection.scalar(runs.insert().returning(runs.c.id), run)
    rows = [
        {"run": owner, "number": number, "key": key_of(run["fingerprint"], inputs)}
        | {"inputs": inputs, "imported": imported, **outcome_columns(outcome, limits)}
        for number, (inputs, outcome) in enumerate(made)
    ]
    connection.execute(calls.insert(), rows)


def add_imported(
    database: Database,
    run: dict[str, Any],
    limits: str,
    new: Sequence[tuple[bytes, Outcome]],
    mended: Sequence[tuple[bytes, Outcome]],
    after: int | None,
    trusted: bool,
    confirmed: Sequence[bytes],
) -> None:
    """Store the `new` calls as those of `run`, all or none, and wake the jobs that they complete.

    The `mended` outcomes replace imported ones. `after` is the latest import that was allowed for.
    Both are `trusted` if they were checked, or never can be. `confirmed` are the inputs of earlier
    imports that have now been checked.
    """
    fingerprint = run["fingerprint"]

    def add(connection: sa.Connection) -> None:
        if connection.scalar(_latest_import(fingerprint)) != after:
            raise Overtaken
        changes = [(inputs, outcome_columns(outcome, limits)) for inputs, outcome in mended]
        for inputs, columns in (*changes, *((inputs, {}) for inputs in confirmed)):
            own = calls.c.key == key_of(fingerprint, inputs), calls.c.imported.is_not(None)
            connection.execute(calls.update().where(*own).values(imported=trusted, **columns))
        if new:
            _add_run(connection, run, new, limits, imported=trusted)
        # After a correction, a job may want other points than those that it waits for.
        wake(connection, jobs.c.run.in_(_runs_of(fingerprint)), all_of_them=bool(mended))

    database.write(add, exclusive=True)


def with_unchecked_calls(database: Database, run_ids: Collection[int]) -> list[str]:
    """The fingerprints of those of these runs that hold imported values with no check."""
    unchecked = calls.c.run == runs.c.id, calls.c.imported.is_(False), calls.c.failure.is_(None)
    query = sa.select(runs.c.fingerprint).where(sa.exists().where(*unchecked))
    ids = sorted(run_ids)
    pages = [query.where(runs.c.id.in_(ids[at : at + PAGE])) for at in range(0, len(ids), PAGE)]
    if not pages:
        return []
    return database.read(lambda one: sorted({x for page in pages for x in one.scalars(page)}))


def latest_waiting(database: Database, fingerprint: str) -> list[str]:
    """The model's job that began to wait last, and the other cases of its campaign."""
    waiting = jobs.c.state == "waiting", jobs.c.run.in_(_runs_of(fingerprint))
    query = sa.select(jobs.c.id, jobs.c.campaign).where(*waiting).order_by(jobs.c.run.desc())
    rows = database.read(lambda connection: connection.execute(query).all())
    return [
        id
        for id, campaign in rows
        if id == rows[0].id or (campaign and campaign == rows[0].campaign)
    ]


def jobs_of(database: Database, fingerprint: str, most: int) -> list[dict[str, Any]]:
    """The latest ones that ran this model, outside campaigns."""
    query = sa.select(jobs.c.job).where(
        jobs.c.run.in_(_runs_of(fingerprint)), jobs.c.campaign.is_(None)
    )
    return database.read(lambda one: [*one.scalars(query.order_by(jobs.c.run.desc()).limit(most))])
