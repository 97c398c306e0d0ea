"""A job's stop rules, with their defaults filled in."""

import math
from dataclasses import dataclass

from tailcast.estimators.core.intervals import normal_factor
from tailcast.estimators.core.protocol import Estimate
from tailcast.job.plan import Plan
from tailcast.result import StoppedBy
from tailcast_workers.formula import Formula

DEFAULT_MAX_CALLS = 1_000_000
DEFAULT_MAX_FORMULA_CALLS = 100_000_000
# A summary is a first look, so without [stop] it has a small budget: of rows of d + 2 calls for a
# formula, and else of calls.
SUMMARY_ROWS, SUMMARY_CALLS = 2**15, 300
LONGEST_FORECAST = 10**9  # calls
BLIND_SHARE = 0.1  # of a default budget is spent while the estimate is still exactly zero


@dataclass(frozen=True)
class StopRule:
    rel_error: float | None
    abs_error: float | None
    max_calls: int
    max_blind_calls: float
    max_seconds: float | None
    of_event: bool
    confidence: float = 0.95

    @classmethod
    def of(cls, plan: Plan) -> "StopRule":
        stop = plan.job.stop
        rel_error, max_calls = stop.rel_error, stop.max_calls
        if not (stop.rel_error or stop.abs_error or stop.max_calls or stop.max_seconds):
            rel_error = 0.1 if plan.event else 0.01
            if plan.job.quantity.kind == "summary":
                max_calls = SUMMARY_CALLS
                if isinstance(plan.model, Formula) and not getattr(plan.method, "expensive", False):
                    rel_error, max_calls = None, SUMMARY_ROWS * (len(plan.space.coordinates) + 2)
        are_small = isinstance(plan.model, Formula) or plan.table.is_process  # a call is a step
        default = DEFAULT_MAX_FORMULA_CALLS if are_small else DEFAULT_MAX_CALLS
        blind = math.inf if max_calls or stop.max_seconds else default * BLIND_SHARE
        limits = max_calls or default, blind, stop.max_seconds
        return cls(rel_error, stop.abs_error, *limits, bool(plan.event), plan.job.confidence)

    def met(self, estimate: Estimate, calls: int) -> StoppedBy | None:
        estimate = estimate.worst or estimate
        value, error = estimate.value, estimate.std_error
        if estimate.settled and value is not None and error is not None:
            if self.rel_error and self._relative_error(estimate) <= self.rel_error:
                return "rel_error"
            if self.abs_error and (estimate.worst_error or error) <= self.abs_error:
                return "abs_error"
        if estimate.complete:
            return "complete"
        return "max_calls" if value == 0 and calls >= self.max_blind_calls else None

    def _target(self, value: float | None) -> float:
        """The standard error at which an estimate of this size may stop."""
        return max((self.rel_error or 0) * abs(value or 0), self.abs_error or 0)

    def error_over_target(self, estimate: Estimate) -> float:
        """With no target, it is the relative error on a scale that is never met."""
        target = self._target(estimate.value)
        if not (self.rel_error or self.abs_error):
            target = 1e-12 * abs(estimate.value or 0)
        return (estimate.std_error or 0) / target if target else math.inf

    def _relative_error(self, estimate: Estimate) -> float:
        """A summary's is the worst of its means and standard deviations. As a mean may be zero,
        each is taken over the larger of its output's two.
        """
        if not estimate.summary:
            return (estimate.std_error or 0) / abs(estimate.value) if estimate.value else math.inf
        widths = (
            (high - low) / (max(abs(entry["mean"]), entry["std"]) or 1.0)
            for entry in estimate.summary.values()
            for low, high in filter(None, (entry["mean_interval"], entry["std_interval"]))
        )
        return float(max(widths, default=math.inf)) / (2 * normal_factor(self.confidence))

    def calls_for_target(self, estimate: Estimate | None, calls: int) -> float:
        """The calls in all that the error target should take, as errors fall with their root."""
        estimate = estimate and (estimate.worst or estimate)
        if not estimate or not estimate.std_error or estimate.value is None:
            return math.inf
        target = self._target(estimate.value)
        ratio = estimate.std_error / target if target else math.inf
        if estimate.summary and self.rel_error:
            ratio = self._relative_error(estimate) / self.rel_error
        if estimate.worst_error and self.abs_error:
            ratio = estimate.worst_error / self.abs_error
        if math.isinf(ratio):
            return math.inf
        sampled = estimate.sampled or calls
        needed = calls - sampled + sampled * ratio * ratio
        return max(needed, 0 if estimate.settled else 1.5 * calls)

    def converged(self, estimate: Estimate, stopped_by: StoppedBy) -> bool:
        if stopped_by in ("rel_error", "abs_error"):
            return True
        estimate = estimate.worst or estimate
        if estimate.value is None or stopped_by == "cancelled":
            return False
        # Without one call on each side of the threshold, a probability is only a bound.
        if self.of_event and estimate.value in (0, 1) and estimate.std_error != 0:
            return False
        if stopped_by == "complete":  # an approximation such as FORM has no error bar to settle
            return estimate.settled or estimate.std_error is None
        return estimate.settled and not (self.rel_error or self.abs_error)

    def _values_short(self, estimate: Estimate) -> str:
        """Those of a curve that have not met the target."""
        values = [
            f"{row['value']:g}"
            for row in estimate.curve or ()
            if row["std_error"] is None or row["std_error"] > self._target(row["estimate"])
        ]
        listed = ", ".join(values[:10]) + ", ..." * bool(values[10:])
        return f" at the value(s) {listed}" if values else ""

    def shortfall(self, estimate: Estimate, calls: int, stopped_by: StoppedBy) -> list[str]:
        """A warning, if the job ran out of calls or time before it converged."""
        if stopped_by not in ("max_calls", "max_seconds") or self.converged(estimate, stopped_by):
            return []
        short = self._values_short(estimate)
        estimate = estimate.worst or estimate
        lacking = "calls" if stopped_by == "max_calls" else "time"
        go_on = f"To go on, raise stop.{stopped_by} and run the job again, or extend it."
        warning = f"Not converged: the job ran out of {lacking} before"
        if not (self.rel_error or self.abs_error):
            return [f"{warning} it had the evidence for an error bar. {go_on}"]
        warning += f" its error target was met{short}."
        low, high = estimate.interval or (0, 0)
        if low < 0 < high and not (self.abs_error or estimate.summary):
            return [f"{warning} The value may be zero, so use stop.abs_error, not rel_error."]
        # An error that is as large as the estimate says nothing of how it will fall.
        is_rough = not estimate.settled and (estimate.std_error or 0) > abs(estimate.value or 0)
        needed = math.inf if is_rough else self.calls_for_target(estimate, calls)
        if needed <= LONGEST_FORECAST:
            warning += f" That should take about {float(f'{needed:.2g}'):,.0f} calls in all."
        elif math.isfinite(needed):
            return [f"{warning} At this pace it is out of reach: loosen it, or try another method."]
        return [f"{warning} {go_on}"]
