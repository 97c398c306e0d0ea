"""`auto`: all the routes that a job can take, and what leads to each.

A job starts on the route that `first_route` gives. A route that ends with calls left may name the
next one. The learner does so when a surrogate does not pay: see `GiveUp` in its policy.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from tailcast.estimators.active_learning.earlier_calls import paired_points, take_earlier_calls
from tailcast.estimators.active_learning.initial_design import Design, first_design
from tailcast.estimators.active_learning.loop import learn
from tailcast.estimators.active_learning.policy import GiveUp
from tailcast.estimators.active_learning.settings import SUBSPACE
from tailcast.estimators.active_learning.state import Exploration, Stage, State
from tailcast.estimators.active_learning.subspace import Subspace
from tailcast.estimators.active_learning.subspace_search import find_subspace
from tailcast.estimators.core.limit_state import LimitState
from tailcast.estimators.core.protocol import Estimates, Simulate, Stream, UQProblem, generator
from tailcast.estimators.core.tallies import EventCounts
from tailcast.estimators.design_points.event_parts import with_margins
from tailcast.estimators.design_points.screening import sparse_tangents
from tailcast.estimators.methods.average import DEFAULT_REPLICATES
from tailcast.estimators.methods.averaging import averaging
from tailcast.estimators.methods.handover import importance_after_learning, may_reach
from tailcast.estimators.methods.importance import importance
from tailcast.estimators.methods.plain import likely_event, plain, unseen_event
from tailcast.estimators.methods.response_surface import response_surface, suits_response_surface
from tailcast.estimators.methods.subset import subset
from tailcast.job.distributions.laws import Array
from tailcast.job.schema.methods import Auto, Averaging, Metamodel

FEWEST_FOR_RQMC = 8 * DEFAULT_REPLICATES
EXTREME = 0.01  # a quantile with no more than this beyond it is found as a rare event is
OPENING = 14  # calls of the first design, after which a likely event is looked for
SPARE = 8  # calls beyond the first design, without which a surrogate could show nothing


@dataclass
class Routing:
    """A job, and what one route leaves for the next."""

    problem: UQProblem
    simulate: Simulate
    options: Metamodel
    design: Design | None = None
    next_route: str | None = None
    subspace: Subspace | None = None  # if there is one, the problem is stated within it
    exploration: Exploration = field(default_factory=Exploration)  # the learner's, to begin with
    learner: State | None = None
    plain_calls: EventCounts | None = None
    diagnostics: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Route:
    reason: str  # for `diagnostics.chosen`
    run: Callable[[Routing], Estimates]
    # Subset simulation may itself turn to another method. The reason, by the method that reports:
    reason_by_method: Mapping[str, str] = field(default_factory=dict)


def auto(method: Auto, problem: UQProblem, simulate: Simulate) -> Estimates:
    options = Metamodel(name="metamodel", prefer=method.prefer, batch=method.batch)
    routing = Routing(problem, simulate, options)
    return follow_routes(first_route(problem, bool(method.expensive)), routing)


def first_route(problem: UQProblem, expensive: bool) -> str:
    if problem.event or (problem.quantity.kind == "quantile" and problem.tail[1] <= EXTREME):
        if expensive and problem.domain:  # a surrogate would miss where its edge cuts the event
            return "restricted"
        return "surrogate" if expensive else "cheap"
    if suits_response_surface(problem, expensive):
        return "response_surface"
    return "average" if problem.max_calls >= FEWEST_FOR_RQMC else "small_average"


async def follow_routes(name: str | None, job: Routing) -> Estimates:
    reported = False
    while name and (job.problem.calls_left(job.simulate) or not reported):
        route, job.next_route, carried = ROUTES[name], None, job.diagnostics
        async for estimate in route.run(job):
            if job.subspace:
                estimate = job.subspace.lifted(estimate, bool(job.problem.event))
            chosen = {"chosen": route.reason_by_method.get(estimate.method, route.reason)}
            yield replace(estimate, diagnostics=chosen | carried | estimate.diagnostics)
            reported = True
        name = job.next_route


async def _average(name: str, job: Routing) -> Estimates:
    preset = Averaging.model_validate({"name": name})
    async for estimate in averaging(preset, job.problem, job.simulate, name == "rqmc"):
        yield replace(estimate, method=name)


async def _surrogate(job: Routing) -> Estimates:
    job.problem, job.simulate = with_margins(job.problem, job.simulate)
    if job.problem.space.dimension > SUBSPACE.most_directions:
        job.next_route = await _find_subspace(job)
        return
    job.learner = state = State.of(job.problem, job.simulate, job.options)
    state.exploration, job.exploration = job.exploration, Exploration()
    if route := await _first_calls(job, state):
        job.next_route = route
        return
    try:
        async for estimate in learn(state):
            kept = ("scouting", "cross_validation")
            job.diagnostics = {key: estimate.diagnostics[key] for key in kept}
            yield estimate
    except np.linalg.LinAlgError:  # a resumed job would meet it again
        state.gave_up = GiveUp.ROUGH if state.fit else GiveUp.UNFIT  # keep any modes found
    if state.gave_up is GiveUp.LIKELY:
        job.diagnostics = {}
    job.next_route = state.gave_up


async def _find_subspace(job: Routing) -> str:
    """The later routes all work within it."""
    problem, simulate = job.problem, job.simulate
    score, rng = (
        LimitState.of(simulate, problem.sign),
        generator(problem.stream(Stream.SURROGATE, Stage.SCREEN)),
    )
    if problem.calls_left(simulate) < 2 * SUBSPACE.kept_calls:
        return "few"
    if problem.event and await score(np.zeros((1, problem.space.dimension))) <= problem.event.bound:
        job.plain_calls = await likely_event(problem, score, rng, problem.calls_left(simulate))
    if job.plain_calls:
        return "likely_at_once"
    subspace, failures = await find_subspace(problem, simulate, rng)
    return _within(job, subspace, failures) if subspace else "many_inputs"


def _within(job: Routing, subspace: Subspace, failures: list[Array]) -> str:
    job.subspace = subspace
    job.exploration = Exploration([point @ subspace.basis for point in failures], subspace.calls)
    job.problem, job.simulate = subspace.reduced(job.problem, job.simulate)
    return "surrogate"


async def _rest_of_design(job: Routing, state: State, rest: Array) -> str | None:
    """It is broken off for another route, if a few of many inputs explain the calls so far."""
    problem, training, rng = job.problem, state.training, state.rng(Stage.SCREEN)
    first, step = SUBSPACE.looks
    may_stop = not (job.subspace or job.design or problem.earlier)
    for calls in range(first, int(may_stop * SUBSPACE.last_look * problem.space.dimension), step):
        points, rest = np.split(rest, [max(calls - len(training), 0)])
        if not len(points):
            continue
        await training.call(points)
        parts = [part[1:] for part in training.parts or [training.scores[:, None]]]  # no origin
        if tangents := sparse_tangents(training.points[1:], parts, rng):
            subspace, failures = await find_subspace(problem, job.simulate, rng, tangents)
            if subspace:
                return _within(job, subspace, failures)
            state.exploration.met_before = failures
            break
    if len(rest := rest[: problem.calls_left(job.simulate)]):
        await training.call(rest)
    return None


async def _first_calls(job: Routing, state: State) -> str | None:
    """Call the first design, unless it shows that another route is better."""
    problem, training, batch = job.problem, state.training, job.options.at_once
    if not problem.space.dimension:
        return "few"
    # In a small cluster of calls, noise would drown the slopes.
    make_design = job.design or (
        partial(first_design, width=1.0) if problem.noisy else first_design
    )
    batch = min(batch, problem.calls_left(job.simulate) // 3) if state.hurried else batch
    design = make_design(problem.space.dimension, batch, state.rng(Stage.DESIGN))
    if problem.earlier:
        await take_earlier_calls(state, problem.earlier)
    if training.given >= problem.space.dimension + 6:
        if len(paired := paired_points(state)[: problem.calls_left(job.simulate)]):
            await training.call(paired)
        return None
    if problem.calls_left(job.simulate) < len(design) + SPARE:
        return "few"
    opening, rest = np.split(design, [len(design) if state.hurried else max(batch, OPENING)])
    failed = await training.call(opening) <= state.bound
    if failed[0] or failed.mean() > 0.4:  # the first point is the median
        room = problem.calls_left(job.simulate) - len(rest)
        job.plain_calls = await likely_event(problem, training.call, state.rng(Stage.DESIGN), room)
    if not job.plain_calls and (route := await _rest_of_design(job, state, rest)):
        return route
    if not len(training.scores):  # every call crashed
        job.plain_calls = job.plain_calls or EventCounts()
    return "likely_at_once" if job.plain_calls else None


def _afresh(job: Routing) -> Estimates:
    job.problem = replace(job.problem, earlier=None)
    return _surrogate(job)


def _unseen(job: Routing) -> Estimates:
    """Plain calls bound an event that the learner never met. If its surrogate was poor, they may
    also show a long tail that it knew nothing of, as beside a pole. Then levels follow that tail.
    """
    assert job.learner and job.learner.fit
    fit, bound = job.learner.fit, job.learner.bound
    margins, left_out = fit.observations.margins, fit.posterior.system.left_out
    if np.quantile(np.abs(left_out - margins), 0.9) <= 0.1 * margins.std():
        return unseen_event(job.problem, job.simulate)
    return subset(job.problem, job.simulate, hopeful=partial(may_reach, bound=bound))


def _rough(job: Routing) -> Estimates:
    assert job.learner
    job.next_route = "stalled"  # it ends early only where normals do not fit the event
    return importance_after_learning(job.learner)


def _plain(job: Routing) -> Estimates:
    return plain(job.problem, job.simulate, job.plain_calls)


def _switching_subset(job: Routing) -> Estimates:
    return subset(job.problem, job.simulate, auto=True)


def _for_events(run: Callable[[Routing], Estimates]) -> Callable[[Routing], Estimates]:
    """A quantile has no event to sample, so subset simulation takes it."""
    return lambda job: run(job) if job.problem.event else subset(job.problem, job.simulate)


_LIKELY = "Plain sampling was chosen because the event is likely."
_ROUGH = "The surrogate stayed too poor to pay, so a method that needs none took over from it."
ROUTES: dict[str, Route] = {
    "average": Route(
        "Evenly spread (Sobol) points were chosen, as they give a smaller error than random ones.",
        partial(_average, "rqmc"),
    ),
    "small_average": Route(
        "Plain sampling was chosen because the budget is too small for a balanced design.",
        partial(_average, "mc"),
    ),
    "response_surface": Route(
        "A surrogate was fitted to the calls, because that gets the most from few of them.",
        lambda job: response_surface(job.problem, job.simulate, job.options.at_once),
    ),
    "cheap": Route(
        "Subset simulation was chosen because the event is rare, and calls are cheap.",
        _switching_subset,
        {
            "mc": "Plain sampling was chosen because no other method would have saved calls.",
            "importance": "Importance sampling was chosen because calls at extreme inputs found a "
            "way to fail that subset simulation had missed.",
        },
    ),
    "surrogate": Route(
        "A surrogate, which is a fast stand-in for the simulator, was fitted to the calls and "
        "then checked with fresh ones. That saves calls on a rare event.",
        _surrogate,
    ),
    "restricted": Route(
        "A method that needs no surrogate was chosen, because dependence.where cuts the inputs.",
        _for_events(lambda job: importance(job.problem, job.simulate)),
    ),
    # After the first design:
    "many_inputs": Route(
        "A method that needs no surrogate was chosen, because the calls did not show a few "
        "directions that matter among the many inputs.",
        _for_events(lambda job: importance(job.problem, job.simulate)),
    ),
    "few": Route(
        "Plain sampling was chosen because the budget is too small to learn a surrogate.", _plain
    ),
    "likely_at_once": Route(_LIKELY, _plain),
    # After the learner gave up:
    GiveUp.LIKELY: Route(_LIKELY, _for_events(_plain)),
    GiveUp.UNSEEN: Route(
        "Plain sampling gave the bound, because a search far into the inputs' tails met no event.",
        _for_events(_unseen),
        {
            "subset": "Subset simulation took over, because plain calls led where the surrogate "
            "could not."
        },
    ),
    GiveUp.CRASHED: Route(
        "Plain sampling gave the bound, because calls give no value where the event may be.",
        _for_events(lambda job: unseen_event(job.problem, job.simulate)),
    ),
    GiveUp.UNFIT: Route(
        "No surrogate could be fitted to the calls, so a method that needs none took over.",
        _for_events(lambda job: importance(job.problem, job.simulate)),
    ),
    GiveUp.MISLED: Route(
        "The stored calls gave a poor surrogate, so a new one was fitted to fresh calls alone.",
        _afresh,
    ),
    GiveUp.ROUGH: Route(_ROUGH, _rough),
    "stalled": Route(_ROUGH, _switching_subset),
}
