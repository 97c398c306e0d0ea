"""Keeps count of the calls that a run used, with a sample of them and of their failures."""

from typing import Any

import numpy as np

from tailcast.engine import failures
from tailcast.engine.backend import Batch
from tailcast.engine.formula_backend import formula_outcomes, store_sample
from tailcast.errors import JobFailed
from tailcast.job.laws import Array
from tailcast.job.plan import Plan
from tailcast.store.calls import CallLog, Evaluation
from tailcast_workers.formula import Formula
from tailcast_workers.outcome import Failure

OPENING_CALLS = 10  # when all of them fail, so does the job
SAMPLE_SIZE = 5000
FAILURES_KEPT = 200
FAILURES_SHOWN = 5


def _lottery(points: Array) -> Array:
    """A number for each point that is as good as random, whatever order the points come in."""
    tickets: Array = points[:, :1].sum(axis=1) * 2**20 % 1
    return tickets


class Ledger:
    def __init__(self, plan: Plan, log: CallLog) -> None:
        self._plan, self._log = plan, log
        self.calls = self.failed = 0
        self._opening_asked = self._opening_failed = 0
        self._unsaved: list[Evaluation] = []
        self._points = [np.empty((0, plan.space.dimension))]
        self._values = [np.empty(0)]
        self._rows = 0
        self._failures: list[tuple[float, Array, Evaluation | None]] = []

    def claim_opening(self, calls: int) -> int:
        """How many of these calls are among the first asked for. Quick crashes finish first."""
        claimed = min(calls, OPENING_CALLS - self._opening_asked)
        self._opening_asked += claimed
        return claimed

    def record(self, batch: Batch) -> None:
        self.calls += batch.calls
        self.failed += batch.failed
        self._unsaved += batch.evaluations
        self._points.append(batch.points)
        self._values.append(batch.values)
        self._rows += len(batch.values)
        if self._rows > 2 * SAMPLE_SIZE or len(self._values) > 2 * SAMPLE_SIZE:
            self.sample()
        if batch.failed:
            self._note_failures(batch)

    def _note_failures(self, batch: Batch) -> None:
        rows = np.flatnonzero(np.isnan(batch.values))[:10]
        for row, ticket in zip(rows, _lottery(batch.points[rows]).tolist(), strict=True):
            evaluation = batch.evaluations[row] if batch.evaluations else None
            self._failures.append((ticket, batch.points[row].copy(), evaluation))
        self._failures.sort(key=lambda failure: failure[0])
        del self._failures[FAILURES_KEPT:]
        if self._plan.table.on_failure == "stop":
            raise JobFailed(failures.stopped(self.failure_examples()[0]))
        self._opening_failed += batch.failed * batch.opening
        if self._opening_failed >= OPENING_CALLS:
            raise JobFailed(failures.all_failed(OPENING_CALLS, self.failure_examples()[0]))

    def require_a_good_call(self) -> None:
        """For a job that ends within its opening calls."""
        if self.calls and self.failed == self.calls:
            raise JobFailed(failures.all_failed(self.calls, self.failure_examples()[0]))

    def sample(self) -> tuple[Array, Array]:
        points, values = np.concatenate(self._points), np.concatenate(self._values)
        if len(values) > SAMPLE_SIZE:
            kept = np.sort(np.argpartition(_lottery(points), SAMPLE_SIZE)[:SAMPLE_SIZE])
            points, values = points[kept], values[kept]
        self._points, self._values, self._rows = [points], [values], len(values)
        return points, values

    def failure_examples(self) -> list[dict[str, Any]]:
        examples = []
        for _, point, evaluation in self._failures[:FAILURES_SHOWN]:
            inputs = self._plan.space.to_inputs(point[None])
            if evaluation:
                failure = evaluation.failure
            else:
                [(outcome, _)] = formula_outcomes(self._plan, inputs)
                failure = outcome.failure or Failure("output", "it is NaN")
            named = dict(zip(self._plan.space.names, inputs[0].tolist(), strict=True))
            examples.append({"inputs": named, **failure._asdict()})
        return examples

    def failure_warnings(self) -> list[str]:
        if not self.failed:
            return []
        plan = self._plan
        warnings = [failures.share(self.failed, self.calls, plan, self.failure_examples()[0])]
        points, values = self.sample()
        failed_points = np.array([point for _, point, _ in self._failures])
        if (
            plan.event
            and not plan.integrated
            and failures.crowd(failed_points, points, plan.event.score(values))
        ):
            warnings.append(failures.CROWDING)
        return warnings

    def save(self, keep: bool, final: bool = False) -> None:
        """List the calls that were used, for export. A store that nobody can open need not."""
        used, self._unsaved = self._unsaved, []
        if keep:
            self._log.note_used(used)
        if keep and final and isinstance(self._plan.model, Formula):
            points, _ = self.sample()
            failed = [point[None] for _, point, _ in self._failures]
            kept = np.concatenate([points, *failed])
            _, first = np.unique(kept, axis=0, return_index=True)
            store_sample(self._plan, kept[np.sort(first)] if failed else points, self._log)
