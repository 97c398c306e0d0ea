"""Chooses the stored calls that a job learns from. The choice is stored, so that replay holds."""

import hashlib
import json
import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tailcast.engine.evaluation.simulator_backend import batch_of
from tailcast.engine.run.arithmetic import arithmetic
from tailcast.engine.run.dry_run import NoAnswer, dry_run
from tailcast.engine.run.estimation import problem_of
from tailcast.engine.run.unchecked import unchecked_imports
from tailcast.errors import JobError
from tailcast.estimators.given import GivenCalls
from tailcast.job.distributions.laws import Array
from tailcast.job.known_calls import KnownCalls
from tailcast.job.models.simulator import Simulator
from tailcast.job.plan import Plan
from tailcast.job.schema.methods import Auto
from tailcast.store import given as store
from tailcast.store.calls import Call, CallLog
from tailcast.store.database import Database
from tailcast.store.given import CallId, Given
from tailcast.store.jobs import UNFINISHED
from tailcast_workers.outcome import Outcome

MOST_CALLS = 2000
WORTH_A_RESTART = 12  # calls left behind, which is about what a new audit costs
_NOT_OF_ITS_POINTS = ("name", "description", "priority", "stop")
HINT = (
    "Other jobs have stored calls of this model, which this one could learn from. To pay for fewer "
    "calls, set method.reuse = true, or add --reuse."
)
HINDSIGHT = (  # to follow the hint now would only pay for the same answer again
    "This job could have saved calls by learning from those that other jobs had stored. That takes "
    "nothing from its answer. For the next question, set method.reuse = true."
)
WORTH_A_HINT = 0.25  # the share of a job's calls that the store does not answer as it is
logger = logging.getLogger("tailcast")


def pays_much(new_calls: int, calls: int) -> bool:
    return new_calls > WORTH_A_HINT * calls


def _question(job: Mapping[str, Any]) -> str:
    asked = {key: table for key, table in job.items() if key not in _NOT_OF_ITS_POINTS}
    return json.dumps({"seed": 0} | asked)


class Replay(NamedTuple):
    plan: Plan
    stored: Mapping[bytes, Outcome]  # the job's own calls, by their inputs
    if_followed: Given | None
    if_left: Given

    def verdict(self) -> Given | None:
        """The calls to learn from, with the job's own if a dry run leaves too many unused."""
        unused = set(self.stored)

        def answers(inputs: Array) -> list[Outcome]:
            rows = [row.tobytes() for row in np.ascontiguousarray(inputs, "<f8")]
            unused.difference_update(rows)
            if not all(row in self.stored for row in rows):
                raise NoAnswer
            return [self.stored[row] for row in rows]

        follows = dry_run(self.plan, answers, may_stop=True) or len(unused) < WORTH_A_RESTART
        return self.if_followed if follows else self.if_left


