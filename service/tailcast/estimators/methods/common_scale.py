"""Puts several criteria on one scale, for the methods that descend by levels.

Levels on the least margin follow the criterion whose margin falls fastest, and lose the others. So
a pilot measures F_k(m) = Prob(g_k <= m) for each mode k, and the score of a safe point becomes

    s = min_k log(F_k(g_k) / F_k(0))

The event is the same. Each level widens every mode by one factor, so a mode has about the share of
each level that it has of the event. An error in a pilot costs variance, and adds no bias.
"""

from collections.abc import Awaitable, Callable, Sequence
from contextlib import aclosing
from dataclasses import replace
from typing import TypeVar

import numpy as np

from tailcast.estimators.core.limit_state import LimitState
from tailcast.estimators.core.protocol import (
    Blocks,
    Estimates,
    Response,
    Simulate,
    Stream,
    Unit,
    UQProblem,
    generator,
)
from tailcast.estimators.core.through import Through
from tailcast.estimators.design_points.mode_pilots import (
    SAMPLES,
    ModeMargins,
    ModePilot,
    pilot_modes,
)
from tailcast.estimators.importance.caveats import with_raised_upper_end, with_unmeasured
from tailcast.job.distributions.laws import Array
from tailcast.job.logic import TIE

T = TypeVar("T")
Method = Callable[[Simulate], Estimates]
GIVEN_LEVELS = (
    "Levels on the least margin may lose a criterion whose margin falls slowly, so the interval's "
    "upper end is only a guess. Leave out method.thresholds, and each criterion is followed."
)


class _Rescaled(Through):
    async def summarise(self, blocks: Blocks, summary: Callable[[Array], T]) -> list[T]:
        """Plain calls only count failures, which are the same on any scale."""
        return await self._simulate.summarise(blocks, summary)

    def _run(self, unit: Unit[T], simulate: Simulate) -> Awaitable[T]:
        return unit.run(_Rescaled(simulate, self._respond))


def _log_tail(pilot: ModePilot) -> tuple[Array, Array]:
    """Rising margins m, and log(F(m) / F(0)) at each."""
    first, last = pilot.levels[0].states.scores, pilot.levels[-1]
    tail = {float(np.max(first, where=np.isfinite(first), initial=0.0)): 1.0}
    tail |= {at.level: at.probability for at in pilot.levels[1:]}
    tail[0.0] = pilot.probability or last.probability / SAMPLES
    margins, chances = np.array(sorted(tail.items())).T
    return margins, np.log(chances / tail[0.0])


def _rescaled(simulate: Simulate, margins: ModeMargins, pilots: Sequence[ModePilot]) -> Simulate:
    tails = {one.mode: _log_tail(one) for one in pilots if not one.unmeasured}

    async def respond(simulate: Simulate, points: Array) -> Response:
        values, outputs = response = await simulate.evaluate(points)
        own = margins(points, response)
        scores = np.min([np.interp(own[mode], *tail) for mode, tail in tails.items()], axis=0)
        safe = (values > 0) & np.isfinite(values) & ~np.isnan(scores)
        return Response(np.where(safe, np.maximum(scores, TIE), values), outputs)

    return _Rescaled(simulate, respond)


async def on_common_scale(problem: UQProblem, method: Method, simulate: Simulate) -> Estimates:
    """The pilots take at most half of the calls."""
    margins, calls = ModeMargins(problem), problem.calls_left(simulate) // 2
    score, rng = LimitState.of(simulate, problem.sign), generator(problem.stream(Stream.CRITERIA))
    pilots, modes = [], range(len(margins.names))
    if calls >= SAMPLES:
        pilots = await pilot_modes(problem, score, modes, calls, rng)
    unmeasured = margins.allowances(
        [one.mode for one in pilots if one.unmeasured] if pilots else modes
    )
    if rescaled := any(one.probability for one in pilots):
        simulate = _rescaled(simulate, margins, pilots)
    async with aclosing(method(simulate)) as estimates:
        async for estimate in estimates:
            if rescaled:  # their thresholds are not margins
                found = estimate.diagnostics
                found = found | {key: [] for key in ("levels", "tail_curve") if key in found}
                estimate = replace(estimate, diagnostics=found)
            # Plain calls meet every criterion as often as it holds.
            is_plain = estimate.method == "mc" or not estimate.value
            yield estimate if is_plain else with_unmeasured(estimate, unmeasured)


async def on_given_levels(problem: UQProblem, method: Method, simulate: Simulate) -> Estimates:
    """The job's own thresholds are margins, so the scale must stay."""
    async with aclosing(method(simulate)) as estimates:
        async for estimate in estimates:
            yield with_raised_upper_end(estimate, GIVEN_LEVELS, 1.0)
