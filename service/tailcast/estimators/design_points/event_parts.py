"""The parts of the event's logic at each call, for as long as they add up to the calls' scores."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tailcast.estimators.core.protocol import Response, Simulate, UQProblem
from tailcast.estimators.core.through import Through
from tailcast.job.criteria import Criteria, median_inputs
from tailcast.job.distributions.laws import Array
from tailcast.job.event import Event
from tailcast.job.logic import Logic, read_term
from tailcast.job.space import Space
from tailcast.surrogates.system import combine
from tailcast_workers.formula import FormulaError

MOST_FITS = 40  # More parts than this are fitted together, as the elements of a vector are.


def columns_of(space: Space, points: Array, response: Response) -> dict[str, Any]:
    """The inputs and the outputs, as a formula takes them."""
    outputs = {name: column.T for name, column in response.outputs.items()}
    return space.operands(space.to_inputs(points)) | outputs


class EventParts:
    def __init__(self, logic: Logic, space: Space) -> None:
        self.logic, self._space = logic, space
        self.together = len(logic.parts) > MOST_FITS
        self.modes: Sequence[Sequence[int]] = [[0]] if self.together else logic.modes

    @classmethod
    def of(cls, problem: UQProblem) -> "EventParts | None":
        if not (of := problem.of):
            return None
        if isinstance(of, Criteria):
            logic = Logic.of_terms(of, of.margins)
        else:
            term = read_term(of.lines, {})
            if not term.kind:
                return None
            logic = Logic.of_terms(of, {"": term if problem.sign > 0 else term.negated()})
        too_many = len(logic.parts) > MOST_FITS and any(mode[1:] for mode in logic.modes)
        return None if too_many else cls(logic, problem.space)

    def __call__(self, points: Array, response: Response) -> list[Array] | None:
        """Each part's scores, of shape (calls, elements). None if they do not give the calls' own.

        A crash that counts as a failure or as safe has no outputs. Its infinite score goes to the
        first mode's parts, and the others get NaN.
        """
        scores = response.values
        try:
            parts = self.logic(columns_of(self._space, points, response), len(points))
        except (KeyError, FormulaError):
            if np.isfinite(scores).any():  # as with a history of no fixed length
                return None
            parts = [np.full((len(points), 1), np.nan) for _ in self.logic.parts]
        least = np.array([part.min(axis=1) for part in parts])
        crashed = np.isnan(least).any(axis=0) & ~np.isfinite(scores)
        rounding = 1e-9 * np.abs(least[:, ~crashed]).min(axis=0)
        joined = combine(self.logic.modes, least[:, ~crashed])
        if not np.isclose(joined, scores[~crashed], 1e-9, np.nan_to_num(rounding)).all():
            return None
        for index, part in enumerate(parts):
            stand_in = scores[:, None] if index in self.logic.modes[0] else np.nan
            parts[index] = np.where(crashed[:, None], stand_in, part)
        return [np.hstack(parts)] if self.together else parts


def with_margins(problem: UQProblem, simulate: Simulate) -> tuple[UQProblem, Simulate]:
    """A quantity that is only true or false, such as `a < y < b`, gets a margin to learn."""
    if not (problem.event and problem.of and problem.of.is_condition):
        return problem, simulate
    event, space = problem.event, problem.space
    if_true, if_false = event.indicator(np.array([1.0, 0.0]))
    if if_true == if_false:
        return problem, simulate
    margin = Criteria({"": problem.of.text}, median_inputs(space), negated=bool(if_false))

    async def respond(simulate: Simulate, points: Array) -> Response:
        response = await simulate.evaluate(points)
        signs = 1 - 2 * event.indicator(response.values)
        try:
            margins = margin(columns_of(space, points, response))[margin.last]
        except (KeyError, FormulaError):
            margins = np.nan
        agree = (margins <= 0) & (signs < 0) | (margins > 0) & (signs > 0)
        return Response(np.where(agree, margins, signs * np.inf), response.outputs)

    return replace(problem, event=Event("<=", 0.0), of=margin), Through(simulate, respond)
