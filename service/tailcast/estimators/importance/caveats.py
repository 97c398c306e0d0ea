"""What an importance sampler's estimate says of the search that placed its proposal."""

from dataclasses import replace

from tailcast.estimators.core.failure_modes import in_units
from tailcast.estimators.core.protocol import (
    Estimate,
    Estimates,
    UQProblem,
)
from tailcast.estimators.design_points.locate import FailureRegion
from tailcast.estimators.design_points.scouts import UNMEASURED, UNMEASURED_SHARE

UNFINISHED = (
    "The search for other ways to fail ran out of calls, so the interval's upper end is only a "
    "guess. Allow more calls."
)


async def with_search_caveats(
    problem: UQProblem, region: FailureRegion, estimates: Estimates
) -> Estimates:
    """Add the search's design points to each estimate, and warn if it may have missed a mode."""
    search = region.search
    async for estimate in estimates:
        diagnostics = dict(estimate.diagnostics)
        if search:
            diagnostics["design_points"] = [in_units(problem.space, p.point) for p in search.points]
        if search and estimate.failures:
            estimate.failures.mode_centres = search.mode_centres
        if search and search.scouting:
            diagnostics["scouting"] = search.scouting.sentence(search.scouts, estimate.value or 0.0)
        if search and search.far_failures.bound and estimate.interval:
            low, high = estimate.interval
            estimate = replace(estimate, interval=(low, min(high + search.far_failures.bound, 1.0)))
        if search and not search.finished:
            estimate = with_raised_upper_end(
                estimate, UNFINISHED, UNMEASURED_SHARE if search.points[1:] else 1.0
            )
        elif search and search.unmeasured:
            estimate = with_raised_upper_end(estimate, UNMEASURED, UNMEASURED_SHARE)
        yield replace(estimate, diagnostics=diagnostics)


def with_raised_upper_end(estimate: Estimate, warning: str, share: float) -> Estimate:
    """Add the warning, and add this share of the estimate to the interval's upper end."""
    if estimate.interval and estimate.value:
        low, high = estimate.interval
        estimate = replace(estimate, interval=(low, min(high + share * estimate.value, 1.0)))
    return replace(estimate, warnings=(*estimate.warnings, warning))
