"""`quantity.fails_if`: named conditions, of which any one is a failure."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailcast.errors import JobError
from tailcast.job.logic import MIN, Term, extreme, read_term
from tailcast.job.space import Space
from tailcast_workers.formula import Formula, FormulaError, OfOutputs, single
from tailcast_workers.formula_parser import Line


class Criteria(Formula):
    """The least of the criteria's margins, which is at most 0 where one of them holds."""

    def __init__(
        self, conditions: Mapping[str, str], inputs: Mapping[str, Any], negated: bool = False
    ) -> None:
        self._arguments, lines = (conditions, inputs, negated), []
        self.margins: dict[str, Term] = {}
        self.conditions = {name: OfOutputs(text) for name, text in conditions.items()}
        for name, condition in self.conditions.items():
            own = condition.lines
            margins = read_term(own, inputs).margins
            assert margins
            self.margins[name] = margins[negated]
            lines += [*own[:-1], Line(_line(name), margins[negated].code)]
        least = extreme(MIN, [Term([_line(name)]) for name in conditions])
        super().__init__("the least margin", [*lines, Line(_line(""), least.code)])

    def __reduce__(self) -> tuple[Any, ...]:
        return Criteria, self._arguments

    def each(self, columns: Mapping[str, Any], calls: int) -> NDArray[np.float64]:
        """The margins, with a row for each criterion and a column for each call."""
        values = self(columns)
        return np.array([np.broadcast_to(values[_line(name)], calls) for name in self.margins])

    def holding(self, columns: Mapping[str, Any], calls: int) -> NDArray[np.bool_]:
        """At failures: a row for each, and a column for each criterion. A point on the boundary
        may be just safe, and then meets the nearest one.
        """
        margins = self.each(columns, calls)
        return np.asarray((margins <= np.maximum(margins.min(axis=0), 0)).T)


def _line(name: str) -> str:
    """No input or output can have such a name."""
    return f"fails_if.{name}"


def median_inputs(space: Space) -> dict[str, Any]:
    return space.operands(space.to_inputs(np.zeros((1, space.dimension))))


def read_criteria(
    conditions: Mapping[str, str],
    space: Space,
    known: Collection[str] | None,
    shapes: Mapping[str, Any],
) -> Criteria:
    """`known` are the names that they may use, and `shapes` stand in for the outputs."""
    for name, text in conditions.items():
        try:
            if not name.strip():
                raise FormulaError("a criterion needs a name; write fails_if = { tip = ... }")
            if not (formula := Formula(text)).is_condition:
                raise FormulaError("it must be true or false; compare it, as in 'stress > 235'")
            if formula.lines[1:]:
                raise FormulaError("it must be one line; put brackets round a long condition")
            if known:
                formula.require(known)
            if set(formula.needs) <= {*shapes, *space.variables}:
                single(space.shapes_in(formula, shapes)[formula.last])
        except FormulaError as error:
            raise JobError(str(error), f"quantity.fails_if.{name}") from None
    return Criteria(conditions, median_inputs(space))
