"""From a job's `[method]` to its estimator."""

from dataclasses import replace

from tailcast.estimators.averaging.mc import monte_carlo
from tailcast.estimators.base import Estimates, Problem, Simulate
from tailcast.estimators.splitting.subset import subset
from tailcast.job import schema

_REASONS = {
    "mean": "Plain sampling was chosen because a mean was asked for.",
    "mc": "Plain sampling was chosen because levels would not have saved calls.",
    "subset": "Subset simulation was chosen because the first sample showed the event to be rare.",
}


async def estimates(method: schema.Method, problem: Problem, simulate: Simulate) -> Estimates:
    match method:
        case schema.MonteCarlo():
            async for estimate in monte_carlo(problem, simulate):
                yield estimate
        case schema.Subset(samples=samples, p0=p0):
            async for estimate in subset(problem, simulate, samples, p0):
                diagnostics = {"levels": [], "tail_curve": [], **estimate.diagnostics}
                yield replace(estimate, method="subset", diagnostics=diagnostics)
        case schema.Auto():
            rare = problem.event is not None
            chosen = (
                subset(problem, simulate, auto=True) if rare else monte_carlo(problem, simulate)
            )
            async for estimate in chosen:
                reason = _REASONS[estimate.method if rare else "mean"]
                yield replace(estimate, diagnostics={"chosen": reason} | estimate.diagnostics)
