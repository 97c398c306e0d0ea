"""How far a run has come, and how its estimate got there."""

import math
import re
import time
from dataclasses import dataclass, field, replace
from typing import Any

from tailcast.engine.run.stopping import StopRule
from tailcast.estimators.core.protocol import Estimate
from tailcast.result import jsonable

HISTORY_GROWTH = 1.02  # in calls, from one point of the history to the next
_ENDED = re.compile(r"([Tt])he (?:job|budget) ended before (.+?) was ")
_MORE_CALLS = re.compile(r"(?:^|(?<=\.) )[^.]*(?:[Aa]llow more calls|Raise stop\.max_calls).*")


def _so_far(warning: str) -> str:
    """Estimators word each warning for a job that ends there, and this one goes on."""

    def not_yet(match: re.Match[str]) -> str:
        what = match[2][0].upper() + match[2][1:] if match[1] == "T" else match[2]
        return f"{what} is not yet "

    return _MORE_CALLS.sub("", _ENDED.sub(not_yet, warning))


@dataclass(frozen=True, kw_only=True)
class Progress:
    calls: int = 0
    new_calls: int = 0
    failed_calls: int = 0
    estimate: float | None = None
    std_error: float | None = None
    interval: tuple[float, float] | None = None
    seconds: float = 0.0
    seconds_left: float | None = None
    note: str | None = None
    # What it has found so far:
    method: str | None = None
    warnings: tuple[str, ...] = ()
    diagnostics: dict[str, Any] = field(default_factory=dict)
    sensitivity: dict[str, dict[str, Any]] | None = None

    def ended(self) -> "Progress":
        """Without what the result now holds."""
        return replace(
            self, seconds_left=0.0, note=None, warnings=(), diagnostics={}, sensitivity=None
        )

    def to_dict(self) -> dict[str, Any]:
        document: dict[str, Any] = jsonable(vars(self))
        return document


class Tracker:
    def __init__(self, stop: StopRule) -> None:
        self._stop, self._start = stop, time.monotonic()
        self._first_paid: tuple[float, int] | None = None
        self._history: list[dict[str, Any]] = []
        self.estimate: Estimate | None = None
        self.calls = self.failed = 0  # behind the estimate

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._start

    @property
    def history(self) -> list[dict[str, Any]]:
        points: list[dict[str, Any]] = jsonable(self._history)
        return points

    def note(self, estimate: Estimate, calls: int, failed: int) -> None:
        self.estimate, self.calls, self.failed = estimate, calls, failed
        history = self._history
        close = len(history) > 1 and history[-1]["calls"] < HISTORY_GROWTH * history[-2]["calls"]
        if close or (history and history[-1]["calls"] == calls):
            history.pop()
        point = {"calls": calls, "estimate": estimate.value, "std_error": estimate.std_error}
        history.append(point | {"interval": estimate.interval, "seconds": self.seconds})

    def forecast(self) -> float:
        return self._stop.calls_for_target(self.estimate, self.calls)

    def progress(self, calls: int, new_calls: int, failed: int, note: str | None) -> Progress:
        progress = Progress(
            calls=calls,
            new_calls=new_calls,
            failed_calls=failed,
            seconds=self.seconds,
            seconds_left=self._seconds_left(calls, new_calls),
            note=note,
        )
        if not (estimate := self.estimate):
            return progress
        return replace(
            progress,
            estimate=estimate.value,
            std_error=estimate.std_error,
            interval=estimate.interval,
            method=estimate.method,
            warnings=tuple(filter(None, map(_so_far, estimate.warnings))),
            diagnostics=estimate.diagnostics,
            sensitivity=estimate.sensitivity,
        )

    def _seconds_left(self, calls: int, new_calls: int) -> float | None:
        """At the pace since the first paid call, for replay and start-up say nothing of it."""
        stop, now = self._stop, self.seconds
        left = (stop.max_seconds or math.inf) - now
        if new_calls and not self._first_paid:
            self._first_paid = now, new_calls
        since, paid = self._first_paid or (now, new_calls)
        interval = self.estimate and self.estimate.interval
        # An error with no lower bound, as while a surrogate learns, foretells nothing.
        needed = math.inf if interval and interval[0] == 0 else self.forecast()
        if new_calls > paid and (math.isfinite(needed) or not (stop.rel_error or stop.abs_error)):
            pace = (now - since) / (new_calls - paid)
            left = min(left, (min(needed, stop.max_calls) - calls) * pace)
        return max(left, 0.0) if math.isfinite(left) else None
