"""A small run of subset simulation for each mode of a job's criteria, on that mode's own margin.

The least of several margins leads only to the one that falls fastest, and a search by planes steps
over a band. A mode's own levels do neither, whatever its units and its shape.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from tailcast.estimators.core.limit_state import LimitState
from tailcast.estimators.core.protocol import Response, UQProblem
from tailcast.estimators.design_points.event_parts import EventParts, columns_of
from tailcast.estimators.design_points.scouts import UNMEASURED_SHARE
from tailcast.estimators.splitting.levels import LevelSample, Splitting
from tailcast.job.criteria import Criteria
from tailcast.job.distributions.laws import Array
from tailcast.surrogates.system import combine
from tailcast_workers.formula import FormulaError

SAMPLES, P0 = 400, 0.2
# A pilot ends at a level with this share of the event's probability. It has met hardly any failure
# there, so its mode holds less than a hundredth of the event.
FLOOR = 0.1


class ModeMargins:
    """With too many parts to tell apart, each criterion counts as one mode."""

    def __init__(self, problem: UQProblem) -> None:
        assert isinstance(problem.of, Criteria)
        self._space, self._criteria, parts = problem.space, problem.of, EventParts.of(problem)
        self._logic = parts.logic if parts and not parts.together else None
        self.names = list(problem.of.margins)  # of each mode's criterion
        if self._logic:
            self.names = [name for name, own in self._logic.criteria.items() for _ in own]

    def allowances(self, modes: Iterable[int]) -> dict[str, float]:
        """For the criteria of these unmeasured modes, the shares of the estimate to allow.

        Scouts meet a mode of one part if it is large, but they may step over any other.
        """
        found: dict[str, float] = {}
        for mode in modes:
            is_open = self._logic and not self._logic.modes[mode][1:]
            name, share = self.names[mode], 1.0 if is_open else UNMEASURED_SHARE
            found[name] = max(found.get(name, 0.0), share)
        return found

    def __call__(self, points: Array, response: Response) -> Array:
        """A row for each mode. It is NaN where the outputs do not show it."""
        columns, calls = columns_of(self._space, points, response), len(points)
        try:
            if not self._logic:
                return self._criteria.each(columns, calls)
            least = np.array([part.min(axis=1) for part in self._logic(columns, calls)])
        except (KeyError, FormulaError):
            return np.full((len(self.names), calls), np.nan)
        return np.array([combine([mode], least) for mode in self._logic.modes])


@dataclass
class ModePilot:
    mode: int
    score: LimitState
    levels: list[LevelSample]
    # It met no failure, as its margin is flat or the calls ran out, and yet its mode may matter.
    unmeasured: bool = False

    @property
    def probability(self) -> float:
        return self.levels[-1].probability_of(0.0)


def splitting_of(problem: UQProblem) -> Splitting:
    return Splitting.of(problem, SAMPLES, P0)


async def pilot_modes(
    problem: UQProblem,
    score: LimitState,
    modes: Iterable[int],
    calls: int,
    rng: np.random.Generator,
    others: float = 0.0,
) -> list[ModePilot]:
    """Within these `calls`, which must be SAMPLES or more. `others` is the other modes' chance.

    The pilot whose level is likeliest goes next, so none goes deeper than the event is rare.
    """
    margins, splitting = ModeMargins(problem), splitting_of(problem)

    async def own(mode: int, points: Array) -> Array:
        return np.asarray(margins(points, await score.evaluate(points))[mode])

    points = rng.standard_normal((SAMPLES, problem.space.dimension))
    first, calls = margins(points, await score.evaluate(points)), calls - SAMPLES
    pilots = [
        ModePilot(
            mode,
            LimitState(partial(own, mode), score.together),
            [LevelSample.first(points, first[mode])],
        )
        for mode in modes
    ]

    def matters(pilot: ModePilot) -> bool:
        whole = others + sum(one.probability for one in pilots)
        return pilot.levels[-1].probability > FLOOR * whole

    going = list(pilots)
    while going:
        pilot = going.pop(int(np.argmax([one.levels[-1].probability for one in going])))
        if not matters(pilot) or len(pilot.levels) > splitting.max_levels:
            continue
        level = splitting.following_level(last := pilot.levels[-1])
        if level and calls >= splitting.calls_a_level:
            pilot.levels.append(await splitting.descend(last, level, pilot.score, rng))
            calls -= splitting.calls_a_level
            going.append(pilot)
        else:
            pilot.unmeasured = not pilot.probability
    for pilot in pilots:
        pilot.unmeasured &= matters(pilot)
    return pilots
