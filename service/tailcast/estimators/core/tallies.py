"""Sums of independent values that merge in constant memory, and the estimates that they give."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from tailcast.estimators.core import intervals
from tailcast.estimators.core.protocol import Estimate
from tailcast.job.distributions.laws import Array
from tailcast.job.event import Event

FEWEST_CALLS = 50  # An error bar from fewer calls may not stop a job.
FEWEST_FAILURES = 10
FEWEST_EQUAL_CALLS = 1000  # Nor may one from fewer than this, if all their values are equal.
ROWS_KEPT = 100
TAIL_KEPT = 300  # The tail index is estimated from this many values at each end.
TAIL_BLOCK = 20_000  # Larger blocks come only once the tail is known, so they are not sorted.
JUMP_CHANCE, MOST_JUMPS = 0.01, 3  # A gap that a power law leaves so seldom is a step's.


@dataclass(frozen=True)
class EventCounts:
    calls: int = 0
    failures: int = 0
    crashed: int = 0
    rows: list[int] = field(default_factory=list)  # These rows of one block are its first failures.

    @classmethod
    def of(cls, event: Event, values: Array) -> Self:
        rows = np.flatnonzero(event.score(values) <= event.bound)
        crashed = int(np.count_nonzero(np.isnan(values)))
        return cls(len(values), len(rows), crashed, rows[:ROWS_KEPT].tolist())

    def __add__(self, other: "EventCounts") -> "EventCounts":
        return EventCounts(
            self.calls + other.calls, self.failures + other.failures, self.crashed + other.crashed
        )

    def estimate(self, confidence: float) -> Estimate:
        """The share of failures. A crashed call counts as safe, except at the upper end."""
        share = self.failures / self.calls
        low, high = intervals.binomial(self.failures, self.calls, confidence)
        std_error = math.sqrt(share * (1 - share) / self.calls)
        std_error = std_error or (high - low) / intervals.normal_factor(confidence)
        if self.crashed:
            high = intervals.binomial(self.failures + self.crashed, self.calls, confidence)[1]
        warnings = []
        if not self.failures:
            warnings.append(
                f"The event was not seen in {self.calls:,} independent calls, so only the upper "
                f"bound of {high:.3g} is known."
            )
        elif self.failures < min(FEWEST_FAILURES, self.calls / 2):
            warnings.append(
                f"The event was seen only {self.failures} time(s), so use the interval, which is "
                "exact, rather than the estimate."
            )
        return Estimate(
            method="mc",
            value=share,
            std_error=std_error,
            interval=(low, high),
            settled=self.calls >= FEWEST_CALLS,
            bounds_crashes=True,
            warnings=tuple(warnings),
            diagnostics={"events": self.failures},
        )


@dataclass(frozen=True)
class Moments:
    """Sums of powers of the deviations from the mean, which merge exactly. Crashes are left out."""

    count: int = 0
    mean: float = 0.0
    squares: float = 0.0
    cubes: float = 0.0
    extremes: Array = field(default_factory=lambda: np.empty(0))  # the extreme values, sorted
    sorted_count: int = 0  # The `extremes` were picked from this many values.

    @classmethod
    def of(cls, values: Array) -> Self:
        with np.errstate(all="ignore"):
            if np.isnan(values.sum()):
                values = values[~np.isnan(values)]
            if not len(values):
                return cls()
            deviations = values - values[0]  # so that equal values have no rounding error
            offset = deviations.mean()
            deviations -= offset
            powers = deviations * deviations
            squares = powers.sum()
            powers *= deviations
            tail = values if len(values) <= TAIL_BLOCK else values[:0]
            sums = float(values[0] + offset), float(squares), float(powers.sum())
        return cls(len(values), *sums, _extremes(tail), len(tail))

    def __add__(self, other: "Moments") -> "Moments":
        a, b, n = self.count, other.count, self.count + other.count
        if not a or not b:
            return self if a else other
        gap = other.mean - self.mean
        cubes = gap * gap * gap * a * b * (a - b) / n**2
        cubes += 3 * gap * (a * other.squares - b * self.squares) / n
        return Moments(
            n,
            self.mean + gap * b / n,
            self.squares + other.squares + gap * gap * a * b / n,
            self.cubes + other.cubes + cubes,
            _extremes(np.concatenate([self.extremes, other.extremes]))
            if other.sorted_count
            else self.extremes,
            self.sorted_count + other.sorted_count,
        )

    def estimate(self, confidence: float) -> Estimate:
        n = self.count
        if n < 2 or not math.isfinite(self.squares + self.cubes):
            reason = "Fewer than two calls gave a value" if n < 2 else "The values are too large"
            return Estimate(
                method="mc",
                value=self.mean if n and math.isfinite(self.mean) else None,
                std_error=None,
                interval=None,
                settled=False,
                warnings=(f"{reason}, so there is no error bar.",),
            )
        std = math.sqrt(self.squares / (n - 1))
        skewness = self.cubes / self.squares / std if std else 0.0
        std_error = std / math.sqrt(n)
        # Cochran's rule for when a mean is near enough to normal.
        settled = n >= max(FEWEST_CALLS, 25 * skewness**2) if std else n >= FEWEST_EQUAL_CALLS
        warnings = []
        if not std:
            warnings.append(
                f"All {n:,} values were equal, so the error bar is zero. It says nothing of "
                f"outcomes rarer than about {min(3 / n, 1):.1g}."
            )
        elif (index := self._tail_index()) < 2:
            warnings.append(
                f"The output is heavy-tailed (tail index about {index:.1f}), so its variance may "
                "be infinite and the interval cannot be trusted. Ask for a probability, or for "
                "the mean of its logarithm."
            )
        elif not settled:
            warnings.append(
                f"{n:,} values are few for an output with skewness {skewness:.1f}, so the "
                "interval may be too narrow. Allow more calls."
            )
        return Estimate(
            method="mc",
            value=self.mean,
            std_error=std_error,
            interval=intervals.student(self.mean, std_error, n - 1, skewness / n**0.5, confidence),
            settled=settled,
            warnings=tuple(warnings),
            diagnostics={"std": std, "skewness": skewness},
        )

    def _tail_index(self) -> float:
        """Hill's estimator, on the largest distances from the mean."""
        k = min(math.isqrt(self.sorted_count), TAIL_KEPT - 1)
        far = np.sort(np.abs(self.extremes - self.mean))[-k - 1 :]
        if self.sorted_count < 100 or not 0 < far[0] < far[-1]:
            return math.inf
        # A heavy tail also shows in single values that carry much of the variance.
        if far[-1] ** 2 < 0.03 * self.squares * self.sorted_count / self.count:
            return math.inf
        # Under a power law these spacings are alike and exponential, and their mean is Hill's. A
        # step in a bounded output puts nearly all of their sum into one.
        spacings = np.sort(np.diff(np.log(far)) * np.arange(k, 0, -1))
        for _ in range(MOST_JUMPS):
            if (count := np.count_nonzero(spacings)) < MOST_JUMPS:  # a few levels, and no tail
                return math.inf
            if count * (1 - spacings[-1] / spacings.sum()) ** (count - 1) > JUMP_CHANCE:
                break
            spacings = spacings[:-1]
        return float(1 / spacings.mean())


def _extremes(values: Array) -> Array:
    ordered = np.sort(values)
    return np.delete(ordered, np.s_[TAIL_KEPT:-TAIL_KEPT])