class Reuse:
    """Of one run. Only `auto` learns, and only a simulator's calls are stored."""

    def __init__(
        self, plan: Plan, database: Database, log: CallLog, job_id: str, campaign: str | None
    ) -> None:
        self._plan, self._database, self._log = plan, database, log
        self._job_id, self._campaign = job_id, campaign
        self.would_pay = False
        method, model = plan.method, plan.model
        self._learns = isinstance(method, Auto) and method.expensive and not plan.table.is_process
        self._learns = self._learns and isinstance(model, Simulator)
        self._wanted = self._learns and isinstance(method, Auto) and method.reuse
        release = model.first_release if isinstance(model, Simulator) else None
        self._fingerprints = [plan.fingerprint, *([release.fingerprint] if release else ())]

    @property
    def _key(self) -> str:
        question = _question(self._plan.document())
        return hashlib.sha256(f"{self._plan.fingerprint}{question}".encode()).hexdigest()

    def _earlier_cases(self) -> list[store.Case]:
        """Cases start in waves that double in size, and each learns from the waves before it."""
        cases = store.cases_in_order(self._database, self._campaign) if self._campaign else []
        place = next((at for at, case in enumerate(cases) if case.id == self._job_id), 0)
        return cases[: 2 ** place.bit_length() // 2]

    def cases_to_wait_for(self) -> int:
        cases = self._earlier_cases() if self._wanted else []
        return sum(case.state in UNFINISHED for case in cases)

    def replay(self) -> Replay | None:
        """If other arithmetic made the job's own calls, a dry run to see whether it follows them.

        That takes as long as the job's arithmetic did, so it is left to the job's own process.
        """
        database = self._database
        if not self._learns or database.private or self._log.fresh:
            return None
        if len(own := self._own_calls_from_elsewhere()) < WORTH_A_RESTART:
            return None
        before = given.calls if (given := self._given()) else []
        if_left = Given("upgrade", [*dict.fromkeys(before + own)])
        return Replay(self._knowing(before), dict(store.load(database, own)), given, if_left)

    def _given(self) -> Given | None:
        stored = None if self._log.fresh else store.given_to(self._database, self._key)
        return Given("reuse", self._calls_of_others()) if self._wanted and not stored else stored

    def choose(self, replayed: Given | None) -> tuple[KnownCalls | None, list[str]]:
        """The calls that it learns from, and what there is to tell of them."""
        if not self._learns:
            return None, []
        given = replayed or self._given()
        if given and (self._log.fresh or given != store.given_to(self._database, self._key)):
            store.give(self._database, self._key, self._plan.fingerprint, given)
        plan = self._knowing(given.calls if given else [])
        runs = {run for run, _ in given.calls} if given else set()
        notices = [*self._notices(plan, given), *self.doubts(runs)]
        for notice in notices:  # before any call is paid for
            logger.warning("Warning: %s", notice)
        self.would_pay = self._would_pay(plan, given)
        return plan.known, notices

    def doubts(self, runs: set[int]) -> list[str]:
        """About the calls that these runs stored."""
        return unchecked_imports(self._database, runs - {self._log.run})

    def _alike(self) -> set[str]:
        """A constant of 10 and one of 10.5 give two fingerprints, as a model gets the first as a
        whole number. Where nothing but files and keys tells models apart, both may be learned from.
        """
        plan, model = self._plan, self._plan.model
        assert isinstance(model, Simulator)
        if (
            plan.table.version
            or plan.space.row.choices
            or not model.edition.parts
            or plan.table.umbridge
        ):
            return {plan.fingerprint}
        _, label, parts = model.edition
        return {
            plan.fingerprint,
            *store.alike_fingerprints(self._database, label, parts, plan.stored_inputs),
        }

    def _calls_of_others(self) -> list[CallId]:
        database, alike, outside = self._database, self._alike(), []
        if not self._log.fresh:
            others = [store.outside_campaign(self._campaign)] if self._campaign else []
            outside = store.newest_calls(database, alike, MOST_CALLS, *others)
        runs = [
            case.run for case in self._earlier_cases() if case.run and case.fingerprint in alike
        ]
        inside = store.used_by(database, runs[-MOST_CALLS // WORTH_A_RESTART :], MOST_CALLS)
        return [*dict.fromkeys(outside + inside)][-MOST_CALLS:]

    def _still_valid(self, calls: list[CallId]) -> list[CallId]:
        """The calls that would answer the same inputs now."""
        keys = [self._log.key(inputs) for inputs, _ in store.load(self._database, calls)]
        found = self._log.find(keys)
        return [(found[key].run, found[key].number) for key in keys if key in found]

    def _own_jobs(self) -> list[store.EarlierJob]:
        question = _question(self._plan.document())
        earlier = store.earlier_jobs(self._database, self._fingerprints)
        return [one for one in earlier if _question(one.job) == question]

    def _own_calls_from_elsewhere(self) -> list[CallId]:
        database = self._database
        if not store.has_run_elsewhere(database, self._fingerprints, arithmetic()):
            return []
        runs = []
        for one in self._own_jobs():
            if one.versions.get("arithmetic") == arithmetic():
                break
            runs.append(one.run)
        own = store.used_by(database, runs[::-1], MOST_CALLS)
        own += [call for run in runs for call in store.paid_by(database, run, MOST_CALLS)]
        return [*dict.fromkeys(self._still_valid(own))][:MOST_CALLS]

    def _knowing(self, calls: list[CallId]) -> Plan:
        plan = self._plan
        if not (loaded := [one for one in store.load(self._database, calls) if not one[1].failure]):
            return plan
        inputs = np.array([np.frombuffer(row, "<f8") for row, _ in loaded])
        batch = batch_of(plan, inputs[:, :0], inputs, [Call(0, 0, one) for _, one in loaded])
        outputs = batch.outputs(plan.of.needs if plan.of else ())
        return replace(plan, known=KnownCalls(inputs, batch.values, outputs))

    def _notices(self, plan: Plan, given: Given | None) -> list[str]:
        if given and given.reason == "upgrade":
            return [
                "This job was begun with other software or on another processor, where it chose "
                f"other points. It learns from those {len(given.calls):,} stored calls, and pays "
                "only to check them afresh."
            ]
        if self._wanted and callable(plan.table.python) and plan.table.version is None:
            return [
                "A function's calls serve later jobs only if it has a model.version, so there was "
                'nothing to reuse. Add version = "1", and change it when the function changes.'
            ] * (not plan.known)
        return []

    def _would_pay(self, plan: Plan, given: Given | None) -> bool:
        """It was not asked to reuse calls, and there are enough."""
        if given or self._campaign or self._database.private or self._log.fresh:
            return False
        # Only calls from before the job's first run count, so that a resumed job says the same.
        older = store.before(self._job_id, self._own_jobs())
        enough = plan.space.dimension + WORTH_A_RESTART
        calls = store.newest_calls(self._database, self._alike(), 2 * enough, older)
        try:
            known = self._knowing(calls).known if len(calls) >= enough else None
        except JobError:  # the job's own first call will tell
            return False
        earlier = known and GivenCalls(problem_of(plan, 0), known).problem.earlier
        return bool(earlier and len(earlier.points) >= enough)
