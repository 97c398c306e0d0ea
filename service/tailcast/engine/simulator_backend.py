"""From points to a simulator's calls, and from their outputs to the quantity's values."""

import asyncio
import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from tailcast.engine.backend import Batch, Rank, apply_policy
from tailcast.engine.cluster import Cluster
from tailcast.engine.dispatch import Dispatcher, Here
from tailcast.errors import JobError
from tailcast.estimators.base import Blocks
from tailcast.job.laws import Array
from tailcast.job.plan import Plan, several_outputs
from tailcast.job.simulator import Simulator
from tailcast.store.calls import CallLog, Evaluation
from tailcast_workers.outcome import Cancelled, Outcome

T = TypeVar("T")


def quantity_values(
    plan: Plan, inputs: Array, outcomes: Sequence[Outcome]
) -> list[tuple[float, str | None]]:
    """Each call's value, or NaN; and the reason, if it was a good call that gave none."""
    if plan.of is None:
        for outcome in outcomes:
            if len(outcome.outputs) > 1:
                raise several_outputs(outcome.outputs)
        values = [next(iter(outcome.outputs.values()), math.nan) for outcome in outcomes]
    else:
        given = dict(zip(plan.space.names, inputs.T, strict=True))
        _refuse_ambiguous(plan.of.needs, given, outcomes)
        columns = {
            name: np.array([outcome.outputs.get(name, math.nan) for outcome in outcomes])
            for name in plan.of.needs
            if name not in given
        }
        values = np.broadcast_to(plan.of(given | columns)[plan.of.last], len(outcomes)).tolist()
    return [_judged(plan, *pair) for pair in zip(outcomes, values, strict=True)]


def _refuse_ambiguous(
    names: Sequence[str], inputs: dict[str, Array], outcomes: Sequence[Outcome]
) -> None:
    """A function may echo an input among its outputs, but not reuse the name for another value."""
    for name in inputs.keys() & names:
        pairs = zip(outcomes, inputs[name], strict=True)
        if any(outcome.outputs.get(name, x) != x for outcome, x in pairs):
            raise JobError(f"'{name}' is both an input and an output; rename one", "quantity.of")


def _judged(plan: Plan, outcome: Outcome, value: float) -> tuple[float, str | None]:
    if outcome.failure:
        return math.nan, None
    if math.isfinite(value) or (plan.event and math.isinf(value)):
        return value, None
    for name in plan.of.needs if plan.of else ():
        if name not in outcome.outputs and name not in plan.space.names:
            gave = ", ".join(outcome.outputs)
            return math.nan, f"quantity.of needs '{name}', but the model gave only {gave}"
    return math.nan, "quantity.of is NaN" if math.isnan(value) else "its value is infinite"


class SimulatorBackend(Dispatcher):
    def __init__(
        self, plan: Plan, log: CallLog, cluster: Cluster, here: Here, cancelled: Cancelled
    ) -> None:
        assert isinstance(plan.model, Simulator)
        super().__init__(plan.model.model, log, cluster, here, cancelled)
        self._plan = plan
        self.vectorized = plan.model.model.vectorized

    @property
    def width(self) -> int:
        return 2 * self._cluster.slots - 1

    async def evaluate(self, points: Array, rank: Rank) -> Batch:
        inputs = self._plan.space.to_inputs(points)
        calls = await self.ask(inputs, rank)
        judged = quantity_values(self._plan, inputs, [call.outcome for call in calls])
        evaluations = [Evaluation(call, *pair) for call, pair in zip(calls, judged, strict=True)]
        values = [value for value, _ in judged]
        return Batch(
            len(calls), sum(map(math.isnan, values)), points, np.array(values), evaluations
        )

    async def summarise(
        self, blocks: Blocks, summary: Callable[[Array], T], rank: Rank
    ) -> list[tuple[T, Batch]]:
        batches = await asyncio.gather(*(self.evaluate(points, rank) for points in blocks))
        return [(summary(apply_policy(self._plan, batch)), batch) for batch in batches]
