"""From a job's `[method]` to its estimator."""

from collections.abc import Callable
from contextlib import aclosing
from dataclasses import replace
from functools import partial

from tailcast.estimators.core.protocol import Estimate, Estimates, Simulate, UQProblem
from tailcast.estimators.crashes import allowing_for_crashes
from tailcast.estimators.methods.auto import auto
from tailcast.estimators.methods.averaging import averaging
from tailcast.estimators.methods.common_scale import on_common_scale, on_given_levels
from tailcast.estimators.methods.cross_entropy import cross_entropy
from tailcast.estimators.methods.directional import directional
from tailcast.estimators.methods.form import form
from tailcast.estimators.methods.line import line
from tailcast.estimators.methods.metamodel import metamodel
from tailcast.estimators.methods.moving_particles import moving_particles
from tailcast.estimators.methods.multilevel import multilevel
from tailcast.estimators.methods.nested import nested
from tailcast.estimators.methods.quadrature import quadrature
from tailcast.estimators.methods.subset import subset
from tailcast.estimators.methods.taylor import taylor
from tailcast.estimators.restricted import restricted
from tailcast.job.schema import methods
from tailcast.job.schema.methods import Auto, Averaging

_OPTIONLESS: dict[str, Callable[[UQProblem, Simulate], Estimates]] = {
    "form": partial(form, second_order=False),
    "sorm": partial(form, second_order=True),
    "cross_entropy": cross_entropy,
    "line": line,
    "directional": directional,
}
_BY_LEVELS = ("auto", "subset", "moving_particles")


async def estimates(method: methods.Method, problem: UQProblem, simulate: Simulate) -> Estimates:
    if problem.event and problem.space.dimension and len(problem.quantity.fails_if or ()) > 1:
        # On an expensive model, `auto` leaves the criteria to its surrogate.
        learns = isinstance(method, methods.Metamodel) or getattr(method, "expensive", False)
        problem = replace(problem, follows_criteria=not learns)
    estimator = partial(_with_crashes, method)
    if problem.domain:
        estimator = partial(restricted, problem.domain, estimator)
    async with aclosing(estimator(problem, simulate)) as checks:
        async for estimate in checks:
            modes = estimate.failures.diagnostics() if estimate.failures else {}
            name = estimate.method if isinstance(method, Auto) else method.name
            yield replace(
                estimate,
                method=name,
                interval=_holding_its_value(estimate),
                diagnostics=estimate.diagnostics | modes,
            )


def _with_crashes(method: methods.Method, problem: UQProblem, simulate: Simulate) -> Estimates:
    estimator: Callable[[Simulate], Estimates] = partial(_estimator, method, problem)
    if problem.follows_criteria and method.name in _BY_LEVELS:
        fixed = isinstance(method, methods.Subset) and bool(method.thresholds)
        estimator = partial(on_given_levels if fixed else on_common_scale, problem, estimator)
    if problem.event and problem.space.dimension:
        return allowing_for_crashes(problem, simulate, estimator)
    return estimator(simulate)


def _holding_its_value(estimate: Estimate) -> tuple[float, float] | None:
    if estimate.value is None or not estimate.interval:
        return estimate.interval
    low, high = estimate.interval
    return min(low, estimate.value), max(high, estimate.value)


def _estimator(method: methods.Method, problem: UQProblem, simulate: Simulate) -> Estimates:
    match method:
        case Auto():
            return auto(method, problem, simulate)
        case Averaging():
            return averaging(method, problem, simulate)
        case methods.Multilevel():
            return multilevel(problem, simulate, method)
        case methods.Quadrature():
            return quadrature(problem, simulate, method)
        case methods.Subset():
            return _subset(method, problem, simulate)
        case methods.Particles(name="nested"):
            return nested(problem, simulate, method.particles)
        case methods.Particles():
            return moving_particles(problem, simulate, method.particles)
        case methods.Optionless():
            return _OPTIONLESS[method.name](problem, simulate)
        case methods.Metamodel():
            return metamodel(problem, simulate, method)
    return taylor(problem, simulate)


async def _subset(method: methods.Subset, problem: UQProblem, simulate: Simulate) -> Estimates:
    async for estimate in subset(problem, simulate, method):
        yield replace(
            estimate, diagnostics={"levels": [], "tail_curve": [], **estimate.diagnostics}
        )
