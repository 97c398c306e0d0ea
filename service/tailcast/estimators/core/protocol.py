"""What an estimator is given, and what it gives back.

An estimator is an async generator. It yields an `Estimate` at each place where the job may stop,
and returns when the budget buys nothing more. It knows nothing of workers, clocks or the store.
"""

import math
from collections.abc import AsyncGenerator, Awaitable, Callable, Iterable, Iterator, Mapping
from contextlib import aclosing
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any, Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from tailcast.estimators.core.failure_modes import FailureSample
from tailcast.job.distributions.laws import Array
from tailcast.job.domain import Domain
from tailcast.job.event import Event
from tailcast.job.sampling import Sampling
from tailcast.job.schema.sections import Quantity
from tailcast.job.space import Space
from tailcast_workers.formula import Formula

T = TypeVar("T")
# Each criterion's share of the failures, with the least and the most that it may be:
Shares = Mapping[str, tuple[float, float, float]]


class Stream(IntEnum):
    """The random streams of a job. Their numbers are fixed, as stored calls depend on them."""

    FIRST_SAMPLE = 0
    PILOTS = 1
    LADDERS = 2
    PLAIN = 3
    PARTICLES = 4
    SEARCH = 5
    WEIGHTED = 6
    RAYS = 7
    SURROGATE = 8
    PROPOSAL = 9
    ROUNDS = 10
    REPLICATES = 11
    CHEAP_MEANS = 12
    LEVELS = 13
    CRASHES = 14
    CRITERIA = 15
    TRAJECTORIES = 20
    RESEEDING = 30


class EarlierCalls(NamedTuple):
    points: Array
    offsets: Array  # how each call's constants differ from the job's, in units like those of u
    sides: Array  # for each constant: 1 above the job's, -1 below, and 0 as good as the same


@dataclass(frozen=True)
class UQProblem:
    space: Space
    quantity: Quantity
    event: Event | None  # of a probability, unless the values are conditional probabilities already
    sampling: Sampling
    confidence: float
    max_calls: int
    seed: int
    domain: Domain | None = None  # to which the inputs are restricted
    of: Formula | None = None  # the quantity, in terms of the outputs
    noisy: bool = False  # the value at a point u is random
    # Points that other jobs paid for. `simulate` answers them at once, and does not count them.
    # They were not drawn for this job, so they may train a surrogate, and never audit one.
    earlier: EarlierCalls | None = None
    # The probability and the audit calls at each of a curve's other values, which share its calls:
    other_audits: tuple[tuple[float, int], ...] = ()
    follows_criteria: bool = False  # there are several, and calls may be spent on each of them

    @property
    def tail(self) -> tuple[float, float]:
        """A quantile as (sign, share): this share of sign * value lies below it."""
        level, exceedance = self.quantity.level or 0.0, self.quantity.exceedance
        if exceedance is None:
            return (1.0, level) if level <= 0.5 else (-1.0, 1 - level)
        return (-1.0, exceedance) if exceedance < 0.5 else (1.0, 1 - exceedance)

    @property
    def sign(self) -> float:
        """A score is this times the value, so that the rare side is the low one."""
        return self.event.sign if self.event else self.tail[0]

    def calls_left(self, simulate: "Simulate") -> int:
        return self.max_calls - simulate.calls

    def reseeded(self, number: int) -> Self:
        """With other random numbers throughout, for each `number`."""
        return replace(self, seed=int(self.stream(Stream.RESEEDING, number).generate_state(1)[0]))

    def stream(self, *place: int) -> np.random.SeedSequence:
        """The random stream of one block or replicate, whatever else has been drawn."""
        return np.random.SeedSequence(self.seed, spawn_key=tuple(map(int, place)))


def generator(stream: np.random.SeedSequence) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(stream))  # NumPy's fastest


