"""The calls that were paid for, and the lists of those that each run used."""

import hashlib
import itertools
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa

from tailcast.store.database import Database
from tailcast.store.tables import asked_calls, calls, evaluations, runs
from tailcast_workers.outcome import Failure, Outcome
from tailcast_workers.transient import is_transient

PAGE = 500  # rows a query


class Call(NamedTuple):
    run: int
    number: int
    outcome: Outcome


class Evaluation(NamedTuple):
    """A call as one job saw it. `reason` says why a good call still gave the quantity no value."""

    call: Call
    value: float
    reason: str | None = None

    @property
    def failure(self) -> Failure:
        """Of one that has no value."""
        return self.call.outcome.failure or Failure("output", str(self.reason))


_OUTCOME = (
    calls.c.outputs,
    calls.c.failure,
    calls.c.reason,
    calls.c.stderr,
    calls.c.seconds,
    calls.c.vectors,
)
_BY_KEYS = sa.select(calls.c.key, calls.c.run, calls.c.number, calls.c.limits, *_OUTCOME).where(
    calls.c.key.in_(sa.bindparam("keys", expanding=True))
)
_USED = evaluations.join(
    calls, (calls.c.run == evaluations.c.call_run) & (calls.c.number == evaluations.c.call_number)
)


def outcome_of(row: Any) -> Outcome:
    failure = Failure(row.failure, row.reason, row.stderr) if row.failure else None
    outputs, offset = json.loads(row.outputs), 0
    for name, value in outputs.items():
        if isinstance(value, list):
            outputs[name] = np.frombuffer(row.vectors or b"", "<f8", value[0], offset)
            offset += 8 * value[0]
    return Outcome(outputs, failure, row.seconds)


def _stored(outputs: dict[str, Any]) -> dict[str, Any]:
    vectors = {name: x for name, x in outputs.items() if isinstance(x, np.ndarray)}
    lengths = {name: [len(vector)] for name, vector in vectors.items()}
    packed = b"".join(vector.astype("<f8").tobytes() for vector in vectors.values())
    return {"outputs": json.dumps(outputs | lengths), "vectors": packed or None}


def outcome_columns(outcome: Outcome, limits: str | None) -> dict[str, Any]:
    failure = outcome.failure
    return {
        **_stored(outcome.outputs),
        "failure": failure and failure.kind,
        "reason": failure and failure.reason,
        "stderr": failure and failure.stderr,
        "limits": failure and limits,
        "seconds": outcome.seconds,
    }


def key_of(fingerprint: str, inputs: bytes) -> bytes:
    return hashlib.blake2b(bytes.fromhex(fingerprint) + inputs, digest_size=16).digest()


