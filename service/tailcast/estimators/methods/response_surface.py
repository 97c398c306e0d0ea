"""`auto` for a mean, a variance, a quantile, sensitivity or a summary, when calls are expensive.

It makes calls in rounds, fits a surrogate to each output, and reads the answer from that. The
answer at n calls does not depend on the rounds that led there. When the calls grow too many to fit,
sampling takes the rest of the budget.
"""

import asyncio
import math
from collections.abc import Iterator
from contextlib import aclosing
from dataclasses import replace

import numpy as np

from tailcast.errors import JobError
from tailcast.estimators.averaging.description import as_estimate
from tailcast.estimators.averaging.outputs import Outputs
from tailcast.estimators.averaging.pick_freeze import pick_freeze
from tailcast.estimators.core.protocol import Estimate, Estimates, Simulate, UQProblem
from tailcast.estimators.methods.average import DEFAULT_REPLICATES, average
from tailcast.estimators.methods.described import REPLICATES, described
from tailcast.estimators.methods.sensitivity import CONSTANT
from tailcast.estimators.response_surface.describe import describe
from tailcast.estimators.response_surface.design import MOST_CALLS, design_of
from tailcast.estimators.response_surface.fit import Inputs
from tailcast.estimators.response_surface.handover import combined
from tailcast.estimators.response_surface.reused import reused_by
from tailcast.job.schema.methods import Averaging
from tailcast.job.schema.sections import Quantity

FEWEST_CALLS = 20
FEWEST_TO_STOP = 40  # an error target may end a job on this many calls, with those given
FEWEST_BESIDE_GIVEN = 12  # of the job's own, which alone can test the fit
GROWTH = 4 / 3  # of the calls, from one round to the next
MOST_BESIDE_OTHER_CONSTANTS = 150  # own calls, after which those only blur the fit
LARGE_BATCH = 16  # from which rounds are dear, so that each doubles the calls
MOST_DIMENSIONS = 300
SAMPLED = (
    f"A surrogate was fitted to the first {MOST_CALLS:,} calls, and scrambled Sobol points took "
    "over for the rest."
)


def suits_response_surface(problem: UQProblem, expensive: bool) -> bool:
    space = problem.space
    dimension = space.dimension - sum(len(space.coordinates.get(s, ())) for s in space.seeds)
    if not expensive or not 0 < dimension <= MOST_DIMENSIONS:
        return False
    # With too few calls a plain average still has an answer, but indices have none.
    return problem.quantity.kind in ("sensitivity", "summary") or _is_affordable(problem)


def _is_affordable(problem: UQProblem) -> bool:
    return problem.max_calls >= _first_round(len(reused_by(problem).points))


async def response_surface(problem: UQProblem, simulate: Simulate, batch: int | None) -> Estimates:
    kind, fitted = problem.quantity.kind, None
    if not _is_affordable(problem):
        raise JobError(f"a {kind} needs {FEWEST_CALLS} calls or more; raise it", "stop.max_calls")
    async with aclosing(_fitted(_unrestricted(problem), simulate, batch or 1)) as estimates:
        async for fitted in estimates:
            yield fitted
    assert fitted
    left = problem.calls_left(simulate)
    if kind in ("sensitivity", "summary"):
        if left < REPLICATES * pick_freeze(problem)[0].width:
            return
        sampling = described(problem, simulate, "sobol", None)
    elif left < DEFAULT_REPLICATES:
        return
    else:
        sampling = average(problem, simulate, Averaging(name="rqmc"), kind != "quantile", True)
    async with aclosing(sampling) as estimates:
        async for sampled in estimates:
            estimate = combined(kind, fitted, replace(sampled, method="rqmc"))
            notes = {key: one for key, one in estimate.diagnostics.items() if key != "scouting"}
            yield replace(estimate, diagnostics=notes | {"chosen": SAMPLED})


def _unrestricted(problem: UQProblem) -> UQProblem:
    """Under `dependence.where`, a quantile arrives with its share scaled to the whole space. The
    surrogate's points all lie within the domain, so it needs the share that the job gave.
    """
    if not problem.domain or problem.quantity.kind != "quantile":
        return problem
    sign, share = problem.tail
    share /= problem.domain.probability[0]
    return replace(
        problem, quantity=Quantity(kind="quantile", level=share if sign > 0 else 1 - share)
    )


def _first_round(given: int) -> int:
    return min(max(FEWEST_TO_STOP - given, FEWEST_BESIDE_GIVEN), FEWEST_CALLS)


def _rounds(first: int, batch: int, most: int) -> Iterator[int]:
    """The calls in all after each round, which holds whole batches."""
    calls, growth = 0, GROWTH if batch < LARGE_BATCH else 2
    if batch >= LARGE_BATCH and first == FEWEST_CALLS:
        first = FEWEST_TO_STOP
    step = FEWEST_CALLS if first >= FEWEST_CALLS else 0  # beside given calls, a few may do
    while calls < most:
        wanted = max(growth * calls, calls + step, first)
        calls = min(batch * math.ceil(wanted / batch), most)
        yield calls


async def _fitted(problem: UQProblem, simulate: Simulate, batch: int) -> Estimates:
    inputs, outputs, design = Inputs(problem), Outputs(problem), design_of(problem)
    (rows, warnings), given = pick_freeze(problem), reused_by(problem)
    given_table = np.empty((0, 0))
    if len(given.points):
        given_table = await outputs.at(given.points, simulate)
    table, most = np.empty((0, 0)), min(problem.calls_left(simulate), MOST_CALLS)
    for calls in _rounds(_first_round(len(given.points)), batch, most):
        more = await outputs.at(design.points[len(table) : calls], simulate)
        table = np.concatenate([outputs.widened(table), more])
        made, found = design.first(calls), {}
        new = inputs.are_new(given.points, made.points)
        new &= (calls <= MOST_BESIDE_OTHER_CONSTANTS) | ~given.offsets.any(axis=1)
        others = outputs.widened(given_table)[new]
        for name, values, theirs in zip(outputs.names, table.T, others.T, strict=True):
            await asyncio.sleep(0)  # it lets a cancel in
            found[name] = describe(problem, inputs, rows, made, values, (given.take(new), theirs))
        estimate = as_estimate(problem, "surrogate", found)
        has_evidence = calls + new.sum() >= FEWEST_TO_STOP or calls == most
        yield _if_constant(
            replace(
                estimate,
                settled=estimate.settled and bool(has_evidence),
                warnings=warnings + outputs.warnings + estimate.warnings,
            )
        )


def _if_constant(estimate: Estimate) -> Estimate:
    if estimate.sensitivity is None or estimate.value:
        return estimate
    return replace(estimate, warnings=(CONSTANT,), complete=estimate.settled)