@dataclass(frozen=True, kw_only=True)
class Estimate:
    method: str
    value: float | None
    std_error: float | None
    interval: tuple[float, float] | None
    settled: bool  # the error bar rests on enough evidence to stop on
    complete: bool = False  # more calls would not help
    bounds_crashes: bool = False  # plain calls have put all the crashes' mass in the interval
    warnings: tuple[str, ...] = ()
    diagnostics: dict[str, Any] = field(default_factory=dict)
    failures: FailureSample | None = None  # a sample of the event, which the modes are read from
    shares: Shares | None = None
    sensitivity: dict[str, dict[str, Any]] | None = None
    summary: dict[str, dict[str, Any]] | None = None
    curve: list[dict[str, Any]] | None = None
    solution: dict[str, Any] | None = None
    worst: "Estimate | None" = None  # of a curve, the point that the stop rule is to judge
    provisional_error: float | None = None  # by a surrogate alone. It may steer, but is not shown.
    worst_error: float | None = None  # of several numbers, which `abs_error` then applies to
    sampled: int | None = None  # the calls that the error rests on, if others only prepared them
    # Cheap models whose calls count against the budget, each at this share of a call:
    charged: Mapping[str, float] = field(default_factory=dict)

    def cost(self, calls: int, cheap_calls: Mapping[str, int]) -> int:
        cheap = sum(share * cheap_calls[key] for key, share in self.charged.items())
        return calls + math.ceil(cheap - 1e-9)


Estimates = AsyncGenerator[Estimate, None]


class Unit(NamedTuple, Generic[T]):
    """Independent work, such as a block or a replicate, that makes at most `calls` calls."""

    calls: int
    run: Callable[["Simulate"], Awaitable[T]]


class Blocks(Protocol):
    """A recipe for `count` points, which come in blocks."""

    @property
    def count(self) -> int: ...

    def __iter__(self) -> Iterator[Array]: ...


class Response(NamedTuple):
    """A row for each call. A formula's outputs are the lines that `quantity.of` names."""

    values: Array
    outputs: Mapping[str, Array]  # by name, with a column for each element; NaN where there is none


class Simulate(Protocol):
    """The model, with crashes, the store and the cluster behind it."""

    @property
    def vectorized(self) -> bool:
        """Many points at once cost little more than one."""

    @property
    def calls(self) -> int:
        """Calls so far, in the estimator's own order: work started ahead does not count."""

    async def __call__(self, points: Array) -> Array:
        """The quantity's value at each point, and NaN where the call crashed."""

    async def evaluate(self, points: Array) -> Response:
        """The same calls, with the outputs that those values were worked out from."""

    async def cheap(self, key: str, points: Array) -> Array:
        """The same from the job's other model at this key. Its calls are counted apart."""

    def relative_cost(self, key: str) -> float:
        """Of that model's call, in the main model's. It is measured once, on their first calls."""

    async def summarise(self, blocks: Blocks, summary: Callable[[Array], T]) -> list[T]:
        """`summary(values)` of each block. Both may travel, so that the points need not."""

    def in_order(self, units: Iterable[Unit[T]]) -> AsyncGenerator[T, None]:
        """Each unit's result in turn. Later units may start early, to fill idle slots."""


async def affordable(
    problem: UQProblem, simulate: Simulate, units: Iterator[Unit[T]]
) -> AsyncGenerator[T, None]:
    """The results of the units, for as long as the next one is sure to fit in the budget.

    A unit that needs fewer calls than it might have leaves them for the later ones.
    """
    waiting = next(units, None)

    def fitting(left: int) -> Iterator[Unit[T]]:
        nonlocal waiting
        while waiting and waiting.calls <= left:
            unit, waiting = waiting, next(units, None)
            left -= unit.calls
            yield unit

    while waiting and waiting.calls <= problem.calls_left(simulate):
        async with aclosing(simulate.in_order(fitting(problem.calls_left(simulate)))) as results:
            async for result in results:
                yield result