class CallLog:
    """One run's view of the stored calls of its model."""

    def __init__(
        self,
        database: Database,
        run: dict[str, Any],
        limits: str | None,
        fresh: bool = False,
        retry_failed: bool = False,
        siblings: set[int] | None = None,
    ) -> None:
        """`run` is its row of `runs`.

        `siblings` are the runs of the same command, whose calls are as fresh as its own.
        """
        self._database, self._limits = database, limits
        self.fresh, self._retry_failed = fresh, retry_failed
        self._fingerprint = run["fingerprint"]
        self._numbers, self._positions = itertools.count(), itertools.count()
        self._asked: set[bytes] = set()
        self._outputs: dict[str, int] = {}  # the longest length of each, or 0 for a number
        insert = runs.insert().returning(runs.c.id)
        self.run: int = database.write(lambda one: one.execute(insert, run).scalar_one())
        self._siblings = set() if siblings is None else siblings
        self._siblings.add(self.run)

    def key(self, inputs: bytes) -> bytes:
        return key_of(self._fingerprint, inputs)

    def find(self, keys: Sequence[bytes]) -> dict[bytes, Call]:
        """The newest stored call that may answer each key, where there is one."""
        found: dict[bytes, Call] = {}
        pages = [{"keys": keys[start : start + PAGE]} for start in range(0, len(keys), PAGE)]
        rows = self._database.read(
            lambda connection: [row for page in pages for row in connection.execute(_BY_KEYS, page)]
        )
        for row in sorted(rows, key=lambda row: row.run):
            try:
                call = Call(row.run, row.number, outcome_of(row))
            except ValueError:
                raise self._database.damaged("a call's outputs cannot be read") from None
            if self._may_answer(call, row.limits):
                found[row.key] = call
        return found

    def _may_answer(self, call: Call, limits: str | None) -> bool:
        if call.run == self.run:
            return True
        if (failure := call.outcome.failure) and (limits != self._limits or is_transient(failure)):
            return False
        unwanted = self.fresh or (call.outcome.failure and self._retry_failed)
        return not unwanted or call.run in self._siblings

    def add(self, finished: Iterable[tuple[bytes | None, bytes, Outcome]]) -> list[Call]:
        """Store (key, inputs, outcome) for each. They are on disk when this returns."""
        added, rows = [], []
        for key, inputs, outcome in finished:
            added.append(call := Call(self.run, next(self._numbers), outcome))
            row = {"run": call.run, "number": call.number, "key": key, "inputs": inputs}
            rows.append(row | outcome_columns(outcome, self._limits))
        if rows:
            self._database.insert_new(calls, rows)
        return added

    def note_asked(self, points: Sequence[tuple[bytes, bytes]]) -> None:
        """The key and the inputs of each call that this run needs, and someone else must make."""
        rows = [
            {"run": self.run, "number": next(self._numbers), "key": key, "inputs": inputs}
            for key, inputs in points
            if key not in self._asked
        ]
        self._asked.update(key for key, _ in points)
        if rows:
            self._database.insert_new(asked_calls, rows)

    def count_asked(self) -> int:
        return len(self._asked)

    def note_used(self, used: Sequence[Evaluation]) -> None:
        if not used:
            return
        rows = [
            {
                "run": self.run,
                "position": next(self._positions),
                "call_run": call.run,
                "call_number": call.number,
                "value": None if math.isnan(value) else value,
                "reason": reason,
            }
            for call, value, reason in used
        ]
        lengths = dict(self._outputs)
        for name, value in (pair for one in used for pair in one.call.outcome.outputs.items()):
            lengths[name] = max(
                lengths.get(name, 0), len(value) if isinstance(value, np.ndarray) else 0
            )
        if lengths != self._outputs:
            names = [f"{name}[:{length}]" if length else name for name, length in lengths.items()]
            update = runs.update().where(runs.c.id == self.run).values(outputs=names)
            self._database.write(lambda connection: connection.execute(update))
            self._outputs = lengths
        self._database.insert_new(evaluations, rows)

    def retire_failures(self) -> None:
        """The run failed, so the failures that it made or met are tried again by the next."""
        met = sa.select(evaluations.c.call_run, evaluations.c.call_number).where(
            evaluations.c.run == self.run
        )

        def retire(connection: sa.Connection) -> None:
            for whose in (calls.c.run == self.run, sa.tuple_(calls.c.run, calls.c.number).in_(met)):
                failures = calls.update().where(whose & calls.c.limits.is_not(None))
                connection.execute(failures.values(limits=None))

        self._database.write(retire)


def forget_run(connection: sa.Connection, run: int) -> None:
    """Drop a run's list of evaluations, and a formula's sample, which nothing else can use."""
    connection.execute(evaluations.delete().where(evaluations.c.run == run))
    connection.execute(calls.delete().where((calls.c.run == run) & calls.c.key.is_(None)))


def names_of(database: Database, run: int) -> tuple[list[str], list[str]]:
    """A run's inputs and outputs. A vector of up to 50 values is named as `sway[:50]`."""
    with database.reading() as connection:
        query = sa.select(runs.c.inputs, runs.c.outputs).where(runs.c.id == run)
        inputs, outputs = connection.execute(query).one()
    return inputs, outputs


def evaluations_of(database: Database, run: int) -> Iterator[tuple[list[float], Evaluation]]:
    """Each call that a run used, with its inputs, a page at a time."""
    position = evaluations.c.position
    columns = position, calls.c.inputs, evaluations.c.value, evaluations.c.reason.label("why")
    query = sa.select(*columns, calls.c.run, calls.c.number, *_OUTCOME).select_from(_USED)
    query = query.where(evaluations.c.run == run).order_by(position).limit(PAGE)
    last = -1
    while True:
        with database.reading() as connection:
            rows = connection.execute(query.where(position > last)).all()
        if not rows:
            return
        last = rows[-1].position
        for row in rows:
            call = Call(row.run, row.number, outcome_of(row))
            evaluation = Evaluation(call, math.nan if row.value is None else row.value, row.why)
            yield np.frombuffer(row.inputs, "<f8").tolist(), evaluation
