"""A formula, which is run on NumPy columns without `eval`."""

import difflib
from collections.abc import Collection, Mapping, Sequence
from typing import Any, TypeGuard

import numpy as np

from tailcast_workers import vectors
from tailcast_workers.formula_parser import (
    COMPARISONS,
    KEYWORDS,
    REDUCTIONS,
    Apply,
    Code,
    FormulaError,
    Line,
    Parser,
)

__all__ = ["KEYWORDS", "Formula", "FormulaError", "OfOutputs", "run", "single"]
_CONSTANTS = {"pi": np.float64(np.pi)}
_ROUNDINGS = ("round", "floor", "ceil")


class Formula:
    """One expression, or lines of `name = expression`. Each line is an output."""

    def __init__(self, text: str, lines: Sequence[Line] = ()) -> None:
        """It is parsed from the `text`, unless its `lines` are given."""
        self.text = text
        self.lines = list(lines or Parser(text).lines())
        if not self.lines:
            raise FormulaError("it is empty; write an expression such as 'strength - load'")
        self.outputs = tuple(dict.fromkeys(line.name for line in self.lines))
        self.last = self.lines[-1].name
        needs: dict[str, None] = {}
        defined = set(_CONSTANTS)
        for name, code in self.lines:
            needs |= {step: None for step in code if isinstance(step, str) and step not in defined}
            defined.add(name)
        self.needs = tuple(needs)
        self.steps = sum(len(line.code) for line in self.lines)

    @property
    def is_rounded(self) -> bool:
        """It gives whole numbers, as its last step shows."""
        last = self.lines[-1].code[-1]
        return isinstance(last, Apply) and last.arguments == 1 and last.symbol in _ROUNDINGS

    @property
    def is_condition(self) -> bool:
        last = self.lines[-1].code[-1]
        return isinstance(last, Apply) and last.symbol in (*COMPARISONS, *KEYWORDS)

    @property
    def takes_vectors(self) -> bool:
        return any(_takes_vector(step) for line in self.lines for step in line.code)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.text,)

    def require(self, names: Collection[str]) -> None:
        """Refuse a formula that reads anything but these names and its own earlier lines."""
        for name in self.needs:
            if name not in names:
                near = difflib.get_close_matches(name, [*names, *self.outputs], 1, 0.5)
                advice = f"the names are {', '.join(names)}" if names else "define it above"
                if name in self.outputs:
                    advice = "move its line up"
                elif near:
                    advice = f"did you mean '{near[0]}'?"
                raise FormulaError(f"'{name}' is not defined; {advice}")

    def __call__(self, columns: Mapping[str, Any]) -> dict[str, Any]:
        """Each line's value. Columns are NumPy's, shaped as `vectors.py` says."""
        values = dict(columns)
        for name, code in self.lines:
            values[name] = run(code, values)
        return {name: values[name] for name in self.outputs}


class OfOutputs(Formula):
    """Of a simulator's outputs, where a vector of one element is stored as a number."""

    def __init__(self, text: str) -> None:
        lines = Formula(text).lines
        super().__init__(text, [Line(name, [*map(_lenient, code)]) for name, code in lines])


def _takes_vector(step: object) -> TypeGuard[Apply]:
    return isinstance(step, Apply) and step.arguments == 1 and step.symbol in ("[", *REDUCTIONS)


def _lenient(step: Any) -> Any:
    if not _takes_vector(step):
        return step
    return step._replace(function=lambda value: step.function(np.atleast_2d(value)))


def run(code: Code, values: Mapping[str, Any]) -> Any:
    stack: list[Any] = []
    with np.errstate(all="ignore"):
        for step in code:
            if isinstance(step, Apply):
                stack[-step.arguments :] = [_apply(step, stack[-step.arguments :])]
            elif isinstance(step, str):
                stack.append(values[step] if step in values else _CONSTANTS[step])
            else:
                stack.append(step)
    return stack.pop()


def single(value: Any, name: str | None = None) -> Any:
    """The value of a formula that must give one number for each call, from the vector `name`."""
    if vectors.is_vector(value):
        advice = f"reduce it, as in max({name or '...'}), or pick an element, as in {name or ''}[0]"
        raise FormulaError(f"it is a vector of {len(value):,}; {advice}")
    return value


def _apply(step: Apply, arguments: list[Any]) -> Any:
    try:
        return step.function(*arguments)
    except vectors.WrongShape as error:
        raise FormulaError(str(error)) from None
    except ValueError:
        sizes = " and ".join(f"{len(one):,}" for one in arguments if vectors.is_vector(one))
        raise FormulaError(
            f"it joins vectors of {sizes} elements; they must be equally long"
        ) from None
