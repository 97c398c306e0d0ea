"""Keeps count of the calls that a run used, with a sample of them and of their failures."""

from typing import Any

import numpy as np

from tailcast.engine.evaluation import crashes
from tailcast.engine.evaluation.backend import Batch
from tailcast.engine.evaluation.crash_inputs import marks
from tailcast.engine.evaluation.formula_backend import formula_outcomes, store_sample
from tailcast.engine.evaluation.rounded_outputs import RoundedOutputs
from tailcast.errors import JobFailed
from tailcast.estimators.core.protocol import Estimate
from tailcast.job.criteria import Criteria
from tailcast.job.distributions.laws import Array
from tailcast.job.plan import Plan
from tailcast.store.calls import CallLog, Evaluation
from tailcast_workers.formula import Formula
from tailcast_workers.outcome import Failure
from tailcast_workers.vectors import as_operand

OPENING_CALLS = 10  # when all of them fail, so does the job
SAMPLE_SIZE, SAMPLE_NUMBERS = 5000, 2**21
FAILURES_KEPT = 200
FAILURES_SHOWN = 5
FAILING_KEPT = 20_000


def _hashed(points: Array) -> Array:
    """A number for each point that is as good as random, whatever order the points come in."""
    hashes: Array = points[:, :1].sum(axis=1) * 2**20 % 1
    return hashes


class CallAccount:
    def __init__(self, plan: Plan, log: CallLog) -> None:
        self._plan, self._log = plan, log
        self.calls = self.failed = 0
        self.only_output: str | None = None  # its name, where only the calls can tell it
        self._opening_asked = self._opening_failed = 0
        self._unsaved: list[Evaluation] = []
        self._points = [np.empty((0, plan.space.dimension + bool(plan.job.vary)))]
        self._values = [np.empty(0)]
        self._rows = 0
        self._size = min(max(SAMPLE_NUMBERS // (len(plan.space.names) or 1), 50), SAMPLE_SIZE)
        self.failing: list[tuple[Array, Any]] = []  # a simulator's points, with their criteria
        self.rounded = RoundedOutputs(plan)
        self.runs: set[int] = set()  # that stored the calls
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
        self.rounded.record(batch)
        self.runs.update(one.call.run for one in batch.evaluations)
        self._points.append(batch.points)
        self._values.append(batch.values)
        self._rows += len(batch.values)
        if self._rows > 2 * self._size or len(self._values) > 2 * self._size:
            self.sample()
        if not (self.only_output or self._plan.of or self._plan.table.is_process):
            names = (name for one in batch.evaluations for name in one.call.outcome.outputs)
            self.only_output = next(names, None)
        if batch.failed:
            self._note_failures(batch)
        if isinstance(self._plan.of, Criteria) and batch.evaluations:
            self._note_criteria(self._plan.of, batch)

    def _note_criteria(self, criteria: Criteria, batch: Batch) -> None:
        space = self._plan.space
        failed = (batch.values <= 0) | np.isnan(batch.values) & (
            self._plan.table.on_failure == "event"
        )
        for row in np.flatnonzero(failed)[: FAILING_KEPT - len(self.failing)]:
            point, outputs = batch.points[row], batch.evaluations[row].call.outcome.outputs
            if np.isnan(batch.values[row]):  # it is not known to meet any
                self.failing.append((point.copy(), np.zeros(len(criteria.margins), dtype=bool)))
                continue
            columns = space.operands(space.to_inputs(point[None]))
            columns |= {name: as_operand(value) for name, value in outputs.items()}
            self.failing.append((point.copy(), criteria.holding(columns, 1)[0]))

    def _note_failures(self, batch: Batch) -> None:
        rows = np.flatnonzero(np.isnan(batch.values))[:10]
        for row, hashed in zip(rows, _hashed(batch.points[rows]).tolist(), strict=True):
            evaluation = batch.evaluations[row] if batch.evaluations else None
            self._failures.append((hashed, batch.points[row].copy(), evaluation))
        self._failures.sort(key=lambda failure: failure[0])
        del self._failures[FAILURES_KEPT:]
        if self._plan.table.on_failure == "stop":
            raise JobFailed(crashes.stopped(self._plan, self.failure_examples()[0]))
        self._opening_failed += batch.failed * batch.opening
        self.require_a_good_opening()

    def require_a_good_opening(self) -> None:
        if self._opening_failed >= OPENING_CALLS:
            raise JobFailed(
                crashes.all_failed(self._plan, OPENING_CALLS, self.failure_examples()[0])
            )

    @property
    def all_failed(self) -> bool:
        return 0 < self.calls == self.failed

    def require_a_good_call(self) -> None:
        """For a job that ends within its opening calls."""
        if self.all_failed:
            raise JobFailed(crashes.all_failed(self._plan, self.calls, self.failure_examples()[0]))

    def sample(self) -> tuple[Array, Array]:
        points, values = np.concatenate(self._points), np.concatenate(self._values)
        if len(values) > self._size:
            kept = np.sort(np.argpartition(_hashed(points), self._size)[: self._size])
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
            named = self._plan.space.described(inputs[0])
            examples.append({"inputs": named, **failure._asdict()})
        return examples

    def failure_warnings(self, estimate: Estimate) -> list[str]:
        if not self.failed:
            return []
        plan, (points, values) = self._plan, self.sample()
        failed_points = np.array([point for _, point, _ in self._failures])
        where = marks(plan.space, failed_points, points[~np.isnan(values)], self._size)
        reason = self.failure_examples()[0]["reason"]
        warnings = [crashes.share(self.failed, self.calls, plan, estimate, reason, where)]
        if (
            plan.event
            and not (plan.integrated or plan.table.is_process)
            and crashes.crowd(failed_points, points, plan.event.score(values))
        ):
            warnings.append(crashes.CROWDING)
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
