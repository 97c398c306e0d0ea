"""Finds the later points of a manual model's job, where no value can change them.

A sampling method doubles its points round by round, and under a budget alone it will use them all.
So the estimator runs once more, with made-up values in place of the missing ones, and all the
points that come up are asked for at once. Nothing else of that run is kept.
"""

from contextlib import suppress

import numpy as np

from tailcast.engine.evaluation.manual_backend import MOST_AHEAD, spends_its_budget
from tailcast.engine.evaluation.simulator_backend import given_columns
from tailcast.engine.run.dry_run import NoAnswer, dry_run
from tailcast.errors import JobError, JobFailed
from tailcast.estimators.averaging.designs import UNORDERED
from tailcast.job.distributions.laws import Array
from tailcast.job.plan import Plan
from tailcast.job.schema.methods import Averaging
from tailcast.store.calls import CallLog
from tailcast_workers.outcome import Outcome


def ask_ahead(plan: Plan, log: CallLog) -> None:
    method = plan.method
    if not (isinstance(method, Averaging) and spends_its_budget(plan)) or plan.cheap:
        return
    if method.learns_proposal or method.allocation == "optimal":
        return
    has_pilot = method.points in ("sobol", "halton", "lattice") and plan.space.dimension > UNORDERED
    made_up = _MadeUp(plan, log, has_pilot)
    # Made-up values may not suit the quantity's formula. The points up to there still hold.
    with suppress(JobError, JobFailed, ExceptionGroup), np.errstate(all="ignore"):
        dry_run(plan, made_up.answers, may_stop=False)
    log.note_asked([*made_up.missing.items()])


class _MadeUp:
    def __init__(self, plan: Plan, log: CallLog, has_pilot: bool) -> None:
        """A pilot is a first batch whose values choose the later points."""
        self._plan, self._log, self._random = plan, log, np.random.default_rng(0)
        self._at_pilot = has_pilot
        self.missing: dict[bytes, bytes] = {}  # the inputs, by key

    def answers(self, inputs: Array) -> list[Outcome]:
        if len(self.missing) + len(inputs) > MOST_AHEAD:
            raise NoAnswer
        rows = np.ascontiguousarray(inputs[:, given_columns(self._plan)], "<f8")
        keys = [self._log.key(row.tobytes()) for row in rows]
        found = {key: call.outcome for key, call in self._log.find(keys).items()}
        if self._at_pilot and found.keys() != set(keys):
            raise NoAnswer
        self._at_pilot = False
        for key, row in zip(keys, rows, strict=True):
            if key not in found:
                found[key] = Outcome({x: self._random.random() for x in self._plan.table.outputs})
                self.missing |= {} if np.isnan(row).any() else {key: row.tobytes()}
        return [found[key] for key in keys]
