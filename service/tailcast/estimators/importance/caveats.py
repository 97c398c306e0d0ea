"""What an importance sampler's estimate says of the search that placed its proposal."""

from collections.abc import Mapping
from dataclasses import replace

from tailcast.estimators.core.failure_modes import in_units
from tailcast.estimators.core.protocol import (
    Estimate,
    Estimates,
    UQProblem,
)
from tailcast.estimators.core.resampling import effective_count
from tailcast.estimators.design_points.locate import FailureRegion
from tailcast.estimators.design_points.scouts import UNMEASURED, UNMEASURED_SHARE

UNFINISHED = (
    "The search for other ways to fail ran out of calls, so the interval's upper end is only a "
    "guess. Allow more calls."
)
UNSAMPLED = (
    "The search found a way to fail, such as a narrow band, that the draws have hardly met. The "
    'estimate may leave it out, and the interval allows for it. Set method.name = "subset".'
)
PILOT_EXCESS = 0.1  # A sample with less than this share of a pilot's probability lacks its mode.
FEWEST_HITS = 15  # So does one whose failures there are worth fewer points than this.
NEGLIGIBLE = 0.02  # of the estimate
LONG_WAIT = 0.01  # At this relative error a job may stop, even if it still lacks a mode.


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
        if lacking := _lacking(region, estimate):
            estimate = _awaiting(estimate, lacking)
        yield replace(with_unmeasured(estimate, region.unmeasured), diagnostics=diagnostics)


def _lacking(region: FailureRegion, estimate: Estimate) -> float:
    """The probability, by their pilots, of the modes that the sample has too little of."""
    if not (region.piloted and (failures := estimate.failures) and estimate.value):
        return 0.0
    masses, lacking = estimate.value * failures.weights / failures.weights.sum(), 0.0
    for point, mass in region.piloted:
        # A half-space that was fitted to few points lies too far out.
        own = masses[failures.points @ point.direction > point.distance / 2]
        if own.sum() <= PILOT_EXCESS * mass or effective_count(own) < FEWEST_HITS:
            lacking += mass
    return lacking if lacking > NEGLIGIBLE * estimate.value else 0.0


def _awaiting(estimate: Estimate, lacking: float) -> Estimate:
    """Draws seldom hit a thin mode, and until some do, the others' error bar looks complete."""
    value = estimate.value or 1.0
    waited = (estimate.std_error or 0.0) < LONG_WAIT * value
    estimate = replace(estimate, settled=estimate.settled and waited, complete=False)
    return with_raised_upper_end(estimate, UNSAMPLED, 3 * lacking / value)


def with_unmeasured(estimate: Estimate, criteria: Mapping[str, float]) -> Estimate:
    """For criteria that the method's sample was not led to, each with the share to allow."""
    if not (names := ", ".join(criteria)):
        return estimate
    warning = (
        f"The search could not follow every criterion to its limit ({names}), so the estimate may "
        "leave one out, and the interval's upper end is only a guess. If an output is clipped, or "
        'pass or fail, output a smooth margin. Else allow more calls, with method.name = "subset".'
    )
    return with_raised_upper_end(estimate, warning, max(criteria.values()))


def with_raised_upper_end(estimate: Estimate, warning: str, share: float) -> Estimate:
    """Add the warning, and add this share of the estimate to the interval's upper end."""
    if estimate.interval and estimate.value:
        low, high = estimate.interval
        estimate = replace(estimate, interval=(low, min(high + share * estimate.value, 1.0)))
    return replace(estimate, warnings=(*estimate.warnings, warning))
