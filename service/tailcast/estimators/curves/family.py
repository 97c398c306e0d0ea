"""The problems at several values, which share one budget and learn from each other's calls."""

import math
from collections.abc import AsyncGenerator, Callable, Iterable
from contextlib import AsyncExitStack, aclosing
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from tailcast.estimators.choice import estimates
from tailcast.estimators.core.protocol import Estimate, Response, Simulate, Unit, UQProblem
from tailcast.estimators.core.through import Through
from tailcast.estimators.given import GivenCalls
from tailcast.job.distributions.laws import Array
from tailcast.job.known_calls import KnownCalls
from tailcast.job.schema.methods import Auto, Metamodel, Method

T = TypeVar("T")
MOST_KEPT = 2000  # calls, for later values to learn from
VALUES_NAMED = 4


class OutOfBudget(Exception):
    """The other values have spent the calls that this one had planned on."""


@dataclass
class Family:
    key: str
    method: Method
    problem_at: Callable[[float], UQProblem]
    simulate: Simulate  # takes the value as a last coordinate
    max_calls: int
    need: Callable[[Estimate], float]  # its error, over the one that the stop rule asks for
    stored: KnownCalls | None = None  # by other jobs
    made: list[KnownCalls] = field(default_factory=list)
    reused: set[int] = field(default_factory=set)  # the rows of `stored` that were learned from
    audits: dict[float, tuple[float, int]] = field(default_factory=dict)  # see `UQProblem`
    running: AsyncExitStack = field(default_factory=AsyncExitStack)

    @property
    def learns(self) -> bool:
        method = self.method
        return isinstance(method, Metamodel) or bool(isinstance(method, Auto) and method.expensive)

    @property
    def calls_left(self) -> int:
        return self.max_calls - self.simulate.calls

    async def rarer_end(self, low: float, high: float) -> float | None:
        """Where the event is rarer. For a surrogate, it is worth a call at each end to know."""
        problem = self.problem_at(low)
        if not problem.event:
            return None
        if self.key == "quantity.threshold":
            return low if problem.sign > 0 else high
        if not self.learns or self.calls_left < 20:
            return None
        medians = np.c_[np.zeros((2, problem.space.dimension)), [low, high]]
        at_low, at_high = problem.sign * await self.simulate(medians)
        return low if at_low > at_high else high if at_high > at_low else None


class _AtValue(Through):
    """One value's calls. An estimator counts only its own."""

    def __init__(self, family: Family, value: float, problem: UQProblem) -> None:
        super().__init__(family.simulate, self._at_value)
        self._family, self._value, self._space, self._calls = family, value, problem.space, 0

    @property
    def calls(self) -> int:
        return self._calls

    async def _at_value(self, simulate: Simulate, points: Array) -> Response:
        family = self._family
        if len(points) > family.calls_left:
            raise OutOfBudget
        self._calls += len(points)
        response = await simulate.evaluate(np.c_[points, np.full(len(points), self._value)])
        if family.learns and sum(len(part.values) for part in family.made) < MOST_KEPT:
            family.made.append(KnownCalls(self._space.to_inputs(points), *response))
        return response

    async def in_order(self, units: Iterable[Unit[T]]) -> AsyncGenerator[T, None]:
        """Nothing starts ahead, as another value may have the next turn."""
        for unit in units:
            yield await unit.run(self)


class Point:
    """The job's method at one value. It starts when it is first advanced."""

    def __init__(self, family: Family, value: float, draw: int = 0) -> None:
        """Points with the same `draw` have the same random numbers."""
        self._draw = draw
        self.value, self._family, self.ended = value, family, False
        self.estimate = Estimate(
            method=family.method.name, value=None, std_error=None, interval=None, settled=False
        )
        self._simulate: Simulate | None = None

    @property
    def calls(self) -> int:
        return self._simulate.calls if self._simulate else 0

    def _start(self) -> None:
        family = self._family
        problem = replace(
            family.problem_at(self.value),
            max_calls=family.calls_left,
            other_audits=tuple(family.audits.values()),
        )
        problem = problem.reseeded(self._draw) if self._draw else problem
        self._simulate = simulate = _AtValue(family, self.value, problem)
        known = [family.stored, *family.made] if family.stored else family.made
        self._given = given = GivenCalls(problem, KnownCalls.joined(known) if known else None)
        self._estimates = estimates(family.method, given.problem, given.answering(simulate))
        family.running.push_async_exit(aclosing(self._estimates))

    async def advance(self) -> None:
        """To its next estimate."""
        if not self._simulate:
            self.ended = not self._family.calls_left
            if self.ended:
                return
            self._start()
        try:
            self.estimate = await anext(self._estimates)
            self.ended = self.estimate.complete
        except* (StopAsyncIteration, OutOfBudget):
            self.ended = True
        found, stages = self.estimate, self.estimate.diagnostics.get("calls_by_stage", {})
        if found.settled and found.value and "audit" in stages and self._given.problem.event:
            self._family.audits[self.value] = found.value, stages["audit"]
        if stored := self._family.stored:
            self._family.reused.update(row for row in self._given.used if row < len(stored.values))

    @property
    def need(self) -> float:
        return self._family.need(self.estimate) if self.estimate.settled else math.inf


def warnings_of(points: Iterable[Point]) -> tuple[str, ...]:
    """Each once, with the values that it is about."""
    points, about = list(points), dict[str, list[float]]()
    for point in points:
        for warning in point.estimate.warnings:
            about.setdefault(warning, []).append(point.value)

    def told(warning: str, values: list[float]) -> str:
        if len(values) == len(points):
            return warning
        named = ", ".join(f"{value:g}" for value in values[:VALUES_NAMED])
        return f"At {named}{', ...' * bool(values[VALUES_NAMED:])}: {warning}"

    return tuple(told(*pair) for pair in about.items())
