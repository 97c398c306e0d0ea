"""Why the quantity cannot be worked out from a call's outputs, whatever their values."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from tailcast.errors import JobError, suggest
from tailcast.job.criteria import Criteria
from tailcast.job.plan import Plan
from tailcast_workers.formula import FormulaError, single
from tailcast_workers.vectors import as_operand, is_vector


class Misfit(NamedTuple):
    key: str
    problem: str
    may_vary: bool = False  # another call may give the missing output, or a longer history

    def __str__(self) -> str:
        return f"in {self.key}, {self.problem}"


def blamed_key(reason: str) -> str | None:
    """Of the job, if a misfit is the reason why a call has no value."""
    found = re.match(r"in (quantity\.[^,]+), ", reason)
    return found[1] if found else None


def misfit(plan: Plan, outputs: Mapping[str, Any]) -> Misfit | None:
    shapes = {name: as_operand(value) for name, value in outputs.items()}
    if not plan.of:
        unreduced = (_unreduced("quantity.of", value, name) for name, value in shapes.items())
        return None if plan.of_every_output else next(unreduced, None)
    formulas = {"quantity.of": plan.of}
    if isinstance(plan.of, Criteria):
        formulas = {f"quantity.fails_if.{name}": one for name, one in plan.of.conditions.items()}
    known = [*shapes, *plan.space.variables]
    for key, formula in formulas.items():
        for name in (name for name in formula.needs if name not in known):
            problem = f"it needs '{name}', but the model gave only {', '.join(shapes):.200}"
            return Misfit(key, f"{problem}; {suggest(name, known)}", may_vary=True)
        try:
            value = plan.space.shapes_in(formula, shapes)[formula.last]
        except FormulaError as error:
            return Misfit(key, str(error), may_vary=True)
        vectors = [name for name in formula.needs if is_vector(shapes.get(name))]
        if found := _unreduced(key, value, vectors[0] if len(vectors) == 1 else None):
            return found
    return None


def _unreduced(key: str, value: Any, name: str | None) -> Misfit | None:
    try:
        single(value, name)
    except FormulaError as error:
        return Misfit(key, str(error))
    return None


def require_fit(plan: Plan, outputs: Mapping[str, Any]) -> None:
    """Of a job's first call. Where a later call may differ, this one only has no value."""
    if (found := misfit(plan, outputs)) and not found.may_vary:
        raise JobError(found.problem, found.key)
