"""From a job's `[method]` to its estimator."""

from dataclasses import replace

from tailcast.estimators.averaging.average import DEFAULT_REPLICATES, average
from tailcast.estimators.averaging.mc import monte_carlo
from tailcast.estimators.averaging.multilevel import multilevel
from tailcast.estimators.averaging.sensitivity import sobol_indices
from tailcast.estimators.base import Estimates, Problem, Simulate
from tailcast.estimators.deterministic.quadrature import quadrature
from tailcast.estimators.deterministic.taylor import taylor
from tailcast.estimators.splitting.subset import subset
from tailcast.job import methods
from tailcast.job.methods import Averaging

FEWEST_FOR_RQMC = 8 * DEFAULT_REPLICATES
_REASONS = {
    "few": "Plain sampling was chosen because the budget is too small for a balanced design.",
    "rqmc": "Scrambled Sobol points were chosen because they fill the space more evenly.",
    "mc": "Plain sampling was chosen because levels would not have saved calls.",
    "subset": "Subset simulation was chosen because the first sample showed the event to be rare.",
}


async def estimates(method: methods.Method, problem: Problem, simulate: Simulate) -> Estimates:
    if not isinstance(method, methods.Auto):
        async for estimate in _named(method, problem, simulate):
            yield replace(estimate, method=method.name)
        return
    if problem.event:
        name, chosen = None, subset(problem, simulate, auto=True)
    else:
        name = "mc" if problem.max_calls < FEWEST_FOR_RQMC else "rqmc"
        chosen = _averaging(
            Averaging.model_validate({"name": name}),
            problem,
            simulate,
            learn_control=name == "rqmc",
        )
    async for estimate in chosen:
        reason = _REASONS["few" if name == "mc" else name or estimate.method]
        diagnostics = {"chosen": reason} | estimate.diagnostics
        yield replace(estimate, method=name or estimate.method, diagnostics=diagnostics)


def _named(method: methods.Method, problem: Problem, simulate: Simulate) -> Estimates:
    match method:
        case Averaging():
            return _averaging(method, problem, simulate)
        case methods.Multilevel():
            return multilevel(problem, simulate, method)
        case methods.Quadrature():
            return quadrature(problem, simulate, method)
        case methods.Subset():
            return _subset(method, problem, simulate)
    return taylor(problem, simulate)


def _averaging(
    method: Averaging, problem: Problem, simulate: Simulate, learn_control: bool = False
) -> Estimates:
    kind = problem.quantity.kind
    if kind == "sensitivity":
        return sobol_indices(problem, simulate, method.points, method.replicates)
    if method.is_crude and kind in ("probability", "mean"):  # it streams, in constant memory
        return monte_carlo(problem, simulate)
    return average(problem, simulate, method, learn_control and kind != "quantile")


async def _subset(method: methods.Subset, problem: Problem, simulate: Simulate) -> Estimates:
    async for estimate in subset(problem, simulate, method.samples, method.p0):
        yield replace(
            estimate, diagnostics={"levels": [], "tail_curve": [], **estimate.diagnostics}
        )
