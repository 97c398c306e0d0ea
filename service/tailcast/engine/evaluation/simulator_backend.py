"""From points to a simulator's calls, and from their outputs to the quantity's values."""

import asyncio
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import TypeVar

import numpy as np

from tailcast.engine.cluster.cluster import Cluster
from tailcast.engine.evaluation.backend import Batch, Rank, apply_policy
from tailcast.engine.evaluation.dispatch import Dispatcher, Here
from tailcast.engine.evaluation.misfits import misfit, require_fit
from tailcast.errors import JobError
from tailcast.estimators.core.protocol import Blocks
from tailcast.job.conditional import integrate
from tailcast.job.distributions.laws import Array
from tailcast.job.models.simulator import Simulator
from tailcast.job.plan import Plan, several_outputs
from tailcast.store.calls import Call, CallLog, Evaluation
from tailcast_workers.formula import Formula, FormulaError, single
from tailcast_workers.outcome import Cancelled, Outcome
from tailcast_workers.vectors import as_operand

T = TypeVar("T")
_ONLY_OUTPUT = Formula("value = output")


def quantity_values(
    plan: Plan, points: Array, inputs: Array, outcomes: Sequence[Outcome]
) -> list[tuple[float, str | None]]:
    """Each call's value, or NaN; and the reason, if it was a good call that gave none."""
    if not outcomes:
        return []
    if plan.of_every_output:
        return [_judged(plan, one, _first_output(plan, one)) for one in outcomes]
    space, has_vectors = plan.space, any(_has_vectors(outcome) for outcome in outcomes)
    of = plan.of or _only_output(outcomes)
    _refuse_ambiguous(of.needs if plan.of else (), space.operands(inputs), outcomes)
    needs = [name for name in of.needs if name not in space.variables or not plan.of]
    outputs = [
        one.outputs
        if plan.of
        else dict.fromkeys(needs, *one.outputs.values())
        if one.outputs
        else {}
        for one in outcomes
    ]

    def together(inputs: Array, rows: slice) -> Array:
        each = len(inputs) // len(outputs[rows])
        columns = {
            name: np.repeat([one.get(name, math.nan) for one in outputs[rows]], each)
            for name in needs
        }
        return np.broadcast_to(single(of(space.operands(inputs) | columns)[of.last]), len(inputs))

    def one_by_one(inputs: Array, rows: slice) -> Array:
        """A history may be longer in one call than in the next."""
        calls = range(len(outputs))[rows]
        values = np.full((len(calls), len(inputs) // len(calls)), np.nan)
        for at, own, out in zip(calls, np.split(inputs, len(calls)), values, strict=True):
            if outputs[at].keys() >= set(needs):
                columns = {name: as_operand(outputs[at][name]) for name in needs}
                with suppress(FormulaError):  # `_judged` tells why
                    out[:] = single(of(space.operands(own) | columns)[of.last])
        return values.ravel()

    values_at = one_by_one if has_vectors or of.takes_vectors else together
    try:
        values = (
            integrate(plan, points, values_at)
            if plan.integrated
            else values_at(inputs, slice(None))
        )
    except FormulaError:
        values = np.full(len(outcomes), np.nan)
    return [_judged(plan, *pair) for pair in zip(outcomes, values.tolist(), strict=True)]


def _declared_outputs(plan: Plan) -> tuple[str, ...]:
    return plan.model.outputs or ()


def _first_output(plan: Plan, outcome: Outcome) -> float:
    """It stands for the call in a summary. Of a vector, that is its largest element."""
    name = next(iter(_declared_outputs(plan) or outcome.outputs), "")
    values = np.ravel(outcome.outputs.get(name, math.nan))
    return float(values.max()) if values.size else math.nan


def _key(plan: Plan) -> str:
    return "quantity.fails_if" if plan.job.quantity.fails_if else "quantity.of"


def _has_vectors(outcome: Outcome) -> bool:
    return not all(isinstance(value, float) for value in outcome.outputs.values())


def _only_output(outcomes: Sequence[Outcome]) -> Formula:
    for outcome in outcomes:
        if len(outcome.outputs) > 1:
            raise several_outputs(outcome.outputs)
    return _ONLY_OUTPUT


def given_columns(plan: Plan) -> list[int]:
    """Of the inputs, those that the simulator gets."""
    given = set(plan.stored_inputs)
    return [at for at, name in enumerate(plan.space.names) if name in given]


def _refuse_ambiguous(
    names: Sequence[str], inputs: dict[str, Array], outcomes: Sequence[Outcome]
) -> None:
    """A function may echo an input among its outputs, but not reuse the name for another value."""
    for name in inputs.keys() & names:
        pairs = zip(outcomes, inputs[name].T, strict=True)
        if not all(
            name not in one.outputs or np.array_equal(one.outputs[name], x) for one, x in pairs
        ):
            raise JobError(f"'{name}' is both an input and an output; rename one", "quantity.of")


def _judged(plan: Plan, outcome: Outcome, value: float) -> tuple[float, str | None]:
    if outcome.failure:
        return math.nan, None
    if math.isfinite(value) or (plan.takes_infinities and math.isinf(value)):
        return value, None
    if found := misfit(plan, outcome.outputs):
        return math.nan, str(found)
    return math.nan, f"{_key(plan)} is NaN" if math.isnan(value) else "its value is infinite"


def batch_of(plan: Plan, points: Array, inputs: Array, calls: Sequence[Call]) -> Batch:
    judged = quantity_values(plan, points, inputs, [call.outcome for call in calls])
    evaluations = [Evaluation(call, *pair) for call, pair in zip(calls, judged, strict=True)]
    values = [value for value, _ in judged]
    order = _declared_outputs(plan) if plan.of_every_output else None
    failed = sum(map(math.isnan, values))
    return Batch(len(calls), failed, points, np.array(values), evaluations, order=order)


class SimulatorBackend(Dispatcher):
    def __init__(
        self, plan: Plan, log: CallLog, cluster: Cluster, here: Here, cancelled: Cancelled
    ) -> None:
        assert isinstance(plan.model, Simulator)
        super().__init__(plan.model, log, cluster, here, cancelled)
        self._plan, self._given, self._asked = plan, given_columns(plan), False
        self._unchecked: tuple[Array, Array, Mapping[int, Call]] | None = None
        self.call_cost = math.nan
        self.vectorized = plan.model.model.vectorized

    @property
    def width(self) -> int:
        return 2 * math.ceil(self._cluster.capacity / self._model.cores) - 1

    async def evaluate(self, points: Array, rank: Rank) -> Batch:
        first, self._asked = not self._asked, True
        inputs = self._plan.space.to_inputs(points)
        request = self._request(inputs[:, self._given], rank)
        if first:
            self._unchecked = points, inputs, request.calls
        calls = await request.answered
        if first:
            self.call_cost = float(np.median([call.outcome.seconds for call in calls]))
        return batch_of(self._plan, points, inputs, calls)

    def _look_up(self) -> None:
        super()._look_up()
        if self._unchecked:  # before another call is sent
            self._check_first_outputs(*self._unchecked)

    def _check_first_outputs(self, points: Array, inputs: Array, calls: Mapping[int, Call]) -> None:
        """The first in the estimator's order, so that the verdict does not depend on the slots."""
        for at in range(len(points)):
            if at not in calls:
                return
            if not (outcome := calls[at].outcome).failure:
                [(value, _)] = quantity_values(self._plan, points[[at]], inputs[[at]], [outcome])
                if math.isnan(value):
                    require_fit(self._plan, outcome.outputs)
                break
        self._unchecked = None

    async def summarise(
        self, blocks: Blocks, summary: Callable[[Array], T], rank: Rank
    ) -> list[tuple[T, Batch]]:
        batches = await asyncio.gather(*(self.evaluate(points, rank) for points in blocks))
        return [(summary(apply_policy(self._plan, batch)), batch) for batch in batches]
