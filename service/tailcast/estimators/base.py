"""What an estimator is given, and what it gives back.

An estimator is an async generator. It yields an `Estimate` at each place where the job may stop,
and returns when the budget buys nothing more. It knows nothing of workers, clocks or the store.
"""

from collections.abc import AsyncGenerator, Awaitable, Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from tailcast.job.event import Event
from tailcast.job.laws import Array
from tailcast.job.space import Space

T = TypeVar("T")


@dataclass(frozen=True)
class Problem:
    space: Space
    event: Event | None  # None when the mean is asked for
    confidence: float
    max_calls: int
    seed: int

    def stream(self, *place: int) -> np.random.SeedSequence:
        """The random stream of one block or replicate, whatever else has been drawn."""
        return np.random.SeedSequence(self.seed, spawn_key=place)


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
    warnings: tuple[str, ...] = ()
    diagnostics: dict[str, Any] = field(default_factory=dict)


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


class Simulate(Protocol):
    """The model, with failures, the store and the cluster behind it."""

    @property
    def vectorized(self) -> bool:
        """Many points at once cost little more than one."""

    @property
    def calls(self) -> int:
        """Calls so far, in the estimator's own order: work started ahead does not count."""

    async def __call__(self, points: Array) -> Array:
        """The quantity's value at each point, and NaN where the call failed."""

    async def summarise(self, blocks: Blocks, summary: Callable[[Array], T]) -> list[T]:
        """`summary(values)` of each block. Both may travel, so that the points need not."""

    def in_order(self, units: Iterable[Unit[T]]) -> AsyncGenerator[T, None]:
        """Each unit's result in turn. Later units may start early, to fill idle slots."""
